"""Records as events, which is the form in which they pass the stages."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sparsiflow_sketches.base.arrays import Array, Bools, Ints
from sparsiflow_sketches.errors import InvalidUpdateError, SparsiflowError
from sparsiflow_sketches.graph.vertices import packed
from sparsiflow_sketches.updates.names import Texts

from ..formats.decoder import NO_UPDATES, Decoder
from ..protocols import Batch, Field
from ..protocols.batch import TIME_FIELD
from ..protocols.transports import Records
from ..updates.times import UnknownUnitError, shown_time

NEVER = -(2**62)
"""A time before any other."""
LATEST = 2**63 - 1
EVENT_TIME = Field("@time", "index")
"""Each update's time in milliseconds, while it waits to be dealt out to one of many graphs."""
KEY_FIELDS = Field("@key", "index"), Field("@key2", "index")
"""Likewise under `--upsert`, the two words of its key's digest."""
_EARLY = 10**11  # 1973; times that begin at 0 pass through those that look like seconds


def wall_clock() -> int:
    """Milliseconds since 1970, as all times here are."""
    return time.time_ns() // 10**6


class Events(NamedTuple):
    """An event is the least that a stage can let count or not.

    That is an update if the time is a field, a row under `--upsert`, and else a message. Where nothing depends on
    the time, all the records are one event.
    """

    runs: Sequence[Records]
    """Where they come from. There is just one run, unless nothing depends on times or keys."""
    times: Ints
    counted: Bools
    select: Callable[[Bools], Batch]
    is_edge: Bools | None = None
    """Under `--upsert`, for each record whether it has a row, and so an event."""

    @classmethod
    def of(cls, runs: Sequence[Records], batch: Batch, times: Any, is_edge: Bools | None = None) -> "Events":
        """An event for each update."""
        return cls(runs, times, np.ones(len(times), bool), lambda chosen: _taken(batch, chosen), is_edge)

    @classmethod
    def as_one(cls, runs: Sequence[Records], batch: Batch) -> "Events":
        """One event for all the updates, which no later stage tells apart."""
        return cls(runs, np.zeros(1, np.int64), np.ones(1, bool), lambda _: batch)

    def only(self, chosen: Bools) -> "Events":
        """The same events, of which no others than the `chosen` count."""
        return self._replace(counted=self.counted & chosen)

    def batch(self) -> Batch:
        """The updates that count. Messages that do not count may never be decoded."""
        return self.select(self.counted) if self.counted.any() else NO_UPDATES


class EventReader:
    """Makes events of records. Each call is all or nothing, and raises as `Format.decode` does."""

    def __init__(
        self, decoder: Decoder, timed: bool, keyed: bool, max_message: int, max_future: float | None, since: int | None
    ) -> None:
        self.decoder, self._timed, self.keyed = decoder, timed, keyed
        self._max_message, self._max_future = max_message, max_future
        self.newest = NEVER if since is None else since
        """The latest time that it knows the events to have reached."""
        self.takes_many = not (timed or keyed)
        """Whether runs of several partitions may be read at once."""

    def admit(self, runs: Sequence[Records]) -> Events:
        """Read records for the first time, when they must also be within the limits."""
        longest = max(max(map(len, filter(None, run.values)), default=0) for run in runs)
        if longest > self._max_message:
            raise InvalidUpdateError(f"it has {longest} bytes, and --max-message is {self._max_message}")
        events = self.read(runs)
        newest = int(events.times.max(initial=NEVER))
        if self._is_too_far_ahead(newest):
            raise InvalidUpdateError(
                f"its time, {shown_time(newest)}, is more than {self._max_future:g}s ahead of the wall clock "
                "(--max-future)"
            )
        self.newest = max(self.newest, newest)
        return events

    def time_of(self, record: Records) -> int | None:
        """The time of a record that was refused, if it is its timestamp and can be believed."""
        with suppress(SparsiflowError):
            if self._timed and not self.decoder.settings.time_field:
                time = int(self._timestamps(record, None)[0])
                return None if self._is_too_far_ahead(time) else time
        return None

    def seconds(self) -> range:
        """The timestamps that a producer must have written in seconds. As milliseconds they are in January 1970."""
        unit = self.decoder.settings.time_unit
        if unit == "s" or (unit is None and not 0 <= self.newest < _EARLY):
            return range(10**9, wall_clock() // 1000 + 86_400)
        return range(0)

    def read(self, runs: Sequence[Records]) -> Events:
        decoder, run = self.decoder, runs[0]
        if self.keyed or (self._timed and decoder.settings.time_field):
            batch, is_edge = decoder.rows(run) if self.keyed else (decoder.batch(runs), None)
            if not (self._timed and len(batch)):
                times = np.zeros(len(batch), np.int64)
            elif decoder.settings.time_field:
                times = np.asarray(batch.columns[TIME_FIELD.name]).view(np.int64)
            else:
                times = self._timestamps(run, is_edge)
            return Events.of(runs, batch, times, is_edge)
        times = np.zeros(1, np.int64)
        if self._timed:
            times = self._timestamps(run, None if all(run.values) else [value is not None for value in run.values])
        return Events(
            runs, times, np.ones(len(times), bool), lambda chosen: decoder.batch(runs, None if chosen.all() else chosen)
        )

    def _timestamps(self, run: Records, chosen: Bools | list[bool] | None) -> Ints:
        if run.timestamps is None:
            raise SparsiflowError("this transport gives no timestamps; name the events' time with --time-field")
        times = np.fromiter(run.timestamps, np.int64, len(run.values))
        times = times if chosen is None else times[chosen]
        if times.min(initial=0) < 0:
            raise InvalidUpdateError(
                "the record has no timestamp; if the message holds the time, give --time-field PATH"
            )
        seconds = self.seconds()
        if times.min(initial=seconds.stop) < seconds.stop:
            in_seconds = (times >= seconds.start) & (times < seconds.stop)
            if in_seconds.any() and self.decoder.settings.time_unit is None:
                raise UnknownUnitError(
                    f"the record's timestamp, {times[in_seconds][0]}, is in 1970, but would be recent if it counted "
                    "seconds; if its producer writes those, give --time-unit s, and else --time-unit ms"
                )
            times = np.where(in_seconds, times * 1000, times)
        return times

    def _is_too_far_ahead(self, time: int) -> bool:
        return self._max_future is not None and time > wall_clock() + self._max_future * 1000


def copied(batch: Batch, rows: Array | slice = slice(None)) -> Batch:
    """Some updates, with texts of their own, so that they do not keep those of all the others in memory."""
    columns = {name: column[rows] for name, column in batch.columns.items()}
    for name, column in columns.items():
        if isinstance(column, Texts):
            data, end = packed(column)
            columns[name] = Texts(data, end - (column.end - column.start), end)
    return Batch(batch.sign[rows], columns)


def bytes_of(batch: Batch) -> int:
    sizes = (
        one.data.nbytes + 16 * len(one) if isinstance(one, Texts) else one.nbytes for one in batch.columns.values()
    )
    return int(batch.sign.nbytes + sum(sizes))


def _taken(batch: Batch, chosen: Bools) -> Batch:
    if chosen.all():
        return batch
    return Batch(batch.sign[chosen], {name: column[chosen] for name, column in batch.columns.items()})
