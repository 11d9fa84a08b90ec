"""A short soak of three operators in a group, on a real broker and a real MinIO."""

import uuid

import numpy as np

from benchmarks.soak.faults import Tally
from benchmarks.soak.group import soak_group
from tests.support.minio import Minio, require_minio
from tests.support.pipeline import Pipeline


def test_a_group_is_right_after_a_few_faults(bootstrap_servers, tmp_path):
    require_minio()
    tally, names = Tally(12, tmp_path / "faults.log"), f"soak-{uuid.uuid4().hex}-{{}}".format
    with Minio(tmp_path / "minio") as minio, Pipeline(names, tmp_path, bootstrap_servers=bootstrap_servers) as pipeline:
        counts = soak_group(pipeline, minio, "upsert", tally, np.random.default_rng())
    assert tally.done.total() == 12
    assert counts["results"] > 100
