"""TLS with SCRAM, in every command that talks to the broker."""

import pytest

from sparsiflow import SparsiflowError
from tests.support.pipeline import Child, Pipeline, flags


@pytest.fixture
def pipeline(own_broker, topic, tmp_path):
    login = own_broker.login
    (tmp_path / "password").write_text(login.password + "\n")
    connection = {
        "bootstrap_servers": login.address,
        "security_protocol": "SASL_SSL",
        "ssl_cafile": str(login.cafile),
        "sasl_username": login.username,
        "sasl_password_file": str(tmp_path / "password"),
    }
    with Pipeline(topic, tmp_path, **connection) as pipeline:
        yield pipeline


def test_every_command_logs_in_and_the_password_is_written_nowhere(pipeline, own_broker, tmp_path):
    password = own_broker.login.password
    (tmp_path / "edges.csv").write_text("source,target\nann,bo\nbo,cy\n")
    pipeline.send([b"bad"])
    arguments = ["send", str(tmp_path / "edges.csv"), *flags(pipeline.connection | {"topic": pipeline.input})]
    Child(arguments, tmp_path / "send.log").ends_with(0)
    common = {"log_level": "debug", "delta_topic": pipeline.deltas, "until_caught_up": True}
    pipeline.spawn("worker", input_topic=pipeline.input, group=pipeline.group, seed=1, **common).ends_with(0)
    by_variable = {"sasl_password_file": None, "environment": {"SPARSIFLOW_SASL_PASSWORD": password}}
    pipeline.spawn(seed=1, **common, **by_variable).ends_with(0)
    subscriber = pipeline.spawn("subscribe", topic=pipeline.output, once=True, sasl_mechanism="SCRAM-SHA-256")
    subscriber.ends_with(0)

    assert "ann" in subscriber.log
    written = [path.read_bytes() for path in (*tmp_path.glob("*.log"), *pipeline.state.iterdir())]
    written += map(pipeline.raw, (pipeline.output, pipeline.deltas, f"{pipeline.deltas}.dead"))
    assert password.encode() not in b"".join(written)


def test_a_wrong_password_is_named_in_one_line(pipeline):
    run = pipeline.spawn(sasl_password_file=None, environment={"SPARSIFLOW_SASL_PASSWORD": "open-sesame"})
    run.ends_with(1)
    (line,) = run.log.splitlines()
    assert "refused authentication" in line
    assert "open-sesame" not in line


def test_a_certificate_that_is_not_trusted_is_named(pipeline):
    with pytest.raises(SparsiflowError, match=r"(?i)certificate.verify.failed"):
        pipeline.catch_up(ssl_cafile=None, broker_timeout="3s")
