"""A pipeline with a graph for each tenant, and what its topics hold."""

import json
from collections import Counter, defaultdict

from sparsiflow.protocols.transports import Partition
from sparsiflow.topics.scanning import records_between
from sparsiflow.wire.messages import GraphManifest, decode
from sparsiflow.wire.results import ResultAssembler
from tests.support.pipeline import PATIENCE


def event(tenant, source, target, **more):
    return json.dumps({"tenant": tenant, "source": source, "target": target, **more}).encode()


def pairs_of(columns):
    """Weights by the ends' names as texts, in order."""
    rows = zip(*(columns[name] for name in ("source", "target", "weight")), strict=True)
    return Counter({tuple(sorted((str(source), str(target)))): weight for source, target, weight in rows})


class Tenants:
    def __init__(self, pipeline, partitions):
        self.pipeline, self.edges_topic, self.catch_up = pipeline, f"{pipeline.output}.edges", pipeline.catch_up
        pipeline.create_input(partitions)
        pipeline.settings |= {"graph_field": "tenant", "edges_topic": self.edges_topic}

    def send(self, values, partition=0, keys=None, timestamps=None):
        self.pipeline.send(values, partition, keys=keys and [key.encode() for key in keys], timestamps=timestamps)

    def publications(self):
        """Every result in the output topic, in order."""
        assemblers = defaultdict(ResultAssembler)
        for key, value in self._read(self.pipeline.output):
            assembler = assemblers[key.rpartition(b":")[0]]
            if value and assembler.take(message := decode(value)):
                assert isinstance(message, GraphManifest)
                yield assembler.publication()

    def newest(self):
        return {one.manifest.graph: one.manifest for one in self.publications()}

    def doubted(self):
        return {name for name, manifest in self.newest().items() if not manifest.report["meets_epsilon"]}

    def results(self):
        """The pairs of each graph that is not empty."""
        newest = {one.manifest.graph: pairs_of(one.columns) for one in self.publications()}
        return {name: pairs for name, pairs in newest.items() if pairs}

    def records(self, topic):
        """What compaction would leave."""
        return [json.loads(value) for value in dict(self._read(topic)).values() if value]

    def edges(self):
        graphs = defaultdict(Counter)
        for one in self.records(self.edges_topic):
            graphs[one["graph"]][tuple(sorted((str(one["source"]), str(one["target"]))))] += one["weight"]
        return dict(graphs)

    def _read(self, topic):
        transport = self.pipeline.transport
        span = transport.describe(topic).spans[Partition(topic, 0)]
        for records in records_between(transport, topic, span.start, span.written, PATIENCE):
            yield from zip(records.keys or (), records.values, strict=True)
