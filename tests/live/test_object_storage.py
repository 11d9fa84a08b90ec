"""One graph with its checkpoints in a real MinIO, which is looked for on PATH."""

import json
import os
import signal
import uuid

import pytest

from sparsiflow import GraphSketch
from sparsiflow.checkpoints import offline
from sparsiflow.checkpoints.stores import bucket
from sparsiflow.checkpoints.stores.objects import open_objects
from sparsiflow.cli import main
from sparsiflow.errors import StoreOutageError
from tests.support.broker import free_port
from tests.support.link import Link
from tests.support.minio import KEY, SECRET, Minio, require_minio
from tests.support.objects import ObjectStoreContract
from tests.support.offline import pipeline  # noqa: F401
from tests.support.pipeline import SEED, until
from tests.support.updates import Updates

UPDATES = Updates.random()
FIRST, SECOND = UPDATES.split(2)


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    require_minio()
    with Minio(tmp_path_factory.mktemp("minio")) as minio:
        yield minio


@pytest.fixture
def url(minio, monkeypatch):
    for name, value in minio.environment.items():
        monkeypatch.setenv(name, value)
    return minio.url(uuid.uuid4().hex)


@pytest.fixture
def objects(url):
    return open_objects(url)


@pytest.fixture
def stored(pipeline, url):  # noqa: F811
    """A pipeline with its state in MinIO, and half of the updates in its input. No log may hold a key."""
    pipeline.settings |= {"state_dir": url, "checkpoint_every": "100ms"}
    pipeline.send(FIRST.messages())
    yield pipeline
    for log in pipeline.folder.glob("*.log"):
        assert not any(secret in log.read_text() for secret in (KEY, SECRET, "Traceback"))
    assert not pipeline.state.exists()


def holds_everything(url):
    return GraphSketch.from_bytes(offline.read(url).sketch) == UPDATES.sketch(SEED)


class TestBucket(ObjectStoreContract):
    pass


@pytest.mark.parametrize("point", ["checkpoint-writing", "checkpoint-synced", "checkpoint-renamed", "checkpoint-done"])
def test_an_operator_that_is_killed_resumes(stored, url, objects, point, capsys):
    stored.spawn(crash_at=(point, 2)).ends_with(-signal.SIGKILL)
    stored.send(SECOND.messages())
    stored.consume()
    assert holds_everything(url)
    names = [name for name in objects.list() if "checkpoint" in name]
    assert len(names) == 2
    assert main(["inspect", f"{url}/{names[-1]}"]) == 0
    assert json.loads(capsys.readouterr().out)["updates"] == len(UPDATES)


@pytest.mark.parametrize("trouble", ["away", "full", "paused"])
def test_trouble_delays_checkpoints_and_loses_nothing(stored, url, minio, trouble):
    begin, end, words = {
        "away": (minio.kill, minio.start, "the connection was refused"),
        "full": (lambda: minio.set_quota(1), lambda: minio.set_quota(0), "it is full"),
        "paused": (minio.pause, minio.resume, "is slow"),
    }[trouble]
    operator = stored.spawn(publish_every="100ms")
    operator.await_log(f": {len(FIRST)} updates")
    begin()
    try:
        stored.send(SECOND.messages())
        operator.await_log(words)
        until(lambda: any(manifest.updates == len(UPDATES) for manifest in stored.manifests()))
        operator.terminate()
        if trouble != "paused":
            operator.await_log("trying again for")
    finally:
        end()
    operator.ends_with(0)
    assert holds_everything(url)


def test_a_start_waits_for_the_store(stored, minio):
    minio.kill()
    try:
        impatient, patient = stored.spawn(max_outage="1s"), stored.spawn(until_caught_up=True)
        impatient.ends_with(1)
        assert "--max-outage" in impatient.log
        patient.await_log("trying again for")
    finally:
        minio.start()
    patient.ends_with(0)


def test_a_paused_predecessor_stops_and_leaves_its_successors_state(stored, url, objects):
    old = stored.spawn()
    old.await_log(f": {len(FIRST)} updates")
    old.send_signal(signal.SIGSTOP)
    stored.send(SECOND.messages())
    stored.consume()
    names = objects.list()
    old.send_signal(signal.SIGCONT)
    old.ends_with(1)
    assert "taken over" in old.log
    assert objects.list() == names
    assert holds_everything(url)


def test_a_wrong_key_or_bucket_ends_a_start_at_once_with_the_cause(stored):
    wrong = stored.spawn(environment={"AWS_SECRET_ACCESS_KEY": f"{SECRET}-not"})
    absent = stored.spawn(state_dir="s3://absent/state")
    for start, cause in (wrong, "access is denied"), (absent, "no such bucket"):
        start.ends_with(1)
        assert cause in start.log
        assert "trying again" not in start.log


def test_a_slow_link_carries_a_large_object_in_the_end(minio, url, monkeypatch):
    """Four parts at once would take 5 s each, one takes 1.3 s, and the download is allowed its 5 s."""
    port, data = free_port(), os.urandom(20 << 20)
    link = Link({port: minio.port}, rate=4 << 20)
    for name in "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3":
        monkeypatch.setenv(name, f"http://127.0.0.1:{port}")
    monkeypatch.setattr(bucket, "_STALL_SECONDS", 4)
    objects = open_objects(url)

    def is_stored():
        try:
            objects.put("large", data)
        except StoreOutageError:
            return False
        return True

    try:
        until(is_stored)
        assert objects.get("large") == data
    finally:
        link.close()
