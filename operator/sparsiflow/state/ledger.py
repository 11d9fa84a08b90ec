"""Which records a sketch stands for."""

import msgspec

from ..wire.messages import Range
from .offsets import Offsets, partition_of, shown

__all__ = ["Ledger", "Offsets", "partition_of", "shown"]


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
