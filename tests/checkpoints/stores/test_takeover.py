"""One graph with `--state-dir URL`. A shared folder stands in for the bucket; tests/live has a real MinIO."""

import json
import threading

import pytest

from sparsiflow import GraphSketch
from sparsiflow.checkpoints import format as checkpoint
from sparsiflow.checkpoints import offline, writing
from sparsiflow.checkpoints.stores.shared_folder import SharedFolder
from sparsiflow.checkpoints.stores.takeover import TakeoverStore, holds_one_graph
from sparsiflow.cli import main
from sparsiflow.errors import (
    CorruptDataError,
    DiskError,
    FencedError,
    MismatchError,
    StoreOutageError,
    TransportError,
)
from tests.support.pipeline import SEED, at, until
from tests.support.updates import Updates

URL = "s3://bucket/state"
UPDATES = Updates.random()
HEADER = {"time": 0, "kind": "graph", "epsilon": 0.3, "engine": "default", "storage": "auto", "identity": {}}


class Unreliable(SharedFolder):
    """Calls `trouble` before each write and listing."""

    trouble = staticmethod(lambda: None)

    def _bounded(self, verb, name, work):
        if verb != "read":
            self.trouble()
        return super()._bounded(verb, name, work)


def away():
    raise StoreOutageError("it is away")


@pytest.fixture
def objects(tmp_path, monkeypatch, pipeline):
    objects = Unreliable(tmp_path / "bucket")
    monkeypatch.setattr("sparsiflow.checkpoints.stores.objects.Bucket", lambda url: objects)
    pipeline.settings["state_dir"] = URL
    return objects


def reading(objects):
    store = TakeoverStore(objects)
    if found := store.newest():
        store.go_on_from(found[0])
    return store


def taken(store):
    with store.taking_over():
        return store


def write(store, text):
    draft = store.draft()
    checkpoint.write(draft, HEADER | {"version": checkpoint.VERSION, "state_bytes": 0}, {"sketch": [text.encode()]})
    try:
        return store.commit(draft)
    finally:
        store.discard(draft)


def newest(objects):
    return bytes(TakeoverStore(objects).newest()[1].sketch).decode()


def checkpoints(objects):
    return [name for name in objects.list() if "checkpoint" in name]


def test_the_newest_two_are_kept_over_several_starts(objects):
    assert not holds_one_graph(objects)
    names = [write(store, "x") for store in (taken(reading(objects)) for _ in range(3)) for _ in range(3)]
    assert checkpoints(objects) == names[-2:]
    assert names[-1] == "starts/000000000003/checkpoint-000000000009"
    assert holds_one_graph(objects)


@pytest.mark.parametrize("successors_checkpoints", [0, 1, 3])
@pytest.mark.parametrize("pause", ["checkpoint-synced", "put", "checkpoint-renamed", "delete"])
def test_a_predecessor_that_wakes_changes_nothing(objects, tmp_path, monkeypatch, pause, successors_checkpoints):
    its_own = SharedFolder(tmp_path / "bucket")
    old, after = taken(reading(its_own)), {}
    write(old, "first"), write(old, "second")

    def take_over():
        if not after:
            after["begun"] = True
            new = taken(reading(objects))
            after["names"] = [write(new, "successor") for _ in range(successors_checkpoints)][-2:]
            after["newest"] = newest(objects)

    if call := getattr(its_own, pause, None):
        monkeypatch.setattr(its_own, pause, lambda *arguments: (take_over(), call(*arguments)))
    with at(pause, take_over), pytest.raises(FencedError, match="taken over"):
        write(old, "third")
    with pytest.raises(FencedError):
        write(old, "fourth")
    assert newest(objects) == after["newest"]
    assert set(after["names"]) <= set(objects.list())


def test_a_start_that_was_overtaken_is_refused_and_fences_nobody(objects):
    write(taken(reading(objects)), "first")
    slow, slower = reading(objects), reading(objects)
    with pytest.raises(FencedError), slow.taking_over():
        quick = taken(reading(objects))
    with pytest.raises(FencedError), slower.taking_over():
        pytest.fail("the steps that fence at the broker must not be reached")
    write(quick, "quick")
    assert newest(objects) == "quick"


def test_a_state_survives_although_the_checkpoint_that_a_start_read_is_gone(objects):
    old = taken(reading(objects))
    write(old, "read")
    new = reading(objects)
    write(old, "later"), write(old, "last")
    taken(new)
    assert newest(objects) == "last"


def test_an_instance_stops_if_its_place_was_emptied_for_another(objects):
    old = taken(reading(objects))
    objects.delete(objects.list())
    write(taken(reading(objects)), "new")
    with pytest.raises(FencedError):
        write(old, "old")
    assert newest(objects) == "new"


