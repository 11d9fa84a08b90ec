"""Operators that share a group: one that is killed at any step, paused, or without a partition."""

import re
import signal
from collections import Counter
from contextlib import closing

import pytest

from kafka import KafkaConsumer, TopicPartition
from tests.support.pipeline import until
from tests.support.tenants import Tenants, event

NAMES = "abcd"


@pytest.fixture
def tenants(pipeline):
    pipeline.settings |= {"group": pipeline.group, "broker_timeout": "5s", "no_communities": True}
    return Tenants(pipeline, partitions=2)


def send_round(tenants, truth, number):
    """Each graph keeps to a partition. A pair is repeated, so that an update which counts twice shows."""
    for at, name in enumerate(NAMES):
        tenants.send([event(name, 0, 1), event(name, 1, number + 2), b"bad"][: 3 - (at > 0)], partition=at % 2)
        truth.setdefault(name, Counter()).update([("0", "1"), ("1", str(number + 2))])


def assert_generations_count_up(tenants):
    for name in NAMES:
        generations = [one.manifest.generation for one in tenants.publications() if one.manifest.graph == name]
        assert generations == list(range(1, len(generations) + 1))


@pytest.mark.parametrize(
    ("point", "times"),
    [("catalog-written", 2), ("transaction-written", 3), ("catalog-committed", 3)],
)
def test_a_kill_at_any_step_loses_and_doubles_nothing(tenants, point, times):
    truth = {}
    send_round(tenants, truth, 0)
    tenants.pipeline.spawn(crash_at=(point, times), until_caught_up=True).ends_with(-signal.SIGKILL)
    send_round(tenants, truth, 1)
    assert tenants.catch_up().dead_letters == 2
    assert tenants.results() == tenants.edges() == truth
    assert [letter.offset for letter in tenants.pipeline.letters()] == [2, 7]
    assert_generations_count_up(tenants)


def test_one_that_is_paused_before_a_commit_and_wakes_changes_nothing(tenants, client):
    pipeline, truth, quick = tenants.pipeline, {}, {"publish_every": "200ms", "transport": client}
    send_round(tenants, truth, 0)
    paused = pipeline.spawn(crash_at=("pause:catalog-written", 3), **quick)  # its first results are ready to go out
    paused.await_log("wrote checkpoint 1")
    until(lambda: paused.is_paused)
    send_round(tenants, truth, 1)
    tenants.catch_up()
    published = [one.manifest.id for one in tenants.publications()]
    paused.send_signal(signal.SIGCONT)
    paused.await_log("gone to another operator")
    until(lambda: paused.log.count("took over") == 4)
    assert [one.manifest.id for one in tenants.publications()] == published
    send_round(tenants, truth, 2)
    until(lambda: tenants.results() == truth)
    paused.terminate()
    paused.ends_with(0)
    assert tenants.edges() == truth
    assert_generations_count_up(tenants)


def test_a_standby_is_ready_and_takes_over(tenants):
    pipeline, truth = tenants.pipeline, {}
    pipeline.settings |= {"group": None, "publish_every": "200ms"}
    send_round(tenants, truth, 0)
    with pipeline.operator() as first, pipeline.operator() as second:
        until(lambda: sorted((first.status.partitions, second.status.partitions)) == [0, 2])
        active, standby = sorted((first, second), key=lambda one: -one.status.partitions)
        until(lambda: standby.status.ready and active.status.graphs == len(NAMES))
        active.stop()
        send_round(tenants, truth, 1)
        until(lambda: standby.status.partitions == 2 and tenants.results() == truth)
    assert_generations_count_up(tenants)


def test_both_clients_write_a_note_that_the_other_can_find_the_end_of(tenants, client):
    pipeline = tenants.pipeline
    tenants.send([event("a", 1, 2)])
    tenants.catch_up(transport=client)
    with closing(
        KafkaConsumer(bootstrap_servers=pipeline.connection["bootstrap_servers"], group_id=pipeline.group)
    ) as raw:
        note = raw.committed(TopicPartition(pipeline.input, 0), metadata=True).metadata
    assert re.fullmatch(r"sparsiflow:\w+:[-\w]+\.catalog\0", note)
