"""A shard: the graphs of the partitions that one operator owns together. Like a graph, it knows nothing of offsets.

Records pass the shard's stages as they are read, and their updates then wait. From time to time they are dealt out,
and nothing is read meanwhile. A graph is in memory while it is in use, and otherwise on the shelf.
"""

import dataclasses
import time
import weakref
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from ..formats.decoder import Decoder
from ..protocols import Batch
from ..protocols.batch import MESSAGE_FIELD, TIME_FIELD
from ..protocols.transports import Records
from ..stages.contract import pass_through
from ..stages.events import EVENT_TIME, KEY_FIELDS, Events, wall_clock
from .doubts import Omission, Tally
from .named import NamedGraph, Recipe
from .waiting import Waiting

_GRAPHS_AT_ONCE = 256
_GRAPH_BYTES = 8 << 10  # the Python objects of a graph, which its own count leaves out


class StoredGraph(NamedTuple):
    data: bytes
    wakes: int | None
    doubted: bool


class Shelf(Protocol):
    """Where a shard's graphs are while they are not in memory."""

    def stored_bytes(self, graph: str) -> int:
        """0 for a graph that it lacks."""

    def load(self, graphs: Collection[str]) -> Mapping[str, bytes]:
        """The stored form of those that it has."""

    def put(self, graphs: Mapping[str, StoredGraph]) -> None:
        """Keep newer forms of some graphs, which the next checkpoint will include."""


@dataclasses.dataclass
class Resident:
    """A graph that is in memory."""

    graph: NamedGraph
    nbytes: int = 0
    used: float = 0.0
    changed: bool = True
    """Since it was last stored."""


