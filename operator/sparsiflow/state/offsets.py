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


class Offsets:
    """For each partition, one unbroken range of records."""

    def __init__(self, ranges: Iterable[Range] = ()) -> None:
        self._ranges = {partition_of(read): read for read in ranges}

    def __iter__(self) -> Iterator[Range]:
        return (self._ranges[partition] for partition in sorted(self._ranges))

    def ends(self) -> dict[Partition, int]:
        return {partition: read.end for partition, read in self._ranges.items()}

    def begun(self) -> list[Range]:
        """The ranges that hold a record."""
        return [read for read in self if read.start < read.end]

    def topic_id(self, topic: str) -> str | None:
        return next((read.topic_id for read in self._ranges.values() if read.topic == topic), None)

    def begin(self, partition: Partition, topic_id: str, start: int) -> None:
        self._ranges[partition] = Range(partition.topic, topic_id, partition.number, start, start)

    def advance(self, partition: Partition, end: int) -> None:
        self._ranges[partition] = replace(self._ranges[partition], end=end)

    def pass_over(self, records: Records, count: int | None = None) -> None:
        """Advance past the first `count` of `records`, or to their end."""
        self.advance(records.partition, records.end if count is None else records.offsets[count - 1] + 1)

    def covers(self, other: Range) -> bool:
        mine = self._ranges.get(partition_of(other))
        return bool(mine and mine.topic_id == other.topic_id and mine.start <= other.start <= other.end <= mine.end)

    def trails(self, other: Range) -> bool:
        """Whether `other` reaches further into a topic that this reads too."""
        mine = self._ranges.get(partition_of(other))
        return self.topic_id(other.topic) == other.topic_id and other.end > (mine.end if mine else other.start)

    def joined(self, others: Iterable[Range]) -> "Offsets":
        """With `others` added. A record in both would be counted twice, and one between them lost."""
        ranges = dict(self._ranges)
        for other in others:
            if self.topic_id(other.topic) not in (None, other.topic_id):
                raise MismatchError(f"they read different topics named {other.topic}: it was deleted and made again")
            mine = ranges.get(partition_of(other))
            ranges[partition_of(other)] = _join(mine, other) if mine else other
        return Offsets(ranges.values())


def _join(one: Range, other: Range) -> Range:
    if one.start == one.end or other.start == other.end:
        return max(one, other, key=lambda read: (read.start < read.end, read.end))
    first, second = sorted((one, other), key=lambda read: read.start)
    if second.start < first.end:
        raise MismatchError(f"their offsets overlap: both hold {shown(replace(second, end=min(one.end, other.end)))}")
    if second.start > first.end:
        raise MismatchError(f"neither holds {shown(replace(first, start=first.end, end=second.start))}")
    return replace(first, end=second.end)
