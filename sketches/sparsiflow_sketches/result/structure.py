"""What a graph looks like: its components, and how near the largest is to falling apart."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..linalg.fiedler import fiedler_vector
from ..linalg.laplacian import Edges

# Work is in units of what one edge adds to a product with the Laplacian.
_AT_LEAST = 70_000_000  # about 0.2 s, far less than a process takes to start
_LARGE = 500_000  # vertices, from which recovery takes long enough to need no such floor
_PER_EDGE_READ, _PER_EDGE_THINNED = 24, 100  # under half of what recovery spends on an edge
_PER_VERTEX, _PER_PASS = 4, 12_000  # what a pass costs besides its edges


class Structure(NamedTuple):
    components: int
    fiedler: float | None = None
    conductance: float | None = None
    side: Ints = np.zeros(0, np.int64)
    """The vertices on the smaller side of the weakest cut, heaviest first."""


def structure_of(edges: Edges, recovered: int) -> Structure:
    """Every vertex must have an edge. The effort is in proportion to that of recovering `recovered` edges."""
    if not len(edges):
        return Structure(0)
    labels = edges.components()
    sizes = np.bincount(labels)
    inside = labels == sizes.argmax()
    largest = edges if len(sizes) == 1 else _induced(edges, inside)
    largest = largest.reweighted(largest.weight / largest.weight.max())
    work = max(
        _AT_LEAST * (edges.n < _LARGE), recovered * (_PER_EDGE_THINNED if recovered > len(edges) else _PER_EDGE_READ)
    )
    x = fiedler_vector(largest, work // (len(largest) + _PER_VERTEX * largest.n + _PER_PASS))
    if x is None:
        return Structure(len(sizes))
    degrees, side = largest.degrees, _best_sweep(largest, x)
    cut = largest.weight[side[largest.u] != side[largest.v]].sum()
    conductance = cut / min(degrees[side].sum(), degrees[~side].sum())
    fiedler = largest.weight @ largest.drops(x) ** 2 / (degrees @ x**2)
    members = np.flatnonzero(min(side, ~side, key=lambda part: (part.sum(), degrees[part].sum())))
    members = members[np.argsort(-degrees[members], kind="stable")]
    return Structure(len(sizes), float(fiedler), float(conductance), np.flatnonzero(inside)[members])


def _induced(edges: Edges, inside: Bools) -> Edges:
    number, part = np.cumsum(inside, dtype=np.int32) - np.int32(1), edges[inside[edges.u]]
    return Edges(int(inside.sum()), number[part.u], number[part.v], part.weight)


def _best_sweep(edges: Edges, x: Floats) -> Bools:
    """Of the cuts that put the lowest values of x on one side, the one of least conductance."""
    order, rank = np.argsort(x), np.empty(edges.n, np.int32)
    rank[order] = np.arange(edges.n)
    earlier = np.where(rank[edges.u] < rank[edges.v], edges.u, edges.v)
    degrees = edges.degrees[order]
    gain = 2 * np.bincount(earlier, edges.weight, edges.n)[order] - degrees
    # Each cut is summed from its lighter side, or the rounding of heavy edges would swamp it.
    before, after = np.cumsum(degrees)[:-1], np.cumsum(degrees[::-1])[-2::-1]
    conductance = np.where(before < after, np.cumsum(gain)[:-1] / before, -np.cumsum(gain[::-1])[-2::-1] / after)
    side: Bools = rank <= conductance.argmin()
    return side
