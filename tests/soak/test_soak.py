"""A short soak, and proof that its judge sees what it is there to see."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.soak.faults import Tally
from benchmarks.soak.load import HUB, Churn, Events, Table
from benchmarks.soak.oracle import SLIDE_MS, WINDOW_MS, Oracle, Result
from benchmarks.soak.part import soak
from benchmarks.soak.rounds import Round
from benchmarks.soak.tenants import TenantChurn, TenantEvents, TenantOracle, TenantTable


def test_a_few_faults_under_load(pipeline, bootstrap_servers):
    rng, tally = np.random.default_rng(), Tally(4, pipeline.folder / "faults.log")
    counts, _ = soak([Round("alone", pipeline, "sketch", rng, whole_every="10s")], bootstrap_servers, tally, rng)
    assert tally.done.total() == 4
    assert counts["results"] >= 1


def as_read(offset, record):
    fields = {"partition": 0, "offset": offset, "value": record.value, "key": record.key, "timestamp": (1, record.time)}
    return SimpleNamespace(**{name: lambda value=value: value for name, value in fields.items()})


@pytest.mark.parametrize("stream", [Churn, Events, Table])
def test_the_judge_refuses_a_result_with_one_tracer_lost_or_doubled_or_the_rest_too_heavy(stream):
    feed = stream(np.random.default_rng(0))
    records = [as_read(*numbered) for numbered in enumerate(record for _ in range(3) for record in feed.next(0))]
    oracle = Oracle(records, windowed=stream is Events, keyed=stream is Table)
    manifest = {"generation": 1, "offsets": [{"partition": 0, "end": len(records)}], "report": {"window_end_ms": 0}}
    edges, start = oracle.graph(manifest)
    manifest["updates"] = len(edges)
    manifest["report"] |= {"meets_epsilon": True, "window_start_ms": start}
    source, target, weight = edges.T

    def judged(weight):
        return oracle.error_of(Result(manifest, {"source": source, "target": target, "weight": weight}), 0.5)

    assert judged(weight) < 1e-9
    one = np.arange(len(edges)) == np.argmax(source == HUB)
    for times in (0, 2):
        with pytest.raises(AssertionError, match="tracers"):
            judged(np.where(one, times, weight))
    with pytest.raises(AssertionError, match="vouches"):
        judged(np.where(source == HUB, 1, 1.6) * weight)


@pytest.mark.parametrize("stream", [TenantChurn, TenantEvents, TenantTable])
def test_the_judge_of_a_group_refuses_a_result_that_is_wrong_stale_repeated_or_missing(stream):
    feed, mode = stream(np.random.default_rng(0)), (stream is TenantEvents, stream is TenantTable)
    records = [as_read(*numbered) for numbered in enumerate(record for _ in range(3) for record in feed.next(0))]

    def results(end, generation):
        """Those of an operator that has read this far."""
        graphs, made = TenantOracle(records[:end], *mode).final_graphs(), []
        for name, rows in graphs.items():
            own = [one for one in records[:end] if one.value() and json.loads(one.value())["tenant"] == name]
            start = (max(one.timestamp()[1] for one in own) - WINDOW_MS) // SLIDE_MS * SLIDE_MS if mode[0] else None
            manifest = {"graph": name, "generation": generation, "offsets": [{"partition": 0, "end": end}]}
            manifest |= {"updates": len(own), "report": {"meets_epsilon": True, "window_start_ms": start}}
            source, target = zip(*rows, strict=True)
            made.append(Result(manifest, {"source": source, "target": target, "weight": [*rows.values()]}))
        return made

    oracle, right = TenantOracle(records, *mode), results(len(records), 1)
    oracle.require_right(right)
    doubled = Result(right[0].manifest, right[0].columns | {"weight": [2 * w for w in right[0].columns["weight"]]})
    for wrong, words in [
        ([doubled, *right[1:]], "should be"),
        (right + results(len(records) // 2, 2), "has read less"),
        (right + right[:1], "follows"),
        (right[1:], "the newest results"),
    ]:
        with pytest.raises(AssertionError, match=words):
            oracle.require_right(wrong)
