"""A short soak of three operators in a group, on a real broker and a real MinIO."""

import json
import uuid

import numpy as np

from benchmarks.soak.faults import Tally
from benchmarks.soak.group import soak_group
from benchmarks.soak.tenants import PARTITIONS
from sparsiflow.cli import main
from tests.support.minio import Minio, require_minio
from tests.support.pipeline import SEED, Pipeline


def test_a_group_is_right_after_a_few_faults(bootstrap_servers, tmp_path, monkeypatch, capsys):
    require_minio()
    tally, names = Tally(12, tmp_path / "faults.log"), f"soak-{uuid.uuid4().hex}-{{}}".format
    with Minio(tmp_path / "minio") as minio, Pipeline(names, tmp_path, bootstrap_servers=bootstrap_servers) as pipeline:
        counts = soak_group(pipeline, minio, "upsert", tally, np.random.default_rng())
        for name, value in minio.environment.items():
            monkeypatch.setenv(name, value)
        assert main(["inspect", pipeline.settings["state_dir"]]) == 0
        assert main(["inspect", pipeline.settings["state_dir"], "-o", str(tmp_path / "one.csv")]) == 2
    shown = capsys.readouterr()
    assert len(json.loads(shown.out)["shards"]) == PARTITIONS
    assert str(SEED) not in shown.out
    assert "subscribe --graph" in shown.err
    assert tally.done.total() == 12
    assert counts["results"] > 100
