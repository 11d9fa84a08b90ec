"""What `Sparsifier.structure` adds to a recovery on a million vertices, where recovery has the least to do."""

import statistics
from collections.abc import Iterator

import numpy as np

from sparsiflow import GraphSketch

from .row import Row, seconds

VERTICES = 1_000_000


def rows(repeats: int) -> Iterator[Row]:
    times(GraphSketch(), [0, 1], [1, 2])  # compiles the kernels, or loads them
    for edges in (2 * VERTICES, 5 * VERTICES):
        ends = np.random.default_rng(0).integers(VERTICES, size=(2, edges))
        runs = [times(GraphSketch(seed=0), *ends) for _ in range(repeats)]
        recovery, structure = map(statistics.median, zip(*runs, strict=True))
        what = f"structure of a random graph of {VERTICES:,} vertices and {edges:,} edges, against its recovery"
        yield Row(what, structure, recovery, "s", "at most half", structure <= recovery / 2)


def times(sketch: GraphSketch, source: np.ndarray | list[int], target: np.ndarray | list[int]) -> tuple[float, float]:
    sketch.insert(source, target)
    results = []
    return seconds(lambda: results.append(sketch.sparsify())), seconds(results[0].structure)
