import pytest

from tests.support.pipeline import Pipeline


@pytest.fixture
def pipeline(bootstrap_servers, topic, tmp_path):
    with Pipeline(topic, tmp_path, bootstrap_servers=bootstrap_servers) as pipeline:
        yield pipeline
