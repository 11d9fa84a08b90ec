"""What has gone into a graph, and why its result may be wrong although the sketch is right."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from operator import add
from typing import NamedTuple, Self

import msgspec
from msgspec.structs import astuple

from ..protocols.formats import Notice
from ..protocols.transports import Partition
from ..stages.contract import Stage
from ..wire.messages import Count

log = logging.getLogger(__name__)

ANY_TABLE = ""
"""Stands for the snapshot that a checkpoint of version 1 may hold, since that did not count them."""

_MOST_DOUBTS, _MOST_TYPES = 20, 8
_LARGE_SHARE = 0.1
_CLEARING = "start on an empty --state-dir, or, once the graph is mended, give --clear-doubts for one start"


class Omission(NamedTuple):
    """Why a graph is wrong for want of some records."""

    kind: str
    text: str
    time: int | None = None
    """Of the newest of them, if that is known."""
    lasting: bool = False
    """Whether it holds even after a window has passed them."""

    def is_kept_by(self, stages: Iterable[Stage]) -> bool:
        """Hand it to the first stage that knows when it ends, and say whether there was one."""
        return not self.lasting and any(stage.keep_doubt(self.text, self.time) for stage in stages)


class Cleared(msgspec.Struct, frozen=True):
    """How often `--clear-doubts` has cleared something, and the counts at the last time."""

    times: Count = 0
    updates: Count = 0
    dead_letters: Count = 0


class Tally(msgspec.Struct, kw_only=True):
    """A graph's counts and doubts. Checkpoints and workers' deltas hold these fields under the same names."""

    updates: Count = 0
    dead_letters: Count = 0
    doubts: dict[str, str] = {}
    """The first of each kind."""
    snapshots: dict[str, Count] = {}
    """By table, how many snapshots of change capture have begun."""
    positions: dict[str, tuple[str, str]] = {}
    """By table and partition, the lowest and highest place in a database's log, as 32 hexadecimal digits."""
    types: dict[str, str] = {}
    """The first few types of records that were read as inserts for want of an op, each with the way to give one."""
    cleared: Cleared = Cleared()
    revision: Count = 0
    """Grows whenever the result or its report changes without an update, as when events leave the window."""

    def doubt(self, kind: str, text: str) -> None:
        if kind not in self.doubts and len(self.doubts) < _MOST_DOUBTS:
            self.doubts[kind] = text
            self.revision += 1
            self._announce(text)

    def omit(self, omission: Omission, stages: Iterable[Stage]) -> None:
        if not omission.is_kept_by(stages):
            self.doubt(omission.kind, omission.text)

    def count_refusal(self, omissions: Iterable[Omission], stages: Sequence[Stage]) -> None:
        """Count a dead letter, with what it means for the graph that has these stages."""
        for omission in omissions:
            self.omit(omission, stages)
        self.dead_letters += 1
        self.revision += 1

    def heed(self, notice: Notice, partition: Partition, keyed: bool) -> None:
        """Take in what a format has noticed. Rows that are `keyed` may come again without harm."""
        if keyed and notice.kind not in ("doubt", "type"):
            return
        if notice.kind == "type":
            self._note_type(notice.key, notice.text)
        elif notice.kind == "snapshot":
            self._note_snapshots(notice.key, 1)
        elif notice.kind == "position" and notice.span:
            self._note_positions(f"{notice.key} in {partition}", *(f"{place:032x}" for place in notice.span))
        else:
            self.doubt(notice.key, notice.text)

    def reasons(self) -> Iterator[str]:
        """The doubts, as a report words them."""
        yield from (f"{doubt}. Then {_CLEARING}" for doubt in self.doubts.values())
        refused, taken = self.dead_letters - self.cleared.dead_letters, self.updates - self.cleared.updates
        if refused and refused >= _LARGE_SHARE * (refused + taken):
            yield (
                f"{refused:,} of the messages went to the dead letters, against {taken:,} updates that were read; "
                f"`sparsiflow preview` shows why, and which flags would read them. Then {_CLEARING}"
            )

    def clear_doubts(self) -> None:
        self.doubts.clear()
        self.types.clear()
        self.cleared = Cleared(self.cleared.times + 1, self.updates, self.dead_letters)
        self.revision += 1

    def add(self, other: Self) -> None:
        self.updates += other.updates
        self.dead_letters += other.dead_letters
        self.revision += other.dead_letters
        self.cleared = Cleared(*map(add, astuple(self.cleared), astuple(other.cleared)))
        for kind, text in other.doubts.items():
            self.doubt(kind, text)
        for table, count in other.snapshots.items():
            self._note_snapshots(table, count)
        for source, places in other.positions.items():
            self._note_positions(source, *places)
        for name, cure in other.types.items():
            self._note_type(name, cure)

    def _announce(self, doubt: str) -> None:
        log.warning("the reports will not vouch for epsilon: %s", doubt)

    def _note_type(self, name: str, cure: str) -> None:
        if name not in self.types and len(self.types) < _MOST_TYPES:
            self.types[name] = cure
            if len(self.types) > 1:
                names = ", ".join(sorted(self.types))
                self.doubt("types", f"records of several types ({names}) are all read as inserts; {cure}")

    def _note_snapshots(self, table: str, count: int) -> None:
        self.snapshots[table] = self.snapshots.get(table, 0) + count
        if table != ANY_TABLE and self.snapshots[table] + (ANY_TABLE in self.snapshots) > 1:
            self.doubt("snapshot", f"a second snapshot of {table} began, so its rows count twice: give --upsert")

    def _note_positions(self, source: str, first: str, last: str) -> None:
        if known := self.positions.get(source):
            if first < known[1] and last >= known[0]:
                self.doubt("redelivery", f"changes of {source} were delivered again, and count twice: give --upsert")
            first, last = min(first, known[0]), max(last, known[1])
        self.positions[source] = first, last
