"""The window's clock, and which events it lets count."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Ints
from sparsiflow_sketches.errors import CorruptDataError
from sparsiflow_sketches.result.report import Report
from sparsiflow_sketches.storage.envelope import Buffer

from ...settings.window import Frame
from ...wire.messages import MALFORMED, Range
from ..contract import Host, Notes, Onward, Source, Stage
from ..events import NEVER, Events, wall_clock
from .slides import Slides

_DELETE_ADVICE = "; under a window, a delete must also carry its insert's time, so that the two leave together"


class Window(Stage):
    """Lets in the events that are inside. A subclass takes them out again when they are no longer."""

    name = "window"

    def __init__(self, host: Host, frame: Frame, clock: str, stored: Buffer | None) -> None:
        self._host, self._frame, self._by_wall = host, frame, clock == "wall"
        self._lost: list[Range] = []
        self._losses = 0
        try:
            self.slides = Slides() if stored is None else msgspec.msgpack.decode(stored, type=Slides)
        except MALFORMED as error:
            raise CorruptDataError(f"its window is malformed: {error}") from error

    @property
    def nbytes(self) -> int:
        return self.slides.nbytes

    @property
    def start(self) -> int | None:
        """The time of the oldest event that counts, once the clock has begun."""
        return None if self.slides.now is None else self._frame.start(self.slides.now)

    def open(self, source: Source) -> None:
        self._source, source.reader.newest = source, max(source.reader.newest, self.slides.now or NEVER)
        self._lost, self._losses = source.lost, len(source.lost) if self.slides.lost_at else 0

    def take(self, events: Events, onward: Onward) -> int:
        """An event is late by the clock as it stood when the event came, so batching does not change the count."""
        if not events.counted.any():
            return onward(events)
        frame, slides = self._frame, self.slides
        clock = self._clock(np.where(events.counted, events.times, NEVER))
        inside = events.times >= frame.start(int(clock[-1]))
        late = events.counted & ~inside
        if late.any():
            late &= events.times < (clock - frame.window) // frame.slide * frame.slide
        late_updates, passed = len(events.only(late).batch()), len(events.only(~inside & ~late).batch())
        entered = onward(events := events.only(inside))
        slides.now, slides.late = int(clock[-1]), slides.late + late_updates
        if slides.next_doubt:
            slides.doubts[int(clock[clock > NEVER][0]) // frame.slide], slides.next_doubt = slides.next_doubt, None
        self._remember(events)
        return entered + late_updates + passed

    def keep_doubt(self, text: str, time: int | None) -> bool:
        if time is None and not self._by_wall:
            self.slides.next_doubt = text
        elif time is None or time >= (self.start or NEVER):
            self.slides.doubts.setdefault((wall_clock() if time is None else time) // self._frame.slide, text)
        return True

    def clear_doubts(self) -> int:
        found, self.slides.doubts, self.slides.next_doubt = len(self._doubts()), {}, None
        return found

    def tick(self) -> None:
        """Follow the wall clock. A loss or a refusal stops mattering once the window has passed it."""
        slides, lost = self.slides, self._lost
        if self._by_wall and not slides.sweep:
            slides.now = max(slides.now or 0, wall_clock())
        if len(lost) > self._losses:
            slides.lost_at = wall_clock()
        elif slides.lost_at and (self.start or 0) > slides.lost_at:
            lost.clear()
            slides.lost_at = None
            self._host.revise()
        self._losses = len(lost)
        first = (self.start or NEVER) // self._frame.slide
        if slides.doubts and min(slides.doubts) < first:
            slides.doubts = {number: text for number, text in slides.doubts.items() if number >= first}
            self._host.revise()

    def notes(self) -> Notes:
        unsettled = "this checkpoint was written while events were leaving the window; `run` finishes that"
        return Notes(self.gauges(), self._doubts() + [unsettled] * (not self.settled), _DELETE_ADVICE)

    def gauges(self) -> Mapping[str, int | None]:
        return _keys(self.start, self.slides.now, self.slides.late)

    def pieces(self) -> Iterable[Buffer]:
        return [msgspec.msgpack.encode(self.slides)]

    def _doubts(self) -> list[str]:
        """The newest about a refused record, unless it lies more than a slide beyond the window's end."""
        slides, slide = self.slides, self._frame.slide
        reached = [number for number in slides.doubts if slides.now is None or number <= slides.now // slide + 1]
        text = slides.next_doubt or (slides.doubts[max(reached)] if reached else None)
        return [f"{text}. This doubt ends when the window has passed that record"] if text else []

    def _remember(self, events: Events) -> None:
        """Hear of the events that have entered."""

    def _clock(self, times: Ints) -> Ints:
        """The window's end after each event. It never passes the wall clock, or one fast producer could empty it."""
        before = NEVER if self.slides.now is None else self.slides.now
        if self._by_wall:
            return np.array([max(before, wall_clock())])
        return np.clip(np.maximum.accumulate(times), before, max(before, wall_clock()))


class Holder(Protocol):
    """A later stage that holds what is inside the window, each with its time."""

    @property
    def oldest(self) -> int: ...

    @property
    def is_empty(self) -> bool: ...

    def drop_before(self, time: int) -> None: ...


class HoldingWindow(Window):
    """A window in front of a stage that holds its rows or events, as `--upsert` does. No record is read twice."""

    def __init__(self, host: Host, frame: Frame, clock: str, stored: Buffer | None, holder: Holder) -> None:
        super().__init__(host, frame, clock, stored)
        self._holder = holder

    @property
    def settled(self) -> bool:
        return self.start is None or self._holder.oldest >= self.start

    @property
    def next_change(self) -> int | None:
        if not self._by_wall:
            return None
        window, slide = self._frame
        held = [self._holder.oldest // slide] * (not self._holder.is_empty)
        slides = [*held, *self.slides.doubts]
        return (min(slides) + 1) * slide + window if slides else None

    def work(self, timeout: float, behind: bool, hurried: bool) -> bool:
        if self.start is None or self.settled:
            return False
        self._holder.drop_before(self.start)
        return True


def with_window(report: Report, start: int | None, end: int | None, late: int) -> None:
    """Add what a window over a file says to a report. `start` and `end` are None until there has been an event."""
    Notes(_keys(start, end, late), (), _DELETE_ADVICE).add_to(report)


def _keys(start: int | None, end: int | None, late: int) -> dict[str, int | None]:
    return {"window_start_ms": start, "window_end_ms": end, "late_events": late}
