"""One stream through a sketch, judged."""

import zlib
from typing import NamedTuple

import numpy as np

from sparsiflow import GraphSketch

from .events import EVENTS
from .families import FAMILIES, Stream, folding_degree
from .oracle import invented, laplacian, spectral_error

ALL = FAMILIES | EVENTS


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
    options = {"storage": "auto", "memory_budget": stream.budget} if stream.budget else {"storage": storage}
    sketch, result = GraphSketch(epsilon, seed, **options), None
    signs, weight = (np.broadcast_to(column, len(stream.pairs)) for column in (stream.sign, stream.weight))
    # The inserts first, so that the graph folds at its densest.
    for part in (np.flatnonzero(signs > 0), *np.array_split(np.flatnonzero(signs < 0), stream.generations or 1)):
        for batch in np.array_split(part, 16 if stream.budget else 1):
            ids = None if stream.id is None else stream.id[batch]
            sketch.apply(signs[batch], *stream.pairs[batch].T, weight[batch], ids)
        if stream.generations:
            result = sketch.sparsify(max_edges, near=result)
    if result is None:
        result = sketch.sparsify(max_edges)
    # Sums of floats do not cancel, so events that were taken back are left out by their ids.
    n, live = (
        int(stream.pairs.max()) + 1,
        slice(None) if stream.id is None else ~np.isin(stream.id, stream.id[signs < 0]),
    )
    graph = laplacian(n, *stream.pairs[live].T, (weight * signs)[live])
    sparsifier = laplacian(n, result.source, result.target, result.weight)
    return Trial(spectral_error(graph, sparsifier), invented(graph, sparsifier), result.report)


def trial(family: str, epsilon: float, seed: int, storage: str = "sketch") -> Trial:
    rng = np.random.default_rng([zlib.crc32(family.encode()), round(100 * epsilon), seed])
    return judge(ALL[family](rng, folding_degree(epsilon)), epsilon, seed, storage)
