"""Updates in, sparsifiers out, for each kind of sketch."""

import json

import msgpack
import numpy as np
import pytest
from kafka.admin import ConfigResource

from kafka import TopicPartition
from sparsiflow import Sparsifier
from tests.support.pipeline import SEED, until
from tests.support.updates import Updates, true_error


def test_the_commands_give_a_sparsifier_of_a_folded_graph_and_never_show_the_seed(pipeline, tmp_path):
    updates = Updates.random(900, 0.95)
    pipeline.send(updates.messages(20_000))
    run = pipeline.spawn(storage="sketch", epsilon=0.5, until_caught_up=True, log_level="debug")
    run.ends_with(0)
    output, report = tmp_path / "sparse.csv", tmp_path / "report.json"
    pipeline.spawn("subscribe", topic=pipeline.output, once=True, output=output, report=report).ends_with(0)

    source, target, weight = np.loadtxt(output, delimiter=",", skiprows=1).T
    assert updates.error_of(Sparsifier(source.astype(int), target.astype(int), weight, {})) <= 0.5
    assert len(weight) <= 4 * 900 / 0.5**2
    assert json.loads(report.read_text())["generation"] == 1
    assert pipeline.sketch().exact() is None
    shown = run.log.encode() + report.read_bytes() + pipeline.raw(pipeline.output)
    assert str(SEED).encode() not in shown
    assert msgpack.packb(SEED) not in shown


@pytest.mark.parametrize(
    ("graph", "settings"),
    [
        pytest.param((900, 0.95, 2**20), {"storage": "sketch", "epsilon": 0.5}, id="weighted"),
        pytest.param((60, 1.0, 1), {"engine": "paper", "epsilon": 0.6}, id="paper"),
    ],
)
def test_a_graph_passes_with_a_restart_in_between(pipeline, graph, settings):
    updates = Updates.random(*graph)
    first, second = updates.split(2)
    pipeline.send(first.messages(20_000))
    pipeline.consume(**settings)
    pipeline.send(second.messages(20_000))
    assert pipeline.catch_up(seed=None, **settings).updates == len(updates)
    result = pipeline.newest()
    assert updates.error_of(result) <= settings["epsilon"]
    assert result.report["meets_epsilon"]


@pytest.mark.parametrize(("engine", "count"), [("default", 40_000), ("paper", 1500)])
def test_rows_pass_with_a_restart_in_between(pipeline, tmp_path, engine, count):
    rng = np.random.default_rng(1)
    matrix = rng.standard_t(3, (count, 4)) * [1, 10, 100, 1000]
    np.save(tmp_path / "matrix.npy", matrix)
    settings = {"dictionary": tmp_path / "matrix.npy", "storage": "sketch", "engine": engine, "epsilon": 0.5}
    pipeline.send([msgpack.packb({"row": list(range(count))})])
    pipeline.consume(**settings)
    pipeline.send([b'{"op": "delete", "row": 0}', msgpack.packb({"op": "delete", "row": list(range(1, count // 3))})])
    pipeline.catch_up(**settings)

    result, live = pipeline.newest(), matrix[count // 3 :]
    chosen = matrix[result.row]
    assert true_error(live.T @ live, chosen.T * result.weight @ chosen) <= 0.5
    assert result.row.min() >= count // 3
    assert len(result.row) < len(live)


def test_only_news_is_published_and_a_dead_letter_or_a_new_size_budget_is_news(pipeline):
    updates = Updates.random()
    pipeline.send(updates.messages())
    pipeline.catch_up()
    published = pipeline.values(pipeline.output)
    pipeline.send([msgpack.packb({"source": [], "target": []})])
    assert pipeline.catch_up().generation == 1
    assert pipeline.values(pipeline.output) == published

    pipeline.send([b"the report counts a bad message"])
    assert pipeline.catch_up().generation == 2
    assert pipeline.newest().report["dead_letters"] == 1

    assert pipeline.catch_up(max_edges=400).generation == 3
    result = pipeline.newest()
    assert len(result) <= 400
    assert updates.error_of(result) <= result.report["error"] + 0.02


def test_a_result_beyond_the_brokers_message_limit_comes_whole(pipeline):
    names = [f"{number:05}-" + "é" * 100 for number in range(8001)]
    pipeline.send(msgpack.packb({"source": names[0], "target": names[start::8]}) for start in range(1, 9))
    pipeline.catch_up()
    (manifest,) = pipeline.manifests()
    assert manifest.chunks > 3
    result = pipeline.newest()
    assert {*result.source, *result.target} == set(names)
    assert result.weight.tolist() == [1] * 8000


def test_a_subscriber_starts_at_the_newest_result_and_follows_a_running_operator(pipeline):
    with_path = [f'{{"source": {vertex}, "target": {vertex + 1}}}'.encode() for vertex in range(3)]
    pipeline.send(with_path[:1])
    with pipeline.operator(publish_every="100ms") as operator:
        until(lambda: operator.status.generation == 1)
        pipeline.send(with_path[1:2])
        until(lambda: operator.status.generation == 2)
        pipeline.span(pipeline.output)  # a commit returns a moment before it can be read
        results = pipeline.subscribe()
        second = next(results)
        pipeline.send(with_path[2:])
        third = next(results)
    assert [(len(result), result.report["generation"]) for result in (second, third)] == [(2, 2), (3, 3)]
    assert [(read["topic"], read["start"], read["end"]) for read in third.report["offsets"]] == [(pipeline.input, 0, 3)]


def test_the_output_topic_is_made_compact_and_lag_monitors_see_the_offsets(pipeline):
    pipeline.send(Updates.random()[:100].messages(10))
    group, partition = f"sparsiflow.{pipeline.output}", TopicPartition(pipeline.input, 0)
    with pipeline.admin() as admin, pipeline.operator(checkpoint_every="100ms"):

        def committed():
            commit = admin.list_group_offsets(group)[group].get(partition)
            return commit and commit.offset

        until(lambda: committed() == 10)
        configs = admin.describe_configs([ConfigResource("TOPIC", pipeline.output)])["topic"][pipeline.output]
    assert configs["cleanup.policy"]["value"] == "compact"


def test_several_input_topics_add_up(pipeline, topic):
    updates = Updates.random()
    pipeline.send(updates[0::2].messages())
    pipeline.send(updates[1::2].messages(), topic=topic("more"))
    pipeline.consume(input_topic=[pipeline.input, topic("more")])
    assert pipeline.sketch() == updates.sketch(SEED)
