"""A shard against a plain model of each graph, while graphs leave memory and the shard is restored at random."""

import json
from collections import Counter, defaultdict
from copy import deepcopy

import numpy as np
import pytest

from sparsiflow.checkpoints.format import Ledger
from sparsiflow.formats.decoder import Decoder
from sparsiflow.graphs.doubts import Tally
from sparsiflow.graphs.named import NamedGraph, Recipe
from sparsiflow.graphs.shard import Shard
from sparsiflow.kinds.graph import GraphKind
from sparsiflow.protocols import FormatSettings, SketchSettings
from sparsiflow.protocols.transports import Partition, Records
from sparsiflow.service.consuming.applier import Applier
from sparsiflow.settings.window import Frame
from sparsiflow.stages.selection import Selection
from tests.support.tenants import pairs_of

PARTITION, START, FRAME = Partition("in", 0), 1_600_000_000_000, Frame(60_000, 10_000)


class Shelf(dict):
    def stored_bytes(self, graph):
        return len(self.get(graph, b""))

    def load(self, graphs):
        return {name: self[name] for name in graphs if name in self}

    def put(self, graphs):
        self.update({name: one.data for name, one in graphs.items()})


class Rig:
    def __init__(self, window=False, upsert=False, since=None, time_field=None, most_bytes=2**40):
        frame = {"window": FRAME.window, "slide": FRAME.slide, "clock": "event"} if window else {}
        self.selection = Selection(upsert=upsert, since=since, **frame)
        self.recipe = Recipe(GraphKind(), SketchSettings(seed=3), self.selection, most_bytes)
        self.decoder = Decoder(GraphKind(), FormatSettings(graph_field="tenant", time_field=time_field))
        self.shelf, self.offset = Shelf(), 0
        self._open(Tally(), {})

    def _open(self, tally, sections):
        self.shard, ledger = Shard(self.recipe, self.decoder, self.shelf, tally, sections), Ledger()
        ledger.inputs.begin(PARTITION, "", self.offset)
        for stage in self.shard.stages:
            stage._decoder = self.decoder  # all that `open` would give to the stages that need anything
        self.applier = Applier(self.shard, ledger, self.selection.reader(self.decoder, 2**20, 60), "dead-letter", print)

    def take(self, records):
        """Each is a key, a value and a time."""
        keys, values, times = zip(*records, strict=True)
        offsets, self.offset = range(self.offset, self.offset + len(keys)), self.offset + len(keys)
        values = [value and json.dumps(value).encode() for value in values]
        self.applier.take([Records(PARTITION, offsets, values, self.offset, [str(k).encode() for k in keys], times)])

    def deal(self, evict=lambda names: []):
        self.shard.begin_dealing()
        while self.shard.dealing:
            self.shard.deal(30_000)
            self.shard.evict(evict(list(self.shard.residents)))

    def restart(self):
        self.deal()
        self.shelf.put(self.shard.take_changes())
        self._open(deepcopy(self.shard.tally), {name: memoryview(data) for name, data in self.shard.sections().items()})

    def graphs(self):
        self.restart()
        return {name: NamedGraph(self.recipe, data) for name, data in self.shelf.items()}

    def pairs(self):
        found = {name: pairs_of(graph.sketch.exact().columns()) for name, graph in self.graphs().items()}
        return {name: pairs for name, pairs in found.items() if pairs}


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


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("upsert", [False, True])
@pytest.mark.parametrize(
    "timing",
    [{}, {"window": True}, {"window": True, "time_field": "at"}, {"since": START}, {"window": True, "since": START}],
    ids=lambda timing: "-".join(timing),
)
def test_each_graph_is_what_its_own_records_make_it(seed, upsert, timing):
    rng, rig = np.random.default_rng(seed), Rig(upsert=upsert, **timing)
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


def edge(tenant, target, **more):
    return {"tenant": tenant, "source": 0, "target": target, **more}


def test_a_refused_row_doubts_the_graph_that_keeps_the_old_one_and_the_one_that_lacks_the_new():
    rig = Rig(upsert=True)
    rig.take([(1, edge("a", 1), START), (2, edge("c", 1), START), (1, edge("b", 1, weight=-1), START)])
    assert {name for name, graph in rig.graphs().items() if graph.doubted} == {"a", "b"}
    assert not any(rig.shard.tally.reasons())


def test_the_doubt_about_a_graph_that_was_too_large_ends_when_its_window_has_passed():
    rig = Rig(window=True, most_bytes=100_000)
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
    rig = Rig()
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
