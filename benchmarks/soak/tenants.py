"""The input of a group's round, which has many graphs, and what should have been published of each.

Every graph is part of one fixed tree, with whole weights. A tree is its own sparsifier, so a result has to equal the
truth exactly. The truth is worked out from the input topic with plain decoders alone.
"""

import json
import time
from collections import Counter, defaultdict, deque
from typing import NamedTuple

import numpy as np

from .load import BAD, Record, Stream
from .oracle import SLIDE_MS, WINDOW_MS

PARTITIONS = 6
GRAPHS = 600
_VERTICES = 60
_MESSAGES = 40  # in a transaction
_LIVE_MESSAGES = 1200
_ROWS = 1500
_SHARES = 1 / np.arange(3, GRAPHS // PARTITIONS + 3)
"""How often each graph of a partition is chosen. The rare ones leave memory, become empty and come back."""


class _Tenants(Stream):
    """Its records go to all partitions, and each graph's to one."""

    def _edge(self, partition):
        rank, vertex = self._rng.choice(len(_SHARES), p=_SHARES / _SHARES.sum()), int(self._rng.integers(1, _VERTICES))
        return {"tenant": f"shop {rank * PARTITIONS + partition}/é", "source": vertex, "target": (vertex - 1) // 3}

    def _edges_by_partition(self):
        return [(number % PARTITIONS, self._edge(number % PARTITIONS)) for number in range(_MESSAGES)]


class TenantChurn(_Tenants):
    """Inserts, each of which is deleted later."""

    def __init__(self, rng):
        super().__init__(rng)
        self._live, self._newest = deque(), []

    def next(self, _):
        self._newest = self._edges_by_partition()
        old = [self._live.popleft() for _ in range(len(self._live) - _LIVE_MESSAGES)]
        deletes = [(partition, edge | {"op": "delete"}) for partition, edge in old]
        return [Record(partition, json.dumps(edge).encode()) for partition, edge in self._newest + deletes]

    def committed(self):
        self._live += self._newest


class TenantEvents(_Tenants):
    """Inserts with a time. They are out of order, and some come too late."""

    def next(self, _):
        behind = self._rng.integers(np.where(self._rng.random(_MESSAGES) < 0.9, 3000, 2 * WINDOW_MS))
        times = (int(time.time() * 1000) - behind).tolist()
        timed = zip(self._edges_by_partition(), times, strict=True)
        return [Record(partition, json.dumps(edge).encode(), time=when) for (partition, edge), when in timed]


class TenantTable(_Tenants):
    """Keyed rows that are removed, delivered twice, or replaced, mostly by a row of another graph."""

    def next(self, _):
        records = []
        for partition, edge in self._edges_by_partition():
            key = b"row-%d-%d" % (partition, self._rng.integers(_ROWS // PARTITIONS))
            value = None if self._rng.random() < 0.2 else json.dumps(edge).encode()
            records += [Record(partition, value, key)] * (2 if self._rng.random() < 0.05 else 1)
        return records


class _Update(NamedTuple):
    offset: int
    time: int
    pair: frozenset
    sign: int


class TenantOracle:
    def __init__(self, records, windowed=False, keyed=False):
        """A keyed record counts as a delete of its key's last row, and an insert of its own."""
        self._windowed, self._keyed = windowed, keyed
        self.bad = sorted((one.partition(), one.offset()) for one in records if one.value() == BAD)
        self._updates, self._partitions, rows = defaultdict(list), {}, {}
        for record in (one for one in records if one.value() != BAD):
            edge = record.value() and json.loads(record.value())
            changes = [(edge, -1 if edge and edge.get("op") == "delete" else 1)]
            if keyed:
                changes.append((rows.get(record.key()), -1))
                rows[record.key()] = edge
            for one, sign in changes:
                if one:
                    pair = frozenset((one["source"], one["target"]))
                    self._updates[one["tenant"]].append(_Update(record.offset(), record.timestamp()[1], pair, sign))
                    self._partitions[one["tenant"]] = record.partition()

    @property
    def updates(self):
        return sum(map(len, self._updates.values()))

    def final_graphs(self):
        """The weights by pair of each graph that is not empty."""
        return {name: rows for name, updates in self._updates.items() if (rows := self._graph(updates)[0])}

    def require_right(self, results):
        """Raises AssertionError unless each result is its graph at its offsets, and follows the one before."""
        newest, emptied = {}, set()
        for result in results:
            manifest, name = result.manifest, result.manifest["graph"]
            what, report = f"generation {manifest['generation']} of {name}", manifest["report"]
            end = self._end(manifest)
            updates = [update for update in self._updates[name] if update.offset < end]
            rows, start = self._graph(updates)
            assert result.rows == rows, f"{what} should be {rows} at offset {end}, and is {result.rows}"
            assert report["meets_epsilon"], f"{what} does not vouch: {report}"
            assert report.get("window_start_ms") == start, f"{what}: its window should start at {start}: {report}"
            if not (self._windowed or self._keyed or name in emptied):  # a forgotten graph begins its count anew
                assert manifest["updates"] == len(updates), (
                    f"{what} has {manifest['updates']} of {len(updates)} updates"
                )
            if before := newest.get(name):
                step = manifest["generation"] - before.manifest["generation"]
                assert step == 1 or (step > 1 and not before.rows), f"{what} follows {before.manifest['generation']}"
                assert end >= self._end(before.manifest), f"{what} has read less than the one before"
            newest[name] = result
            emptied |= set() if rows else {name}
        last = {name: rows for name, result in newest.items() if (rows := result.rows)}
        require_same_graphs(last, self.final_graphs(), "the newest results")

    def _end(self, manifest):
        ends = {read["partition"]: read["end"] for read in manifest["offsets"]}
        return ends[self._partitions[manifest["graph"]]]

    def _graph(self, updates):
        """The weights by pair, and where the window should start: each graph has a clock of its own."""
        start, weights = None, Counter()
        if self._windowed and updates:
            start = (max(update.time for update in updates) - WINDOW_MS) // SLIDE_MS * SLIDE_MS
        for update in updates:
            if start is None or update.time >= start:
                weights[update.pair] += update.sign
        return {pair: weight for pair, weight in weights.items() if weight}, start


def graphs_in(records):
    """What a consumer of the edges topic ends with."""
    graphs = defaultdict(dict)
    for row in map(json.loads, filter(None, {record.key(): record.value() for record in records}.values())):
        graphs[row["graph"]][frozenset((row["source"], row["target"]))] = row["weight"]
    return dict(graphs)


def require_same_graphs(found, due, where):
    wrong = sorted(name for name in {*found, *due} if found.get(name) != due.get(name))
    assert not wrong, (
        f"{len(wrong)} graphs are wrong in {where}: {wrong[0]} is {found.get(wrong[0])}, not {due.get(wrong[0])}"
    )
