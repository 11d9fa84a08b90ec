"""/metrics, /healthz, /readyz and the logs."""

import http.client
import json
import threading
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from sparsiflow import SparsiflowError
from tests.support.broker import free_port
from tests.support.pipeline import PATIENCE, at, until
from tests.support.updates import Updates

UPDATES = Updates.random()


@pytest.fixture
def get(pipeline):
    pipeline.settings["http"] = address = f"127.0.0.1:{free_port()}"

    def get(path):
        with closing(http.client.HTTPConnection(address, timeout=PATIENCE)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()

    return get


def test_metrics_describe_the_run(pipeline, get):
    pipeline.send([b"bad", *UPDATES.messages()])
    with pipeline.operator(publish_every="0s") as operator:
        until(lambda: operator.status.recovery_seconds)
        families = text_string_to_metric_families(get("/metrics")[1])
        assert [get(path)[0] for path in ("/healthz", "/readyz", "/other")] == [200, 200, 404]
    values = {sample.name.removeprefix("sparsiflow_"): sample.value for family in families for sample in family.samples}
    counts = {"updates_total": len(UPDATES), "dead_letters_total": 1, "lag": 0, "generation": 1, "meets_epsilon": 1}
    assert counts.items() <= values.items()
    assert values["error"] == pipeline.newest().report["error"]
    for name in ("state_bytes", "checkpoint_age_seconds", "checkpoint_seconds", "recovery_seconds"):
        assert values[name] > 0


def test_healthz_fails_while_the_loop_is_stuck(pipeline, get):
    release = threading.Event()
    pipeline.send([])
    with at("dead-letters-written", lambda: release.wait(PATIENCE)), pipeline.operator(stuck_after="1s"):
        pipeline.send([b"bad"])
        until(lambda: get("/healthz")[0] == get("/readyz")[0] == 503)
        release.set()
        until(lambda: get("/healthz")[0] == 200)


def test_it_is_alive_but_not_ready_while_it_starts(pipeline, get):
    answers = []
    pipeline.send([])
    with at("checkpoint-done", lambda: answers.extend((get("/healthz")[0], get("/readyz")[0]))):
        pipeline.consume()
    assert answers == [200, 503]


def test_a_port_in_use_is_named(pipeline, get, tmp_path):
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
