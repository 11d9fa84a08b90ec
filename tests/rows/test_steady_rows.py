"""`RowSketch.sparsify(near=...)` changes little of an earlier result, and measures what it returns."""

import numpy as np
import pytest
import scipy.linalg as la

from sparsiflow import RowSketch, RowSparsifier
from sparsiflow_sketches.errors import SettingsError


def check(result, dictionary, live):
    rows = dictionary[result.row]
    error = np.abs(la.eigvalsh((rows.T * result.weight) @ rows, dictionary[live].T @ dictionary[live]) - 1).max()
    assert live[result.row].all()
    assert result.report["meets_epsilon"]
    assert result.report["error"] == pytest.approx(error, abs=1e-6)


@pytest.mark.parametrize(
    ("storage", "state", "max_edges"), [("auto", "exact", None), ("auto", "exact", 200), ("sketch", "folded", None)]
)
def test_one_percent_of_change_rewrites_little(storage, state, max_edges):
    rng = np.random.default_rng(0)
    dictionary = rng.standard_t(5, (100_000 if storage == "sketch" else 5000, 8))
    live = rng.random(len(dictionary)) < 0.7
    sketch = RowSketch(dictionary, 0.3, 1, storage)
    sketch.insert(np.flatnonzero(live))
    result, shares = sketch.sparsify(max_edges), []
    for _ in range(8 if storage == "sketch" else 60):
        gone = rng.choice(np.flatnonzero(live), live.sum() // 100, replace=False)
        sketch.delete(gone)
        live[gone] = False
        old = dict(zip(result.row.tolist(), result.weight.tolist(), strict=True))
        result = sketch.sparsify(max_edges, near=RowSparsifier(result.row[::-1], result.weight[::-1], {}))
        new = dict(zip(result.row.tolist(), result.weight.tolist(), strict=True))
        shares.append(sum(old.get(row) != new.get(row) for row in old.keys() | new.keys()) / len(new))
        check(result, dictionary, live)
        assert len(result) <= (max_edges or 400)
    assert result.report["state"] == state
    assert max(shares) <= 0.15


def test_an_earlier_result_that_is_of_no_use_does_no_harm():
    dictionary, live = np.random.default_rng(0).normal(size=(3000, 6)), np.arange(3000) < 2000
    sketch = RowSketch(dictionary, 0.3, 1)
    sketch.insert(np.flatnonzero(live))
    own = sketch.sparsify()
    useless = [(own.row[:0], own.weight[:0]), (own.row + 2000, own.weight), (np.arange(2000), np.ones(2000))]
    for row, weight in useless + [(own.row, own.weight * scale) for scale in (2, 1e-80, 1e80, -1, np.nan)]:
        result = sketch.sparsify(near=RowSparsifier(row, weight, {}))
        check(result, dictionary, live)
        assert len(result) <= 1.1 * len(own)
    with pytest.raises(SettingsError, match="near must be a RowSparsifier"):
        sketch.sparsify(near=own.columns())
