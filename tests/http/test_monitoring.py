"""/metrics, /healthz, /readyz and the logs."""

import json
import re
import threading

import numpy as np
import pytest

from sparsiflow import SparsiflowError
from sparsiflow_sketches.errors import SettingsError
from tests.support.groups import Groups
from tests.support.many_graphs import served
from tests.support.pipeline import PATIENCE, at, until
from tests.support.shell import ROOT
from tests.support.updates import Updates, laplacian

UPDATES = Updates.random()


def test_metrics_describe_the_run(pipeline, client):
    pipeline.send([b"bad", *UPDATES.messages()])
    with pipeline.operator(publish_every="0s") as operator:
        until(lambda: operator.status.recovery_seconds)
        values = client.metrics()
        assert client.codes("/healthz", "/readyz", "/other") == [200, 200, 404]
        assert client.codes("/", "/page/status.json", "/page/drawing.json", "/api/v1/report") == [404] * 4
    counts = {"updates_total": len(UPDATES), "dead_letters_total": 1, "lag": 0, "generation": 1, "meets_epsilon": 1}
    assert counts.items() <= values.items()
    result = pipeline.newest()
    cut = result.report["structure"]["weakest_cut"]
    assert values["error"] == result.report["error"]
    assert (values["weakest_cut_conductance"], values["weakest_cut_vertices"]) == (cut["conductance"], cut["vertices"])
    matrix = laplacian(80, *result.columns().values())
    fiedler = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))[1]
    assert (values["components"], values["fiedler"]) == (1, pytest.approx(fiedler, rel=0.02))
    assert np.isnan(values["window_start_ms"])
    for name in ("state_bytes", "checkpoint_age_seconds", "checkpoint_seconds", "recovery_seconds"):
        assert values[name] > 0


def test_the_manual_lists_every_metric_and_the_alerts_use_no_other(pipeline, client):
    pipeline.send([])
    with pipeline.operator():
        names = {name.partition(".")[0] for name in client.metrics()}
    manual, rules = ((ROOT / path).read_text() for path in ("docs/monitoring.md", "deploy/alerts.yml"))
    with served(pipeline):
        names |= client.metrics().keys()
    assert set(re.findall(r"sparsiflow_(\w+)", manual + rules)) <= names <= set(re.findall(r"`(\w+)`", manual))


def test_a_change_is_counted_once_and_not_again_after_a_restart(pipeline, client):
    groups = Groups(100, 90, 80, 30)
    pipeline.send([groups.inserted()])
    with pipeline.operator(publish_every="0s") as operator:
        until(lambda: operator.status.newest)
        assert client.metrics()["community_changes_total.isolating"] == 0
        pipeline.send([groups.cut_off(3)])
        until(lambda: operator.status.newest.generation == 2)
        values = client.metrics()
    stated = pipeline.newest().report["communities"]
    assert (values["communities"], values["modularity"], values["churn"]) == (4, stated["modularity"], stated["churn"])
    assert [values[f"community_changes_total.{kind}"] for kind in ("isolating", "split", "gone")] == [1, 0, 0]
    assert [figures.detached_communities for figures in operator.status.history] == [0, 1]
    assert values["detached_communities"] == 1
    with pipeline.operator() as operator:
        assert [noted.change["kind"] for noted in operator.status.changes] == ["isolating"]
        assert client.metrics()["community_changes_total.isolating"] == 0


def test_metrics_follow_the_window(pipeline, client):
    times = [1_700_000_000_000 + 60_000 * minute for minute in (100, 0)]
    pipeline.send([b'{"source": 1, "target": 2, "time": %d}' % times[0]])
    with pipeline.operator(window="10m", slide="1s", time_field="time") as operator:
        until(lambda: operator.status.updates)
        pipeline.send([b'{"source": 1, "target": 2, "time": %d}' % times[1]])
        until(lambda: operator.status.late_events)
        values = client.metrics()
    expected = {"window_start_ms": times[0] - 600_000, "window_end_ms": times[0], "late_events_total": 1}
    assert expected.items() <= values.items()


def test_the_page_has_the_newest_result_and_dead_letters_after_a_restart(pipeline, client):
    pipeline.send([b"bad", UPDATES.message()])
    pipeline.catch_up()
    with pipeline.operator(page=True):
        until(lambda: client.json("/page/status.json")["drawn"])
        status, drawing = (client.json(f"/page/{name}.json") for name in ("status", "drawing"))
        assert client.codes(*(f"/{path}" for path in re.findall(r'"(page/\S+)"', client.request("/").text))) == [
            200,
            200,
        ]
    result = pipeline.newest()
    assert [refused["where"] for refused in status["refusals"]] == ["in[0] offset 0"]
    assert status["result"]["generation"] == drawing["generation"] == 1
    names = np.array(drawing["names"], int)
    assert set(map(frozenset, names[drawing["ends"]])) == set(map(frozenset, np.c_[result.source, result.target]))
    assert set(names[np.array(drawing["group"]) == 1]) == set(result.weakest_side())


def test_the_page_needs_an_address(pipeline):
    with pytest.raises(SettingsError, match="--page needs --http"):
        pipeline.catch_up(page=True)


def test_healthz_fails_while_the_loop_is_stuck(pipeline, client):
    release = threading.Event()
    pipeline.send([])
    with at("dead-letters-written", lambda: release.wait(PATIENCE)), pipeline.operator(stuck_after="1s"):
        pipeline.send([b"bad"])
        until(lambda: client.codes("/healthz", "/readyz") == [503, 503])
        release.set()
        until(lambda: client.codes("/healthz") == [200])


def test_it_is_alive_but_not_ready_while_it_starts(pipeline, client):
    answers = []
    pipeline.send([])
    with at("checkpoint-done", lambda: answers.extend(client.codes("/healthz", "/readyz"))):
        pipeline.consume()
    assert answers == [200, 503]


def test_a_port_in_use_is_named(pipeline, client, tmp_path):
    pipeline.send([])
    with pipeline.operator(), pytest.raises(SparsiflowError, match=f"cannot serve HTTP on {pipeline.settings['http']}"):
        pipeline.catch_up(state_dir=tmp_path / "other")


def test_json_logs_are_json_to_the_last_line(pipeline):
    pipeline.send([UPDATES.message(), b"bad"])
    run = pipeline.spawn(log_format="json", on_error="stop")
    run.ends_with(1)
    lines = [json.loads(line) for line in run.log.splitlines()]
    assert all(line.keys() == {"time", "level", "logger", "message"} for line in lines)
    assert lines[-1]["level"] == "error"
    assert "bad message at in[0] offset 1" in lines[-1]["message"]


def test_a_message_cannot_forge_a_line_of_the_plain_log(pipeline):
    pipeline.send([json.dumps({"op": "x\nforged \x1b[2J", "source": 1, "target": 2}).encode()])
    run = pipeline.spawn()
    run.await_log("dead letter 1")
    assert "\x1b" not in run.log
    assert {line.split()[1] for line in run.log.splitlines()} == {"info", "warning"}
