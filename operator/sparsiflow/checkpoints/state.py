"""All that a checkpoint holds, in memory: a graph and its ledger."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple, Self

from sparsiflow_sketches.updates.options import require_same

from ..graphs.graph import Graph
from ..protocols import SketchKind, SketchSettings
from ..stages.contract import Notes
from ..stages.selection import Selection
from ..topics.offsets import shown
from ..wire.messages import Range
from .format import Checkpoint, Header, Ledger, plain_values, write


class Progress(NamedTuple):
    """How far a state has come. The state never changes unless this does."""

    inputs: list[Range]
    deltas: list[Range]
    updates: int
    revision: int


@dataclasses.dataclass
class State:
    graph: Graph
    ledger: Ledger = dataclasses.field(default_factory=Ledger)

    @classmethod
    def load(
        cls, saved: Checkpoint, kind: SketchKind, settings: SketchSettings, selection: Selection | None = None
    ) -> Self:
        """The state in a checkpoint. What that records overrides `settings`."""
        header = saved.header
        settings = dataclasses.replace(
            settings, kind=header.kind, epsilon=header.epsilon, engine=header.engine, storage=header.storage
        )
        graph = Graph(kind, settings, kind.load(saved.sketch, settings), saved.tally)
        return cls(graph.select(selection or header.selection, saved.sections), saved.ledger)

    @classmethod
    def resume(
        cls, saved: Checkpoint, kind: SketchKind, settings: SketchSettings, selection: Selection, what: str
    ) -> Self:
        """Like `load`, but refuses settings that differ. No seed means the checkpoint's."""
        header = saved.header
        wanted = {"kind": settings.kind_name, "epsilon": settings.epsilon, "engine": settings.engine}
        found = {"kind": header.kind, "epsilon": header.epsilon, "engine": header.engine, "storage": header.storage}
        require_same(wanted | {"storage": settings.storage}, found, what)
        state = cls.load(saved, kind, settings, selection)
        compared = dict if settings.seed is not None else without_seed
        require_same(compared(kind.create(settings).identity), compared(state.graph.sketch.identity), what)
        return state

    @property
    def progress(self) -> Progress:
        ledger, tally = self.ledger, self.graph.tally
        return Progress(list(ledger.inputs), list(ledger.deltas), tally.updates, tally.revision)

    def add(self, other: Self) -> None:
        """Add another state. It refuses other settings, and offsets that overlap or leave a gap. All or nothing."""
        mine, theirs = self.ledger, other.ledger
        inputs = mine.inputs.joined(theirs.inputs)
        self.graph.merge(other.graph)
        mine.inputs, mine.generation = inputs, max(mine.generation, theirs.generation)
        mine.lost += theirs.lost
        mine.nulls += theirs.nulls

    def notes(self) -> Notes:
        """The graph's, after a doubt about any records that never reached it."""
        return Notes(doubts=loss_doubts(self.ledger.lost)).joined(self.graph.notes())

    def write(self, file: BinaryIO) -> None:
        graph, settings = self.graph, self.graph.settings
        header = Header(
            time=time.time(),
            kind=settings.kind_name,
            epsilon=settings.epsilon,
            engine=settings.engine,
            storage=settings.storage,
            identity=without_seed(graph.sketch.identity),
            state_bytes=graph.nbytes,
            selection=graph.selection,
        )
        write(file, plain_values(header, self.ledger, graph.tally), graph.sections())


def loss_doubts(lost: Sequence[Range]) -> list[str]:
    ranges = ", ".join(map(shown, lost[:5]))
    return [f"{ranges} expired unread; rebuild from a full copy of the input"] if lost else []


def without_seed(identity: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in identity.items() if key != "seed"}
