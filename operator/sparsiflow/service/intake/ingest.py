"""Applies messages to the sketch. Each ends up wholly in it or wholly among the refused."""

import logging
from collections.abc import Sequence
from itertools import chain
from typing import cast

from sparsiflow_sketches.errors import InvalidUpdateError, SparsiflowError, TooLargeError

from ...memory import StateLimit
from ...protocols import Format
from ...protocols.transports import Partition, Records
from ...settings.service import InputSettings
from ...state.state import State
from .refusal import Refusal

log = logging.getLogger(__name__)

_BATCH_BYTES = 16 << 20
_LOGGED = 10  # the first refusals get a line each; then only the 100th, the 1000th and so on


class Ingest:
    """Whenever `take` returns or raises a SparsiflowError, the ledger says exactly what the sketch holds."""

    def __init__(self, state: State, format: Format, settings: InputSettings, limit: StateLimit) -> None:
        self._state, self._format, self._settings, self._limit = state, format, settings, limit
        self.refused: list[Refusal] = []
        """They are counted in the ledger, so they must be written before its offsets are saved."""

    def take(self, polled: Sequence[Records]) -> None:
        try:
            self._apply(list(chain.from_iterable(records.values for records in polled)))
        except SparsiflowError:
            for records in polled:
                self._sift(records, 0, len(records.values))
        for records in polled:
            self._state.ledger.inputs.pass_over(records)
        self._limit.check(self._state.sketch)

    def _apply(self, values: Sequence[bytes | None]) -> None:
        """All or nothing."""
        messages = cast(Sequence[bytes], values if all(values) else [value for value in values if value is not None])
        if messages:
            self._check_size(messages)
            batch = self._format.decode(messages)
            if len(batch):
                self._limit.check_room(self._state.sketch, len(batch))
                self._state.sketch.apply(batch.sign, **batch.columns)
            self._state.ledger.updates += len(batch)
        self._state.ledger.nulls += len(values) - len(messages)

    def _check_size(self, messages: Sequence[bytes]) -> None:
        """Too many bytes at once are halved like any other refusal, which bounds the memory that decoding takes."""
        size, limit = sum(map(len, messages)), self._settings.max_message
        if size > limit and (longest := max(map(len, messages))) > limit:
            raise InvalidUpdateError(f"it has {longest} bytes, and --max-message is {limit}")
        if size > _BATCH_BYTES and len(messages) > 1:
            raise TooLargeError("too many bytes to decode at once")

    def _sift(self, records: Records, start: int, end: int) -> None:
        """Halve the messages until those to blame stand alone. The order holds, so one offset marks the progress."""
        if start == end:
            return
        try:
            self._apply(records.values[start:end])
        except SparsiflowError as error:
            if end - start == 1:
                self._refuse(records.partition, records.offsets[start], records.values[start] or b"", error)
            else:
                self._sift(records, start, (start + end) // 2)
                self._sift(records, (start + end) // 2, end)
        self._state.ledger.inputs.pass_over(records, end)

    def _refuse(self, partition: Partition, offset: int, value: bytes, error: SparsiflowError) -> None:
        ledger, cause = self._state.ledger, f"{error!s:.1000}".encode(errors="replace").decode()
        if not isinstance(error, InvalidUpdateError):
            raise SparsiflowError(f"stopped before {partition} offset {offset}: {cause}") from error
        if self._settings.on_error == "stop":
            raise InvalidUpdateError(
                f"bad message at {partition} offset {offset}: {cause}; --on-error dead-letter would set it aside"
            ) from error
        self.refused.append(Refusal(partition, ledger.inputs.topic_id(partition.topic) or "", offset, value, cause))
        ledger.dead_letters += 1
        if ledger.dead_letters <= _LOGGED or str(ledger.dead_letters).rstrip("0") == "1":
            log.warning("dead letter %d, from %s offset %d: %r", ledger.dead_letters, partition, offset, cause)
