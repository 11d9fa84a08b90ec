"""A shard's committed catalog, and the steps from one to the next.

Each step writes new objects, commits the new catalog's name through the fence, and only then deletes. The fence lets
one catalog follow another just once, so all that a later owner can need is in this catalog or newer than it. That
is why even an operator that has been replaced may finish its deletes.
"""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn, Protocol

from msgspec.structs import replace

from sparsiflow_sketches.errors import CorruptDataError

from ... import faults
from ...graphs.shard import StoredGraph
from ...protocols.transports import Message
from ..stores import DiskError, MissingError
from .format import Catalog, Entry, Part, Published, ShardLedger, number_of
from .packs import ShardFolder, checksum

log = logging.getLogger(__name__)

_LEAST_IN_USE = 0.4  # of a pack; with less, the rest is moved to a new one
_MOVED_AT_ONCE = 32 << 20

Messages = Callable[[], Iterable[Message]]
"""Gives what is to be committed together with a catalog, anew for each attempt."""


class Fence(Protocol):
    """Decides which catalog of a shard counts. Both methods raise if the shard has another owner by now."""

    def commit(self, name: str, catalog: Catalog, before: Catalog, messages: Messages) -> None:
        """Make the catalog of this name the newest, together with the messages."""

    def check(self) -> None:
        """Return only if the last catalog that was committed through this fence is still the newest."""


class Snapshot(NamedTuple):
    """What has changed in a shard since its last checkpoint, beside the graphs that were put on the shelf."""

    time: float
    ledger: ShardLedger
    stages: Mapping[str, bytes]
    graphs: Mapping[str, StoredGraph]


class Source(NamedTuple):
    """What a graph's next result is made from."""

    entry: Entry
    state: bytes
    result: bytes | None


class Outcome(NamedTuple):
    """What has come of a `Source`."""

    published: Callable[[Part], Published]
    """Given where the result is stored."""
    result: bytes | None
    """None if the last one stands."""
    forget: bool


