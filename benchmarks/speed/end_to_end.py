"""From arrays of edges to a sparsifier, at the default settings, against NetworkX merely building the graph."""

from collections.abc import Iterator

import networkx
import numpy as np

from sparsiflow import GraphSketch

from .graphs import half_of_all_pairs, warm_up
from .row import Row, medians


def rows(repeats: int) -> Iterator[Row]:
    warm_up()
    yield race("G(2000, 1/2)", *half_of_all_pairs(2000), repeats)[0]
    source, target = np.random.default_rng(0).integers(1_000_000, size=(2, 10_000_000))
    row, report = race("a million vertices and 10 million edges", source, target, repeats)
    yield row
    size = report["state_bytes"] / report["recovered_edges"]
    what = "state of a million vertices and 10 million edges, `auto`, against its limit"
    yield Row(what, size, 48, "bytes/edge", "at most that", size <= 48)


def race(graph: str, source: np.ndarray, target: np.ndarray, repeats: int) -> tuple[Row, dict]:
    pairs, kept = list(zip(source.tolist(), target.tolist(), strict=True)), []

    def sparsify() -> None:
        sketch = GraphSketch(seed=0)
        sketch.insert(source, target)
        kept[:] = [sketch.sparsify().report]

    def build() -> None:
        kept.append(networkx.Graph())  # kept, so that freeing it is not timed
        kept[-1].add_edges_from(pairs)

    def free() -> None:
        del kept[1:]

    ours, theirs, _ = medians(repeats, sparsify, build, free)
    what = f"sparsifying {graph}, `auto`, against NetworkX building it"
    return Row(what, ours, theirs, "s", "faster", ours < theirs and kept[0]["meets_epsilon"]), kept[0]
