"""The fixtures that give tests a real Apache Kafka. A test that uses one is marked `kafka`."""

import os
import re
import uuid
from contextlib import ExitStack
from functools import partial

import pytest

from tests.support.broker import LocalBroker
from tests.support.container import container_broker, docker_runs
from tests.support.jars import BrokerError

NO_BROKER = "NO KAFKA BROKER"


@pytest.fixture(scope="session")
def bootstrap_servers(tmp_path_factory):
    """The address of the broker that all tests share: the one given, else a container, else a local one."""
    if given := os.environ.get("KAFKA_BOOTSTRAP_SERVERS"):
        yield given
    elif docker_runs():
        with container_broker() as address:
            yield address
    else:
        with ExitStack() as stack:
            yield _start(stack, LocalBroker(tmp_path_factory.mktemp("kafka"))).address


@pytest.fixture
def own_broker(_private_broker):
    """A running local broker that the test may stop, kill and restart. `login` reaches its TLS listener."""
    _private_broker.start()
    return _private_broker


@pytest.fixture(scope="session")
def _private_broker(tmp_path_factory):
    with ExitStack() as stack:
        yield _start(stack, LocalBroker(tmp_path_factory.mktemp("own-kafka"), secure=True))


@pytest.fixture
def start_broker():
    """Starts a `LocalBroker` with properties of the test's own, and ends it with the test."""
    with ExitStack() as stack:
        yield partial(_start, stack)


@pytest.fixture
def pipeline(bootstrap_servers, topic, tmp_path):
    """An operator's topics on the shared broker, and its state folder."""
    from tests.support.pipeline import Pipeline  # the tests of the sketches do without the operator

    with Pipeline(topic, tmp_path, bootstrap_servers=bootstrap_servers) as pipeline:
        yield pipeline


@pytest.fixture
def topic(request):
    """Names for topics and groups: `topic("edges")` is the same throughout one test, and used by no other."""
    prefix = re.sub(r"[^a-zA-Z0-9]+", "-", request.node.name)[:40] + "-" + uuid.uuid4().hex[:8]
    return lambda name="topic": f"{prefix}-{name}"


def _start(stack, broker):
    try:
        return stack.enter_context(broker)
    except BrokerError as error:
        give_up = pytest.fail if os.environ.get("CI", "").lower() not in ("", "0", "false") else pytest.skip
        return give_up(f"{NO_BROKER}: {error}")


def pytest_make_parametrize_id(val, argname):
    """A packed file holds the time, and every process of a parallel run must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    for item in items:
        if {"bootstrap_servers", "own_broker", "start_broker"} & set(item.fixturenames):
            item.add_marker(pytest.mark.kafka)


def pytest_terminal_summary(terminalreporter):
    skipped = [report for report in terminalreporter.stats.get("skipped", []) if NO_BROKER in str(report.longrepr)]
    if skipped:
        terminalreporter.section(f"{NO_BROKER}: {len(skipped)} INTEGRATION TESTS DID NOT RUN", "!", red=True, bold=True)
        for report in skipped:
            terminalreporter.line(report.nodeid, red=True)
        terminalreporter.line("Install Java 17 and Maven, start Docker, or set KAFKA_BOOTSTRAP_SERVERS.", bold=True)