class Archive:
    """The shard's `Shelf`. The loop may `load` while other threads commit, but not `put` during a `checkpoint`."""

    def __init__(self, folder: ShardFolder, name: str | None, fence: Fence) -> None:
        """Opens the committed catalog of that name, or begins without one."""
        self._folder, self._name, self._fence = folder, name, fence
        self._committing = threading.Lock()
        self._shelved: dict[str, Entry] = {}  # newer than the catalog
        self._new_packs: dict[str, int] = {}
        try:
            self.catalog = Catalog() if name is None else folder.read_catalog(name)
        except MissingError as error:
            self._explain(error)
        if name is None and any((number_of(one) or 0) > 1 for one in folder.names()):
            fence.check()
            raise CorruptDataError(
                f"{folder} has checkpoints, but Kafka no longer says which of them was committed: the group's offsets "
                "and the checkpoints topic are gone. Rebuild on an empty --state-dir"
            )

    def count(self, more: Iterable[str] = ()) -> int:
        """The number of its graphs, together with some `more`."""
        graphs = self.catalog.graphs
        return len(graphs) + sum(name not in graphs for name in {*self._shelved, *more})

    @property
    def has_shelved(self) -> bool:
        """Whether it has graphs that no checkpoint holds yet."""
        return bool(self._shelved)

    def stages(self) -> dict[str, memoryview]:
        parts = self.catalog.stages
        stored = self._read(lambda: list(parts.values()))
        return {name: memoryview(data) for name, data in zip(parts, stored, strict=True)}

    def stored_bytes(self, graph: str) -> int:
        entry = self._entry(graph)
        return entry.state.length if entry else 0

    def load(self, graphs: Collection[str]) -> dict[str, bytes]:
        found: dict[str, Part] = {}

        def locate() -> list[Part]:
            found.clear()
            found.update((name, entry.state) for name in graphs if (entry := self._entry(name)))
            return list(found.values())

        stored = self._read(locate)
        return dict(zip(found, stored, strict=True))

    def put(self, graphs: Mapping[str, StoredGraph]) -> None:
        parts, lengths = self._folder.write((one.data for one in graphs.values()), self.catalog.number + 1)
        self._new_packs |= lengths
        for (name, one), part in zip(graphs.items(), parts, strict=True):
            self._shelved[name] = Entry(part, one.wakes, one.doubted)

    def checkpoint(self, snapshot: Snapshot, claimed_in: str, messages: Messages) -> None:
        """Commit a new state. After an error of the store it may be called again."""
        with self._committing:
            before, number = self.catalog, self.catalog.number + 1
            self.put({name: one for name, one in snapshot.graphs.items() if not self._holds(name, one)})
            stages = {name: part for name, part in before.stages.items() if _is(part, snapshot.stages.get(name))}
            new = {name: data for name, data in snapshot.stages.items() if name not in stages}
            parts, lengths = self._folder.write(new.values(), number)
            graphs = dict(before.graphs)
            for name, entry in self._shelved.items():
                graphs[name] = replace(entry, published=graphs[name].published) if name in graphs else entry
            after = replace(
                before,
                number=number,
                time=snapshot.time,
                ledger=snapshot.ledger,
                stages=stages | dict(zip(new, parts, strict=True)),
                graphs=graphs,
                packs=before.packs | self._new_packs | lengths,
                claimed_in=claimed_in,
            )
            self._commit(self._repacked(after), messages)
            self._shelved, self._new_packs = {}, {}
            # These are also what earlier owners, and attempts that failed, have left behind.
            self._delete(lambda: [one for one in self._folder.names() if (number_of(one) or number + 1) <= number])

    def sources(self, graphs: Sequence[str]) -> tuple[ShardLedger, dict[str, Source]]:
        """Some graphs as the newest checkpoint has them, and its ledger."""
        with self._committing:  # so that no pack goes while it is read
            catalog = self.catalog
            entries = {name: catalog.graphs[name] for name in graphs if name in catalog.graphs}
            results = {name: entry.published.result for name, entry in entries.items() if entry.published}
            stored = self._read(lambda: [*(entry.state for entry in entries.values()), *results.values()])
        last = dict(zip(results, stored[len(entries) :], strict=True))
        states = zip(entries.items(), stored, strict=False)
        return catalog.ledger, {name: Source(entry, state, last.get(name)) for (name, entry), state in states}

    def publish(self, outcomes: Mapping[str, Outcome], messages: Messages, record_topics: Iterable[str] = ()) -> None:
        """Commit results together with the record of them. A graph that has changed meanwhile is not forgotten."""
        with self._committing:
            before, old_name = self.catalog, self._name
            new = {name: one.result for name, one in outcomes.items() if one.result is not None}
            parts, lengths = self._folder.write(new.values(), before.number + 1)
            results, graphs, last = dict(zip(new, parts, strict=True)), dict(before.graphs), before.last_generation
            for name, outcome in outcomes.items():
                entry = graphs[name]
                published = outcome.published(results.get(name) or _result_of(entry))
                graphs[name] = replace(entry, published=published)
                if outcome.forget and published.occasion.state == entry.state.checksum:
                    last = max(last, published.generation)
                    del graphs[name]
            topics = dict.fromkeys(before.record_topics, False) | dict.fromkeys(record_topics, True)
            packs = before.packs | lengths
            self._commit(
                replace(before, graphs=graphs, packs=packs, last_generation=last, record_topics=topics), messages
            )
            self._delete(lambda: [*before.packs, *lengths, *filter(None, [old_name])])

    def _entry(self, graph: str) -> Entry | None:
        """A checkpoint sets the catalog first and then empties the shelf, so they are asked in the other order."""
        return self._shelved.get(graph) or self.catalog.graphs.get(graph)

    def _holds(self, name: str, graph: StoredGraph) -> bool:
        entry = self._entry(name)
        return entry is not None and _is(entry.state, graph.data)

    def _read(self, locate: Callable[[], list[Part]]) -> list[bytes]:
        """Reads again if a commit has moved the parts in between."""
        while True:
            catalog, shelved = self.catalog, self._shelved
            try:
                return self._folder.read(locate())
            except MissingError as error:
                if self.catalog is catalog and self._shelved is shelved:
                    self._explain(error)

    def _explain(self, error: MissingError) -> NoReturn:
        self._fence.check()  # a later owner may have deleted it
        raise CorruptDataError(
            f"{error}, although the committed checkpoint needs it. All operators of a group need the same --state-dir; "
            "if the object is lost, rebuild on an empty one"
        ) from error

    def _repacked(self, catalog: Catalog) -> Catalog:
        """Moves what is left in nearly empty packs to a new one, so that they can be deleted."""
        in_use: Counter[str] = Counter()
        for part in catalog.parts():
            in_use[part.pack] += part.length
        sparse, moving = set(), 0
        for pack, used in in_use.items():
            if used < _LEAST_IN_USE * catalog.packs[pack] and moving < _MOVED_AT_ONCE:
                sparse.add(pack)
                moving += used
        if not (old := [part for part in catalog.parts() if part.pack in sparse] if sparse else []):
            return catalog
        new, lengths = self._folder.write(self._read(lambda: old), catalog.number)
        moved = dict(zip(old, new, strict=True))

        def with_moved(entry: Entry) -> Entry:
            published = entry.published
            if published and published.result.pack in sparse:
                published = replace(published, result=moved[published.result])
            return replace(entry, state=moved.get(entry.state, entry.state), published=published)

        return replace(
            catalog,
            stages={name: moved.get(part, part) for name, part in catalog.stages.items()},
            graphs={name: with_moved(entry) for name, entry in catalog.graphs.items()},
            packs=catalog.packs | lengths,
        )

    def _commit(self, catalog: Catalog, messages: Messages) -> None:
        packs = {part.pack for part in catalog.parts()}
        catalog = replace(catalog, packs={pack: catalog.packs[pack] for pack in packs})
        name = self._folder.write_catalog(catalog, self.catalog.number + 1)
        faults.reach("catalog-written")
        self._fence.commit(name, catalog, self.catalog, messages)
        self.catalog, self._name = catalog, name
        faults.reach("catalog-committed")

    def _delete(self, candidates: Callable[[], Iterable[str]]) -> None:
        """Delete those that the committed catalog does not need. What fails now goes with the next checkpoint."""
        try:
            self._folder.delete(one for one in candidates() if one != self._name and one not in self.catalog.packs)
        except DiskError as error:
            log.warning("%s; objects that are no longer needed stay for now", error)


def _is(part: Part, data: bytes | None) -> bool:
    return data is not None and (part.length, part.checksum) == (len(data), checksum(data))


def _result_of(entry: Entry) -> Part:
    assert entry.published
    return entry.published.result
