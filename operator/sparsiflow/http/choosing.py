"""Finds the result that a request is about: the only one, or that of the graph which it names."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparsiflow_sketches.errors import SparsiflowError

from ..topics.graph_index import GraphIndex, quoted
from ..wire.messages import GraphManifest, Manifest
from .requests import SOON, RequestError
from .status import Status

_WATCHED = 16


def newest_of(status: Status, graph: str | None = None) -> Manifest:
    """The manifest of the newest result, or a refusal that says why there is none."""
    if status.worker:
        raise RequestError(404, "a worker has no result; ask the operator that merges its deltas")
    if status.many_graphs:
        if graph is None:
            raise RequestError(
                400, "there are many graphs, so the parameter graph is required; /api/v1/graphs lists them"
            )
        with _index_of(status) as index:
            if manifest := index.manifest(graph):
                return manifest
        raise RequestError(404, f"no graph {quoted(graph)} has been published")
    if graph is not None:
        raise RequestError(400, "there is only one graph, without --graph-field; leave out the parameter graph")
    if status.newest is None:
        raise RequestError(503, "no result has been published yet", SOON)
    return status.newest


def list_graphs(
    status: Status, limit: int, after: str | None = None, prefix: str = "", doubted: str = "false"
) -> dict[str, Any]:
    """A page of the graphs that any member of the group has published."""
    if not status.many_graphs:
        raise RequestError(404, "there is only one graph, without --graph-field")
    if doubted not in ("true", "false"):
        raise RequestError(400, f"doubted must be true or false, not {doubted!r:.60}")
    with _index_of(status) as index:
        graphs, total, more = index.listing(limit, after, prefix, doubted == "true")
    return {"graphs": [one._asdict() for one in graphs], "total": total, "next": graphs[-1].name if more else None}


class WatchedGraphs:
    """The figures and changes of the few graphs that the page has shown lately, from the results that it saw."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seen: dict[str, Status] = {}  # the one shown longest ago first

    def noting(self, manifest: GraphManifest) -> Status:
        """A status whose `history` and `changes` are those of the manifest's graph, up to that manifest."""
        with self._lock:
            seen = self._seen[manifest.graph] = self._seen.pop(manifest.graph, Status())
            if len(self._seen) > _WATCHED:
                del self._seen[next(iter(self._seen))]
            seen.note_result(manifest)
            return seen


@contextmanager
def _index_of(status: Status) -> Iterator[GraphIndex]:
    if status.graph_index is None:
        raise RequestError(503, "the operator is starting", SOON)
    try:
        yield status.graph_index
    except SparsiflowError as error:
        raise RequestError(503, f"the newest results are not known yet: {error}", SOON) from None
