"""PLAIN, client certificates, tokens and ACLs, against a broker that checks them."""

import time
from contextlib import closing

import pytest

from sparsiflow import SparsiflowError
from sparsiflow.protocols.transports import Partition
from tests.support.pipeline import SEED, Child, flags, until
from tests.support.secured import SecuredBroker, TokenServer

pytestmark = pytest.mark.kafka


@pytest.fixture(scope="module")
def tokens():
    with closing(TokenServer()) as server:
        yield server


@pytest.fixture(scope="module")
def broker(tokens, start_for_module):
    return start_for_module(lambda folder: SecuredBroker(folder, tokens))


@pytest.fixture
def log_in(broker, pipeline_at, client):
    def log_in(mechanism="OAUTHBEARER", **settings):
        tls = {"security_protocol": "SASL_SSL", "ssl_cafile": str(broker.login.cafile)}
        return pipeline_at(broker.login.address, transport=client, sasl_mechanism=mechanism, **tls, **settings)

    return log_in


def by_url(tokens, user):
    return {"sasl_oauth_token_url": tokens.url, "sasl_oauth_client_id": user, "sasl_oauth_client_secret": tokens.secret}


def passes_a_message(pipeline):
    pipeline.send([b"hello"])
    return pipeline.values(pipeline.input) == [b"hello"]


def test_plain(log_in, broker):
    assert passes_a_message(log_in("PLAIN", sasl_username="ada", sasl_password=broker.login.password))
    with pytest.raises(SparsiflowError, match="refused authentication of ada by PLAIN"):
        log_in("PLAIN", sasl_username="ada", sasl_password="guess")


def test_a_client_certificate(broker, pipeline_at, client):
    tls = {"transport": client, "security_protocol": "SSL", "ssl_cafile": str(broker.login.cafile)}
    own = {"ssl_certfile": str(broker.certificate), "ssl_keyfile": str(broker.key), "ssl_password": broker.key_password}
    assert passes_a_message(pipeline_at(broker.certified_address, **tls, **own))
    with pytest.raises(SparsiflowError, match="cannot reach Kafka"):
        pipeline_at(broker.certified_address, **tls, broker_timeout=1)


def test_a_token_from_a_function(log_in, tokens):
    like_amazons = lambda: (tokens.issue("ada"), int(time.time() + 600) * 1000)  # noqa: E731
    assert passes_a_message(log_in(sasl_oauth_callback=like_amazons, sasl_oauth_extension=("logicalCluster=a",)))
    with pytest.raises(SparsiflowError, match="refused authentication by OAUTHBEARER"):
        log_in(sasl_oauth_callback=lambda: tokens.issue("ada", audience="another"))


@pytest.mark.parametrize("source", ["url", "file"])
def test_clients_outlive_their_first_token(log_in, tokens, tmp_path, monkeypatch, source):
    monkeypatch.setattr(tokens, "life", 3)
    (file := tmp_path / "token").write_text(tokens.issue("ada") + "\n")
    pipeline = log_in(**by_url(tokens, "ada") if source == "url" else {"sasl_oauth_token_file": str(file)})
    expired = time.monotonic() + 4.5
    monkeypatch.setattr(tokens, "life", 600)
    file.write_text(tokens.issue("ada"))
    pipeline.send([b"early"])
    with closing(pipeline.transport.reader({Partition(pipeline.input, 0): 0})) as reader:
        until(lambda: reader.poll(0.1) is None or time.monotonic() > expired)
        pipeline.send([b"late"])
        until(lambda: [b"late"] in [list(records.values) for records in reader.poll(0.1)])
    assert pipeline.span(pipeline.input).end == 2


def test_the_documented_acls_suffice_and_no_secret_is_written(log_in, broker, tokens, client):
    """Each command is a user of its own. Nobody may read a topic's settings."""
    pipeline = log_in(**by_url(tokens, "ada"), sasl_oauth_scope="edges")
    source, deltas, output, group = pipeline.input, pipeline.deltas, pipeline.output, pipeline.group
    grants = {
        "send": [("TOPIC", source, "WRITE", "CREATE"), ("TRANSACTIONAL_ID", "sparsiflow.send.*", "WRITE")],
        "worker": [
            ("TOPIC", source, "READ"),
            *(("TOPIC", name, "WRITE", "CREATE") for name in (deltas, f"{deltas}.dead")),
            ("TRANSACTIONAL_ID", f"{group}.*", "WRITE"),
            ("GROUP", group, "READ"),
        ],
        "run": [
            ("TOPIC", deltas, "READ"),
            *(("TOPIC", name, "READ", "WRITE", "CREATE") for name in (output, f"{output}.dead")),
            ("TRANSACTIONAL_ID", f"sparsiflow.{output}*", "WRITE"),
            ("GROUP", f"sparsiflow.{output}*", "READ"),
        ],
        "subscribe": [("TOPIC", output, "READ")],
    }
    for command, rights in grants.items():
        for right in rights:
            broker.allow(f"{command}-{client}", *right)
    (edges := pipeline.folder / "edges.csv").write_text("ann,bo\nbo,cy\n")

    def start(command, *arguments, user=None, **settings):
        login = {"sasl_oauth_client_id": f"{user or command}-{client}", "sasl_oauth_client_secret": None}
        log, secret = pipeline.folder / f"{command}-{user}.log", {"SPARSIFLOW_SASL_OAUTH_CLIENT_SECRET": tokens.secret}
        return Child([command, *arguments, *flags(pipeline.connection | login | settings)], log, environment=secret)

    common = {"delta_topic": deltas, "seed": SEED, "until_caught_up": True, "log_level": "debug"}
    start("send", str(edges), topic=source).ends_with(0)
    start("worker", input_topic=source, group=group, **common).ends_with(0)
    (run := start("run", output_topic=output, state_dir=pipeline.state, **common)).ends_with(0)
    (subscriber := start("subscribe", topic=output, once=True)).ends_with(0)
    (trespasser := start("subscribe", user="send", topic=output, once=True)).ends_with(1)

    assert "ann" in subscriber.log
    assert " warning " not in run.log
    assert "authoriz" in trespasser.log.lower()
    assert "edges" in tokens.scopes
    files = [*pipeline.folder.glob("*.log"), *pipeline.state.iterdir()]
    written = b"".join([*(file.read_bytes() for file in files), pipeline.raw(output), pipeline.raw(deltas)])
    assert not any(secret.encode() in written for secret in (tokens.secret, *tokens.issued))
