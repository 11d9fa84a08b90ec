"""Hot pairs in `auto`: exact sums, judged by Python's fractions."""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from sparsiflow import GraphSketch
from tests.support.graphs import edges_of, true_error
from tests.support.payments import payments, sketched

AMOUNTS = {
    "cents": lambda rng, count: np.round(rng.lognormal(3, 1.2, count) + 0.01, 2),
    "whole": lambda rng, count: rng.integers(1, 2**53, count).astype(float),
    "all": lambda rng, count: 10 ** rng.uniform(-100, 100, count),
}


def exact_sums(events):
    sums = defaultdict(Fraction)
    for source, target, weight in zip(*(column.tolist() for column in tuple(events)[:3]), strict=True):
        sums[frozenset((source, target))] += Fraction(weight)
    return {pair: float(total) for pair, total in sums.items()}


@pytest.mark.parametrize("amounts", AMOUNTS)
def test_a_pair_weighs_the_exact_sum_of_what_is_left_rounded_once(amounts):
    rng = np.random.default_rng(0)
    events = payments(20_000, pairs=500)._replace(weight=AMOUNTS[amounts](rng, 20_000))
    gone = events.weight > np.quantile(events.weight, 0.1)
    sketch = sketched(*events.split(7))
    sketch = GraphSketch.from_bytes(sketch.to_bytes())
    sketch.delete(*events[gone])
    assert edges_of(sketch.exact()) == exact_sums(events[~gone])
    assert sketch.exact().report["unmatched_deletes"] == 0
    assert sketch == sketched(events[~gone])


def test_a_pair_that_carried_a_trillion_ends_at_a_thousandth_or_is_gone():
    sketch, large = GraphSketch(), 1e12 + np.arange(2000) / 7
    sketch.insert("a", "b", [*large, 0.001])
    assert sketch.nbytes < 4000
    sketch.delete("b", "a", large)
    assert edges_of(sketch.sparsify()) == {frozenset("ab"): 0.001}
    sketch.delete("a", "b", 0.001)
    assert sketch.to_bytes() == GraphSketch(seed=sketch.identity["seed"]).to_bytes()


@pytest.mark.parametrize("amounts", AMOUNTS)
def test_the_state_is_at_most_128_bytes_a_pair_however_many_events_each_has(amounts):
    rng, (source, target) = np.random.default_rng(0), np.triu_indices(200, 1)
    sketch, sizes = GraphSketch(), []
    for event in range(10):
        for part in np.array_split(rng.permutation(len(source)), 8):
            sketch.insert(source[part], target[part], AMOUNTS[amounts](rng, len(part)), event)
            sizes.append(sketch.nbytes)
    assert max(sizes) <= 128 * len(source)
    assert amounts == "all" or sizes[-1] <= 1.5 * sizes[7]


def test_pairs_that_leave_a_window_free_their_room():
    slides = [payments(20_000, pairs=2000, seed=step) for step in range(30)]
    sketch, sizes = sketched(slides[0]), []
    for old, new in pairwise(slides):
        sketch.insert(*new)
        sketch.delete(*old)
        sizes.append(sketch.nbytes)
    assert max(sizes) <= 128 * 2000
    assert edges_of(sketch.exact()) == exact_sums(slides[-1])


def test_inserts_in_any_order_or_tree_give_the_same_bytes_and_the_same_result():
    events = payments(30_000, pairs=8000)
    whole, shards = sketched(events), [sketched(part) for part in events[::-1].split(40)]
    while len(shards) > 1:
        shards[0].merge(shards.pop(1))
        shards.append(GraphSketch.from_bytes(shards.pop(0).to_bytes()))
    assert shards[0].to_bytes() == whole.to_bytes()
    as_items = whole.new_delta()
    as_items.insert(*events)
    assert as_items.nbytes > 2 * whole.nbytes
    assert edges_of(as_items.sparsify()) == edges_of(whole.sparsify())


def test_a_shard_of_deletes_cancels_a_shard_of_inserts():
    events, deletes = payments(20_000, pairs=500), sketched()
    deletes.delete(*events[100:])
    deletes = GraphSketch.from_bytes(deletes.to_bytes())
    assert deletes.exact().report["unmatched_deletes"] == 19_900
    deletes.merge(sketched(events))
    assert edges_of(deletes.exact()) == exact_sums(events[:100])


@pytest.mark.parametrize(("inserted", "deleted"), [([5], [4]), ([5, 6], [4]), ([1, 2, 3], [1, 2, 2]), ([1, 2, 3], [7])])
def test_a_wrong_delete_is_noticed_among_few_items_or_when_it_empties_a_sum(inserted, deleted):
    sketch = sketched(payments(5000, pairs=100))
    sketch.insert("a", "b", inserted)
    sketch.delete("a", "b", deleted)
    result = sketch.exact()
    assert result.report["unmatched_deletes"] == 1
    assert edges_of(result).get(frozenset("ab"), 0) == max(0, sum(inserted) - sum(deleted))


def test_sums_equal_the_same_items_folded_and_no_others():
    events = payments(60_000, pairs=2000)
    summed, folded = sketched(events), sketched(events, storage="sketch")
    assert (summed.folded, folded.folded) == (False, True)
    assert summed == folded
    assert folded == summed
    folded.delete(*events[:1])
    folded.insert(*events[:1]._replace(weight=events.weight[:1] * 1.01))
    assert summed != folded


@pytest.mark.parametrize("storages", [("auto", "sketch"), ("sketch", "auto")])
def test_a_pair_that_one_side_has_summed_and_the_other_folded_adds_up(storages):
    events = payments(200_000, pairs=3000)
    merged, other = (sketched(part, storage=storage) for part, storage in zip(events.split(2), storages, strict=True))
    merged.merge(other)
    assert merged == sketched(events)
    result = merged.sparsify()
    assert result.report["meets_epsilon"]
    assert true_error(result, events.pairs, events.weight) <= 0.5
    merged.delete(*events[100:])  # the sums take the deletes of folded items too, and cannot cancel them
    assert not merged.sparsify().report["meets_epsilon"]


def test_sums_stop_at_the_budget_and_deltas_still_cancel_on_either_side_of_it():
    events, sketch = payments(300_000, pairs=20_000), GraphSketch(0.5, 1, memory_budget=20_000)
    for sign, updates in ((1, events), (-1, events[:150_000])):
        for part in updates.split(10):
            delta = sketch.new_delta()
            delta.apply(sign, *part)
            delta = GraphSketch.from_bytes(delta.to_bytes(), memory_budget=20_000)
            assert not delta.folded
            sketch.merge(delta)
    left, result = events[150_000:], sketch.sparsify()
    assert sketch.folded
    assert sketch == sketched(left)
    assert (result.report["meets_epsilon"], result.report["unmatched_deletes"]) == (True, 0)
    assert true_error(result, left.pairs, left.weight) <= 0.5
    sketch.delete(*left)
    assert sketch.to_bytes() == sketched().to_bytes()
