"""The process that makes results, and the operator's end of it.

It lives on, with a copy of the sketch that it is sent once and then keeps up to date from the graph's journal. It
holds nothing that cannot be made again from the operator's state and the output topic.
"""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import msgspec

from sparsiflow_sketches.errors import SparsiflowError
from sparsiflow_sketches.result.report import Report
from sparsiflow_sketches.storage.envelope import Buffer

from .. import plugins
from ..children import Child, ChildError, serve
from ..graphs.graph import Graph
from ..protocols import Batch, SketchKind, SketchSettings
from ..stages.contract import Notes
from ..wire.results import Publication
from ..wire.table import Packed

if TYPE_CHECKING:
    from .generations import Generation, Generations

Value = TypeVar("Value")

_SKETCH, _ORDER = b"sketch", b"order"


class RecoveryError(SparsiflowError):
    """No result came of the sketch. The state is unharmed."""


class Start(NamedTuple):
    """The arguments of `Generations`, for a maker that has to begin anew."""

    settings: SketchSettings
    resolution: float | None
    previous: Publication | None
    steady: bool


class Wanted(NamedTuple):
    notes: Notes
    even_if_old: bool
    """Whether to answer with a generation that is no news."""
    most_changes: int
    """If more rows than this have changed, the whole result is wanted too. -1 always wants it."""


class Tables(NamedTuple):
    result: Packed
    members: Packed | None


class Made(NamedTuple):
    """A generation, ready to be written. It has `whole` or `changes`, or both."""

    report: Report
    rows: int
    is_news: bool
    whole: Tables | None
    changes: Tables | None


class Maker:
    """Each generation is a call of `capture` in the loop, and then of `receive` and `make` on another thread."""

    def __init__(self, timeout: float, cancelled: Callable[[], bool]) -> None:
        self._child, self._timeout, self._cancelled = Child(__name__), timeout, cancelled
        self._sending: Future[list[bytes]] | None = None
        self.follows = False
        """Whether the process has made the last generation. If not, `make` needs a `Start`."""

    def capture(self, graph: Graph) -> None:
        """Take what the process lacks of the graph, which may change as soon as this has returned."""
        self.follows &= self._child.alive
        self._deadline, journal = time.monotonic() + self._timeout, graph.journal.take()
        self._journal = journal if self.follows and journal is not None else []
        if not self.follows or journal is None:
            self._sending = self._guarded(lambda: self._child.send(_sketch_of(graph), forked=True))

    def receive(self) -> None:
        """Wait until the process has what was captured."""
        sending, self._sending = self._sending, None
        if sending:
            self._guarded(lambda: self._child.answer(sending, self._check))

    def make(self, start: Start | None, wanted: Wanted) -> Made | None:
        """The next generation, or None if it is not wanted."""
        request = _ORDER, pickle.dumps((start, wanted)), *self._journal
        answer: Made | str | None = pickle.loads(self._guarded(lambda: self._child.ask(request, self._check))[0])
        if isinstance(answer, str):
            raise RecoveryError(f"the recovery failed: {answer}")
        self.follows = True
        return answer

    def close(self) -> None:
        self._child.close()

    def _check(self) -> None:
        if self._cancelled() or time.monotonic() > self._deadline:
            raise RecoveryError(f"the recovery was stopped, or took over {self._timeout:g}s (--recovery-timeout)")

    @staticmethod
    def _guarded(call: Callable[[], Value]) -> Value:
        try:
            return call()
        except ChildError as error:
            raise RecoveryError(f"the recovery process {error}") from error


def _sketch_of(graph: Graph) -> Iterator[Buffer]:
    """As a generator, it leaves all the work to the fork."""
    yield _SKETCH
    yield from graph.abilities.pieces()


class _Process:
    """The other end."""

    _kind: SketchKind
    _settings: SketchSettings
    _generations: "Generations"

    def __init__(self) -> None:
        self._stored: bytes | None = None

    def answer(self, parts: list[bytes]) -> Iterable[bytes]:
        if parts[0] == _SKETCH:
            self._stored = b"".join(parts[1:])
            return ()
        start, wanted = pickle.loads(parts[1])
        try:
            self._catch_up(start, map(pickle.loads, parts[2:]))
            generation = self._generations.next(wanted.notes)
            return [pickle.dumps(_made(generation, wanted) if generation.is_news or wanted.even_if_old else None)]
        except SparsiflowError as error:
            return [pickle.dumps(str(error))]

    def _catch_up(self, start: Start | None, journal: Iterable[Batch | bytes]) -> None:
        from .generations import (  # it loads SciPy and Leiden, which the operator's process does without
            Before,
            Generations,
        )

        if start:
            vars(self).pop("_generations", None)  # its memory is needed for the next
            self._kind, self._settings = plugins.find("kinds", start.settings.kind_name)(), start.settings
        if self._stored is not None:
            sketch, self._stored = self._kind.load(self._stored, self._settings), None
            if start:
                before = Before.published(start.previous) if start.previous else None
                self._generations = Generations(
                    self._kind, start.settings, sketch, start.resolution, before, start.steady
                )
            else:
                self._generations.replace(sketch)
        for entry in journal:
            if isinstance(entry, Batch):
                self._generations.apply(entry)
            else:
                self._generations.merge(self._kind.load(entry, self._settings))


def plain(report: Report) -> Report:
    """A report without NumPy's scalars."""
    values: Report = msgspec.to_builtins(report, enc_hook=lambda scalar: scalar.item())
    return values


def whole_tables(generation: "Generation") -> Tables:
    found = generation.communities
    return Tables(Packed.of(generation.columns()), Packed.of(found.columns(), found.memory) if found else None)


def _made(generation: "Generation", wanted: Wanted) -> Made:
    found, changes, whole = generation.communities, None, None
    if generation.changes is not None and not (found and found.moved is None):
        moved = Packed.of(found.moved, found.memory) if found and found.moved else None
        changes = Tables(Packed.of(generation.changes), moved)
    if changes is None or changes.result.rows > wanted.most_changes:
        whole = whole_tables(generation)
    return Made(plain(generation.report), generation.rows, generation.is_news, whole, changes)


if __name__ == "__main__":
    from .maker import _Process as Process  # so that what is pickled here has the names that the operator knows

    serve(Process().answer)
