"""Nested clusters of a graph: its vertices merged along its edges, closest first (Kruskal's algorithm)."""

from functools import cached_property

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import inline, kernel
from ...linalg.laplacian import Edges
from .embedding import Embedding, squared_lengths

_NEVER = 2**31 - 1


class Merges:
    """Clusters 0 to n - 1 are the vertices. Merge i makes cluster n + i out of the two clusters `children[i]`."""

    def __init__(self, edges: Edges, lengths: Floats) -> None:
        self._edges = edges
        order = order_of((lengths.view(np.uint64) >> 32).view(np.int64))  # a float's bits sort as it does
        self._leader, self._joined = np.arange(edges.n, dtype=np.int32), np.full(edges.n, _NEVER, np.int32)
        merges, size = np.empty((edges.n, 3), np.int32), np.ones(edges.n, np.int32)
        count = _merge(edges.u, edges.v, order, self._leader, self._joined, size, self._leader.copy(), merges)
        self.children: Ints = np.ascontiguousarray(merges[:count, :2])
        self.forest: Ints = merges[:count, 2]
        """The edge along which each merge was made."""

    @cached_property
    def bundles(self) -> Ints:
        """By edge, the merge that brought its ends together."""
        bundles = np.empty(len(self._edges), np.int64)
        _find_bundles(self._edges.u, self._edges.v, self._leader, self._joined, bundles)
        return bundles


class Hierarchy(Merges):
    """The merges by long-range resistance, in which a well-knit cluster is complete before it joins another."""

    def __init__(self, embedding: Embedding) -> None:
        super().__init__(embedding.edges, squared_lengths(embedding.smooth, embedding.edges))

    def inside_and_cut(self, values: Floats) -> tuple[Floats, Floats]:
        """By cluster, the sum of `values` over the edges with both ends in it, and over those with one."""
        inside = self._totals(np.zeros(self._edges.n), np.bincount(self.bundles, values, len(self.children)))
        volume = self._totals(self._edges.reweighted(values).degrees, np.zeros(len(self.children)))
        return inside, np.maximum(volume - 2 * inside, 0)

    def intervals(self) -> tuple[Ints, Ints]:
        """Lines the vertices up so that each cluster is an interval. Its start and end, by cluster."""
        size = self._totals(np.ones(self._edges.n), np.zeros(len(self.children))).astype(np.int64)
        is_top = np.ones(len(size), np.bool_)
        is_top[self.children] = False
        start = np.cumsum(size * is_top) - size
        _line_up(self.children, size, start)
        return start, start + size

    def _totals(self, of_vertices: Floats, of_merges: Array) -> Floats:
        totals = np.concatenate([of_vertices, of_merges])
        _add_up(self.children, totals)
        return totals


def order_of(small: Array) -> Ints:
    """A stable argsort of int64 values below 2^31. Sorting them with their positions attached is much faster."""
    return np.sort(small << 32 | np.arange(len(small))) & 0xFFFFFFFF


@inline
def _top(leader: Ints, vertex: int) -> int:
    while leader[vertex] != vertex:
        vertex = leader[vertex]
    return vertex


@kernel
def _merge(u: Ints, v: Ints, order: Ints, leader: Ints, joined: Ints, size: Ints, cluster: Ints, merges: Ints) -> int:
    """Union by size with no path compression, so that `joined` keeps the time of each link."""
    count = 0
    for edge in order:
        a, b = _top(leader, u[edge]), _top(leader, v[edge])
        if a != b:
            if size[a] < size[b]:
                a, b = b, a
            merges[count, 0], merges[count, 1], merges[count, 2] = cluster[a], cluster[b], edge
            leader[b], joined[b], cluster[a] = a, count, len(leader) + count
            size[a] += size[b]
            count += 1
            if count == len(leader) - 1:
                break
    return count


@kernel
def _find_bundles(u: Ints, v: Ints, leader: Ints, joined: Ints, bundles: Ints) -> None:
    for i in range(len(u)):
        a, b = u[i], v[i]
        while a != b:
            if joined[a] > joined[b]:
                a, b = b, a
            bundles[i] = joined[a]
            a = leader[a]


@kernel
def _add_up(children: Ints, totals: Floats) -> None:
    first = len(totals) - len(children)
    for i in range(len(children)):
        totals[first + i] += totals[children[i, 0]] + totals[children[i, 1]]


@kernel
def _line_up(children: Ints, size: Ints, start: Ints) -> None:
    first = len(size) - len(children)
    for i in range(len(children) - 1, -1, -1):
        start[children[i, 0]] = start[first + i]
        start[children[i, 1]] = start[first + i] + size[children[i, 0]]
