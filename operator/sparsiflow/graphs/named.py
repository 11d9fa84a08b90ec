"""One graph among many: its own window, rows and doubts, and its stored form."""

import sys
import weakref
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sparsiflow_sketches.errors import InvalidUpdateError

from ..protocols import Batch, SketchKind, SketchSettings
from ..stages.contract import Onward, Stage
from ..stages.events import EVENT_TIME, Events
from ..stages.selection import Selection
from .doubts import Omission, Tally
from .graph import Graph

_AT_ONCE = 1 << 16  # updates; a graph can pass its limit by that many


class Recipe(NamedTuple):
    """What all the graphs of a state have in common."""

    kind: SketchKind
    settings: SketchSettings
    """With the seed."""
    selection: Selection
    most_bytes: int = sys.maxsize
    """Of one graph."""


class _OwnTally(Tally):
    def _announce(self, doubt: str) -> None:
        """The publisher does that, since it knows the graph's name."""


class _Stored(msgspec.Struct):
    tally: _OwnTally
    sections: dict[str, memoryview]


class NamedGraph(Graph):
    """Its events have passed the shard's stages. Its own are the window, the limit, and what holds rows or events."""

    tally: _OwnTally

    def __init__(self, recipe: Recipe, stored: bytes | None = None) -> None:
        kind, settings, selection, most_bytes = recipe
        sections: Mapping[str, memoryview] = {}
        if stored is None:
            super().__init__(kind, settings, kind.create(settings), _OwnTally())
        else:
            opened = msgspec.msgpack.decode(stored, type=_Stored)
            sections = opened.sections
            super().__init__(kind, settings, kind.load(sections["sketch"], settings), opened.tally)
        self._most_bytes, self._packed_at = most_bytes, (self.tally.updates, self.tally.revision)
        host = weakref.proxy(self)  # in a cycle, its memory would stay until the collector came, which is seldom
        self.selection, self.stages = selection, selection.own_stages(host, sections, _SizeLimit(host, most_bytes))

    @property
    def wakes(self) -> int | None:
        """When the wall clock will change it, although no record comes."""
        return min((time for stage in self.stages if (time := stage.next_change) is not None), default=None)

    @property
    def doubted(self) -> bool:
        return bool(self.notes().doubts)

    @property
    def holds_nothing(self) -> bool:
        """Whether it has neither rows nor events that will have to leave the window."""
        return all(stage.is_empty for stage in self.stages)

    def catch_up(self, batch: Batch | None, refusals: Sequence[Sequence[Omission]] = ()) -> None:
        """Take the updates and the refused records that have come, and let old events leave. It never refuses."""
        self._settle()
        for first in range(0, len(batch or ()), _AT_ONCE):
            assert batch
            rows = slice(first, first + _AT_ONCE)
            columns = {name: column[rows] for name, column in batch.columns.items()}
            sign, times = batch.sign[rows], columns.pop(EVENT_TIME.name, None)
            events = Events.of((), Batch(sign, columns), np.zeros(len(sign), np.int64) if times is None else times)
            try:
                self.take(events.only(sign > 0) if self.selection.upsert else events)
            except InvalidUpdateError as error:  # as when two names have one key, which only the graph can know
                self.doubt("left out", f"{len(sign):,} updates were left out, because of one among them: {error}")
            self._settle()
        for omissions in refusals:
            self.tally.count_refusal(omissions, self.stages)

    def to_bytes(self) -> bytes:
        sections = {name: memoryview(b"".join(pieces)) for name, pieces in self.sections().items()}
        return msgspec.msgpack.encode(_Stored(self.tally, sections))

    def _settle(self) -> None:
        for stage in self.stages:
            stage.tick()
            stage.work(0, behind=False, hurried=True)
        # A sketch that edges have left keeps its room, and must not be held to be too large for that.
        if self.nbytes > self._most_bytes and self._packed_at != (now := (self.tally.updates, self.tally.revision)):
            self._hold(self.kind.load(self.sketch.to_bytes(), self.settings))
            self._packed_at = now


class _SizeLimit(Stage):
    """Leaves a graph's events out while it is too large, so that it cannot crowd out the others."""

    name = "limit"

    def __init__(self, graph: Graph, most_bytes: int) -> None:
        self._graph, self._most_bytes = graph, most_bytes

    def take(self, events: Events, onward: Onward) -> int:
        if self._graph.nbytes <= self._most_bytes or not events.counted.any():
            return onward(events)
        text = (
            f"this graph has passed {self._most_bytes:,} bytes, half of --max-state, so updates were left out; raise "
            "--max-state"
        )
        frame = self._graph.selection.frame
        for time in np.unique(events.times[events.counted] // frame.slide * frame.slide).tolist() if frame else [None]:
            self._graph.tally.omit(Omission("size", text, time), self._graph.stages)
        return onward(events.only(np.zeros(len(events.times), bool)))
