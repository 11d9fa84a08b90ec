"""Lines for a terminal: a record beside its updates, and the graphs that a sample gives."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ..protocols import Batch
from ..protocols.batch import GRAPH_FIELD, MESSAGE_FIELD
from ..protocols.transports import Partition
from ..settings.formats import HEADER, KEY
from ..updates.times import shown_time
from .reading import Outcome, Reading

_WIDTH, _UPDATES, _VERTICES, _GRAPHS = 400, 4, 5, 5
_MOST_UPDATES = 200_000


class _Pair(NamedTuple):
    graph: str
    """Empty without --graph-field."""
    ends: tuple[str, ...]


class _Update(NamedTuple):
    sign: int
    pair: _Pair
    weight: float
    id: str


class Graph:
    """The edges that the outcomes of a sample add up to, in all their graphs. A kind without edges has none."""

    def __init__(self, outcomes: Sequence[Outcome], reading: Reading) -> None:
        if reading.input.upsert:
            read = (one for one in outcomes if not one.refusal)
            outcomes = list({(one.record.partition.topic, reading.key(one.record)): one for one in read}.values())
        has_graphs = bool(reading.settings.graph_field)
        updates = (update for one in outcomes if one.batch for update in _edge_updates(one.batch, has_graphs))
        self._updates = list(islice(updates, _MOST_UPDATES))
        self.is_cut_short = len(self._updates) == _MOST_UPDATES
        self._copies: Counter[tuple[_Pair, float]] = Counter()
        for update in self._updates:
            self._copies[update.pair, update.weight] += update.sign

    def lines(self) -> Iterator[str]:
        """Its size, and the vertices with the most edges: a field that holds no vertex stands out among those."""
        weights: dict[_Pair, float] = {}
        edges: Counter[tuple[str, str]] = Counter()
        for (pair, weight), count in (+self._copies).items():
            weights[pair] = weights.get(pair, 0) + weight * count
            edges.update({(pair.graph, end): count for end in pair.ends})
        if self._updates:
            yield f"  {len(edges):,} vertices, {len(weights):,} pairs, total weight {sum(weights.values()):,.10g}"
        if edges:
            frequent = (
                f"{name!r:.60}{f' of {graph!r:.60}' * bool(graph)} ({count:,})"
                for (graph, name), count in edges.most_common(_VERTICES)
            )
            yield f"  most frequent vertices: {', '.join(frequent)}"

    @property
    def unmatched_deletes(self) -> int:
        return (-self._copies).total()

    @property
    def ids_name_events(self) -> bool:
        """Whether no id comes twice, though some pair is inserted and then deleted."""
        inserted, undone = set(), False
        for update in self._updates:
            undone |= update.sign < 0 and update.pair in inserted
            inserted |= {update.pair} if update.sign > 0 else set()
        return undone and len({update.id for update in self._updates} - {""}) == len(self._updates)


def graph_names(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """How many graphs a sample names, which have the most updates, and whether each keeps to one partition."""
    updates: Counter[str] = Counter()
    places: dict[str, set[Partition]] = defaultdict(set)
    for outcome in outcomes:
        if outcome.batch:
            updates.update(names := Counter(map(str, outcome.batch.columns[GRAPH_FIELD.name].tolist())))
            for name in names:
                places[name].add(outcome.record.partition)
    if not updates:
        return
    largest = ", ".join(f"{name!r:.60} ({count:,})" for name, count in updates.most_common(_GRAPHS))
    yield f"  graphs: {len(updates):,}; with the most updates: {largest}"
    if spread := [name for name, _ in updates.most_common() if len(places[name]) > 1]:
        where = " and ".join(map(str, sorted(places[spread[0]])[:2]))
        yield (
            f"  graphs in several partitions: {len(spread):,}, such as {spread[0]!r:.60} in {where}. --group would "
            "doubt them; key the records by their graph, or run without --group"
        )
    else:
        yield "  each of these graphs keeps to one partition, as --group needs"


def shown(outcome: Outcome, reading: Reading) -> Iterator[str]:
    """A record, and what becomes of it."""
    record, batch = outcome.record, outcome.batch
    key, value = reading.key(record), record.values[0]
    yield f"{record.partition} offset {record.offsets[0]}" + (f", key {_bytes(key):.80}" if key else "")
    if record.headers and (headers := record.headers[0]):
        yield f"  headers {', '.join(f'{name}={_bytes(data or bytes()):.80}' for name, data in headers):.{_WIDTH}}"
    yield f"  {'(a null value)' if value is None else _value(reading.parsed(record), value)}"
    if outcome.refusal:
        yield f"  -> {outcome.refusal}"
    elif outcome.removes_row:
        yield "  -> removes this key's edge"
    elif not batch:
        yield "  -> no update"
    else:
        yield from (f"  -> {line}" for line in _updates(batch, "sets this key's edge:" if reading.input.upsert else ""))
    yield ""


def summary(outcomes: Sequence[Outcome]) -> str:
    inserts = sum(int((one.batch.sign > 0).sum()) for one in outcomes if one.batch)
    deletes = sum(len(one.batch) for one in outcomes if one.batch) - inserts
    refused, removed = sum(bool(one.refusal) for one in outcomes), sum(one.removes_row for one in outcomes)
    taken = f"{removed:,} removed rows" if removed else f"{deletes:,} deletes"
    return f"{len(outcomes) - refused:,} read, as {inserts:,} inserts and {taken}; {refused:,} refused"


def _edge_updates(batch: Batch, has_graphs: bool) -> Iterator[_Update]:
    """Without loops and weights of 0, which change no graph."""
    if batch.columns.keys() >= {"source", "target"}:
        defaults = {"source": "", "target": "", "weight": 1, "id": ""}
        given = {name: column.tolist() for name, column in batch.columns.items() if name in defaults}
        columns = [given.get(name) or repeat(default) for name, default in defaults.items()]
        graphs = batch.columns[GRAPH_FIELD.name].tolist() if has_graphs else repeat("")
        for sign, graph, source, target, weight, id in zip(batch.sign.tolist(), graphs, *columns, strict=False):
            if weight and str(source) != str(target):
                yield _Update(sign, _Pair(str(graph), tuple(sorted((str(source), str(target))))), weight, str(id))


def _updates(batch: Batch, verb: str) -> Iterator[str]:
    first = np.arange(min(len(batch), _UPDATES))
    columns = {name: column[first] for name, column in batch.columns.items() if name != MESSAGE_FIELD.name}
    values = {name: _cells(column) for name, column in columns.items()}
    for at, sign in enumerate(batch.sign[first].tolist()):
        update = {name: cells[at] for name, cells in values.items() if cells[at] != "" or name != "id"}
        idle = update.get("weight") == 0 or ("source" in update and str(update["source"]) == str(update.get("target")))
        fields = " ".join(f"{name}={value!r:.100}" for name, value in update.items())
        yield f"{verb or ('insert' if sign > 0 else 'delete')} {fields}" + " (which changes no graph)" * idle
    if len(batch) > _UPDATES:
        yield f"and {len(batch) - _UPDATES:,} more"


def _cells(column: Any) -> list[Any]:
    is_time = isinstance(column, np.ndarray) and column.dtype.kind == "M"
    return list(map(shown_time, column.view(np.int64).tolist()) if is_time else column.tolist())


def _value(parsed: Any, raw: bytes) -> str:
    """A change event's rows come first, since its source is long."""
    if type(parsed) is dict:
        first = {key: parsed[key] for key in ("op", "before", "after") if key in parsed and "after" in parsed}
        parsed = first | {key: value for key, value in parsed.items() if key not in (KEY, HEADER)}
    try:
        text = msgspec.json.encode(parsed).decode()
    except TypeError:  # UNSET, or what only msgpack can hold
        text = _bytes(raw)
    return text if len(text) <= _WIDTH else f"{text[:_WIDTH]}..."


def _bytes(data: bytes) -> str:
    text = data[:_WIDTH].decode(errors="replace")
    return (
        text
        if text.isprintable() and "\ufffd" not in text
        else f"bytes {data[:32].hex(' ')}{' ...' * (len(data) > 32)}"
    )
