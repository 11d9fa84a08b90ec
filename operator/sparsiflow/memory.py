"""How much memory the sketch may take, and who yields when there is none."""

import dataclasses
from contextlib import suppress
from pathlib import Path

from sparsiflow_sketches.base.memory import available
from sparsiflow_sketches.errors import TooLargeError

from .protocols import Sketch, SketchSettings

_SCRATCH_BYTES = 128 << 20


def volunteer_for_oom() -> None:
    """If memory runs out, Linux is to kill this helper, whose work can be repeated, and not the operator."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


class StateLimit:
    """`--max-state`. A snapshot and a recovery each need the state's size again, hence the default of a quarter."""

    def __init__(self, max_state: int | None) -> None:
        self.bytes = available() // 4 if max_state is None else max_state

    def fitted(self, settings: SketchSettings) -> SketchSettings:
        """`auto` has to fold while there is still room for its table and the larger one that would replace it."""
        return dataclasses.replace(settings, memory_budget=min(settings.memory_budget, self.bytes // 4))

    def check(self, sketch: Sketch, beside: int = 0) -> None:
        """`beside` is the memory of a window's slides or of a table of keys."""
        if (size := sketch.nbytes + beside) > self.bytes:
            raise self._refusal(f"has grown to {size:,}", beside)

    def check_room(self, sketch: Sketch, updates: int, beside: int = 0) -> None:
        """Before a batch. Only a sketch that offers `growth_bytes` can be stopped before it allocates."""
        growth = getattr(sketch, "growth_bytes", None)
        if growth and (needed := sketch.nbytes + beside + growth(updates)) > self.bytes + _SCRATCH_BYTES:
            raise self._refusal(f"could grow to {needed:,}", beside)

    def _refusal(self, size: str, beside: int) -> TooLargeError:
        what = f"the sketch, with {beside:,} bytes of keys or slides," if beside else "the sketch"
        return TooLargeError(
            f"{what} {size} bytes, and --max-state is {self.bytes:,}: raise it, and memory with it, and start again"
        )
