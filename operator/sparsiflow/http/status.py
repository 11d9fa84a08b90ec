"""What a running operator or worker shows of itself."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..topics.graph_index import GraphIndex
from ..wire.messages import Manifest
from ..wire.results import Publication

_REFUSALS = 10
_GENERATIONS = 500
_CHANGES = 100
_KINDS_OF_CHANGE = ("isolating", "split", "merged", "born", "gone")
_DETACHED_VERTICES, _DETACHED_SHARE, _DETACHED_CONDUCTANCE = 10, 0.02, 0.01


class Refused(NamedTuple):
    where: str
    cause: str


class Change(NamedTuple):
    """An item of a report's `changes`, and when it was published."""

    generation: int
    time: float | None
    """Seconds since 1970; None if that was before this process started."""
    change: dict[str, Any]


class Figures(NamedTuple):
    """The numbers of one generation that are charted and exported. None stands for what its report does not say."""

    generation: int
    rows: int
    vertices: float | None
    components: float | None
    fiedler: float | None
    weakest_cut_conductance: float | None
    weakest_cut_vertices: float | None
    lag: int | None
    """When it was published; None if that was before this process was ready."""
    communities: float | None = None
    modularity: float | None = None
    churn: float | None = None
    detached_communities: int | None = None


@dataclass
class Status:
    """Written by the loop alone, and read from any thread. An operator's first three counts survive restarts."""

    updates: int = 0
    nulls: int = 0
    dead_letters: int = 0
    late_events: int = 0
    window_start_ms: int | None = None
    window_end_ms: int | None = None
    keyed_rows: int = 0
    lag: int = 0
    """Offsets between what has been read and the end of the topics."""
    state_bytes: int = 0
    checkpoints: int = 0
    checkpoint_failures: int = 0
    checkpoint_seconds: float = 0.0
    checkpoint_pause_seconds: float = 0.0
    checkpoint_time: float | None = None
    generation: int = 0
    publish_failures: int = 0
    recovery_seconds: float = 0.0
    error: float | None = None
    meets_epsilon: bool | None = None
    deltas: int = 0
    graphs: int | None = None
    """The graphs that this process owns. It is None for one graph, and so are the five fields after it."""
    graphs_in_memory: int | None = None
    graphs_doubted: int | None = None
    graphs_unpublished: int | None = None
    """Those that have changed since their last result."""
    partitions: int | None = None
    """The input partitions that this process owns. A standby has 0, and is ready."""
    results: int | None = None
    """The results that this process has published."""
    ready: bool = False
    """The state is loaded and the broker answers."""
    beat: float = field(default_factory=time.monotonic)
    """When the loop last came round."""
    refusals: tuple[Refused, ...] = ()
    """The newest dead letters, the last one first."""
    worker: bool = False
    history: tuple[Figures, ...] = field(default=(), repr=False)
    """The newest generations that this process has seen, in order."""
    changes: tuple[Change, ...] = field(default=(), repr=False)
    """The newest changes of communities, in order. A report holds only those of its own generation."""
    change_counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_KINDS_OF_CHANGE, 0), repr=False)
    """By kind, the changes that this process has published."""
    newest: Manifest | None = field(default=None, repr=False)
    read_result: Callable[[], Publication | None] | None = field(default=None, repr=False)
    """Reads the newest generation from the output topic. It costs a pass over the result, and is not thread-safe."""
    graph_index: GraphIndex | None = field(default=None, repr=False)
    """With many graphs, it finds their results in the output topic, whichever member of the group published them."""

    @property
    def many_graphs(self) -> bool:
        """Whether there is a graph for each key. Then nothing here describes a single result."""
        return self.graphs is not None

    def begin_many_graphs(self) -> None:
        self.graphs = self.graphs_in_memory = self.graphs_doubted = self.graphs_unpublished = 0
        self.partitions = self.results = 0

    def note_refusal(self, where: str, cause: str) -> None:
        others = (known for known in self.refusals if known.where != where)  # a restart meets some again
        self.refusals = (Refused(where, cause), *others)[:_REFUSALS]

    def note_result(self, manifest: Manifest) -> None:
        if self.newest and self.newest.generation == manifest.generation:
            self.newest = manifest  # one that came as changes may be published again whole
            return
        report, meets = manifest.report, manifest.report.get("meets_epsilon")
        self.error, self.meets_epsilon = _number(report, "error"), meets if isinstance(meets, bool) else None
        own = bool(self.history) or self.ready  # else it was found in the output topic at the start
        figures = Figures(
            generation=manifest.generation,
            rows=manifest.rows,
            vertices=_number(report, "vertices"),
            components=_number(report, "structure", "components"),
            fiedler=_number(report, "structure", "fiedler"),
            weakest_cut_conductance=_number(report, "structure", "weakest_cut", "conductance"),
            weakest_cut_vertices=_number(report, "structure", "weakest_cut", "vertices"),
            lag=self.lag if own else None,
            communities=_number(report, "communities", "count"),
            modularity=_number(report, "communities", "modularity"),
            churn=_number(report, "communities", "churn"),
        )
        if figures.communities is not None:
            figures = figures._replace(detached_communities=_detached(report))
            self._note_changes(manifest.generation, report.get("changes", ()), own)
        self.history, self.newest = (*self.history, figures)[-_GENERATIONS:], manifest

    def _note_changes(self, generation: int, changes: Iterable[Any], own: bool) -> None:
        """Those from before a restart are shown but not counted, or each restart would raise their alerts again."""
        known = [one for one in changes if isinstance(one, dict) and one.get("kind") in _KINDS_OF_CHANGE]
        noted = (Change(generation, time.time() if own else None, change) for change in known)
        self.changes = (*self.changes, *noted)[-_CHANGES:]
        for change in known if own else ():
            self.change_counts[change["kind"]] += 1


def _detached(report: dict[str, Any]) -> int:
    """Counts the communities that are large and have hardly a tie left, other than one that is most of the graph."""
    vertices = _number(report, "vertices") or 0
    return sum(
        max(_DETACHED_VERTICES, _DETACHED_SHARE * vertices) <= (_number(one, "vertices") or 0) <= vertices / 2
        and (_number(one, "conductance") or 0) < _DETACHED_CONDUCTANCE
        for one in report["communities"].get("largest", ())
    )


def _number(found: Any, *path: str) -> float | None:
    """A plugin's report may hold anything under any key."""
    for key in path:
        found = found.get(key) if isinstance(found, dict) else None
    return found if isinstance(found, int | float) else None
