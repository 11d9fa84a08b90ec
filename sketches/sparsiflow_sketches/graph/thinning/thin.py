"""Thins a graph to the size that epsilon needs, or to a given size, and says how far off the result is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...linalg.laplacian import Edges
from ...linalg.solver import Solver
from .embedding import Embedding
from .layers import side_by_side
from .measure import SLACK, extremes
from .sampler import Sampler

_RATE, _RATE_WHEN_UNCERTAIN = 2.8, 3.8  # edges for each unit of leverage, times epsilon^2
_LIMIT = 1.05  # the size to stay within if at all possible, as a multiple of that rate times the vertices
_DRAWS = 4  # of one size


@dataclass(frozen=True)
class Uncertainty:
    """How the graph in hand may differ from the true one."""

    noise: Floats
    """By edge and relative to its weight: one simulated difference. It shows the error that is spread widely."""
    spike: float
    """A cautious bound on the error in any single direction, of which one simulation says little."""

    def error(self, simulated: float) -> float:
        """A spike s in noise of radius r gives an eigenvalue of s + r^2 / 4s, if s exceeds r / 2."""
        spike = max(self.spike, simulated / 2)
        return max(1.04 * simulated, spike + simulated**2 / (4 * spike)) if spike else 0.0


class Thinned(NamedTuple):
    factors: Floats
    """By edge, what its weight is multiplied by. Those that are dropped have 0."""
    error: float


def thin(
    edges: Edges, epsilon: float, rng: np.random.Generator, max_edges: int | None, uncertainty: Uncertainty | None
) -> Thinned:
    rate = (_RATE_WHEN_UNCERTAIN if uncertainty else _RATE) / epsilon**2
    small = len(edges) <= _LIMIT * rate * np.count_nonzero(edges.degrees)
    whole = len(edges) <= max_edges if max_edges else small and not _could_halve(edges, rate)
    if whole and not uncertainty:
        return Thinned(np.ones(len(edges)), 0.0)
    embedding = Embedding(side_by_side(edges), rng)
    judge = _Judge(embedding.solver, uncertainty, rng)
    if whole:
        result = judge.whole()
    elif max_edges:
        result = _best_of_size(Sampler(embedding, rng), judge, max_edges, epsilon)
    else:
        result = _first_within(Sampler(embedding, rng), judge, rate, epsilon)
    return Thinned(result.factors[: len(edges)], result.error)


def _could_halve(edges: Edges, rate: float) -> bool:
    """Judged by the degrees alone, so that a graph that is sparse already costs no solve."""
    if not len(edges):
        return False
    least_leverage = edges.weight / np.minimum(edges.degrees[edges.u], edges.degrees[edges.v])
    return bool(np.minimum(1, rate * least_leverage).mean() < 0.4)


class _Judge:
    """Finds the error of a reweighted subgraph."""

    def __init__(self, solver: Solver, uncertainty: Uncertainty | None, rng: np.random.Generator) -> None:
        self.edges = solver.edges
        self._solver, self._uncertainty, self._rng = solver, uncertainty, rng

    def whole(self) -> Thinned:
        factors = np.ones(len(self.edges))
        return self(factors) if self._uncertainty else Thinned(factors, 0.0)

    def __call__(self, factors: Floats, centre_above: float = np.inf) -> Thinned:
        """Past an error of `centre_above`, all factors are scaled so that it is as large below 1 as above."""
        low, high = self._range(factors)
        if max(1 - low, high - 1) > centre_above:
            scale = 2 / (low + high)
            factors, low, high = scale * factors, scale * low, scale * high
        error = max(1 - low, high - 1)
        return Thinned(factors, self._uncertainty.error(error) if self._uncertainty else error)

    def splits(self, factors: Floats) -> bool:
        return bool(self.edges[factors > 0].components().max() > self._solver.labels.max())

    def _range(self, factors: Floats) -> tuple[float, float]:
        """The extreme eigenvalues of the subgraph relative to the graph."""
        edges, splits = self.edges, self.splits(factors)
        gap = factors - 1
        if self._uncertainty:
            gap[: len(self._uncertainty.noise)] -= self._uncertainty.noise
        difference = edges.reweighted(edges.weight * gap)
        if self._uncertainty or splits or np.count_nonzero(factors) < 4 * edges.n:
            low, high = extremes(difference, self._solver, self._rng)
            return 0.0 if splits else max(0.0, 1 + low), 1 + high
        # Solving in the subgraph is far cheaper, and gives the reciprocal eigenvalues.
        low, high = extremes(difference, Solver(edges.reweighted(edges.weight * factors)[factors > 0]), self._rng)
        return 1 / (1 - low), 1 / max(1 - high, 1e-9)


def _first_within(sampler: Sampler, judge: _Judge, rate: float, epsilon: float) -> Thinned:
    """Draws until one is within epsilon: larger ones up to a limit, a few there, and then larger ones again."""
    size, limit = sampler.size_at(rate), int(_LIMIT * rate * np.count_nonzero(judge.edges.degrees))
    size = min(size, limit)
    first = result = judge(sampler.draw(size))
    if first.error * SLACK <= epsilon:
        return first
    whole = judge.whole()
    if whole.error > epsilon:  # the sample is at fault, and no size will mend that
        return first
    tries_at_limit = _DRAWS
    while result.error * SLACK > epsilon:
        tries_at_limit -= size == limit
        size = int(1.2 * size) + 1 if tries_at_limit <= 0 else min(int(1.3 * size) + 1, limit)
        if size >= len(judge.edges):
            return whole
        result = judge(sampler.draw(size), centre_above=epsilon / SLACK)
    return result


def _best_of_size(sampler: Sampler, judge: _Judge, size: int, epsilon: float) -> Thinned:
    results = []
    for _ in range(_DRAWS):
        factors = sampler.draw(size)
        if judge.splits(factors):
            factors = sampler.draw(size, connected=True)
        results.append(judge(factors, centre_above=epsilon))
    return min(results, key=lambda result: result.error)
