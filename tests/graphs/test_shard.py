"""A shard against a plain model of each graph, while graphs leave memory and the shard is restored at random."""

import gc
import weakref
from collections import Counter, defaultdict

import numpy as np
import pytest

from sparsiflow.settings.window import Frame
from sparsiflow.stages.events import wall_clock
from sparsiflow.stages.selection import Selection
from tests.support.shards import START, ShardRig, Shelf, edge

FRAME = Frame(60_000, 10_000)


def rig_for(window=False, upsert=False, since=None, **more):
    frame = {"window": FRAME.window, "slide": FRAME.slide, "clock": "event"} if window else {}
    return ShardRig(Selection(upsert=upsert, since=since, **frame), **more)


def modelled(records, window, upsert, since):
    """Each graph's clock is the latest time among its own events."""
    rows, clocks = {}, defaultdict(int)
    for at, (key, value, time) in enumerate(records):
        rows.pop(key if upsert else None, None)
        if value and time >= (since or 0):
            rows[key if upsert else at] = value, time
            clocks[str(value["tenant"])] = max(clocks[str(value["tenant"])], time)
    graphs, inside = defaultdict(Counter), 0
    for value, time in rows.values():
        if not window or time >= FRAME.start(clocks[str(value["tenant"])]):
            inside += 1
            for target in np.ravel(value["target"]):
                graphs[str(value["tenant"])][tuple(sorted((str(value["source"]), str(target))))] += value.get(
                    "weight", 1
                )
    return dict(graphs), inside


def random_records(rng, upsert):
    tenants, lags, records = ["a", "é/b", 7, "7", 8, "9"], rng.integers(200_000, size=6).tolist(), []
    for step in range(600):
        which, texts = int(rng.integers(6) * rng.random()), step // 100 % 2
        time = START + 400 * step - lags[which] - int(rng.exponential(25_000))
        targets = [f"v{one}" if texts else int(one) for one in rng.integers(10, 16, size=3)]
        value = {"tenant": tenants[which], "source": int(rng.integers(4)), "at": time}
        value |= {"target": targets[0] if upsert or rng.random() < 0.8 else targets[: rng.integers(1, 4)]}
        value |= {"weight": int(rng.integers(1, 4))} if step // 70 % 2 else {}
        records.append((int(rng.integers(80)), None if rng.random() < 0.15 else value, time))
    return records


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("upsert", [False, True])
@pytest.mark.parametrize(
    "timing",
    [{}, {"window": True}, {"window": True, "time_field": "at"}, {"since": START}, {"window": True, "since": START}],
    ids=lambda timing: "-".join(timing),
)
def test_each_graph_is_what_its_own_records_make_it(seed, upsert, timing):
    rng, rig = np.random.default_rng(seed), rig_for(upsert=upsert, **timing)
    records, done = random_records(rng, upsert), 0
    while done < len(records):
        rig.take(records[done : (done := done + int(rng.integers(1, 40)))])
        if (chance := rng.random()) < 0.4:
            rig.deal(lambda names: [name for name in names if rng.random() < 0.5])
        elif chance < 0.5:
            truth, rows = modelled(records[:done], timing.get("window"), upsert, timing.get("since"))
            assert rig.pairs() == truth
            assert rig.shard.keyed_rows == rows * upsert  # so no key outlives its row
    assert rig.pairs() == modelled(records, timing.get("window"), upsert, timing.get("since"))[0]
    assert rig.applier.refused == []
    assert not any(graph.doubted for graph in rig.graphs().values())


def test_a_refused_row_doubts_the_graph_that_keeps_the_old_one_and_the_one_that_lacks_the_new():
    rig = rig_for(upsert=True)
    rig.take([(1, edge("a", 1), START), (2, edge("c", 1), START), (1, edge("b", 1, weight=-1), START)])
    assert {name for name, graph in rig.graphs().items() if graph.doubted} == {"a", "b"}
    assert not any(rig.shard.tally.reasons())


def test_the_doubt_about_a_graph_that_was_too_large_ends_when_its_window_has_passed():
    rig = rig_for(window=True, most_bytes=100_000)
    for first in range(1, 9000, 3000):
        rig.take([(0, edge("large", list(range(first, first + 3000))), START), (0, edge("small", first), START)])
        rig.deal()
    graphs = rig.graphs()
    assert (graphs["large"].doubted, graphs["small"].doubted) == (True, False)
    assert len(graphs["large"].sketch.exact()) < 9000
    for step in (1, 2):
        rig.take([(0, edge("large", step), START + step * 100_000)])
        rig.deal()
    assert not rig.graphs()["large"].doubted
    assert rig.pairs()["large"] == {("0", "2"): 1}


def test_a_shelf_that_fails_loses_no_update(monkeypatch):
    rig = rig_for()
    rig.take([(0, edge("a", 1), START)])
    rig.restart()
    rig.take([(0, edge("a", 1), START), (0, edge("b", 1), START)])
    rig.shard.begin_dealing()
    for method, call in ("load", lambda: rig.shard.deal(2**20)), ("put", lambda: rig.shard.evict(["a", "b"])):
        with monkeypatch.context() as patched:
            patched.setattr(Shelf, method, lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                call()
        call()
    assert rig.pairs() == {"a": {("0", "1"): 2}, "b": {("0", "1"): 1}}


def test_an_event_ahead_of_the_clock_does_not_hide_that_others_were_left_out():
    rig, now = rig_for(window=True, most_bytes=10_000), wall_clock()
    rig.take([(0, edge("a", list(range(1, 1000))), now)])
    rig.deal()
    rig.take([(0, edge("a", 5000), now), (0, edge("a", 5001), now + 50_000)])
    assert rig.graphs()["a"].doubted


@pytest.mark.parametrize("upsert", [False, True])
def test_a_graph_whose_edges_were_deleted_inside_the_window_holds_nothing_and_never_wakes(upsert):
    rig, now = ShardRig(Selection(window=3_600_000, slide=60_000, clock="wall", upsert=upsert)), wall_clock()
    rig.take([(1, edge("gone", "x"), now), (2, edge("later", "x"), now)])
    rig.restart()
    rig.take([(1, edge("gone", "x", op="delete"), now), (3, edge("later", "x", op="delete"), now + 1000)])
    graphs = rig.graphs()
    assert (graphs["gone"].holds_nothing, graphs["gone"].wakes) == (True, None)
    assert not graphs["later"].holds_nothing
    assert graphs["later"].wakes == (now // 60_000 + 1) * 60_000 + 3_600_000


@pytest.mark.parametrize("upsert", [False, True])
def test_memory_is_freed_without_the_collector_when_a_graph_is_evicted_or_its_shard_dropped(upsert):
    rig = rig_for(window=True, upsert=upsert)
    rig.take([(1, edge("a", 1), START), (2, edge("b", 1), START)])
    rig.deal()
    sketches = [weakref.ref(rig.shard.residents[name].graph.sketch._state) for name in "ab"]
    gc.disable()
    try:
        rig.shard.evict(["a"])
        assert [sketch() is None for sketch in sketches] == [True, False]
        del rig
        assert sketches[1]() is None
    finally:
        gc.enable()
