"""The contents depend on the net updates alone: not on their order, nor on how they are split and merged."""

from typing import NamedTuple

import numpy as np
import pytest

from sparsiflow import GraphSketch
from sparsiflow_sketches.errors import MismatchError
from tests.support.graphs import edges_of, is_folded, random_graph, sketch_of


class Updates(NamedTuple):
    sign: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    id: np.ndarray

    def __getitem__(self, chosen):
        return Updates(*(column[chosen] for column in self))


@pytest.fixture(params=range(4))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def inserts(rng):
    """Dense enough to fold, with a sparse fringe, texts, repeats, self-loops, ids and several scales of weight."""
    names, count = np.array([*range(60), *(f"v{i}" for i in range(400))], object), 40_000
    source, target = rng.integers(np.where(rng.random(count) < 0.95, 120, len(names)), size=(2, count))
    weight = rng.choice([1, 1, 1, 1, 1.5, 0.1, 1e6, 0], count)
    return Updates(np.ones(count, int), names[source], names[target], weight, rng.integers(3, size=count))


def sketched(*batches, storage="sketch"):
    sketch = GraphSketch(0.5, 7, storage)
    for batch in batches:
        sketch.apply(*batch)
    return sketch


def shuffled(updates, rng):
    count = len(updates.sign)
    return [updates[part] for part in np.split(rng.permutation(count), np.sort(rng.integers(count, size=5)))]


def with_deletes(inserts, rng):
    """Also returns the inserts that are left."""
    gone = rng.random(len(inserts.sign)) < 0.4
    deletes = inserts[gone]
    deletes = deletes._replace(sign=-deletes.sign, source=deletes.target, target=deletes.source)
    return Updates(*map(np.append, inserts, deletes)), inserts[~gone]


def test_inserts_in_any_order_give_the_same_bytes_and_the_same_result(inserts, rng):
    whole, pieced = sketched(inserts), sketched(*shuffled(inserts, rng))
    assert is_folded(whole)
    assert pieced.to_bytes() == whole.to_bytes()
    assert edges_of(pieced.sparsify()) == edges_of(whole.sparsify())


def test_deletes_may_come_at_any_time_even_before_their_inserts(inserts, rng):
    updates, left = with_deletes(inserts, rng)
    assert sketched(*shuffled(updates, rng)) == sketched(left)


@pytest.mark.parametrize("storages", [["sketch"], ["auto"], ["auto", "sketch"], ["sketch", "auto"]])
def test_shards_merge_to_the_whole(inserts, rng, storages):
    updates, left = with_deletes(inserts, rng)
    merged = sketched(storage=storages[0])
    for i, part in enumerate(shuffled(updates, rng)):
        shard = sketched(part, storage=storages[i % len(storages)])
        before = shard.to_bytes()
        merged.merge(GraphSketch.from_bytes(before) if i % 2 else shard)
        assert shard.to_bytes() == before
    assert merged == sketched(left)


def test_deleting_everything_leaves_the_bytes_of_an_empty_sketch(inserts, rng):
    sketch = sketched(inserts, *shuffled(inserts._replace(sign=-inserts.sign), rng))
    assert sketch.to_bytes() == sketched().to_bytes()
    assert sketch.nbytes < 2 * sketched().nbytes + 1000


def test_what_is_left_in_the_cells_is_exactly_what_was_not_deleted(inserts, rng):
    left = rng.random(len(inserts.sign)) < 0.02
    inserts = inserts._replace(weight=np.where(inserts.weight == 0.1, 0.125, inserts.weight.clip(max=1024)))
    sketch = sketched(inserts, inserts[~left]._replace(sign=-inserts.sign[~left]))
    assert is_folded(sketch)
    assert edges_of(sketch.sparsify(10**6)) == edges_of(sketched(inserts[left], storage="auto").exact())


def test_a_single_update_makes_sketches_differ(inserts):
    sketch = sketched(inserts)
    for i in np.flatnonzero((inserts.weight > 0) & (inserts.source != inserts.target))[:5]:
        moved = sketch.copy()
        moved.delete(inserts.source[i], inserts.target[i], inserts.weight[i], inserts.id[i])
        moved.insert(inserts.source[i], 500, inserts.weight[i], inserts.id[i])
        assert moved != sketch


def test_merging_a_sketch_into_itself_doubles_it(inserts):
    sketch = sketched(inserts)
    sketch.merge(sketch)
    assert sketch == sketched(inserts, inserts)


def test_sparsify_leaves_the_sketch_as_it_was(inserts):
    sketch = sketched(inserts)
    before = sketch.to_bytes(), sketch.nbytes
    assert edges_of(sketch.sparsify()) == edges_of(sketch.sparsify())
    assert (sketch.to_bytes(), sketch.nbytes) == before


@pytest.mark.parametrize(("other", "cause"), [({"seed": 2}, "the seeds differ"), ({"epsilon": 0.4}, "0.4, not 0.5")])
def test_only_like_sketches_merge(other, cause):
    pairs = random_graph(10, 0.5)
    sketch = sketch_of(pairs)
    with pytest.raises(MismatchError, match=cause):
        sketch.merge(sketch_of(pairs, **other))
    assert sketch == sketch_of(pairs)
