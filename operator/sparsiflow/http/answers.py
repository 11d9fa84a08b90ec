"""The query process. It holds one generation of each of a few graphs, and answers the API and the page."""

import os
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Array
from sparsiflow_sketches.base.threads import one_blas_thread
from sparsiflow_sketches.errors import SparsiflowError

from .. import children
from ..wire.messages import MALFORMED, Changes, GraphManifest, Manifest, graph_of
from ..wire.table import Packed
from .graph import NONE, Community, IndexedGraph
from .page import drawing
from .page.layout import Layout
from .queries import LOAD
from .requests import RequestError, whole_number
from .routes import figures_of, heading

Document = dict[str, Any]

_NAMES, _MATCHES = 5, 8


class _Cut(msgspec.Struct, forbid_unknown_fields=True):
    vertices: list[str | int]


class Generation:
    """One result. Each public method answers the question of its name.

    Communities and members are paged by the last id or name that was given out, and not by position. A client that
    pages across generations then neither misses nor repeats an item that was there throughout.
    """

    def __init__(
        self, manifest: Manifest, columns: Mapping[str, Array], members: Mapping[str, Array] | None, layout: Layout
    ) -> None:
        self.manifest, self.layout = manifest, layout
        self._columns = columns
        self._indexed = IndexedGraph(columns, members, manifest.report) if manifest.kind == "graph" else None
        self._drawn: tuple[object, Document] | None = None  # the last picture, for the next tab that asks

    def communities(self, limit: int, after: str | None = None) -> Document:
        ids = list(self._communities)
        start = 0 if after is None else bisect_right(ids, whole_number(after, "after"))
        page = ids[start : start + limit]
        return {"communities": list(map(self._summary, page))} | _paging(len(ids), start + limit, page)

    def members(self, community: int, limit: int, after: str | None = None) -> Document:
        if community not in self._communities:
            raise RequestError(404, f"there is no community {community}")
        names, start = self._graph.names[self._communities[community].members], 0
        if after is not None:
            start = bisect_right(names, after if names.dtype == object else whole_number(after, "after", -(2**63)))
        page = names[start : start + limit].tolist()
        return {"community": community, "members": page} | _paging(len(names), start + limit, page)

    def vertex(self, name: str, limit: int, after: str = "0") -> Document:
        start, number = whole_number(after, "after"), self._graph.number(name)
        others, weights = self._graph.neighbours(number)
        page = zip(others[start:][:limit].tolist(), weights[start:][:limit].tolist(), strict=True)
        neighbours = [self._named(other) | {"weight": weight} for other, weight in page]
        about = self._named(number) | {"degree": float(self._graph.degree[number])}
        return about | {"neighbours": neighbours} | _paging(len(others), start + limit, [start + limit])

    def cut(self, body: bytes) -> Document:
        try:
            names = set(map(str, msgspec.json.decode(body, type=_Cut).vertices))
        except (*MALFORMED, UnicodeError) as error:
            raise RequestError(400, f'the body must be {{"vertices": [NAME, ...]}}: {error!s:.200}') from None
        numbers = self._graph.numbers(names)
        side = numbers[numbers != NONE]
        weight = self._graph.result.cut_weight(side) if len(side) else 0.0
        return {"weight": weight, "vertices": len(side), "unknown": len(names) - len(side)}

    def resistance(self, source: str, target: str) -> Document:
        resistance = self._graph.result.effective_resistance(self._graph.number(source), self._graph.number(target))
        return {"resistance": resistance if np.isfinite(resistance) else None}

    def search(self, text: str) -> Document:
        found = map(self._named, self._graph.matching(text, _MATCHES).tolist())
        return {"matches": [one | {"name": str(one["name"])} for one in found]}

    def picture(self, by_community: bool, community: int | None, vertex: str | None) -> Document:
        """Comes with the generation's figures, so that the page cannot show those of another."""
        view = drawing.View(by_community, community, vertex)
        if not self._drawn or self._drawn[0] != view:
            if self._indexed is None:
                self._drawn = view, drawing.of_table(self.manifest.kind, self._columns)
            else:
                self._drawn = view, drawing.of_graph(self._indexed, view, self.layout)
        return self._drawn[1] | figures_of(self.manifest)

    @property
    def _graph(self) -> IndexedGraph:
        if self._indexed is None:
            raise RequestError(404, f"the result is of the kind {self.manifest.kind}, and not a graph")
        return self._indexed

    @cached_property
    def _communities(self) -> dict[int, Community]:
        if not self._graph.has_communities:
            raise RequestError(404, "this result was published without communities")
        return self._graph.communities

    def _summary(self, id: int) -> Document:
        members, _, conductance = self._communities[id]
        names = self._graph.names[self._graph.heaviest(members, _NAMES)].tolist()
        return {"id": id, "vertices": len(members), "conductance": conductance, "names": names}

    def _named(self, vertex: int) -> Document:
        community = self._graph.community.item(vertex)
        return {"name": self._graph.names.item(vertex), "community": None if community == NONE else community}


def _paging(total: int, end: int, cursors: Sequence[object]) -> Document:
    return {"total": total, "next": str(cursors[-1]) if end < total else None}


class _Answerer:
    """Holds the generation of each graph that was loaded last, and hands each question to it."""

    def __init__(self) -> None:
        self._generations: dict[str | None, Generation] = {}

    @one_blas_thread()
    def handle(self, parts: Sequence[bytes]) -> list[bytes]:
        """A question gets a status code and a JSON document."""
        if parts[0] == LOAD:
            self._load(*parts[1:])
            return []
        arguments = msgspec.msgpack.decode(parts[1])
        generation = self._generations[arguments.pop("graph", None)]
        code, question = 200, getattr(generation, parts[0].decode())
        try:
            document = question(**arguments)
        except RequestError as error:
            code, document = error.code, {"message": str(error)}
        except SparsiflowError as error:
            code, document = 422, {"message": str(error)}
        return [b"%d" % code, msgspec.json.encode(heading(generation.manifest) | document)]

    def _load(self, front: bytes, tables: bytes, kept: bytes) -> None:
        manifest = msgspec.msgpack.decode(front, type=Manifest | Changes | GraphManifest)
        graph, last = graph_of(manifest), self._generations.pop(graph_of(manifest), None)
        layout = last.layout if last and last.manifest.state_id == manifest.state_id else Layout()
        del last  # frees its memory first, like that of the graphs which are not kept
        names = msgspec.msgpack.decode(kept)
        self._generations = {name: held for name, held in self._generations.items() if name in names}
        result, members = msgspec.msgpack.decode(tables, type=tuple[Packed, Packed | None])
        self._generations[graph] = Generation(
            manifest, result.unpacked(), members.unpacked() if members else None, layout
        )


if __name__ == "__main__":
    os.nice(5)  # consumption comes first where the two share a core
    children.serve(_Answerer().handle)
