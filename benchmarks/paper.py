"""What the paper's engine gives with its constants or, with --sweep, with each of them halved.

python -m benchmarks.paper [--seeds 10] [--epsilon 0.6] [--sweep]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import networkx as nx
import numpy as np
import scipy.linalg as la

from benchmarks import rows_honesty
from sparsiflow import PaperGraphSketch, PaperRowSketch
from sparsiflow_sketches.paper import graphs, matrices

GRAPHS = {
    "K_200": lambda seed: nx.complete_graph(200),
    "barbell, 200": lambda seed: nx.barbell_graph(100, 0),
    "G(300, 1/2)": lambda seed: nx.gnp_random_graph(300, 0.5, seed),
}
MATRICES = [rows_honesty.gaussian, rows_honesty.heavy_tails, rows_honesty.needles, rows_honesty.twins]
ROWS = 10_000
SWEEP = [
    ("G(300, 1/2)", graphs, "C1"),
    ("K_200", graphs, "C2"),
    ("rows, twins", matrices, "C1"),
    ("rows, gaussian", matrices, "C2"),
    ("rows, gaussian", matrices, "BUCKETS_PER_C"),
]
Trial = tuple[float, float, dict]  # the true error, the share kept, and the report


def graph_trial(build: Callable[[int], nx.Graph], epsilon: float, seed: int) -> Trial:
    graph, sketch = build(seed), PaperGraphSketch(epsilon, seed)
    sketch.insert_graph(graph)
    result = sketch.sparsify()
    true, ours = nx.laplacian_matrix(graph, sorted(graph)).toarray(), result.laplacian()[0].toarray()
    error = np.abs(la.eigvalsh((ours - true)[1:, 1:], true[1:, 1:])).max()
    return error, len(result) / graph.number_of_edges(), result.report


def rows_trial(family: Callable[..., rows_honesty.Case], epsilon: float, seed: int) -> Trial:
    matrix, times = family(np.random.default_rng(seed), ROWS)
    sketch = PaperRowSketch(matrix, epsilon, seed)
    sketch.insert(np.flatnonzero(times))
    result = sketch.sparsify()
    assert times[result.row].all(), "a row was invented"
    return rows_honesty.true_error(matrix, times, result.row, result.weight), len(result) / times.sum(), result.report


def summary(trial: Callable[[float, int], Trial], epsilon: float, seeds: int) -> str:
    start = time.process_time()
    errors, kept, reports = zip(*(trial(epsilon, seed) for seed in range(seeds)), strict=True)
    return (
        f"{np.median(errors):12.2f} {max(errors):6.2f} {max(kept):10.0%} "
        f"{sum(not r['meets_epsilon'] for r in reports):9} {sum(r['false_hits'] for r in reports):11} "
        f"{reports[0]['state_bytes'] / 1e6:9.0f} {(time.process_time() - start) / seeds:8.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--epsilon", type=float, default=0.6)
    parser.add_argument("--sweep", action="store_true")
    args = parser.parse_args()
    trials = {name: partial(graph_trial, build) for name, build in GRAPHS.items()}
    trials |= {f"rows, {family.__name__}": partial(rows_trial, family) for family in MATRICES}
    print(f"{'input':36} median error  worst  most kept  declined  false hits  state MB  seconds")
    if args.sweep:
        for name, module, constant in SWEEP:
            with patch.object(module, constant, getattr(module, constant) / 2):
                print(f"{f'{name}, half {constant}':36} {summary(trials[name], args.epsilon, args.seeds)}", flush=True)
    else:
        for name, trial in trials.items():
            print(f"{name:36} {summary(trial, args.epsilon, args.seeds)}", flush=True)


if __name__ == "__main__":
    main()
