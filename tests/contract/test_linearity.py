"""The contents of a sketch depend on the net updates alone."""

import numpy as np
import pytest

from sparsiflow import GraphSketch
from sparsiflow_sketches.errors import InvalidUpdateError, MismatchError
from tests.support.sketches import CASES, same_result

pytestmark = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
seeds = pytest.mark.parametrize("seed", range(3))


def stream(case, rng):
    """With repeats, and with deletes that never match."""
    count = 3 * case.items
    return rng.integers(case.items, size=count), rng.choice([1, 1, 1, -1], count)


def random_parts(count, rng):
    return np.split(rng.permutation(count), np.sort(rng.integers(count, size=4)))


@seeds
def test_order_and_batching_do_not_matter(case, seed):
    rng = np.random.default_rng(seed)
    numbers, signs = stream(case, rng)
    whole, pieced = case.of(numbers, signs, seed), case.make(seed)
    for part in random_parts(len(numbers), rng):
        pieced.apply(signs[part], **case.columns(numbers[part]))
    assert pieced == whole
    assert same_result(pieced.sparsify(), whole.sparsify())


@seeds
def test_shards_merge_to_the_whole_and_stay_as_they_were(case, seed):
    rng = np.random.default_rng(seed)
    numbers, signs = stream(case, rng)
    merged = case.make(seed)
    for part in random_parts(len(numbers), rng):
        shard = case.load(case.of(numbers[part], signs[part], seed).to_bytes())
        merged.merge(shard)
        merged.apply(1, **case.columns(numbers[:5]))
        merged.apply(-1, **case.columns(numbers[:5]))
        assert shard == case.of(numbers[part], signs[part], seed)
    assert merged == case.of(numbers, signs, seed)


@seeds
def test_deletes_cancel_inserts_exactly(case, seed):
    numbers, signs = stream(case, np.random.default_rng(seed))
    sketch = case.of(numbers, signs, seed)
    assert sketch != case.make(seed)
    sketch.apply(-signs[::-1], **case.columns(numbers[::-1]))
    assert sketch == case.make(seed)
    result = sketch.sparsify()
    assert (len(result), result.report["error"], result.report["meets_epsilon"]) == (0, 0, True)


def test_one_update_makes_a_difference(case):
    sketch = case.sample()
    sketch.insert(**case.columns(np.array([2])))
    assert sketch != case.sample()


def test_merging_with_itself_doubles(case):
    sketch = case.of(range(case.items))
    sketch.merge(sketch)
    assert sketch == case.of(2 * list(range(case.items)))


def test_sparsify_leaves_the_sketch_as_it_was(case):
    sketch = case.sample()
    before = sketch.to_bytes()
    assert same_result(sketch.sparsify(), sketch.sparsify())
    assert sketch.to_bytes() == before


def test_a_refused_batch_changes_nothing(case):
    sketch, columns = case.sample(), case.columns(np.arange(4))
    list(columns.values())[-1][2] = -1  # a row or a weight
    with pytest.raises(InvalidUpdateError) as refusal:
        sketch.insert(**columns)
    assert refusal.value.index == 2
    assert sketch == case.sample()


def test_only_like_sketches_merge(case):
    sketch = case.sample()
    with pytest.raises(MismatchError, match="the seeds differ"):
        sketch.merge(case.make(6))
    with pytest.raises(MismatchError, match="GraphSketch"):
        sketch.merge(GraphSketch())
    assert sketch == case.sample()