def test_a_damaged_checkpoint_is_passed_over_and_pushes_out_no_sound_one(objects):
    store = taken(reading(objects))
    sound, damaged = write(store, "sound"), write(store, "damaged")
    objects.put(damaged, objects.get(damaged)[:-1])
    assert newest(objects) == "sound"
    following = write(taken(reading(objects)), "following")
    assert checkpoints(objects) == [sound, following]
    objects.put(sound, b""), objects.put(following, b"")
    with pytest.raises(CorruptDataError, match="restore a backup"):
        newest(objects)


def test_an_operator_goes_on_from_a_copied_folder_and_inspect_reads_the_url(pipeline, objects, tmp_path, capsys):
    first, second = UPDATES.split(2)
    pipeline.send(first.messages())
    pipeline.consume(state_dir=tmp_path / "bucket")
    pipeline.consume()
    pipeline.send(second.messages())
    pipeline.consume()
    assert GraphSketch.from_bytes(offline.read(URL).sketch) == UPDATES.sketch(SEED)
    assert main(["inspect", URL]) == 0
    assert json.loads(capsys.readouterr().out)["updates"] == len(UPDATES)
    with pytest.raises(MismatchError, match="copy of a bucket"):
        pipeline.consume(state_dir=tmp_path / "bucket")


def test_merge_reads_and_writes_a_url_but_replaces_no_state(pipeline, objects, tmp_path, capsys):
    pipeline.send(UPDATES.messages())
    pipeline.consume(state_dir=tmp_path / "local")
    assert main(["merge", str(tmp_path / "local"), "-o", URL]) == 0
    assert main(["merge", URL, "-o", str(tmp_path / "file")]) == 0
    assert GraphSketch.from_bytes(offline.read(tmp_path / "file").sketch) == UPDATES.sketch(SEED)
    assert main(["merge", str(tmp_path / "local"), "-o", URL]) == 1
    assert "has checkpoints already" in capsys.readouterr().err


def test_a_state_of_many_graphs_is_refused_by_name(pipeline, objects, tmp_path, capsys):
    objects.put("graphs.json", b"{}")
    for place in URL, str(tmp_path / "bucket"):
        with pytest.raises(MismatchError, match="--graph-field"):
            pipeline.consume(state_dir=place)
        assert main(["merge", place, "-o", str(tmp_path / "sum")]) != 0
        assert "--graph-field" in capsys.readouterr().err
    assert objects.list() == ["graphs.json"]


def test_refused_starts_leave_a_running_operator_alone(pipeline, objects):
    pipeline.send(UPDATES.messages())
    with pipeline.operator(checkpoint_every="50ms"):
        with pytest.raises(MismatchError):
            pipeline.consume(epsilon=0.9)
        with pytest.raises(TransportError, match="does not exist"):
            pipeline.consume(input_topic=[pipeline.input, "absent"])
        pipeline.send([b'{"source": 0, "target": 1}'])
        until(lambda: offline.read(URL).tally.updates == len(UPDATES) + 1)


def test_consumption_goes_on_in_an_outage_and_the_last_checkpoint_waits(pipeline, objects, caplog):
    pipeline.transport.create(pipeline.input)
    with pipeline.operator(checkpoint_every="50ms") as operator:
        objects.trouble = away
        for part in UPDATES.split(2):
            failures = operator.status.checkpoint_failures
            pipeline.send(part.messages())
            until(lambda failures=failures: operator.status.checkpoint_failures > failures)
        until(lambda: operator.status.updates == len(UPDATES))
        operator.stop()
        until(lambda: "it is away; trying again for" in caplog.text)
        del objects.trouble
    assert offline.read(URL).tally.updates == len(UPDATES)


def test_a_slow_store_is_named_in_the_log(pipeline, objects, caplog, monkeypatch):
    monkeypatch.setattr(writing, "SLOW_SECONDS", 0)
    pipeline.transport.create(pipeline.input)
    with pipeline.operator(checkpoint_every="50ms") as operator:
        objects.trouble = (back := threading.Event()).wait
        pipeline.send(UPDATES.messages())
        until(lambda: "is slow" in caplog.text and operator.status.updates == len(UPDATES))
        back.set()


def test_a_start_waits_for_an_outage_but_not_for_a_refusal(pipeline, objects):
    def denied():
        calls.append(1)
        raise DiskError("access is denied")

    pipeline.send(UPDATES.messages())
    objects.trouble, calls = denied, []
    with pytest.raises(DiskError, match="denied"):
        pipeline.consume()
    assert len(calls) == 1
    objects.trouble = away
    with pytest.raises(StoreOutageError, match="--max-outage"):
        pipeline.consume(max_outage="0.1s")
    steps = iter([True, False, True, False, False, False, False, False, True])
    objects.trouble = lambda: next(steps, False) and away()
    assert pipeline.consume().updates == len(UPDATES)
