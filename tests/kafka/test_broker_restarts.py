"""The broker goes away, in the middle of the stream and in the middle of a transaction."""

import threading

import pytest

from sparsiflow.background import in_background
from tests.support.pipeline import PATIENCE, SEED, Pipeline, at, until
from tests.support.updates import Updates

UPDATES = Updates.random()


@pytest.fixture
def pipeline(own_broker, topic, tmp_path):
    with Pipeline(topic, tmp_path, bootstrap_servers=own_broker.address) as pipeline:
        pipeline.settings |= {"broker_timeout": "5s", "max_outage": "10m"}
        yield pipeline


def test_a_restart_in_the_middle_of_the_stream(pipeline, own_broker):
    first, second = UPDATES.split(2)
    pipeline.send([*first.messages(), b"bad"])
    with pipeline.operator(publish_every="100ms") as operator:
        results = pipeline.subscribe(max_outage="10m")
        assert first.error_of(next(results)) <= 0.3
        own_broker.stop()
        until(lambda: not operator.status.ready)
        own_broker.start()
        pipeline.send([b"worse", second.message()])
        result = next(results)
        until(lambda: operator.status.ready)
    assert result.report["generation"] == 2
    assert UPDATES.error_of(result) <= 0.3
    assert pipeline.sketch() == UPDATES.sketch(SEED)
    assert [letter.value for letter in pipeline.letters()] == [b"bad", b"worse"]


def test_a_kill_in_the_middle_of_a_transaction(pipeline, own_broker):
    pipeline.send(UPDATES.messages())
    killed = threading.Event()

    def kill_once():
        if not killed.is_set():
            own_broker.kill()
            killed.set()

    with at("transaction-written", kill_once), pipeline.operator(publish_every="100ms") as operator:
        until(lambda: operator.status.publish_failures)
        own_broker.start()
        until(lambda: operator.status.generation)
    assert [manifest.generation for manifest in pipeline.manifests()] == [1]
    assert UPDATES.error_of(pipeline.newest()) <= 0.3
    assert pipeline.sketch() == UPDATES.sketch(SEED)


def test_a_broker_that_stays_away_ends_the_run_with_a_checkpoint(pipeline, own_broker):
    pipeline.send(UPDATES.messages())
    operator = pipeline.operator(max_outage="1s", broker_timeout="4s")
    running = in_background(operator.run, "test")
    until(lambda: operator.status.updates == len(UPDATES) or running.done())
    own_broker.stop()
    assert f"{own_broker.address}" in str(running.exception(PATIENCE))
    assert "--max-outage" in str(running.exception())
    assert pipeline.sketch() == UPDATES.sketch(SEED)
