"""Results of many graphs, made with the wire functions alone, for tests of those who read them."""

import uuid
from contextlib import closing, contextmanager
from itertools import zip_longest

import numpy as np

from sparsiflow.http.server import serving
from sparsiflow.http.status import Status
from sparsiflow.settings.http import HttpSettings
from sparsiflow.settings.sources import from_keywords
from sparsiflow.topics.graph_index import GraphIndex
from sparsiflow.wire.chunks import stamp
from sparsiflow.wire.messages import GraphManifest, Members
from sparsiflow.wire.results import messages_of
from sparsiflow.wire.table import Packed
from tests.support.pipeline import PATIENCE

ODD_NAMES = ["a", " a ", 'a":', "a/../b", "7", "line\nbreak\x1b[2J\x00", "<b>&amp;</b>", "\u202eé😀", "\x01" * 4096]


def path(edges):
    return {"source": np.arange(edges), "target": np.arange(edges) + 1, "weight": np.ones(edges)}


def published(graph, generation, edges, doubts=(), limit=1_000_000, topic="out"):
    """The manifest and the messages of a path in one community."""
    vertices, id = edges and edges + 1, uuid.uuid4().hex
    result = Packed.of(path(edges))
    members = Packed.of({"vertex": np.arange(vertices), "community": np.zeros(vertices, int)})
    report = {"vertices": vertices, "epsilon": 0.5, "error": 0.0, "basis": "measured"}
    manifest = GraphManifest(
        **stamp(result.payload, limit, graph),
        **{"kind": "graph", "offsets": [], "lost": [], "updates": edges, "state_id": "", "max_edges": None},
        id=id,
        graph=graph,
        generation=generation,
        columns=result.columns,
        rows=edges,
        report=report | {"meets_epsilon": not doubts, "doubts": list(doubts)},
        members=Members(
            **stamp(members.payload, limit, graph), id=f"{id}-members", columns=members.columns, rows=members.rows
        ),
    )
    return manifest, list(messages_of(topic, manifest, result.payload, members.payload))


def result(*arguments, **keywords):
    return published(*arguments, **keywords)[1]


def write(pipeline, *results):
    """Appends lists of messages to the topic that they name."""
    messages = [message for one in results for message in one]
    pipeline.transport.create(messages[0].topic)
    with closing(pipeline.transport.writer()) as writer:
        writer.write(messages)


def interleaved(*results):
    """The messages as they lie when several operators publish at once."""
    return [message for row in zip_longest(*results) for message in row if message]


@contextmanager
def served(pipeline, **settings):
    """The HTTP server of a standby in a group that writes to the pipeline's output topic."""
    pipeline.transport.create(pipeline.output)
    counts = ("graphs", "graphs_in_memory", "graphs_doubted", "graphs_unpublished", "partitions", "results")
    index = GraphIndex(pipeline.transport, pipeline.output, PATIENCE)
    status = Status(**dict.fromkeys(counts, 0), ready=True, graph_index=index)
    keywords = {"http": pipeline.settings["http"], "api": True, "page": True, "stuck_after": "1h"} | settings
    with serving(from_keywords([HttpSettings], keywords).load(HttpSettings), status):
        yield status
