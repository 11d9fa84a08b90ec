"""What a stage is, and what it may ask of the graph that it belongs to."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

from sparsiflow_sketches.base.arrays import Words
from sparsiflow_sketches.result.report import Report
from sparsiflow_sketches.storage.envelope import Buffer

from ..plugins import Connection
from ..protocols import Batch, Field, Sketch
from ..protocols.transports import Records
from ..topics.offsets import Offsets
from ..topics.watching import TopicWatcher
from ..wire.messages import Range
from .events import EventReader, Events

Onward: TypeAlias = Callable[[Events], int]
"""The rest of the chain, down to the sketch. It gives the number of updates that it has made."""


class Notes(NamedTuple):
    """What a report has to say beyond what the sketch knows."""

    keys: Mapping[str, Any] = {}
    doubts: Sequence[str] = ()
    delete_advice: str = ""
    """Goes after the sketch's own doubt about deletes that matched no insert."""

    def joined(self, other: "Notes") -> "Notes":
        advice = self.delete_advice + other.delete_advice
        return Notes({**self.keys, **other.keys}, (*self.doubts, *other.doubts), advice)

    def add_to(self, report: Report) -> None:
        report.update(self.keys)
        if report.get("unmatched_deletes"):
            report["doubts"] = [doubt + self.delete_advice * ("delete" in doubt) for doubt in report["doubts"]]
        if self.doubts:
            report.update(meets_epsilon=False, doubts=[*report.get("doubts", ()), *self.doubts])


class Source(NamedTuple):
    """The topics that a graph is read from."""

    connection: Connection
    watcher: TopicWatcher
    reader: EventReader
    offsets: Offsets
    """How far they have been read. A stage may move them past records that cannot count."""
    lost: list[Range]
    holds_history: bool
    """Whether the sketch began with events that came from elsewhere, and so needs every record after them."""


class Host(Protocol):
    """A graph or a shard, as its stages see it."""

    fields: Sequence[Field]

    def add(self, batch: Batch) -> None:
        """Apply updates to the sketch, all or none."""

    def check_room(self, updates: int, more_bytes: int = 0) -> None:
        """Raise TooLargeError if that much more could not be held."""

    def doubt(self, kind: str, text: str) -> None:
        """Stop vouching for results, until `--clear-doubts`."""

    def revise(self) -> None:
        """Note that the result or its report has changed, although no update has come."""


class SketchHost(Host, Protocol):
    """A graph, for a stage that rebuilds its sketch."""

    sketch: Sketch

    def new_sketch(self) -> Sketch:
        """An empty sketch with the same settings and seed."""

    def clear_sketch(self) -> None: ...


class Stage(Protocol):
    """A step that events pass on their way to the sketch, with its own state, doubts and report keys.

    A stage is made from its section of a checkpoint, or from nothing. `open` comes first. Then the loop goes round:
    `work` for as long as there is any, `take` or `note_refusal` for new records, and `tick`. A checkpoint or a
    result can be made between any two calls. The methods here do what a stage without state would.
    """

    name: str
    """Of its section in a checkpoint."""

    @property
    def nbytes(self) -> int:
        return 0

    @property
    def settled(self) -> bool:
        """Whether it owes the sketch no change. Only a settled graph is published."""
        return True

    def open(self, source: Source) -> None:
        """Check the topics, before any record is read."""
        return

    def take(self, events: Events, onward: Onward) -> int:
        """Hand events on, and give the number of updates that they stand for. If it raises, nothing has changed."""

    def note_refusal(self, record: Records) -> bool:
        """Hear of a dead letter. Says whether it should have replaced something that the stage holds."""
        return False

    def keep_doubt(self, text: str, time: int | None) -> bool:
        """Take over a doubt about a refused record, if it knows when that ends. `time` is the record's, if known."""
        return False

    def clear_doubts(self) -> int:
        """Drop those doubts, and count them."""
        return 0

    def tick(self) -> None:
        """Follow the passing of time."""
        return

    def work(self, timeout: float, behind: bool, hurried: bool) -> bool:
        """Do a part of what it owes, and say whether there was any. It may put that off, unless it is `hurried`."""
        return False

    def make_room(self) -> bool:
        """Free memory, or plan work that will, since the state is too large. Says whether there was any to free."""
        return False

    def notes(self) -> Notes:
        return Notes()

    def gauges(self) -> Mapping[str, int | None]:
        """Its fields of the operator's `Status`."""
        return {}

    def pieces(self) -> Iterable[Buffer]:
        """Its section of a checkpoint."""
        return ()

    def close(self) -> None:
        return

    # The rest is asked only where there is a graph for each key.

    @property
    def is_empty(self) -> bool:
        """Whether nothing would be lost by forgetting it, once its graph has no edge."""
        return True

    @property
    def next_change(self) -> int | None:
        """When the wall clock will give it work, although no record comes."""
        return None

    def released(self) -> Words | None:
        """A graph's stage gives the keys that have lost their rows since the last call, by no record's doing."""
        return None

    def release(self, keys: Words, graph: str) -> None:
        """A shard's stage hears of those."""
        return

    def graphs_of(self, record: Records) -> list[str]:
        """A shard's stage names the graph that holds what a refused record should have replaced."""
        return []


def pass_through(stages: Sequence[Stage], events: Events, end: Onward) -> int:
    """Hand events to each stage in turn, and then to `end`."""
    for stage in reversed(stages):
        end = partial(stage.take, onward=end)
    return end(events)
