"""The routes of the API, as in schemas/openapi.json, and of the page. Most hand a request to the query process."""

import re
from importlib.resources import files
from typing import Any

from ..wire.messages import GraphManifest, Manifest
from .choosing import WatchedGraphs, list_graphs, newest_of
from .queries import QueryProcess, version
from .requests import Reply, Request, RequestError, json_reply, whole_number
from .status import Status

API_PREFIX = "/api/"

_PAGING, _GRAPH = ("limit", "after"), ("graph",)
_USUAL_LIMIT, _LARGEST_LIMIT = 100, 10_000

_SCRIPTS = ("main", "text", "charts", "picture", "communities", "chooser")
_FILES = {
    "/": ("text/html", "index.html"),
    "/page/style.css": ("text/css", "style.css"),
    **{f"/page/{name}.js": ("text/javascript", f"{name}.js") for name in _SCRIPTS},
}
_STATUS, _DRAWING, _SEARCH, _GRAPHS = (f"/page/{name}.json" for name in ("status", "drawing", "search", "graphs"))
PAGE_PATHS = frozenset((*_FILES, _STATUS, _DRAWING, _SEARCH, _GRAPHS))

_SHOWN = (
    *("ready", "worker", "updates", "dead_letters", "deltas", "lag", "state_bytes", "publish_failures"),
    *("late_events", "window_end_ms", "keyed_rows"),
    *("graphs", "graphs_in_memory", "graphs_doubted", "graphs_unpublished", "partitions"),
)


def answer_api(request: Request, status: Status, queries: QueryProcess) -> Reply:
    route = request.path.removeprefix(f"{API_PREFIX}v1/")
    if route == "graphs":
        return _graphs(request, status)
    if route == "report":
        newest = newest_of(status, _checked(request, optional=_GRAPH).get("graph"))
        return json_reply(heading(newest) | {"kind": newest.kind, "report": newest.report})
    if route == "communities":
        return queries.ask("communities", _checked(request, optional=_PAGING + _GRAPH))
    if match := re.fullmatch("communities/([^/]+)/members", route):
        arguments = _checked(request, optional=_PAGING + _GRAPH)
        return queries.ask("members", arguments | {"community": whole_number(match[1], "a community's id")})
    if route == "vertex":
        return queries.ask("vertex", _checked(request, required=("name",), optional=_PAGING + _GRAPH))
    if route == "resistance":
        return queries.ask("resistance", _checked(request, required=("source", "target"), optional=_GRAPH))
    if route == "cut":
        return queries.ask("cut", _checked(request, "POST", optional=_GRAPH) | {"body": request.body})
    routes = "graphs, report, communities, communities/ID/members, vertex, cut and resistance"
    raise RequestError(404, f"no such path; {API_PREFIX}v1/ has {routes}")


def answer_page(request: Request, status: Status, queries: QueryProcess, watched: WatchedGraphs) -> Reply:
    request.require("GET")
    if request.path in _FILES:
        content_type, name = _FILES[request.path]
        return Reply(200, f"{content_type}; charset=utf-8", (files(f"{__package__}.page") / name).read_bytes())
    if request.path == _STATUS:
        return json_reply(_page_status(request, status, queries, watched))
    if request.path == _GRAPHS:
        return _graphs(request, status)
    if request.path == _SEARCH:
        return queries.ask("search", request.parameters(["text"], _GRAPH))
    view = request.parameters(optional=("by", "community", "vertex", *_GRAPH))
    if status.newest is None and not status.many_graphs:
        return json_reply(None)
    community = whole_number(view["community"], "community") if "community" in view else None
    chosen = {"by_community": view.get("by") == "community", "community": community, "vertex": view.get("vertex")}
    return queries.ask("picture", chosen | {"graph": view.get("graph")}, slow=True)


def figures_of(manifest: Manifest) -> dict[str, Any]:
    figures = {name: getattr(manifest, name) for name in ("generation", "kind", "rows", "report")}
    return figures | {"version": version(manifest)}


def heading(manifest: Manifest) -> dict[str, Any]:
    """The keys that begin every answer: which result it is of, and how far that can be trusted."""
    named = {"graph": manifest.graph} if isinstance(manifest, GraphManifest) else {}
    trust = {key: manifest.report.get(key) for key in ("error", "meets_epsilon")}
    return named | {"generation": manifest.generation} | trust


def _graphs(request: Request, status: Status) -> Reply:
    return json_reply(list_graphs(status, **_checked(request, optional=(*_PAGING, "prefix", "doubted"))))


def _page_status(request: Request, status: Status, queries: QueryProcess, watched: WatchedGraphs) -> dict[str, Any]:
    """The process's own figures come even if the chosen graph has no result. `absent` then says why."""
    graph = request.parameters(optional=_GRAPH).get("graph") if status.many_graphs else None
    seen, newest, absent = status, status.newest, None
    if graph is not None:
        try:
            newest = newest_of(status, graph)
        except RequestError as error:
            absent = str(error)
    if isinstance(newest, GraphManifest):
        seen = watched.noting(newest)
    lists: dict[str, Any] = {"history": seen.history, "changes": seen.changes, "refusals": status.refusals}
    return (
        {name: getattr(status, name) for name in _SHOWN}
        | {name: [one._asdict() for one in items] for name, items in lists.items()}
        | {"result": newest and figures_of(newest), "drawn": newest and queries.offered(newest), "absent": absent}
    )


def _checked(
    request: Request, method: str = "GET", required: tuple[str, ...] = (), optional: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The arguments that a request's parameters stand for."""
    request.require(method)
    arguments: dict[str, Any] = request.parameters(required, optional)
    if "limit" in optional:
        arguments["limit"] = whole_number(arguments.get("limit", str(_USUAL_LIMIT)), "limit", 1, _LARGEST_LIMIT)
    return arguments
