import pytest

from tests.support.pipeline import Pipeline


@pytest.fixture
def pipeline(tmp_path):
    """On the file transport. tests/kafka has the same on a broker."""
    with Pipeline(str, tmp_path, transport="file", bootstrap_servers=str(tmp_path / "topics")) as pipeline:
        yield pipeline
