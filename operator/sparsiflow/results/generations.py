"""Turns a sketch, and the updates that follow, into one generation after another. `run` and `replay` share it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sparsiflow_sketches.analysis.communities import Communities
from sparsiflow_sketches.analysis.tracker import CommunityTracker
from sparsiflow_sketches.graph.following.follower import GraphFollower
from sparsiflow_sketches.graph.sketch import GraphSketch
from sparsiflow_sketches.result.report import Report
from sparsiflow_sketches.result.sparsifier import add_structure

from ..plugins import SketchAbilities
from ..protocols import Batch, Result, Sketch, SketchKind, SketchSettings
from ..stages.contract import Notes
from ..wire import table
from ..wire.results import Publication
from ..wire.table import Table

# Keys that can differ between two reports of one graph.
_PASSING = {"state_bytes", "structure", "communities", "changes", "movers", "window_start_ms", "window_end_ms"}


class Generation(NamedTuple):
    """A result with its report. It is valid until the next update."""

    report: Report
    rows: int
    columns: Callable[[], Table]
    """Builds the whole result."""
    changes: Table | None
    """The rows that differ from the generation before, with the weight 0 for those that are gone, if that is known."""
    communities: Communities | None
    is_news: bool
    """False if it says nothing that the generation before did not."""


class Before(NamedTuple):
    """The last generation that another process made."""

    columns: Table
    report: Mapping[str, Any]
    communities: Communities | None

    @classmethod
    def published(cls, found: Publication) -> "Before":
        known = Communities.restored(found.members, found.memory) if found.members else None
        return cls(found.columns, found.manifest.report, known)


class Generations:
    """Owns a sketch. A graph's generation costs about what has changed; any other kind is recovered whole."""

    def __init__(
        self,
        kind: SketchKind,
        settings: SketchSettings,
        sketch: Sketch,
        resolution: float | None = None,
        previous: Before | None = None,
        steady: bool = False,
    ) -> None:
        """With a `resolution`, graphs have communities, which go on from those that were published `previous`ly.

        `steady` results keep as many rows as they can of the one before, even where they are recovered whole.
        """
        near = kind.result(previous.columns, {}) if previous and steady else None
        self._source: Any = (
            GraphFollower(sketch, settings.max_edges, near)  # type: ignore[arg-type]
            if type(sketch) is GraphSketch
            else _WholeRecovery(sketch, settings, near, steady)
        )
        self._previous, self._report = previous, previous.report if previous else {}
        self._tracker = None
        if resolution is not None and type(sketch) is GraphSketch:
            known = previous.communities if previous else None
            self._tracker = CommunityTracker(resolution, int(sketch.identity["seed"]), known)

    def apply(self, batch: Batch) -> None:
        self._source.apply(batch.sign, **batch.columns)

    def merge(self, other: Sketch) -> None:
        self._source.merge(other)

    def replace(self, sketch: Sketch) -> None:
        """Go on from a newer state of the same stream."""
        self._source.replace(sketch)

    def next(self, notes: Notes) -> Generation:
        """The generation of the updates so far. Its report also says what the `notes` do."""
        step = self._source.step()
        report, is_news = dict(step.report), step.changed
        if previous := self._previous:
            self._previous, is_news = None, not table.same(previous.columns, step.result().columns())
        communities = self._tracker.update(step.graph) if self._tracker else None
        if communities:
            report |= communities.report
            is_news |= communities.moved is None or len(communities.moved["vertex"]) > 0 or bool(report["changes"])
        notes.add_to(report)
        is_news |= _lasting(report) != _lasting(self._report)
        self._report = report
        rows = step.rows if isinstance(step, _WholeStep) else report["edges"]
        return Generation(report, rows, lambda: step.result().columns(), step.changes, communities, is_news)


def recover(sketch: Sketch, max_edges: int | None, near: Result | None = None) -> Result:
    """A sketch's result with its structure. It stays close to `near`, if the sketch can."""
    add_structure(result := SketchAbilities(sketch).sparsify(max_edges, near))
    return result


class _WholeStep(NamedTuple):
    report: Report
    result: Callable[[], Result]
    changes: Table | None
    changed: bool
    rows: int


class _WholeRecovery:
    """Stands in for a `GraphFollower` where a kind has none."""

    def __init__(self, sketch: Sketch, settings: SketchSettings, near: Result | None, steady: bool) -> None:
        self._sketch, self._settings, self._near, self._steady = sketch, settings, near, steady
        self._last: Table | None = None

    def apply(self, sign: Any, **columns: Any) -> None:
        self._sketch.apply(sign, **columns)

    def merge(self, other: Sketch) -> None:
        self._sketch.merge(other)

    def replace(self, sketch: Sketch) -> None:
        self._sketch = sketch

    def step(self) -> _WholeStep:
        result = recover(self._sketch, self._settings.max_edges, self._near)
        last, self._last = self._last, {name: column.copy() for name, column in result.columns().items()}
        self._near = result if self._steady else None
        changes = table.difference(last, self._last) if last and self._settings.kind_name in table.KEYS else None
        changed = not (last and table.same(last, self._last))
        return _WholeStep(result.report, lambda: result, changes, changed, table.layout(self._last)[1])


def _lasting(report: Mapping[str, Any]) -> Report:
    return {key: value for key, value in report.items() if key not in _PASSING}
