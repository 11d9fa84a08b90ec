"""All that stands between the input topics and the operator's graph, as one step of its loop."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from ...checkpoints.state import State
from ...plugins import Connection
from ...protocols.transports import Records
from ...stages.contract import Source
from ...topics.inputs import PartitionReader
from ...topics.watching import TopicWatcher
from .applier import Applier


class Consumer(ExitStack):
    """With `merge`, it reads the workers' deltas and hands them to that, past the stages."""

    def __init__(
        self,
        connection: Connection,
        watcher: TopicWatcher,
        state: State,
        applier: Applier,
        accept_loss: bool = False,
        holds_history: bool = False,
        merge: Callable[[Sequence[Records]], None] | None = None,
    ) -> None:
        super().__init__()
        self._graph, ledger = state.graph, state.ledger
        self._applier, self._take = applier, merge or applier.take
        self._stages = [] if merge else self._graph.stages
        source = Source(connection, watcher, applier.reader, ledger.inputs, ledger.lost, holds_history)
        for stage in self._stages:
            self.enter_context(closing(stage)).open(source)
        offsets, lost = (ledger.deltas, None) if merge else (ledger.inputs, ledger.lost if accept_loss else None)
        self._reader = self.enter_context(closing(PartitionReader(connection, watcher, offsets, lost)))
        self._tick()
        self._graph.check_size()

    @property
    def lag(self) -> int:
        return self._reader.lag + sum(len(records.offsets) for records in self._applier.unfinished)

    @property
    def caught_up(self) -> bool:
        """Whether it has reached the ends that the topics had at the start."""
        return self._reader.caught_up and not self._applier.unfinished

    def step(self, timeout: float, finishing: bool) -> None:
        """Let a stage do what it owes, or else read on. No stage may wait when `finishing`, or when room is short."""
        hurried = finishing or self._graph.nbytes > self._graph.limit.bytes // 2
        behind = self.lag > 0
        if not any(stage.work(timeout, behind, hurried) for stage in self._stages):
            if self._applier.unfinished:
                self._applier.resume()
            elif polled := self._reader.poll(timeout):
                self._take(polled)
            self._tick()
        self._graph.check_size()

    def _tick(self) -> None:
        for stage in self._stages:
            stage.tick()
