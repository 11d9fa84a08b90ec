"""The operator's loop for one graph: read, apply, checkpoint, publish. `group` has the loop for many."""

import logging
from contextlib import ExitStack, closing
from functools import partial

from sparsiflow_sketches.errors import MismatchError, SettingsError, SparsiflowError

from ..checkpoints.state import Progress, State
from ..checkpoints.stores import CheckpointStore
from ..checkpoints.stores.opening import open_store
from ..checkpoints.writing import Checkpointer, wait_for_store
from ..plugins import Connection
from ..protocols.transports import DivergedError, UnavailableError
from ..settings.communities import CommunitySettings
from ..settings.service import RUN_GROUPS, GroupSettings, RunSettings
from ..settings.sources import Sources, flag
from ..topics.offsets import Offsets
from ..topics.scanning import NewestResult
from ..topics.watching import TopicWatcher
from ..transports import connect
from .consuming.consumer import Consumer
from .consuming.dead_letters import DeadLetters, recall_letters
from .deltas.packing import Merger
from .group.loop import GroupLoop
from .process import Pace, Process
from .publishing.publisher import Publisher
from .publishing.schedule import PublishSchedule

log = logging.getLogger(__name__)


class Operator(Process):
    """`sparsiflow run` inside a Python program. The keywords are that command's flags, with underscores.

    Call `run()`, or use it in a `with` block, which runs it on a thread. `status` shows how it is doing.
    """

    _GROUPS = RUN_GROUPS

    def _configure(self, sources: Sources) -> None:
        self._options = sources.load(RunSettings)
        self._sharing, self._many = sources.load(GroupSettings), bool(self._setup.decoder.settings.graph_field)
        tables = [self._options.edges_topic, self._options.communities_topic]
        if self._many:
            self._options.require_many_graphs(self._settings)
            self._sharing.require_whole_snapshots(self._setup.decoder.settings, self._input)
            self.status.begin_many_graphs()
            tables.append(self._options.compacted_topics["checkpoints"])
        elif given := [flag(name) for name in vars(self._sharing) if sources.is_flag(name)]:
            raise SettingsError(f"{given[0]} needs --graph-field; to share the work on one graph, use `worker`")
        self._dead_topic = self._input.dead_letters_for(self._options.output_topic, *tables)
        self._options.require_records(self._settings.kind_name)
        self._resolution = self._options.resolution(sources.load(CommunitySettings), self._settings)
        self._topics = (self._input.delta_topic,) if self._input.delta_topic else self._input.input_topic
        if not self._topics:
            raise SettingsError("--input-topic is required (or --delta-topic, to merge what workers write)")

    def _run(self, cleanup: ExitStack) -> None:
        if self._many:
            GroupLoop(self._setup, self._options, self._sharing, self._resolution, self._going_on).run(cleanup)
        else:
            self._run_one_graph(cleanup)

    def _run_one_graph(self, cleanup: ExitStack) -> None:
        patiently = partial(wait_for_store, max_outage=self._connection.max_outage, going_on=self._going_on)
        store = cleanup.enter_context(closing(patiently(lambda: open_store(self._options.state_dir))))
        self._state, saved_at = patiently(lambda: self._restore(store))
        self._saved_progress = None if saved_at is None else self._state.progress
        self._holds_history = saved_at is not None and not self._state.progress.inputs
        self.status.checkpoint_time = saved_at
        if self._options.clear_doubts:
            self._state.graph.clear_doubts()
        transport = cleanup.enter_context(closing(connect(self._connection)))
        start = partial(self._open, transport=transport, store=store)
        patiently(lambda: self._outage.endure(cleanup, start, self._going_on))
        try:
            self._consume(resumed=saved_at is not None)
        except DivergedError:
            raise  # a last checkpoint would hold lost records, and push out an older one that does not
        except SparsiflowError:
            self._save_before_failing()
            raise
        self.status.ready = False
        self._save()
        if self._input.until_caught_up and self._state.graph.settled:
            self._schedule.publish_now(self._outage, self._going_on)

    def _restore(self, store: CheckpointStore) -> tuple[State, float | None]:
        """The state to go on from, and the time of its checkpoint if it has one."""
        if (found := store.newest()) is None:
            if self._input.delta_topic and self._settings.seed is None:
                raise SettingsError("to merge deltas, give the workers' --seed")
            return State(self._new_graph(self._kind.create(self._settings))), None
        name, saved = found
        what, topics = f"the checkpoint {store}/{name}", {read.topic for read in saved.ledger.inputs}
        keep_since = self._timing.since is None or self._timing.since.is_age
        selection = saved.header.selection.continued(self._selection, keep_since, bool(topics), what)
        state = State.resume(saved, self._kind, self._settings, selection, what)
        if (dropped := topics - set(self._topics)) and not self._input.delta_topic:
            raise MismatchError(
                f"{what} was made with other settings: its input topics include "
                f"{', '.join(sorted(dropped))}, and --input-topic has only {', '.join(self._topics)}"
            )
        store.go_on_from(name)
        state.graph.limit = self._limit
        state.ledger.deltas = Offsets(read for read in state.ledger.deltas if read.topic == self._input.delta_topic)
        log.info("resuming from %s/%s: %d updates", store, name, saved.tally.updates)
        return state, saved.header.time

    def _open(self, cleanup: ExitStack, transport: Connection, store: CheckpointStore) -> None:
        """The inputs are checked first: a start that is refused must not fence a healthy instance."""
        state, options, patience = self._state, self._options, self._connection.broker_timeout
        own, merging, output = cleanup.enter_context, self._input.delta_topic, options.output_topic
        if merging and not list(state.ledger.deltas):
            transport.create(merging)
        self._watcher = own(closing(TopicWatcher(transport, self._topics, self._connection.max_outage)))
        applier, merge = self._applier_for(state), Merger(state, self.status).take if merging else None
        self._refused, accept_loss = applier.refused, self._input.accept_loss
        self._consumer = own(
            Consumer(transport, self._watcher, state, applier, accept_loss, self._holds_history, merge)
        )
        with store.taking_over():
            self._dead = own(closing(DeadLetters(transport, self._dead_topic, output, state.ledger, patience)))
            if self._http.page:
                recall_letters(self.status, transport, self._dead_topic, output, patience)
            publisher = own(closing(Publisher(transport, options, state, self._resolution, patience)))
        self.status.read_result = NewestResult(transport, output, patience).read
        self._checkpointer = own(
            closing(Checkpointer(store, state, options.checkpoint_every, self.status, self._saved))
        )
        self._schedule = own(closing(PublishSchedule(publisher, state, options.publish_every, self.status)))
        self._checkpointer.saved = self._saved_progress
        if self._saved_progress is None:
            self._checkpointer.save_now()  # fixes the seed, and where this state's dead letters begin
        else:
            self._saved(self._saved_progress)
        log.info("reading %s; publishing to %s", ", ".join(self._topics), options.output_topic)

    def _consume(self, resumed: bool) -> None:
        self._show()
        graph, pace = self._state.graph, Pace()
        while self._going_on():
            finishing = self._input.until_caught_up and self._consumer.caught_up
            if self._consumer.caught_up and self._state.graph.settled:
                if finishing:
                    return
                if resumed:  # what a crash kept from being published should not wait another round
                    self._schedule.hurry()
                    resumed = False
            try:
                if not self._refused:
                    busy = self.status.lag > 0 or not graph.settled
                    self._consumer.step(pace.poll_seconds(graph.tally.updates, busy), finishing)
                self._dead.send(self._refused)
            except UnavailableError as error:
                self._outage.note(error)
            else:
                self._outage.end()
            if self._state.graph.settled and not self._refused:
                self._checkpointer.step()
                self._schedule.step()
            self._show()

    def _save(self) -> None:
        while self._refused:
            try:
                self._dead.send(self._refused)
            except UnavailableError as error:
                if not self._going_on():
                    raise
                self._outage.note(error)
        # A stop is what asks for this checkpoint, so it does not end the wait.
        wait_for_store(self._checkpointer.save_now, self._connection.max_outage, lambda: self._going_on() or True)

    def _save_before_failing(self) -> None:
        self.stop()
        try:
            self._save()
        except SparsiflowError as error:
            log.error("no last checkpoint (%s); the next start reads on from the one before", error)
        self._show()

    def _saved(self, progress: Progress) -> None:
        group = f"sparsiflow.{self._options.output_topic}"
        if self._input.delta_topic:
            self._watcher.show_progress(f"{group}.deltas", Offsets(progress.deltas).ends())
        else:
            self._watcher.show_progress(group, Offsets(progress.inputs).ends())

    def _show(self) -> None:
        status, graph = self.status, self._state.graph
        status.updates, status.dead_letters = graph.tally.updates, graph.tally.dead_letters
        status.nulls, status.lag, status.state_bytes = self._state.ledger.nulls, self._consumer.lag, graph.nbytes
        for stage in graph.stages:
            vars(status).update(stage.gauges())
        status.ready = self._watcher.connected and not self._outage.ongoing and not self._stopping
