"""The result of sparsifying a graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, Floats
from .laplacian import Edges
from .report import Report


@dataclass(frozen=True, eq=False)
class Sparsifier:
    """A reweighted subgraph, with each pair of vertices at most once.

    `source` and `target` are int64 arrays if every name is an integer, and object arrays of `str` otherwise.
    """

    source: Array
    target: Array
    weight: Floats
    report: Report

    def __len__(self) -> int:
        return len(self.weight)

    def columns(self) -> dict[str, Array]:
        return {"source": self.source, "target": self.target, "weight": self.weight}

    def laplacian(self) -> tuple[Any, Array]:
        """The Laplacian as a SciPy CSR array, and the names of its rows in order."""
        vertices, ends = np.unique(np.concatenate([self.source, self.target]), return_inverse=True)
        return Edges(len(vertices), ends[: len(self)], ends[len(self) :], self.weight).laplacian(), vertices
