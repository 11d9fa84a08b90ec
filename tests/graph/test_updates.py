"""What inserts and deletes mean."""

import doctest

import numpy as np
import pytest

from sparsiflow import GraphSketch
from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError
from sparsiflow_sketches.graph import sketch as sketch_module
from sparsiflow_sketches.graph import updates
from sparsiflow_sketches.graph.keys import integers_of, keys_of, name_secret
from sparsiflow_sketches.updates.names import as_names
from tests.support.graphs import edges_of, is_folded, random_graph, sketch_of


def pair(a, b):
    return frozenset((a, b))


def test_the_docstring_runs():
    assert doctest.testmod(sketch_module) == (0, 4)


def test_edges_are_undirected_and_repeats_add_up():
    sketch = GraphSketch()
    sketch.insert([1, 2, 2], [2, 1, 3], [1, 2.5, 1])
    sketch.insert(1, 2)
    sketch.delete(3, 2)
    assert edges_of(sketch.sparsify()) == {pair(1, 2): 4.5}


def test_the_result_is_sorted_by_name():
    result = sketch_of(np.random.default_rng(0).permutation(random_graph(30, 0.3))[:, ::-1]).sparsify()
    assert np.array_equal(np.stack([result.source, result.target], axis=1), random_graph(30, 0.3))


def test_an_empty_sketch_gives_an_empty_result():
    sketch = GraphSketch()
    sketch.insert([], [])
    result = sketch.sparsify()
    assert (len(result), result.report["vertices"], result.report["meets_epsilon"]) == (0, 0, True)


def test_an_integer_and_its_digits_are_one_vertex():
    sketch = GraphSketch()
    sketch.insert([7, "7", "007", "+7", "-0", -(2**63), 2**63], "hub")
    sketch.delete(str(-(2**63)), "hub")
    expected = {"7": 2, "007": 1, "+7": 1, "-0": 1, str(2**63): 1}
    assert edges_of(sketch.sparsify()) == {pair(name, "hub"): weight for name, weight in expected.items()}


def test_names_come_back_as_they_went_in():
    integers, texts = [0, -1, 2**63 - 1, -(2**63)], ["Zoë", "a\0b", " ", "=1+1", "NA", "🙂" * 1024]
    assert set(sketch_of([(name, 5) for name in integers]).sparsify().vertices.tolist()) == {*integers, 5}
    sketch = GraphSketch()
    sketch.insert(texts, "hub")
    assert set(GraphSketch.from_bytes(sketch.to_bytes()).sparsify().vertices.tolist()) == {*texts, "hub"}


def test_text_names_come_back_out_of_the_cells():
    pairs = [(f"v{u}", f"v{v}") for u, v in random_graph(200, 1).tolist()]
    sketch = sketch_of(pairs)
    assert is_folded(sketch)
    sketch.delete(*zip(*pairs[300:], strict=True))
    assert edges_of(sketch.sparsify()) == {pair(*ends): 1 for ends in pairs[:300]}


def test_two_names_with_one_key_are_refused():
    secret = name_secret(1)
    twin = int(integers_of(keys_of(as_names("ann", "name"), secret)[0], secret)[0])
    sketch = GraphSketch(seed=1)
    sketch.insert("ann", "bo")
    with pytest.raises(InvalidUpdateError, match="'ann' and an integer have the same hash") as refusal:
        sketch.insert([1, twin], [2, 3])
    assert refusal.value.index == 1
    assert edges_of(sketch.sparsify()) == {pair("ann", "bo"): 1}


def test_self_loops_and_zero_weights_are_counted_and_ignored():
    sketch = GraphSketch()
    sketch.insert([1, 1, 2, 4, 5], [1, 2, 3, 4, 6], [1, 0, 1, 0, 1])
    result = sketch.sparsify()
    assert edges_of(result) == {pair(2, 3): 1, pair(5, 6): 1}
    assert [result.report[key] for key in ("self_loops", "zero_weights", "net_updates", "vertices")] == [2, 1, 2, 4]


def test_scalars_apply_to_every_chunk_of_a_long_batch(monkeypatch):
    targets, weights = np.arange(1000) % 37, np.arange(1000) % 3
    whole = sketch_of([(5, target) for target in targets], weights)
    monkeypatch.setattr(updates, "CHUNK", 64)
    monkeypatch.setattr(updates, "_NAMES_AT_ONCE", 16)
    for source in (5, "5"):
        chunked = GraphSketch(0.5, 1)
        chunked.insert(source, targets, weights)
        assert chunked == whole


def test_a_delete_without_an_insert_is_left_out_and_reported():
    sketch = sketch_of([(1, 2), (2, 3)])
    sketch.delete([2, 2, 8], [3, 3, 9])
    result = sketch.sparsify()
    assert edges_of(result) == {pair(1, 2): 1}
    assert (result.report["unmatched_deletes"], result.report["meets_epsilon"]) == (2, False)
    assert "matched no insert" in result.report["doubts"][0]
    sketch.insert([2, 8], [3, 9])
    assert sketch.sparsify().report["meets_epsilon"]


def test_a_delete_with_another_weight_is_netted_and_reported():
    sketch = sketch_of([(1, 2)], 5)
    sketch.delete(1, 2, 2)
    result = sketch.sparsify()
    assert (edges_of(result), result.report["meets_epsilon"]) == ({pair(1, 2): 3}, False)


def test_an_id_tells_parallel_edges_apart():
    sketch = sketch_of([(1, 2)] * 3, id=["a", "b", 7])
    sketch.delete(2, 1, id="7")
    assert sketch == sketch_of([(1, 2)] * 2, id=["b", "a"])
    assert sketch != sketch_of([(1, 2)] * 2)
    assert edges_of(sketch.sparsify()) == {pair(1, 2): 2}


def test_weights_are_exact_while_nothing_is_folded():
    weights = [2**53, 2**53 - 1, 0.1, 1e-100, 1e100]
    sketch = GraphSketch()
    for target, weight in enumerate(weights, 1):
        sketch.insert(0, target, weight)
    assert sorted(sketch.sparsify().weight.tolist()) == sorted(weights)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2], [3, 4], [1, -2]), "weight -2 is negative"),
        (([1, 2], [3, 4], [1, np.nan]), "weight is NaN"),
        (([1, 2], [3, 4], [1, np.inf]), "weight is infinite"),
        (([1, 2], [3, 4], [1, 2**53 + 1]), r"above 2\^53"),
        (([1, 2], [3, 4], [1, 1e-200]), "outside"),
        (([1, 2], [3, 4], "heavy"), "weight must be a number"),
        (([1, 2], [3, 4.5]), "target must be an integer or a text"),
        (([1, None], [3, 4]), "source must be an integer or a text"),
        (([1, True], [3, 4]), "source must be an integer or a text"),
        ((["a", ""], [3, 4]), "source is empty"),
        ((["a", "b" * 5000], [3, 4]), "source is longer than 4096 bytes"),
        (([1, 2], [3, 4, 5]), "source has 2, target has 3"),
        ((np.ones((2, 2), int), 3), "source has 2 dimensions"),
    ],
)
def test_a_bad_batch_is_refused_by_name_and_changes_nothing(arguments, cause):
    sketch = sketch_of([(8, 9)])
    with pytest.raises(InvalidUpdateError, match=cause):
        sketch.insert(*arguments)
    assert sketch == sketch_of([(8, 9)])


@pytest.mark.parametrize("options", [{"epsilon": 0}, {"epsilon": 1}, {"seed": -1}, {"seed": 1.5}, {"storage": "disk"}])
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        GraphSketch(**options)
