"""What a subscriber makes of an output topic that is empty, untidy or ahead of it."""

import pytest

from sparsiflow import SparsiflowError
from sparsiflow.wire.chunks import chunked, stamp
from sparsiflow.wire.messages import Manifest
from sparsiflow.wire.table import layout, pieces
from tests.support.updates import Updates

EDGES = Updates.random()


def result(generation):
    """The messages of a result with as many edges as its generation."""
    edges = EDGES[:generation]
    table = {"source": edges.source, "target": edges.target, "weight": edges.weight * 1.0}
    payload, (columns, rows) = b"".join(pieces(table)), layout(table)
    origin = {"kind": "graph", "offsets": [], "lost": [], "updates": rows, "state_id": "", "max_edges": None}
    manifest = Manifest(
        id=str(generation), **stamp(payload), **origin, generation=generation, columns=columns, rows=rows, report={}
    )
    return [message.value for message in chunked("out", payload, manifest)]


def test_foreign_messages_and_incomplete_results_are_passed_over(pipeline):
    chunk, manifest = result(2)
    pipeline.send([*result(1), chunk, *[b"foreign"] * 30, manifest, *[b"foreign"] * 30, result(3)[0]], topic="out")
    results = pipeline.subscribe()
    assert len(next(results)) == 2
    pipeline.send([result(4)[1], *result(1), *result(5)], topic="out")
    assert len(next(results)) == 5


def test_one_that_falls_behind_what_is_kept_goes_on_with_the_newest(pipeline):
    pipeline.transport.create("out", compact=True)
    pipeline.send(result(1), topic="out")
    results = pipeline.subscribe()
    assert len(next(results)) == 1
    for generation in range(2, 9):
        pipeline.send(result(generation), topic="out")
    assert len(next(results)) == 8


def test_waiting_has_a_limit(pipeline):
    pipeline.transport.create("out")
    with pytest.raises(SparsiflowError, match=r"no sparsifier came on out in 0\.2s"):
        next(pipeline.subscribe(once=True, wait=0.2))


def test_a_missing_topic_is_named(pipeline):
    with pytest.raises(SparsiflowError, match="the topic out does not exist"):
        next(pipeline.subscribe(broker_timeout=1))


def test_an_empty_graph_is_a_result_too(pipeline):
    pipeline.send([b'{"source": "a", "target": "b"}', b'{"op": "delete", "source": "b", "target": "a"}'])
    pipeline.catch_up()
    assert len(pipeline.newest()) == 0
