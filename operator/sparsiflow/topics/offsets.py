"""Ranges of records, and how they are joined."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from sparsiflow_sketches.errors import MismatchError

from ..protocols.transports import Partition, Records
from ..wire.messages import Range


def partition_of(read: Range) -> Partition:
    return Partition(read.topic, read.partition)


def shown(read: Range) -> str:
    return f"{partition_of(read)} offsets {read.start} to {read.end - 1}"


def same_topic(one: str | None, other: str | None) -> bool:
    """Whether two ids can be those of one topic. Brokers before Kafka 2.8 give none, and an upgrade adds them."""
    return one == other or not (one and other)


class Offsets:
    """For each partition, one unbroken range of records."""

    def __init__(self, ranges: Iterable[Range] = ()) -> None:
        self._ranges = {partition_of(read): read for read in ranges}

    def __iter__(self) -> Iterator[Range]:
        return (self._ranges[partition] for partition in sorted(self._ranges))

    def ends(self) -> dict[Partition, int]:
        return {partition: read.end for partition, read in self._ranges.items()}

    def epochs(self) -> dict[Partition, int]:
        """Gives the leader epochs of the ends, where they are known."""
        return {partition: read.epoch for partition, read in self._ranges.items() if read.epoch >= 0}

    def begun(self) -> list[Range]:
        """The ranges that hold a record."""
        return [read for read in self if read.start < read.end]

    def topic_id(self, topic: str) -> str | None:
        return next((read.topic_id for read in self._ranges.values() if read.topic == topic), None)

    def learn_id(self, topic: str, topic_id: str) -> None:
        for partition, read in self._ranges.items():
            if read.topic == topic and not read.topic_id:
                self._ranges[partition] = replace(read, topic_id=topic_id)

    def begin(self, partition: Partition, topic_id: str, start: int, epoch: int = -1) -> None:
        self._ranges[partition] = Range(partition.topic, topic_id, partition.number, start, start, epoch)

    def put(self, ranges: Iterable[Range]) -> None:
        self._ranges |= {partition_of(read): read for read in ranges}

    def drop(self, partitions: Iterable[Partition]) -> None:
        for partition in partitions:
            del self._ranges[partition]

    def advance(self, partition: Partition, end: int, epoch: int = -1) -> None:
        if end != self._ranges[partition].end:
            self._ranges[partition] = replace(self._ranges[partition], end=end, epoch=epoch)

    def pass_over(self, records: Records, count: int | None = None) -> None:
        """Advance past the first `count` of `records`, or to their end."""
        end = records.end if count is None else records.offsets[count - 1] + 1
        self.advance(records.partition, end, records.epoch)

    def covers(self, other: Range) -> bool:
        mine = self._ranges.get(partition_of(other))
        if mine is None or not same_topic(mine.topic_id, other.topic_id) or _diverged(mine, other):
            return False
        return mine.start <= other.start <= other.end <= mine.end

    def trails(self, other: Range) -> bool:
        """Whether `other` reaches further into a topic that this reads too, by records that the log still has."""
        mine, known_id = self._ranges.get(partition_of(other)), self.topic_id(other.topic)
        if known_id is None or not same_topic(known_id, other.topic_id):
            return False
        return other.end > mine.end and not _diverged(mine, other) if mine else other.end > other.start

    def joined(self, others: Iterable[Range]) -> "Offsets":
        """Gives these ranges with `others` added. It refuses a record that is in both, or between them."""
        ranges = dict(self._ranges)
        for other in others:
            if not same_topic(self.topic_id(other.topic), other.topic_id):
                raise MismatchError(f"they read different topics named {other.topic}: it was deleted and made again")
            mine = ranges.get(partition_of(other))
            ranges[partition_of(other)] = _join(mine, other) if mine else other
        return Offsets(ranges.values())


def _diverged(one: Range, other: Range) -> bool:
    """Whether two ranges are of different logs. In one log, epochs never fall as offsets rise."""
    earlier, later = sorted((one, other), key=lambda read: (read.end, -read.epoch))
    return earlier.epoch > later.epoch >= 0


def _join(one: Range, other: Range) -> Range:
    if _diverged(one, other):
        raise MismatchError(f"they read different records of {partition_of(one)}: its log was truncated in between")
    if one.start == one.end or other.start == other.end:
        return max(one, other, key=lambda read: (read.start < read.end, read.end))
    first, second = sorted((one, other), key=lambda read: read.start)
    if second.start < first.end:
        raise MismatchError(f"their offsets overlap: both hold {shown(replace(second, end=min(one.end, other.end)))}")
    if second.start > first.end:
        raise MismatchError(f"neither holds {shown(replace(first, start=first.end, end=second.start))}")
    return replace(second, start=first.start, topic_id=second.topic_id or first.topic_id)
