"""The operator's loop: read, apply, checkpoint, publish."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

from sparsiflow_sketches.errors import MismatchError, SettingsError, SparsiflowError

from ..protocols.transports import Transport, UnavailableError
from ..settings.service import RUN_GROUPS, RunSettings
from ..settings.sources import Sources
from ..state.checkpoint import Header
from ..state.folder import Folder, newest
from ..state.offsets import Offsets
from ..state.saving import Saved
from ..state.state import State
from ..transports import connect
from .deltas.merger import Merger
from .intake.dead_letters import DeadLetters
from .intake.ingest import Ingest
from .intake.inputs import Inputs
from .intake.topics import Watcher
from .process import POLL_SECONDS, Process
from .publishing.checkpointer import Checkpointer
from .publishing.publisher import Publisher
from .publishing.schedule import Schedule

log = logging.getLogger(__name__)


class Operator(Process):
    """`sparsiflow run` inside a Python program. The keywords are that command's flags, with underscores.

    Call `run()`, or use it in a `with` block, which runs it on a thread. `status` shows how it is doing.
    """

    _GROUPS = RUN_GROUPS

    def _configure(self, sources: Sources) -> None:
        self._options = sources.load(RunSettings)
        self._dead_topic = self._input.dead_letters_for(self._options.output_topic)
        self._topics = (self._input.delta_topic,) if self._input.delta_topic else self._input.input_topic
        if not self._topics:
            raise SettingsError("--input-topic is required (or --delta-topic, to merge what workers write)")

    def _run(self, cleanup: ExitStack) -> None:
        folder = cleanup.enter_context(closing(Folder(Path(self._options.state_dir))))
        self._state, saved = self._restore(folder)
        self._open(cleanup, cleanup.enter_context(closing(connect(self._connection))), folder, saved)
        try:
            self._consume(resumed=saved is not None)
        except SparsiflowError:
            self._save_before_failing()
            raise
        self.status.ready = False
        self._save()
        if self._input.until_caught_up:
            self._schedule.publish_now(self._outage, self._going_on)

    def _restore(self, folder: Folder) -> tuple[State, Saved | None]:
        found = newest(folder.path)
        if found is None:
            if self._input.delta_topic and self._settings.seed is None:
                raise SettingsError("to merge deltas, give the workers' --seed")
            return State(self._settings, self._kind.create(self._settings)), None
        path, saved = found
        state = State.resume(saved, self._kind, self._settings, f"the checkpoint {path}")
        dropped = {read.topic for read in saved.header.inputs} - set(self._topics)
        if dropped and not self._input.delta_topic:
            raise MismatchError(
                f"the checkpoint {path} was made with other settings: its input topics include "
                f"{', '.join(sorted(dropped))}, and --input-topic has only {', '.join(self._topics)}"
            )
        folder.set_aside_after(path)
        state.ledger.deltas = Offsets(read for read in state.ledger.deltas if read.topic == self._input.delta_topic)
        log.info("resuming from %s: %d updates", path, saved.header.updates)
        return state, Saved(path, saved.header, 0.0)

    def _open(self, cleanup: ExitStack, transport: Transport, folder: Folder, saved: Saved | None) -> None:
        """The inputs are checked first: a start that is refused must not fence a healthy instance."""
        state, options, patience = self._state, self._options, self._connection.broker_timeout
        own, merging = cleanup.enter_context, self._input.delta_topic
        self._limit.check(state.sketch)
        if merging and not list(state.ledger.deltas):
            transport.create(merging)
        self._watcher = own(closing(Watcher(transport, self._topics, self._connection.max_outage)))
        lost = state.ledger.lost if self._input.accept_loss and not merging else None
        offsets = state.ledger.deltas if merging else state.ledger.inputs
        self._inputs = own(closing(Inputs(transport, self._watcher, offsets, lost)))
        self._ingest = Ingest(state, self._format, self._input, self._limit)
        self._take = Merger(state, self._kind, self._limit, self.status).take if merging else self._ingest.take
        self._dead = own(closing(DeadLetters(transport, self._dead_topic, options.output_topic, state, patience)))
        publisher = own(closing(Publisher(transport, options, state, patience)))
        self._checkpointer = own(
            closing(Checkpointer(folder, state, options.checkpoint_every, self.status, self._saved))
        )
        self._checkpointer.saved = saved
        self._schedule = own(
            closing(Schedule(publisher, self._checkpointer, state, options.publish_every, self.status))
        )
        if saved is None:
            self._checkpointer.save_now()  # fixes the seed, and where this state's dead letters begin
        else:
            self.status.checkpoint_time = saved.header.time
            self._saved(saved.header)
        log.info("reading %s; publishing to %s", ", ".join(self._topics), options.output_topic)

    def _consume(self, resumed: bool) -> None:
        self._show()
        while self._going_on():
            if self._inputs.caught_up:
                if self._input.until_caught_up:
                    return
                if resumed:  # what a crash kept from being published should not wait another round
                    self._schedule.hurry()
                    resumed = False
            try:
                if not self._ingest.refused and (polled := self._inputs.poll(POLL_SECONDS)):
                    self._take(polled)
                self._dead.send(self._ingest.refused)
            except UnavailableError as error:
                self._outage.note(error)
            else:
                self._outage.end()
            if not self._ingest.refused:
                self._checkpointer.step()
                self._schedule.step()
            self._show()

    def _save(self) -> None:
        while self._ingest.refused:
            try:
                self._dead.send(self._ingest.refused)
            except UnavailableError as error:
                if not self._going_on():
                    raise
                self._outage.note(error)
        self._checkpointer.save_now()

    def _save_before_failing(self) -> None:
        self.stop()
        try:
            self._save()
        except SparsiflowError as error:
            log.error("no last checkpoint (%s); the next start reads on from the one before", error)
        self._show()

    def _saved(self, header: Header) -> None:
        group = f"sparsiflow.{self._options.output_topic}"
        if self._input.delta_topic:
            self._watcher.show_progress(f"{group}.deltas", Offsets(header.deltas).ends())
        else:
            self._watcher.show_progress(group, Offsets(header.inputs).ends())

    def _show(self) -> None:
        status, ledger = self.status, self._state.ledger
        status.updates, status.nulls, status.dead_letters = ledger.updates, ledger.nulls, ledger.dead_letters
        status.lag, status.state_bytes = self._inputs.lag, self._state.sketch.nbytes
        status.ready = self._watcher.connected and not self._outage.ongoing and not self._stopping
