"""The kind `degrees`: how many edges each vertex has. A count is the simplest linear sketch."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparsiflow import SparsiflowError
from sparsiflow.protocols import Column, Field, SketchSettings

VERSION = 1


@dataclass(frozen=True)
class Ranking:
    table: Mapping[str, np.ndarray]
    report: dict[str, Any]

    def columns(self) -> Mapping[str, np.ndarray]:
        return self.table


class Degrees:
    def __init__(self, counts: Mapping[str, int]) -> None:
        self._counts = Counter(counts)

    @property
    def nbytes(self) -> int:
        return 100 * len(self._counts)  # about what an entry costs

    @property
    def identity(self) -> Mapping[str, str]:
        return {}  # any two can be merged

    def apply(self, sign: np.ndarray, source: Column, target: Column) -> None:
        for ends in (source, target):
            for vertex, change in zip(ends.tolist(), sign.tolist(), strict=True):
                self._counts[str(vertex)] += change

    def merge(self, other: Self) -> None:
        self._counts.update(other._counts)  # keeps negative counts: another worker may hold the insert

    def to_bytes(self) -> bytes:
        return json.dumps({"version": VERSION, "counts": self._counts}).encode()

    def sparsify(self, max_edges: int | None = None) -> Ranking:
        live = sorted((-count, vertex) for vertex, count in self._counts.items() if count > 0)
        vertex = np.array([vertex for _, vertex in live[:max_edges]], object)
        degree = np.array([-count for count, _ in live[:max_edges]], np.int64)
        return Ranking({"vertex": vertex, "degree": degree}, {"vertices": len(live)})


class DegreeKind:
    fields = (Field("source", "name"), Field("target", "name"))

    def create(self, settings: SketchSettings) -> Degrees:
        return Degrees({})

    def load(self, data: bytes | bytearray | memoryview, settings: SketchSettings) -> Degrees:
        stored = json.loads(bytes(data))
        if stored["version"] > VERSION:
            raise SparsiflowError("these degrees were stored by a later sparsiflow-degrees; upgrade")
        return Degrees(stored["counts"])

    def result(self, columns: Mapping[str, np.ndarray], report: dict[str, Any]) -> Ranking:
        return Ranking(columns, report)
