"""Weighted edge lists over numbered vertices, and their Laplacians."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array, Floats, Ints, read_only
from ..base.jit import kernel


@dataclass(frozen=True)
class Edges:
    """Edge i joins `u[i]` and `v[i]`, both below `n`. A pair may repeat."""

    n: int
    u: Ints
    v: Ints
    weight: Floats

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, chosen: Array) -> Self:
        return type(self)(self.n, self.u[chosen], self.v[chosen], self.weight[chosen])

    def reweighted(self, weight: Floats) -> Self:
        return type(self)(self.n, self.u, self.v, weight)

    @cached_property
    def degrees(self) -> Floats:
        return self.neighbour_sums(np.ones(self.n))

    def neighbour_sums(self, x: Floats) -> Floats:
        """The adjacency matrix times a vector or a matrix."""
        sums: Floats = self._one_way @ x
        sums += self._other_way @ x
        return sums

    def times(self, x: Floats) -> Floats:
        """The Laplacian times a vector or a matrix, without building the Laplacian."""
        product: Floats = (self.degrees * x.T).T - self.neighbour_sums(x)
        return product

    def drops(self, x: Floats) -> Floats:
        """The difference in the potential `x` across each edge."""
        return x[self.u] - x[self.v]

    def laplacian(self) -> Any:
        half = self._one_way.copy()
        half.sum_duplicates()
        return sp.csr_array(sp.diags_array(self.degrees) - half - half.T)

    def components(self) -> Ints:
        """The number of each vertex's connected component. They are numbered in the order of their first vertices."""
        labels = np.arange(self.n, dtype=np.int32)
        _label(read_only(self.u, np.int32), read_only(self.v, np.int32), labels)
        return labels

    @cached_property
    def _other_way(self) -> Any:
        return self._one_way.T

    @cached_property
    def _one_way(self) -> Any:
        """A CSR array with each edge in the row of `u` only. Edges sorted by `u` already have that layout."""
        if (self.u[1:] < self.u[:-1]).any():
            return sp.csr_array((self.weight, (self.u, self.v)), shape=(self.n, self.n))
        starts = np.searchsorted(self.u, np.arange(self.n + 1, dtype=self.u.dtype))
        index = np.int32 if max(len(self), self.n) < 2**31 else np.int64
        layout = (np.ascontiguousarray(self.weight), np.ascontiguousarray(self.v, index), starts.astype(index))
        return sp.csr_array(layout, shape=(self.n, self.n))


@kernel
def _label(u: Ints, v: Ints, parent: Ints) -> None:
    """Rem's union-find, in which a parent is never after its child. Then each parent becomes a component's number."""
    for i in range(len(u)):
        a, b = u[i], v[i]
        while parent[a] != parent[b]:
            if parent[a] < parent[b]:
                a, b = b, a
            above, parent[a] = parent[a], parent[b]
            a = above
    count = 0
    for vertex in range(len(parent)):
        if parent[vertex] == vertex:
            parent[vertex], count = count, count + 1
        else:
            parent[vertex] = parent[parent[vertex]]
