"""A shard without a broker or a store, for tests to feed and to look into."""

import json
from copy import deepcopy
from types import SimpleNamespace

from sparsiflow.checkpoints.format import Ledger
from sparsiflow.formats.decoder import Decoder
from sparsiflow.graphs.doubts import Tally
from sparsiflow.graphs.named import NamedGraph, Recipe
from sparsiflow.graphs.shard import Shard
from sparsiflow.kinds.graph import GraphKind
from sparsiflow.protocols import FormatSettings, SketchSettings
from sparsiflow.protocols.transports import Partition, Records
from sparsiflow.service.consuming.applier import Applier
from sparsiflow.stages.contract import Source
from tests.support.tenants import pairs_of

START = 1_600_000_000_000


def edge(tenant, target, **more):
    return {"tenant": tenant, "source": 0, "target": target, **more}


class Shelf(dict):
    def stored_bytes(self, graph):
        return len(self.get(graph, b""))

    def load(self, graphs):
        return {name: self[name] for name in graphs if name in self}

    def put(self, graphs):
        self.update({name: one.data for name, one in graphs.items()})


class ShardRig:
    def __init__(self, selection, time_field=None, most_bytes=2**40, seed=3, partition=None):
        self.selection, self.partition = selection, partition or Partition("in", 0)
        self.recipe = Recipe(GraphKind(), SketchSettings(seed=seed), selection, most_bytes)
        self.decoder = Decoder(GraphKind(), FormatSettings(graph_field="tenant", time_field=time_field))
        self.shelf, self.offset = Shelf(), 0
        self.open(Tally(), {})

    def open(self, tally, sections):
        self.shard, ledger = Shard(self.recipe, self.decoder, self.shelf, tally, sections), Ledger()
        ledger.inputs.begin(self.partition, "", self.offset)
        reader = self.selection.reader(self.decoder, 2**20, 60)
        for stage in self.shard.stages:
            stage.open(
                Source(
                    SimpleNamespace(offsets_at=lambda *_: {}),
                    SimpleNamespace(first={}, first_spans={}),
                    reader,
                    ledger.inputs,
                    [],
                    False,
                )
            )
        self.applier = Applier(self.shard, ledger, reader, "dead-letter", print)

    def take(self, records):
        """Each is a key, a value and a time."""
        keys, values, times = zip(*records, strict=True)
        offsets, self.offset = range(self.offset, self.offset + len(keys)), self.offset + len(keys)
        values = [value and json.dumps(value).encode() for value in values]
        self.applier.take(
            [Records(self.partition, offsets, values, self.offset, [str(k).encode() for k in keys], times)]
        )

    def deal(self, evict=lambda names: []):
        self.shard.begin_dealing()
        while self.shard.dealing:
            self.shard.deal(30_000)
            self.shard.evict(evict(list(self.shard.residents)))

    def restart(self):
        self.deal()
        self.shelf.put(self.shard.take_changes())
        self.open(deepcopy(self.shard.tally), {name: memoryview(data) for name, data in self.shard.sections().items()})

    def graphs(self):
        self.restart()
        return {name: NamedGraph(self.recipe, data) for name, data in self.shelf.items()}

    def pairs(self):
        found = {name: pairs_of(graph.sketch.exact().columns()) for name, graph in self.graphs().items()}
        return {name: pairs for name, pairs in found.items() if pairs}
