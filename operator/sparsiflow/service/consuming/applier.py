"""Applies records to the graph. Each ends up wholly in it, or wholly among the refused."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError, SparsiflowError, TooLargeError

from ...checkpoints.format import Ledger
from ...graphs.doubts import Omission
from ...graphs.graph import Graph
from ...graphs.shard import Shard
from ...protocols.transports import Records
from ...stages.events import EventReader
from ...topics.inputs import part, sift
from ...updates.times import UnknownUnitError
from .dead_letters import Refusal

log = logging.getLogger(__name__)

_LOGGED = 10  # the first refusals get a line each; then only the 100th, the 1000th and so on
_MOST_IN_A_ROW = 1000


class _CrowdedError(Exception):
    """A record will fit once the stages have done their work."""


class Applier:
    """Whenever `take` returns or raises a SparsiflowError, the ledger says exactly what the graph holds."""

    def __init__(
        self,
        graph: Graph | Shard,
        ledger: Ledger,
        reader: EventReader,
        on_error: str,
        on_refusal: Callable[[str, str], None],
    ) -> None:
        self._graph, self._ledger, self.reader, self._decoder = graph, ledger, reader, reader.decoder
        self._on_error, self._on_refusal = on_error, on_refusal
        self.refused: list[Refusal] = []
        """They are counted in the graph's tally, so they must be written before its offsets are saved."""
        self.unfinished: list[Records] = []
        """What an outage, or a want of room, has interrupted. `resume` goes on with it."""
        self._done = 0  # of the first of them
        self._refused_in_a_row = 0
        self._warned: set[str] = set()

    def take(self, polled: Sequence[Records]) -> None:
        self.unfinished, self._done = list(polled), 0
        if self.reader.takes_many and len(polled) > 1:  # one batch is far cheaper than a small one from each partition
            with suppress(SparsiflowError):  # then each has its turn
                self._apply(*polled)
                for records in polled:
                    self._ledger.inputs.pass_over(records)
                self.unfinished = []
        self.resume()

    def resume(self) -> None:
        while self.unfinished:
            records = self.unfinished[0]
            try:
                sift(records, self._done, len(records.offsets), self._apply, self._refuse, self._passed)
            except _CrowdedError:
                return
            self._ledger.inputs.pass_over(records)
            self.unfinished, self._done = self.unfinished[1:], 0

    def _passed(self, count: int) -> None:
        self._ledger.inputs.pass_over(self.unfinished[0], count)
        self._done = count

    def _apply(self, *runs: Records) -> None:
        """All or nothing."""
        graph = self._graph
        try:
            graph.take(self.reader.admit(runs))
        except UnknownUnitError as error:
            if graph.tally.updates:  # among times that were plain, it is a fault of the message
                raise
            raise SettingsError(str(error)) from error
        for run in runs:
            self._look_over(run)

    def _look_over(self, run: Records) -> None:
        """Notice what accepted records show beside their updates. It must not raise, for they have been applied."""
        tally, nulls = self._graph.tally, 0 if all(run.values) else sum(value is None for value in run.values)
        self._ledger.nulls += nulls
        if nulls < len(run.values):
            self._refused_in_a_row = 0
        with suppress(SparsiflowError):  # a record from before --since need not be readable
            for notice in self._decoder.notices(run):
                if notice.kind != "warning":
                    tally.heed(notice, run.partition, self.reader.keyed)
                elif notice.key not in self._warned:
                    self._warned.add(notice.key)
                    log.warning("%s", notice.text)
        if nulls and run.keys and not self.reader.keyed:
            at = next((at for at, value in enumerate(run.values) if value is None and run.keys[at] is not None), None)
            if at is not None and self._decoder.takes_away(part(run, at, at + 1)):
                where = f"{run.partition} offset {run.offsets[at]}"
                tally.doubt("tombstone", f"a null value removes a key at {where}, and was skipped; give --upsert")

    def _refuse(self, record: Records, error: SparsiflowError) -> None:
        cause = f"{error!s:.1000}".encode(errors="replace").decode()
        partition, offset = record.partition, record.offsets[0]
        where = f"{partition} offset {offset}"
        if isinstance(error, TooLargeError) and self._graph.make_room():
            raise _CrowdedError
        if not isinstance(error, InvalidUpdateError):
            kind = SettingsError if isinstance(error, SettingsError) else SparsiflowError
            raise kind(f"stopped before {where}: {cause}") from error
        if self._on_error == "stop":
            raise InvalidUpdateError(
                f"bad message at {where}: {cause}; --on-error dead-letter would set it aside"
            ) from error
        number = self._graph.note_refusal(record, self._omissions(record, where, cause))
        topic_id = self._ledger.inputs.topic_id(partition.topic) or ""
        self.refused.append(Refusal(partition, topic_id, offset, self._decoder.message(record), cause))
        self._on_refusal(where, cause)
        if number <= _LOGGED or str(number).rstrip("0") == "1":
            log.warning("dead letter %d, from %s: %r", number, where, cause)

    def _omissions(self, record: Records, where: str, cause: str) -> list[Omission]:
        """The doubts that follow from a refused record. There are none unless it would have changed the graph."""
        self._refused_in_a_row += 1
        replaces, omissions = sum(stage.note_refusal(record) for stage in self._graph.stages), []
        if replaces or (record.values[0] and self._decoder.takes_away(record)):
            text = f"a delete or update was refused at {where}, so its edge stays: {cause:.400}"
            time = None if replaces else self.reader.time_of(record)  # the row that stays has a time of its own
            omissions.append(Omission("refused", text, time))
        elif self._decoder.names_ends(record):
            text = f"an insert was refused at {where}, so the result lacks it: {cause:.400}"
            omissions.append(Omission("left out", text, self.reader.time_of(record)))
        if self._refused_in_a_row == _MOST_IN_A_ROW:
            text = f"{_MOST_IN_A_ROW} messages in a row were refused, up to {where}: {cause:.400}"
            omissions.append(Omission("unread", text, lasting=True))
        return omissions
