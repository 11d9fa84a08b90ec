"""Draws reweighted subgraphs of a given size, each edge with a chance in proportion to its leverage."""

import numpy as np

from ...base.arrays import Bools, Floats
from ...base.jit import kernel
from .calibrate import calibrated
from .embedding import Embedding
from .hierarchy import Hierarchy, order_of


class Sampler:
    """The paper's Lemma 1 takes edges independently, which costs a factor of log n in size.

    Here the edges between two clusters are drawn together, so that their number is fixed, and the degrees are
    calibrated. That removes the log n on the graphs measured. Nothing proves it, so every draw gets measured.
    """

    def __init__(self, embedding: Embedding, rng: np.random.Generator) -> None:
        self._edges, self._rng = embedding.edges, rng
        self._leverages = embedding.leverages()
        self._hierarchy = Hierarchy(embedding)
        self._order = order_of(self._hierarchy.bundles)

    def size_at(self, rate: float) -> int:
        """The size of a draw with this many edges for each unit of leverage."""
        return int(np.ceil(np.minimum(1, rate * self._leverages).sum()))

    def draw(self, size: int, connected: bool = False) -> Floats:
        """A factor for each edge's weight, 0 for all but `size` of them.

        If `connected`, a spanning forest is among them, as far as the size allows.
        """
        edges = self._edges
        certain = np.zeros(len(edges), np.bool_)
        certain[self._hierarchy.forest[: size if connected else 0]] = True
        chance = _chances(self._leverages, certain, size)
        taken = np.zeros(len(edges), np.bool_)
        _pivot(chance[self._order], self._rng.random(len(edges)), taken)
        kept = np.sort(self._order[taken])
        own = edges.weight[kept]
        dropped = edges.weight.copy()
        dropped[kept] = 0
        extra = calibrated(edges[kept], own * (1 / chance[kept] - 1), edges.reweighted(dropped).degrees)
        factors = np.zeros(len(edges))
        factors[kept] = 1 + extra / own
        return factors


def _chances(mass: Floats, certain: Bools, size: int) -> Floats:
    """Chances that sum to `size`: 1 where certain, and elsewhere in proportion to `mass` as far as 1."""
    while not certain.all():
        chance = np.where(certain, 1.0, mass * ((size - certain.sum()) / mass.sum(where=~certain)))
        if chance.max() <= 1:
            return chance
        certain = chance >= 1
    return np.ones(len(mass))


@kernel
def _pivot(chance: Floats, luck: Floats, taken: Bools) -> None:
    """Pivotal sampling (Deville and Tille): neighbours play for their chances until one of them has 1 or 0."""
    holder, held = 0, chance[0]
    for i in range(1, len(chance)):
        total = held + chance[i]
        if total < 1:
            if luck[i] * total < chance[i]:
                holder = i
            held = total
        else:
            if luck[i] * (2 - total) < 1 - chance[i]:
                taken[holder], holder = True, i
            else:
                taken[i] = True
            held = total - 1
    taken[holder] = held > 0.5
