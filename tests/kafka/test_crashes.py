"""Crashes, signals, rivals and slow helpers. The contents always end as an undisturbed run's."""

import signal
import subprocess
from typing import get_args

import pytest

from sparsiflow import SparsiflowError, faults
from sparsiflow.background import in_background
from tests.support.pipeline import PATIENCE, SEED, at, until
from tests.support.updates import Updates

UPDATES = Updates.random()
# test_workers.py, test_windows.py and test_groups.py crash at these.
ELSEWHERE = ("delta-committed", "expiring", "catalog-written", "catalog-committed")
OPERATOR_POINTS = [point for point in get_args(faults.Point) if point not in ELSEWHERE]


@pytest.mark.parametrize("point", OPERATOR_POINTS)
def test_a_crash_at_each_step_loses_and_repeats_nothing(pipeline, point):
    first, second, third = UPDATES.split(3)
    pipeline.send(first.messages())
    pipeline.consume()
    pipeline.send([b"bad", *second.messages(), b"worse"])
    pipeline.spawn(crash_at=(point, 1), checkpoint_every="0s", publish_every="0s").ends_with(-signal.SIGKILL)
    pipeline.send(third.messages())
    pipeline.catch_up()

    assert pipeline.sketch() == UPDATES.sketch(SEED)
    assert [letter.value for letter in pipeline.letters()] == [b"bad", b"worse"]
    generations = [manifest.generation for manifest in pipeline.manifests()]
    assert generations == ([1, 2] if point == "published" else [1])
    assert UPDATES.error_of(pipeline.newest()) <= 0.3


def test_a_subscriber_gets_the_result_before_one_that_was_cut_off(pipeline):
    first, second = UPDATES.split(2)
    pipeline.send(first.messages())
    pipeline.catch_up()
    pipeline.send(second.messages())
    crashed = pipeline.spawn(crash_at=("transaction-written", 1), until_caught_up=True)
    crashed.ends_with(-signal.SIGKILL)
    results = pipeline.subscribe()
    assert first.error_of(next(results)) <= 0.3
    pipeline.catch_up()
    result = next(results)
    assert result.report["generation"] == 2
    assert UPDATES.error_of(result) <= 0.3


def test_a_signal_during_a_batch_gives_a_checkpoint_and_a_clean_exit(pipeline):
    updates = Updates.random(400)
    pipeline.send(updates.messages(1))
    run = pipeline.spawn()
    run.await_log("reading")
    run.terminate()
    run.ends_with(0)
    (read,) = pipeline.checkpoint().ledger.inputs
    assert pipeline.sketch() == updates[: read.end].sketch(SEED)
    pipeline.consume()
    assert pipeline.sketch() == updates.sketch(SEED)


def test_an_old_instance_on_another_disk_is_fenced_and_cannot_fence_its_successor(pipeline, tmp_path):
    first, second = UPDATES.split(2)
    pipeline.send([b"bad"])
    old = pipeline.operator(publish_every="0s", state_dir=tmp_path / "old")
    running = in_background(old.run, "test")
    until(lambda: old.status.dead_letters == 1 and pipeline.letters())
    with pipeline.operator() as new:
        pipeline.send([b"worse", b"worst"])
        until(lambda: old.status.dead_letters == new.status.dead_letters == 3)
        pipeline.send(first.messages())
        assert f"fenced off {pipeline.output}" in str(running.exception(PATIENCE))
        assert pipeline.manifests() == []
        pipeline.send([b"last", *second.messages()])
        until(lambda: new.status.updates == len(UPDATES))
    assert pipeline.sketch() == UPDATES.sketch(SEED)
    assert {letter.value for letter in pipeline.letters()} == {b"bad", b"worse", b"worst", b"last"}


def test_generations_rise_when_the_state_is_rebuilt_from_nothing(pipeline, tmp_path):
    pipeline.send(UPDATES.messages())
    assert pipeline.catch_up().generation == 1
    assert pipeline.catch_up(state_dir=tmp_path / "another", seed=None).generation == 2


@pytest.fixture
def stalled(monkeypatch):
    """The recovery processes, of which the first is stopped as soon as it starts."""
    processes = []

    class Stalled(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            if not processes:
                self.send_signal(signal.SIGSTOP)
            processes.append(self)

    monkeypatch.setattr(subprocess, "Popen", Stalled)
    return processes


def test_consumption_goes_on_while_a_recovery_hangs_and_dies_and_is_tried_again(pipeline, stalled, caplog):
    first, second = UPDATES.split(2)
    pipeline.send(first.messages())
    with pipeline.operator(publish_every="100ms") as operator:
        until(lambda: stalled)
        pipeline.send([second.message()])
        until(lambda: operator.status.updates == len(UPDATES))
        assert operator.status.generation == 0
        stalled[0].kill()
        until(lambda: operator.status.generation == 1)
    assert operator.status.publish_failures == 1
    assert "the recovery process died (Killed" in caplog.text
    assert UPDATES.error_of(pipeline.newest()) <= 0.3


def test_a_recovery_has_a_time_limit(pipeline):
    pipeline.send(UPDATES.messages())
    with pytest.raises(SparsiflowError, match="--recovery-timeout"):
        pipeline.catch_up(recovery_timeout="1ms")
    assert pipeline.sketch() == UPDATES.sketch(SEED)


def test_consumption_goes_on_while_a_checkpoint_is_written(pipeline, tmp_path):
    first, second = UPDATES.split(2)
    pipeline.create_input(1)
    writing, release = tmp_path / "writing", tmp_path / "release"

    def stall():
        writing.touch()
        until(release.exists)

    with pipeline.operator(checkpoint_every="0s") as operator, at("checkpoint-writing", stall):
        pipeline.send([first.message()])
        until(writing.exists)
        pipeline.send([second.message()])
        until(lambda: operator.status.updates == len(UPDATES))
        assert pipeline.checkpoint().tally.updates == 0
        written = []
        with at("checkpoint-done", lambda: written.append(pipeline.sketch())):
            release.touch()
            until(lambda: len(written) == 2)
    assert written == [first.sketch(SEED), UPDATES.sketch(SEED)]
