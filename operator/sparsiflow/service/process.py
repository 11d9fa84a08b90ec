"""What the operator and the worker have in common: running, stopping and being watched."""

import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, ClassVar, NamedTuple, Self

from sparsiflow_sketches.errors import SparsiflowError

from .. import plugins
from ..background import in_background
from ..checkpoints.format import Ledger
from ..checkpoints.state import State
from ..formats.decoder import Decoder
from ..graphs.graph import Graph, StateLimit
from ..graphs.shard import Shard
from ..http.server import serving
from ..http.status import Status
from ..protocols import FormatSettings, Sketch, SketchKind, SketchSettings
from ..settings.connection import ConnectionSettings
from ..settings.http import HttpSettings
from ..settings.service import InputSettings
from ..settings.sources import Sources, from_keywords
from ..settings.window import WindowSettings
from ..stages.events import EventReader, wall_clock
from ..stages.selection import Selection, refuse_pairs
from ..topics.watching import Outage
from .consuming.applier import Applier

POLL_SECONDS = 0.05
NOTE = "sparsiflow:"
"""What the note of each offset begins with that we commit to a consumer group."""
_QUIET_SECONDS, _QUIET_POLL_SECONDS = 5.0, 0.5
_EXIT_SECONDS = 600


class Setup(NamedTuple):
    """The settings of a process, with what is made of them before any broker is asked."""

    connection: ConnectionSettings
    input: InputSettings
    http: HttpSettings
    timing: WindowSettings
    limit: StateLimit
    settings: SketchSettings
    kind: SketchKind
    decoder: Decoder
    selection: Selection
    status: Status

    @classmethod
    def of(cls, sources: Sources) -> Self:
        connection, input = sources.load(ConnectionSettings), sources.load(InputSettings)
        http = sources.load(HttpSettings)
        limit = StateLimit(input.max_state)
        settings = limit.fitted(sources.load(SketchSettings))
        kind: SketchKind = plugins.find("kinds", settings.kind_name)()
        formats, timing = sources.load(FormatSettings), sources.load(WindowSettings)
        decoder = Decoder(kind, formats.for_topics(input.input_topic))
        refuse_pairs(input, timing, decoder)
        selection = Selection.of(timing, formats, input.upsert, wall_clock())
        return cls(connection, input, http, timing, limit, settings, kind, decoder, selection, Status())

    def reader(self, selection: Selection) -> EventReader:
        return selection.reader(self.decoder, self.input.max_message, self.timing.max_future)

    def applier(self, graph: Graph | Shard, ledger: Ledger, reader: EventReader) -> Applier:
        return Applier(graph, ledger, reader, self.input.on_error, self.status.note_refusal)


class Pace:
    """Says how long to wait for records. An operator that has had none for a while wakes less often."""

    def __init__(self) -> None:
        self._updates, self._busy_at = 0, time.monotonic()

    def poll_seconds(self, updates: int, busy: bool) -> float:
        now = time.monotonic()
        if busy or updates != self._updates:
            self._updates, self._busy_at = updates, now
        return POLL_SECONDS if now < self._busy_at + _QUIET_SECONDS else _QUIET_POLL_SECONDS


class Process:
    _GROUPS: ClassVar[tuple[type[Any], ...]]

    def __init__(self, sources: Sources | None = None, /, **settings: Any) -> None:
        sources = sources or from_keywords(self._GROUPS, settings)
        self._setup = setup = Setup.of(sources)
        self.status, self._connection, self._input, self._http = setup.status, setup.connection, setup.input, setup.http
        self._kind, self._settings, self._limit = setup.kind, setup.settings, setup.limit
        self._timing, self._selection = setup.timing, setup.selection
        self._outage = Outage(self._connection.max_outage)
        self._stopping = False  # not an Event: a signal handler must not take a lock
        self._started = threading.Lock()
        self._thread: Future[None] | None = None
        self._configure(sources)

    def run(self) -> None:
        """Work until `stop` is called or, with `until_caught_up`, until the end of the input. Call it once."""
        if not self._started.acquire(blocking=False):
            raise SparsiflowError("run() has been called already; make a new object to start again")
        try:
            with serving(self._http, self.status), ExitStack() as cleanup:
                self._run(cleanup)
        except MemoryError as error:
            raise SparsiflowError(
                "out of memory; what was saved is unharmed. Lower --max-state, or add memory"
            ) from error
        finally:
            self.status.ready = False

    def stop(self) -> None:
        """Make `run` save its work and return. Safe from any thread, and from a signal handler."""
        self._stopping = True

    def __enter__(self) -> Self:
        """Run on a thread until the block ends."""
        self._thread = in_background(self.run, "loop")
        while not (self.status.ready or self._thread.done()):
            time.sleep(0.01)
        if self._thread.done():
            self._thread.result()
        return self

    def __exit__(self, *raised: object) -> None:
        self.stop()
        if self._thread:
            self._thread.result(_EXIT_SECONDS)

    def _going_on(self) -> bool:
        self.status.beat = time.monotonic()
        return not self._stopping

    def _new_graph(self, sketch: Sketch) -> Graph:
        return Graph(self._kind, self._settings, sketch, limit=self._limit).select(self._selection)

    def _applier_for(self, state: State) -> Applier:
        return self._setup.applier(state.graph, state.ledger, self._setup.reader(state.graph.selection))

    def _configure(self, sources: Sources) -> None:
        raise NotImplementedError

    def _run(self, cleanup: ExitStack) -> None:
        raise NotImplementedError
