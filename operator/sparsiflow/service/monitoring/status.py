"""What a running operator or worker shows of itself."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

_REFUSALS = 10


class Refused(NamedTuple):
    where: str
    cause: str


@dataclass
class Status:
    """Written by the loop alone, and read from any thread. An operator's first three counts survive restarts."""

    updates: int = 0
    nulls: int = 0
    dead_letters: int = 0
    late_events: int = 0
    window_start_ms: int | None = None
    window_end_ms: int | None = None
    keyed_rows: int = 0
    lag: int = 0
    """Offsets between what has been read and the end of the topics."""
    state_bytes: int = 0
    checkpoints: int = 0
    checkpoint_failures: int = 0
    checkpoint_seconds: float = 0.0
    checkpoint_pause_seconds: float = 0.0
    checkpoint_time: float | None = None
    generation: int = 0
    publish_failures: int = 0
    recovery_seconds: float = 0.0
    error: float | None = None
    meets_epsilon: bool | None = None
    deltas: int = 0
    ready: bool = False
    """The state is loaded and the broker answers."""
    beat: float = field(default_factory=time.monotonic)
    """When the loop last came round."""
    refusals: tuple[Refused, ...] = ()
    """The newest dead letters, the last one first."""

    def note_refusal(self, where: str, cause: str) -> None:
        self.refusals = (Refused(where, cause), *self.refusals[: _REFUSALS - 1])
