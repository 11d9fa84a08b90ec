"""A graph: a sketch, the stages in front of it, and its doubts. It knows nothing of offsets."""

import dataclasses
import logging
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Self

from sparsiflow_sketches.base.arrays import available_memory
from sparsiflow_sketches.errors import TooLargeError
from sparsiflow_sketches.storage.envelope import Buffer
from sparsiflow_sketches.updates.options import require_same

from ..plugins import SketchAbilities
from ..protocols import Batch, Sketch, SketchKind, SketchSettings
from ..protocols.batch import TIME_FIELD
from ..protocols.transports import Records
from ..stages.contract import Notes, Stage, pass_through
from ..stages.events import Events
from ..stages.selection import Selection
from .doubts import Omission, Tally

log = logging.getLogger(__name__)

_SCRATCH_BYTES = 128 << 20
_LEAST_JOURNAL_BYTES = 1 << 20


class StateLimit:
    """`--max-state`. A snapshot and a recovery each need the state's size again, hence the default of a quarter."""

    def __init__(self, max_state: int | None) -> None:
        self.bytes = available_memory() // 4 if max_state is None else max_state

    def fitted(self, settings: SketchSettings) -> SketchSettings:
        """`auto` has to fold while there is still room for its table and the larger one that would replace it."""
        return dataclasses.replace(settings, memory_budget=min(settings.memory_budget, self.bytes // 4))

    def refusal(self, size: str, stage_bytes: int) -> TooLargeError:
        what = f"the sketch, with {stage_bytes:,} bytes of keys or slides," if stage_bytes else "the sketch"
        return TooLargeError(
            f"{what} {size} bytes, and --max-state is {self.bytes:,}: raise it, and memory with it, and start again"
        )


class Journal:
    """The updates since the last generation, for the process that keeps a copy of the sketch.

    It gives up once they take more room than a good part of the sketch does, which is then sent in their place.
    """

    def __init__(self) -> None:
        self._entries: list[bytes] | None = None
        self._bytes = 0

    def note(self, entry: Callable[[], Batch | bytes], least_bytes: int, sketch: Sketch) -> None:
        """Keep a batch, or a stored sketch that was merged in."""
        if self._entries is not None and self._bytes + least_bytes <= max(_LEAST_JOURNAL_BYTES, sketch.nbytes // 2):
            self._entries.append(pickle.dumps(entry()))
            self._bytes += len(self._entries[-1])
        else:
            self.give_up()

    def give_up(self) -> None:
        self._entries = None

    def take(self) -> list[bytes] | None:
        """The pickled entries, or None if it has given up. It begins anew."""
        entries, self._entries, self._bytes = self._entries, [], 0
        return entries


class Graph:
    """A sketch of rows, or of a plugin's kind, counts as a graph here too."""

    def __init__(
        self,
        kind: SketchKind,
        settings: SketchSettings,
        sketch: Sketch,
        tally: Tally | None = None,
        limit: StateLimit | None = None,
    ) -> None:
        """It begins with no stage."""
        self.kind, self.fields, self.settings, self.tally = kind, kind.fields, settings, tally or Tally()
        self.selection, self.limit = Selection(), limit or StateLimit(sys.maxsize)
        self.stages: list[Stage] = []
        self.journal = Journal()
        self._hold(sketch)

    def select(self, selection: Selection, sections: Mapping[str, memoryview] | None = None) -> Self:
        """Put in the stages that `selection` asks for: new ones, or those that a checkpoint's `sections` hold."""
        self.selection, self.stages = selection, selection.stages(self, sections or {})
        return self

    @property
    def nbytes(self) -> int:
        return int(self.sketch.nbytes) + self._stage_bytes

    @property
    def settled(self) -> bool:
        """Whether the sketch holds what it should and nothing else, so that it may be published."""
        return all(stage.settled for stage in self.stages)

    def take(self, events: Events) -> None:
        """Pass events through the stages and into the sketch, all or none."""
        self.tally.updates += pass_through(self.stages, events, self._reach_sketch)

    def note_refusal(self, record: Records, omissions: Sequence[Omission]) -> int:
        """Count a dead letter, and give its number."""
        self.tally.count_refusal(omissions, self.stages)
        return self.tally.dead_letters

    def add(self, batch: Batch) -> None:
        if len(batch):
            self.check_room(len(batch))
            columns = {name: column for name, column in batch.columns.items() if not _is_time(name, column)}
            self.sketch.apply(batch.sign, **columns)
            self.journal.note(lambda: Batch(batch.sign, columns), 16 * len(batch), self.sketch)

    def merge(self, other: Self) -> None:
        """Add a graph that has the same settings, and whose stages hold nothing. All or nothing."""
        require_same({"kind": self.settings.kind_name}, {"kind": other.settings.kind_name}, "it")
        require_same(self.sketch.identity, other.sketch.identity, "it")
        self.sketch.merge(other.sketch)
        self.journal.note(other.sketch.to_bytes, other.sketch.nbytes // 2, self.sketch)
        self.tally.add(other.tally)

    def check_room(self, updates: int, more_bytes: int = 0) -> None:
        needed = self.nbytes + self.abilities.growth_bytes(updates) + more_bytes
        if needed > self.limit.bytes + _SCRATCH_BYTES:
            raise self.limit.refusal(f"could grow to {needed:,}", self._stage_bytes + more_bytes)

    def check_size(self) -> None:
        if self.nbytes > self.limit.bytes and not self.make_room():
            raise self.limit.refusal(f"has grown to {self.nbytes:,}", self._stage_bytes)

    def make_room(self) -> bool:
        """Whether memory will be free once the stages have done their work. It asks them for some if need be."""
        return not self.settled or any(stage.make_room() for stage in self.stages)

    def new_sketch(self) -> Sketch:
        seed = self.sketch.identity.get("seed")
        return self.kind.create(dataclasses.replace(self.settings, seed=seed if type(seed) is int else None))

    def clear_sketch(self) -> None:
        self._hold(self.new_sketch())
        self.journal.give_up()
        self.revise()

    def begin_delta(self) -> None:
        """Go on with an empty sketch and tally, for a worker."""
        self._hold(SketchAbilities(self.new_sketch()).new_delta())
        self.tally = Tally()

    def doubt(self, kind: str, text: str) -> None:
        self.tally.doubt(kind, text)

    def clear_doubts(self) -> None:
        if found := len(list(self.tally.reasons())) + sum(stage.clear_doubts() for stage in self.stages):
            self.tally.clear_doubts()
            log.warning("cleared %d doubts; take --clear-doubts away, or the next start clears new ones too", found)

    def revise(self) -> None:
        self.tally.revision += 1

    def notes(self) -> Notes:
        """What a report has to own up to, and the stages' own keys."""
        tally = self.tally
        own = Notes({"dead_letters": tally.dead_letters, "doubts_cleared": tally.cleared.times}, [*tally.reasons()])
        return reduce(Notes.joined, (stage.notes() for stage in self.stages), own)

    def sections(self) -> dict[str, Iterable[Buffer]]:
        """What a checkpoint holds of it beside the tally, by name."""
        return {"sketch": self.abilities.pieces()} | {stage.name: stage.pieces() for stage in self.stages}

    @property
    def _stage_bytes(self) -> int:
        return sum(stage.nbytes for stage in self.stages)

    def _hold(self, sketch: Sketch) -> None:
        self.sketch, self.abilities = sketch, SketchAbilities(sketch)

    def _reach_sketch(self, events: Events) -> int:
        self.add(batch := events.batch())
        return len(batch)


def _is_time(name: str, column: object) -> bool:
    """A plugin's kind may have a field of that name, which is then of another type."""
    return name == TIME_FIELD.name and getattr(column, "dtype", None) == "datetime64[ms]"
