"""One stream through a sketch, judged."""

import zlib
from typing import NamedTuple

import numpy as np

from sparsiflow import GraphSketch

from .families import FAMILIES, Stream, folding_degree
from .oracle import invented, laplacian, spectral_error


class Trial(NamedTuple):
    error: float
    """The true one."""
    invented: int
    report: dict

    @property
    def excess(self) -> float:
        """The true error over epsilon, if the report vouched for it."""
        return self.error / self.report["epsilon"] if self.report["meets_epsilon"] else 0.0


def judge(stream: Stream, epsilon: float, seed: int, storage: str = "sketch", max_edges: int | None = None) -> Trial:
    sketch = GraphSketch(epsilon, seed, storage)
    signs = np.broadcast_to(stream.sign, len(stream.pairs))
    for part in (signs > 0, signs < 0):  # the inserts first, so that the graph folds at its densest
        weight = np.broadcast_to(stream.weight, len(signs))[part]
        sketch.apply(signs[part], *stream.pairs[part].T, weight, None if stream.id is None else stream.id[part])
    result, n = sketch.sparsify(max_edges), int(stream.pairs.max()) + 1
    graph = laplacian(n, *stream.pairs.T, stream.weight * signs)
    sparsifier = laplacian(n, result.source, result.target, result.weight)
    return Trial(spectral_error(graph, sparsifier), invented(graph, sparsifier), result.report)


def trial(family: str, epsilon: float, seed: int, storage: str = "sketch") -> Trial:
    rng = np.random.default_rng([zlib.crc32(family.encode()), round(100 * epsilon), seed])
    return judge(FAMILIES[family](rng, folding_degree(epsilon)), epsilon, seed, storage)
