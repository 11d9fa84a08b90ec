"""The fixture `pipeline` without a broker. A folder's conftest.py imports it; tests/kafka has the same on one."""

import pytest

from tests.support.pipeline import Pipeline


@pytest.fixture
def pipeline(tmp_path):
    with Pipeline(str, tmp_path, transport="file", bootstrap_servers=str(tmp_path / "topics")) as pipeline:
        yield pipeline
