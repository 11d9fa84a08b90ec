"""Which records a sketch stands for."""

from collections import Counter
from typing import Self

import msgspec

from ..wire.messages import Count, Range
from .offsets import Offsets, partition_of, shown

__all__ = ["Cleared", "Ledger", "Offsets", "partition_of", "shown"]

_MOST_DOUBTS = 20


class Cleared(msgspec.Struct, frozen=True):
    """How often `--clear-doubts` has cleared something, and the counts at the last time."""

    times: Count = 0
    updates: Count = 0
    dead_letters: Count = 0


class Ledger(msgspec.Struct, kw_only=True):
    """It changes together with the sketch, never alone."""

    inputs: Offsets = msgspec.field(default_factory=Offsets)
    deltas: Offsets = msgspec.field(default_factory=Offsets)
    """A merger's place in the delta topic."""
    lost: list[Range] = []
    """Inside `inputs`, but expired before they were read."""
    updates: int = 0
    nulls: int = 0
    dead_letters: int = 0
    doubts: dict[str, str] = {}
    """The first of each kind."""
    snapshots: dict[str, int] = {}
    """By table, how many snapshots of change capture have begun."""
    cleared: Cleared = Cleared()
    revision: int = 0
    """Grows whenever the result or its report changes without an update, as when events leave the window."""

    def doubt(self, kind: str, text: str) -> bool:
        """Whether it is news."""
        if kind in self.doubts or len(self.doubts) >= _MOST_DOUBTS:
            return False
        self.doubts[kind] = text
        self.revision += 1
        return True

    def clear_doubts(self) -> None:
        self.doubts.clear()
        self.snapshots = dict.fromkeys(self.snapshots, 1)
        self.cleared = Cleared(self.cleared.times + 1, self.updates, self.dead_letters)
        self.revision += 1

    def add_counts(self, other: Self) -> None:
        """All but the offsets, which may refuse to be joined."""
        self.lost += other.lost
        self.updates += other.updates
        self.nulls += other.nulls
        self.dead_letters += other.dead_letters
        self.snapshots = dict(Counter(self.snapshots) + Counter(other.snapshots))
        self.cleared = Cleared(
            *map(sum, zip(*map(msgspec.structs.astuple, (self.cleared, other.cleared)), strict=True))
        )
        self.revision += other.dead_letters + len(other.snapshots)
        for kind, text in other.doubts.items():
            self.doubt(kind, text)
