"""`--since`: events from before a fixed time do not count. Records that old are skipped without being read."""

import logging

from ..topics.offsets import same_topic
from .contract import Onward, Source, Stage
from .events import Events, wall_clock

log = logging.getLogger(__name__)


class Since(Stage):
    name = "since"

    def __init__(self, time: int, seeks: bool, moves: bool = False) -> None:
        """It `seeks` unless a later stage has a use for old records, or seeks further itself.

        A time that `moves` is later at each start, as that of a window on the wall clock is.
        """
        self._time, self._seeks, self._moves = time, seeks, moves

    def open(self, source: Source) -> None:
        if self._seeks and (self._moves or has_new_partitions(source)):
            seek(source, self._time)

    def take(self, events: Events, onward: Onward) -> int:
        return onward(events.only(events.times >= self._time))

    def keep_doubt(self, text: str, time: int | None) -> bool:
        return time is not None and time < self._time


def has_new_partitions(source: Source) -> bool:
    return not source.offsets.ends().keys() >= source.watcher.first_spans.keys()


def seek(source: Source, floor: int) -> None:
    """Move the offsets past the records from before `floor`. Only timestamps in milliseconds can be sought."""
    topics, spans, offsets = source.watcher.first, source.watcher.first_spans, source.offsets
    positions, reads_all = offsets.ends(), source.reader.decoder.settings.time_field or _has_seconds(source)
    known = {name: offsets.topic_id(name) for name in topics}
    for partition, first in source.connection.offsets_at(spans, floor).items():
        span, topic_id = spans[partition], topics[partition.topic].id
        only_older_are_gone = first > span.start or span.start == 0
        first = span.start if reads_all else min(first, span.end)
        if known[partition.topic] is None:
            if not (only_older_are_gone or _kept_since(source, partition.topic, floor)):
                log.warning("%s begins at offset %d, and may have lost records that count", partition, span.start)
                first = 0 if source.holds_history else first  # then it is reported as any other loss is
            offsets.begin(partition, topic_id, first)
        elif same_topic(known[partition.topic], topic_id) and not reads_all:
            position = positions.get(partition, first)
            if position < first and (only_older_are_gone or position >= span.start):
                offsets.advance(partition, first)


def _has_seconds(source: Source) -> bool:
    spans, seconds, offsets_at = source.watcher.first_spans, source.reader.seconds(), source.connection.offsets_at
    return bool(seconds) and offsets_at(spans, seconds.start) != offsets_at(spans, seconds.stop)


def _kept_since(source: Source, topic: str, floor: int) -> bool:
    retention = source.connection.retention(topic)
    return bool(retention and retention.milliseconds and floor >= wall_clock() - retention.milliseconds)
