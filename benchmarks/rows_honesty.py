"""Whether the reports of folded row sketches hold, on dictionaries and live sets chosen to hurt.

python -m benchmarks.rows_honesty [--seeds 5] [--rows 400000]
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sparsiflow import RowSketch

COLUMNS = 8
Case = tuple[np.ndarray | sp.csr_array, np.ndarray]  # a dictionary, and how often each of its rows is live


def half(rng: np.random.Generator, rows: int) -> np.ndarray:
    return (rng.random(rows) < 0.5).astype(int)


def gaussian(rng: np.random.Generator, rows: int) -> Case:
    return rng.normal(size=(rows, COLUMNS)), half(rng, rows)


def heavy_tails(rng: np.random.Generator, rows: int) -> Case:
    return rng.standard_cauchy((rows, COLUMNS)), half(rng, rows)


def row_scales(rng: np.random.Generator, rows: int) -> Case:
    return rng.normal(size=(rows, COLUMNS)) * np.exp(rng.normal(0, 4, (rows, 1))), half(rng, rows)


def ill_conditioned(rng: np.random.Generator, rows: int) -> Case:
    """Condition number 1e10, and no scaling of the columns helps."""
    turn = np.linalg.qr(rng.normal(size=(COLUMNS, COLUMNS)))[0]
    return rng.standard_t(2, (rows, COLUMNS)) * np.logspace(0, -10, COLUMNS) @ turn, half(rng, rows)


def powers(rng: np.random.Generator, rows: int) -> Case:
    return np.vander(rng.exponential(size=rows), COLUMNS), half(rng, rows)


def rank_deficient(rng: np.random.Generator, rows: int) -> Case:
    return rng.standard_t(2, (rows, 3)) @ rng.normal(size=(3, COLUMNS)), half(rng, rows)


def needles(rng: np.random.Generator, rows: int) -> Case:
    """Half of the dictionary uses the last three columns, but only three such rows are live."""
    matrix, times = rng.normal(size=(rows, COLUMNS)), half(rng, rows)
    matrix[times > 0, -3:] = 0
    times[rng.choice(np.flatnonzero(times == 0), 3, replace=False)] = 1
    return matrix, times


def twins(rng: np.random.Generator, rows: int) -> Case:
    """Every row is a unit vector, so each has thousands of dead twins. Direction j has 4^j live rows."""
    direction, times = rng.integers(COLUMNS, size=rows), np.zeros(rows, int)
    for j in range(COLUMNS):
        times[rng.permutation(np.flatnonzero(direction == j))[: 4**j]] = 1
    return np.eye(COLUMNS)[direction], times


def rare_subspace(rng: np.random.Generator, rows: int) -> Case:
    """Four columns rest on 200 live rows: too few for a uniform sample, and none of them stands out far."""
    matrix, times = rng.normal(size=(rows, COLUMNS)), half(rng, rows)
    matrix[np.flatnonzero(times)[200:], 4:] *= 1e-4
    return matrix, times


def tiny_live_part(rng: np.random.Generator, rows: int) -> Case:
    """The live rows are 1e-15 of the dead ones."""
    matrix, times = heavy_tails(rng, rows)
    matrix[times > 0] *= 1e-15
    return matrix, times


def repeats(rng: np.random.Generator, rows: int) -> Case:
    matrix, times = gaussian(rng, rows)
    times[rng.choice(rows, 6)] = rows // np.array([2, 4, 8, 16, 32, 64])
    return matrix, times


def sparse(rng: np.random.Generator, rows: int) -> Case:
    """Two entries a row among 30 columns, of which the last are rare."""
    column = np.minimum(rng.geometric(0.3, 2 * rows), 30) - 1
    matrix = sp.csr_array((rng.normal(size=2 * rows), (np.arange(2 * rows) // 2, column)), shape=(rows, 30))
    return matrix, half(rng, rows)


FAMILIES: list[Callable[[np.random.Generator, int], Case]] = [
    gaussian,
    heavy_tails,
    row_scales,
    ill_conditioned,
    powers,
    rank_deficient,
    needles,
    twins,
    rare_subspace,
    tiny_live_part,
    repeats,
    sparse,
]


def true_error(matrix: np.ndarray | sp.csr_array, times: np.ndarray, row: np.ndarray, weight: np.ndarray) -> float:
    """By an SVD of the live rows, with none of the product's code."""
    matrix = matrix.toarray() if sp.issparse(matrix) else matrix
    live = matrix[times > 0] * np.sqrt(times[times > 0])[:, None]
    norms = np.linalg.norm(live, axis=0)
    _, sizes, turn = la.svd(live[:, norms > 0] / norms[norms > 0], full_matrices=False)
    clear = sizes > 1e-12 * sizes[0]
    kept = matrix[row][:, norms > 0] / norms[norms > 0] @ turn[clear].T / sizes[clear]
    return float(np.abs(la.eigvalsh((kept.T * weight) @ kept) - 1).max())


class Run(NamedTuple):
    error: float
    invented: int
    report: dict


def run(family: Callable[[np.random.Generator, int], Case], rows: int, epsilon: float, seed: int) -> Run:
    """Every row is inserted, and the dead ones are deleted again."""
    matrix, times = family(np.random.default_rng(seed), rows)
    sketch = RowSketch(matrix, epsilon, seed, "sketch")
    sketch.insert(np.repeat(np.arange(rows), times + 1))
    sketch.delete(np.arange(rows))
    result = sketch.sparsify()
    return Run(true_error(matrix, times, result.row, result.weight), int((times[result.row] == 0).sum()), result.report)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--rows", type=int, default=400_000)
    args = parser.parse_args()
    print("family           runs folded declined wrong invented  worst error/epsilon  worst misreport  most rows")
    for family in FAMILIES:
        runs = [run(family, args.rows, e, seed) for e in (0.2, 0.3, 0.5) for seed in range(args.seeds)]
        vouched = [r for r in runs if r.report["meets_epsilon"]]
        print(
            f"{family.__name__:16} {len(runs):4} {sum(r.report['state'] == 'folded' for r in runs):6} "
            f"{len(runs) - len(vouched):8} {sum(r.error > r.report['epsilon'] for r in vouched):5} "
            f"{sum(r.invented for r in runs):8} {max(r.error / r.report['epsilon'] for r in runs):20.2f} "
            f"{max(abs(r.error - r.report['error']) for r in runs):16.0e} {max(r.report['rows'] for r in runs):10}",
            flush=True,
        )


if __name__ == "__main__":
    main()
