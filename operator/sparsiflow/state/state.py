"""All that a checkpoint holds, in memory."""

import dataclasses
import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO, Self

from sparsiflow_sketches.storage.envelope import Buffer
from sparsiflow_sketches.updates.options import require_same

from ..protocols import Sketch, SketchKind, SketchSettings
from ..wire.messages import Range
from . import checkpoint
from .checkpoint import Checkpoint, Header
from .ledger import Ledger
from .offsets import Offsets


@dataclass
class State:
    settings: SketchSettings
    sketch: Sketch
    ledger: Ledger = field(default_factory=Ledger)
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    letters_from: Range | None = None
    generation: int = 0

    @classmethod
    def load(cls, saved: Checkpoint, kind: SketchKind, settings: SketchSettings) -> Self:
        """What the checkpoint records overrides `settings`."""
        header = saved.header
        settings = dataclasses.replace(
            settings, kind=header.kind, epsilon=header.epsilon, engine=header.engine, storage=header.storage
        )
        ledger = Ledger(
            inputs=Offsets(header.inputs),
            deltas=Offsets(header.deltas),
            lost=list(header.lost),
            updates=header.updates,
            nulls=header.nulls,
            dead_letters=header.dead_letters,
        )
        sketch = kind.load(saved.sketch, settings)
        return cls(settings, sketch, ledger, header.state_id, header.letters_from, header.generation)

    @classmethod
    def resume(cls, saved: Checkpoint, kind: SketchKind, settings: SketchSettings, what: str) -> Self:
        """Like `load`, but refuses settings that differ. No seed means the checkpoint's."""
        header = saved.header
        wanted = {"kind": settings.kind_name, "epsilon": settings.epsilon, "engine": settings.engine}
        found = {"kind": header.kind, "epsilon": header.epsilon, "engine": header.engine, "storage": header.storage}
        require_same(wanted | {"storage": settings.storage}, found, what)
        state = cls.load(saved, kind, settings)
        compared = dict if settings.seed is not None else without_seed
        require_same(compared(kind.create(settings).identity), compared(state.sketch.identity), what)
        return state

    def add(self, other: Self) -> None:
        """Refuses other settings, and offsets that overlap or leave a gap. All or nothing."""
        require_same({"kind": self.settings.kind_name}, {"kind": other.settings.kind_name}, "it")
        require_same(self.sketch.identity, other.sketch.identity, "it")
        ledger = self.ledger
        inputs = ledger.inputs.joined(other.ledger.inputs)
        self.sketch.merge(other.sketch)
        ledger.inputs = inputs
        ledger.lost += other.ledger.lost
        ledger.updates += other.ledger.updates
        ledger.nulls += other.ledger.nulls
        ledger.dead_letters += other.ledger.dead_letters
        self.generation = max(self.generation, other.generation)

    def header(self) -> Header:
        ledger, settings = self.ledger, self.settings
        return Header(
            state_id=self.id,
            time=time.time(),
            kind=settings.kind_name,
            epsilon=settings.epsilon,
            engine=settings.engine,
            storage=settings.storage,
            identity=without_seed(self.sketch.identity),
            state_bytes=int(self.sketch.nbytes),
            inputs=list(ledger.inputs),
            deltas=list(ledger.deltas),
            lost=list(ledger.lost),
            updates=ledger.updates,
            nulls=ledger.nulls,
            dead_letters=ledger.dead_letters,
            letters_from=self.letters_from,
            generation=self.generation,
        )

    def write(self, file: BinaryIO, header: Header) -> None:
        checkpoint.write(file, header, _pieces(self.sketch))


def without_seed(identity: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in identity.items() if key != "seed"}


def _pieces(sketch: Sketch) -> Iterable[Buffer]:
    """A sketch may offer `pieces()`, which spares the copy that `to_bytes` makes."""
    pieces = getattr(sketch, "pieces", None)
    return pieces() if pieces else [sketch.to_bytes()]
