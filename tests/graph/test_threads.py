"""A sketch is the same for any number of threads, and a process that has used them can fork."""

import os
import threading

import numpy as np
import pytest

from sparsiflow import GraphSketch, RowSketch
from sparsiflow.kinds.graph import GraphKind
from sparsiflow.protocols import SketchSettings
from sparsiflow_sketches.base.threads import choose_threads, each
from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError
from sparsiflow_sketches.graph import exact


def graph_bytes(threads):
    """With texts, new vertices in every run, ids, several bands, and a pair that needs carries."""
    rng, count = np.random.default_rng(0), 300_000
    names = np.array([*map(str, range(300)), *(f"v{i}" for i in range(5000))], object)
    source, target = rng.integers(np.where(rng.random(count) < 0.99, 400, len(names)), size=(2, count))
    source[::8], target[::8] = 1, 2
    sketch = GraphSketch(0.5, 1, "sketch", threads=threads)
    for sign in (1, rng.choice([1, -1], count)):
        sketch.apply(sign, names[source], names[target], rng.choice([1, 3, 20], count), np.arange(count))
    return sketch.to_bytes()


def table_bytes(threads):
    """An item that a rebuild had lost or misplaced would not meet its delete."""
    rng, sketch = np.random.default_rng(0), GraphSketch(0.5, 1, threads=threads)
    source, target = rng.integers(2000, size=(2, 100_000))
    weight = rng.choice([1.0, 2.5], len(source))
    for part in np.array_split(np.arange(len(source)), 10):
        sketch.insert(source[part], target[part], weight[part])
    sketch.delete(source[1000:], target[1000:], weight[1000:])
    whole = sketch.exact()
    assert whole.report["unmatched_deletes"] == 0
    assert len(whole) <= 1000
    return sketch.to_bytes()


def row_bytes(threads):
    sketch = RowSketch(np.random.default_rng(0).standard_normal((40_000, 3)), 0.9, 1, "sketch", threads=threads)
    sketch.insert(np.arange(40_000))
    assert sketch.sparsify().report["state"] == "folded"
    return sketch.to_bytes()


@pytest.mark.parametrize("stored", [graph_bytes, table_bytes, row_bytes])
def test_the_bytes_are_the_same_for_any_number(stored, monkeypatch):
    alone = stored(1)
    monkeypatch.setattr(exact, "_SLICE", 50_000)
    monkeypatch.setattr(exact, "_RUN", 100)
    assert stored(2) == stored(7) == alone


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_has_threads_of_its_own():
    expected, together = graph_bytes(3), threading.Barrier(3, timeout=60)
    if not (child := os.fork()):
        try:
            each(lambda _: together.wait(), range(3), 3)
            os._exit(graph_bytes(3) != expected)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_work_is_shared_and_a_failure_in_any_thread_is_raised():
    together = threading.Barrier(3, timeout=60)
    assert each(lambda part: (together.wait(), part)[1], "abc", 3) == ["a", "b", "c"]
    with pytest.raises(ZeroDivisionError):
        each(lambda part: together.wait() / (threading.current_thread() is threading.main_thread()), "abc", 3)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no way to limit the cores")
def test_the_default_follows_the_cores_that_the_process_may_use():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        assert choose_threads(None) == 1
    finally:
        os.sched_setaffinity(0, cores)
    assert GraphKind().create(SketchSettings(threads=5))._state.threads == 5


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, 10**6])
def test_a_bad_number_is_refused(threads):
    with pytest.raises(SettingsError, match="threads"):
        GraphSketch(threads=threads)


def test_a_long_array_of_few_objects_reads_as_its_list_does():
    names = np.array(["ann", "Zoë", "7", "007"], object)[np.random.default_rng(0).integers(4, size=(40_000, 2))]
    from_array, from_list = GraphSketch(seed=1), GraphSketch(seed=1)
    from_array.insert(*names.T)
    from_list.insert(*names.T.tolist())
    assert from_array.to_bytes() == from_list.to_bytes()
    for bad in ("", None):
        names[30_000, 1] = bad
        with pytest.raises(InvalidUpdateError) as refusal:
            from_array.insert(*names.T)
        assert refusal.value.index == 30_000
