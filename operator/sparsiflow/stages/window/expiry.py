"""A window whose memory is the log: when slides leave the sketch, and what follows if their records are gone."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing

from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError
from sparsiflow_sketches.storage.envelope import Buffer

from ... import faults
from ...protocols.transports import Records
from ...settings.window import Frame
from ...topics.inputs import part
from ...updates.times import shown_time
from ..contract import Notes, SketchHost, Source
from ..events import NEVER, Events, wall_clock
from ..since import has_new_partitions, seek
from .rereader import Rereader
from .slides import Sweep, tally
from .stage import Window

log = logging.getLogger(__name__)

_REST_SECONDS, _REST_SECONDS_BEHIND = 0.25, 2.0
_TAIL_RECORDS, _TAIL_SECONDS = 8, 5.0


class ReplayingWindow(Window):
    """Slides leave together, after a rest: each sweep opens a reader, and neighbours' stretches overlap."""

    _host: SketchHost

    def __init__(self, host: SketchHost, frame: Frame, clock: str, stored: Buffer | None, since: int | None) -> None:
        super().__init__(host, frame, clock, stored)
        self._since = NEVER if since is None else since
        self._rereader: Rereader | None = None
        self._swept_at = 0.0
        self._swept_to: int | None = None

    @property
    def settled(self) -> bool:
        return not (self.slides.sweep or self._due())

    def open(self, source: Source) -> None:
        super().open(source)
        self._check_retention()
        if (floor := self._floor()) != NEVER:
            seek(source, floor)

    def note_refusal(self, record: Records) -> bool:
        self.slides.note_refusal(record.partition, record.offsets[0])
        return False

    def work(self, timeout: float, behind: bool, hurried: bool) -> bool:
        rest = 0 if hurried else _REST_SECONDS_BEHIND if behind else _REST_SECONDS
        if not self.slides.sweep and time.monotonic() >= self._swept_at + rest and (due := self._due()):
            self._begin(due)
        if not (sweep := self.slides.sweep):
            return False
        if self._rereader is None:
            self._rereader = Rereader(self._host, self._source, self.slides, sweep, self._frame.slide, self._since)
        done = self._rereader.step(timeout)
        faults.reach("expiring")
        if done:
            self._finish(sweep)
        return True

    def make_room(self) -> bool:
        """A sketch that events have left is larger than a new one of the same events."""
        if shrinks := self.slides.left > 0:
            self._rebuild([])
        return shrinks

    def notes(self) -> Notes:
        if not (self.settled and (incomplete := self.slides.incomplete())):
            return super().notes()
        doubt = (
            f"{sum(incomplete.values()):,} of the window's events are missing, since their records were gone when the "
            "sketch was rebuilt; this ends when the window starts at "
            f"{shown_time((max(incomplete) + 1) * self._frame.slide)}. Raise the topic's retention.ms and "
            "retention.bytes"
        )
        return super().notes().joined(Notes(doubts=[doubt]))

    def close(self) -> None:
        if self._rereader:
            self._rereader.close()
            self._rereader = None

    def _remember(self, events: Events) -> None:
        (run,) = events.runs
        for number, count in zip(*tally(events.times[events.counted] // self._frame.slide), strict=True):
            self.slides.note(number, count, run.partition, (run.offsets[0], run.end))

    def _due(self) -> list[int]:
        start = self.start
        if start is None or start == self._swept_to:  # no event from before the start is ever let in
            return []
        due = [number for number in self.slides.slides if number * self._frame.slide < start]
        self._swept_to = None if due else start
        return due

    def _begin(self, due: list[int]) -> None:
        """Rebuild if that is less to read, or if the sketch has grown: not every kind gives memory back."""
        slides = self.slides
        leaving = sum(slides.slides[number].held for number in due)
        staying = sum(slide.held for slide in slides.slides.values()) - leaving
        slides.left += leaving
        if leaving > staying or (slides.left > 2 * staying and self._host.sketch.nbytes > 2 * slides.rebuilt_bytes):
            self._rebuild(due)
        else:
            slides.begin_sweep(-1, due)

    def _finish(self, sweep: Sweep) -> None:
        self.close()
        slides = self.slides
        slides.sweep, self._swept_at = None, time.monotonic()
        self._host.revise()
        if sweep.sign > 0:
            slides.left, slides.rebuilt_bytes = 0, int(self._host.sketch.nbytes)
            if missing := sum(slides.incomplete().values()):
                log.warning("%d of the window's events are gone from the topic; the reports will say so", missing)
        elif any(slides.slides[number].held for number in sweep.slides):
            log.warning("records were gone before their events could leave the window; rebuilding it from the topic")
            self._rebuild(sweep.slides)
        else:
            slides.drop(sweep.slides)

    def _rebuild(self, leaving: list[int]) -> None:
        """Begin a new sketch of the slides that stay."""
        self._host.clear_sketch()
        self.slides.drop(leaving)
        for slide in self.slides.slides.values():
            slide.held = 0
        self.slides.begin_sweep(1, self.slides.slides)

    def _check_retention(self) -> None:
        needed = self._frame.window + self._frame.slide
        for name in self._source.watcher.first:
            retention = self._source.connection.retention(name)
            if retention is None:
                log.warning(
                    "cannot learn the retention of %s; it must be at least %d ms, with no compaction", name, needed
                )
            elif retention.compacted:
                raise SettingsError(
                    f"--window cannot read {name}, which is compacted: events leave the window by being read again, so "
                    "the topic has to keep them all. Set its cleanup.policy to delete, or, for a table, give --upsert"
                )
            elif retention.milliseconds is not None and retention.milliseconds < needed:
                raise SettingsError(
                    f"the retention of {name}, {retention.milliseconds} ms, is shorter than --window and one --slide: "
                    f"events leave the window by being read again. Raise its retention.ms to {needed} or more, or to -1"
                )

    def _floor(self) -> int:
        """The time before which nothing counts, if it is worth seeking."""
        source, slides, frame = self._source, self.slides, self._frame
        floor = self._since if has_new_partitions(source) else NEVER
        if source.reader.decoder.settings.time_field:
            return floor
        now, positions = wall_clock() if self._by_wall else self._newest(), source.offsets.ends()
        overtaken = any(positions.get(key, span.start) < span.start for key, span in source.watcher.first_spans.items())
        if now is None or not (slides.now is None or frame.start(now) > slides.now or overtaken):
            return floor
        slides.now = max(now, slides.now or now)
        return max(frame.start(slides.now), self._since, 0)

    def _newest(self) -> int | None:
        """The time of an event near the end that will be let in. The window will come to end no earlier."""
        scratch = self._host.new_sketch()
        for record in sorted(_tails(self._source), key=lambda one: -(one.timestamps or [0])[0]):
            try:
                events = self._source.reader.admit([record])
                if len(batch := events.only(events.times >= self._since).batch()):
                    scratch.apply(batch.sign, **batch.columns)
                    return int(self._clock(events.times)[0])
            except InvalidUpdateError:
                continue
        return None


def _tails(source: Source) -> Iterator[Records]:
    """The last few records of each partition, singly. Skipping is only a saving, so it does not wait long."""
    ends = {key: span for key, span in source.watcher.first_spans.items() if span.start < span.end}
    if not (waiting := {key: max(span.start, span.end - _TAIL_RECORDS) for key, span in ends.items()}):
        return
    with closing(source.connection.reader(dict(waiting))) as reader:
        deadline = time.monotonic() + _TAIL_SECONDS
        while waiting and time.monotonic() < deadline:
            for records in reader.poll(0.05):
                end = ends[records.partition].end
                yield from (part(records, at, at + 1) for at, offset in enumerate(records.offsets) if offset < end)
                if records.end >= end:
                    waiting.pop(records.partition, None)
