from contextlib import ExitStack

import pytest

from tests.conftest import _start
from tests.support.pipeline import Pipeline


@pytest.fixture(scope="module")
def start_for_module(tmp_path_factory):
    """Like `start_broker`, for a broker or cluster that is made in a new folder, and serves a whole file."""
    with ExitStack() as stack:
        yield lambda make: _start(stack, make(tmp_path_factory.mktemp("kafka")))


@pytest.fixture(params=["kafka", "confluent"])
def client(request):
    """The name of each transport for Apache Kafka."""
    return request.param


@pytest.fixture
def pipeline_at(topic, tmp_path):
    """Makes pipelines, each with topics and a state folder of its own, from settings of the connection."""
    with ExitStack() as stack:
        count = iter(range(100))

        def make(bootstrap_servers, **connection):
            (folder := tmp_path / str(number := next(count))).mkdir()
            names = lambda name: topic(f"{name}{number}")  # noqa: E731
            return stack.enter_context(Pipeline(names, folder, bootstrap_servers=bootstrap_servers, **connection))

        yield make
