"""Weighted edge lists over numbered vertices, and their Laplacians."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .arrays import Array, Floats, Ints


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

    def degrees(self) -> Floats:
        total = np.bincount(self.u, self.weight, self.n) + np.bincount(self.v, self.weight, self.n)
        return total.astype(np.float64, copy=False)

    def one_way(self) -> Any:
        """A CSR array with each edge in the row of `u` only."""
        return sp.csr_array((self.weight, (self.u, self.v)), shape=(self.n, self.n))

    def laplacian(self) -> Any:
        half = self.one_way()
        return sp.csr_array(sp.diags_array(self.degrees()) - half - half.T)

    def components(self) -> Ints:
        """The number of each vertex's connected component."""
        labels: Ints = connected_components(self.one_way(), directed=False)[1]
        return labels