class Shard:
    """Its own tally counts all updates, and has the dead letters and doubts that belong to no graph in particular."""

    def __init__(
        self, recipe: Recipe, decoder: Decoder, shelf: Shelf, tally: Tally, sections: Mapping[str, memoryview]
    ) -> None:
        self._recipe, self._decoder, self._shelf, selection = recipe, decoder, shelf, recipe.selection
        self.fields, self.tally = recipe.kind.fields, tally
        self.stages = selection.shard_stages(weakref.proxy(self), sections)  # so that it is freed when dropped
        timed = [EVENT_TIME] * (selection.frame is not None)
        self._waiting_fields = *self.fields, *timed, *(KEY_FIELDS if selection.upsert else ())
        self.waiting = Waiting(self._waiting_fields)
        self.residents: dict[str, Resident] = {}
        self.resident_bytes = 0
        self.dead_letters = 0
        """Its own and those of its graphs."""
        self.wakes: dict[str, int] = {}
        """By graph, when the wall clock will change it."""
        self._turns: list[str] = []  # while it deals, the last one first
        self._to_clear: set[str] = set()

    # Reading

    @property
    def stage_bytes(self) -> int:
        return sum(stage.nbytes for stage in self.stages)

    @property
    def keyed_rows(self) -> int:
        return sum(stage.gauges().get("keyed_rows") or 0 for stage in self.stages)

    def take(self, events: Events) -> None:
        """Pass events through the stages and let their updates wait, all or none."""
        self.tally.updates += pass_through(self.stages, events, self._gather)

    def add(self, batch: Batch) -> None:
        if self._recipe.settings.kind_name != "graph":  # the formats have checked all that a graph's sketch would
            columns = {field.name: batch.columns[field.name] for field in self.fields if field.name in batch.columns}
            self._recipe.kind.create(self._recipe.settings).apply(batch.sign, **columns)
        self.waiting.add(batch)

    def note_refusal(self, record: Records, omissions: Sequence[Omission]) -> int:
        """Count a dead letter against the graphs that it would have changed, or against all if that is not known."""
        omissions = [one for one in omissions if not one.is_kept_by(self.stages)]
        graphs = set(self._decoder.graphs_of(record)).union(*(stage.graphs_of(record) for stage in self.stages))
        for graph in graphs:
            self.waiting.refuse(graph, omissions)
        if not graphs:
            self.tally.count_refusal(omissions, ())
        self.dead_letters += 1
        return self.dead_letters

    def check_room(self, updates: int, more_bytes: int = 0) -> None:
        """Memory is shared with other shards, so the loop sees to it."""

    def make_room(self) -> bool:
        return False

    def doubt(self, kind: str, text: str) -> None:
        self.tally.doubt(kind, text)

    def revise(self) -> None:
        self.tally.revision += 1

    def clear_doubts(self, doubted: Iterable[str]) -> None:
        """Clear its own doubts now, and those of the `doubted` graphs at their next turn."""
        if any(self.tally.reasons()):
            self.tally.clear_doubts()
        self._to_clear = set(doubted)
        for graph in self._to_clear:
            self.waiting.visit(graph)

    def _gather(self, events: Events) -> int:
        if len(batch := events.batch()):
            columns = dict(batch.columns)
            if self._recipe.selection.frame and EVENT_TIME.name not in columns:  # which a keyed row has
                if self._decoder.settings.time_field:
                    columns[EVENT_TIME.name] = np.asarray(columns[TIME_FIELD.name]).view(np.int64)
                else:
                    columns[EVENT_TIME.name] = events.times[events.counted][np.asarray(columns[MESSAGE_FIELD.name])]
            self.add(Batch(batch.sign, columns))
        return len(batch)

    # Dealing

    @property
    def dealing(self) -> bool:
        return bool(self._turns)

    @property
    def has_changed(self) -> bool:
        """Whether a graph is, or will be once it has had its turn, other than the shelf has it."""
        changed = self.waiting.codes or any(resident.changed for resident in self.residents.values())
        return bool(changed) or any(map(wall_clock().__ge__, self.wakes.values()))

    def begin_dealing(self) -> None:
        """Graphs that are in memory come first, so that they need not make way for the others and come back."""
        now = wall_clock()
        for graph in [graph for graph, wakes in self.wakes.items() if wakes <= now]:
            self.waiting.visit(graph)
        self._turns = sorted(self.waiting.codes, key=self.residents.__contains__)

    def deal(self, room: int) -> None:
        """Give some graphs their turn, until they have grown by `room` bytes. If the shelf fails, nothing is lost."""
        turns, coming = [], 0
        for name in islice(reversed(self._turns), _GRAPHS_AT_ONCE):
            turns.append(name)
            coming += 0 if name in self.residents else _GRAPH_BYTES + 3 * self._shelf.stored_bytes(name)
            if coming > room:
                break
        stored, most = self._shelf.load([name for name in turns if name not in self.residents]), self.resident_bytes
        for name in turns:
            if name not in self.residents:
                self.residents[name] = Resident(NamedGraph(self._recipe, stored.get(name)))
            self._give_turn(self._turns.pop(), self.residents[name])
            if self.resident_bytes > most + room:
                break
        if not self._turns:
            self.waiting = Waiting(self._waiting_fields)

    def _give_turn(self, name: str, resident: Resident) -> None:
        graph = resident.graph
        if name in self._to_clear:
            self._to_clear.remove(name)
            graph.clear_doubts()
        graph.catch_up(*self.waiting.pop(name))
        for keys in [keys for own in graph.stages if (keys := own.released()) is not None]:
            for stage in self.stages:
                stage.release(keys, name)
        self.wakes.pop(name, None)
        if (wakes := graph.wakes) is not None:
            self.wakes[name] = wakes
        size = graph.nbytes + _GRAPH_BYTES
        self.resident_bytes += size - resident.nbytes
        resident.nbytes, resident.used, resident.changed = size, time.monotonic(), True

    # Storing

    def evict(self, names: Collection[str]) -> None:
        """Take graphs out of memory. If the shelf fails, they stay."""
        self._shelf.put(self._changed(names))
        for name in names:
            self.resident_bytes -= self.residents.pop(name).nbytes

    def take_changes(self) -> dict[str, StoredGraph]:
        """The graphs in memory that have changed. None may be evicted until these are on the shelf."""
        assert not self.waiting.has_records, "a checkpoint would count records that no graph has been given"
        changed = self._changed(self.residents)
        for name in changed:
            self.residents[name].changed = False
        return changed

    def sections(self) -> dict[str, bytes]:
        """What a checkpoint holds of the stages that have any state, by name."""
        return {stage.name: data for stage in self.stages if (data := b"".join(stage.pieces()))}

    def _changed(self, names: Iterable[str]) -> dict[str, StoredGraph]:
        graphs = {name: self.residents[name].graph for name in names if self.residents[name].changed}
        return {name: StoredGraph(one.to_bytes(), self.wakes.get(name), one.doubted) for name, one in graphs.items()}
