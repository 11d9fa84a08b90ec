"""The paper's engine on dictionary rows, judged by an SVD of the live rows."""

import numpy as np
import pytest

from benchmarks import rows_honesty
from sparsiflow import PaperRowSketch
from sparsiflow_sketches.errors import TooLargeError

EPSILON = 0.6


def judged(matrix, times, max_edges=None, seed=0):
    sketch = PaperRowSketch(matrix, EPSILON, seed)
    sketch.apply(np.repeat(np.sign(times), np.abs(times)), np.repeat(np.arange(len(times)), np.abs(times)))
    result = sketch.sparsify(max_edges)
    assert (times[result.row] > 0).all()
    error = rows_honesty.true_error(matrix, times, result.row, result.weight)
    assert result.report["error"] == pytest.approx(error, abs=1e-4)
    return result


def case(family):
    return family(np.random.default_rng(0), 2000)


@pytest.mark.parametrize(
    "family", [rows_honesty.gaussian, rows_honesty.heavy_tails, rows_honesty.rank_deficient, rows_honesty.needles]
)
def test_it_really_sparsifies(family):
    matrix, times = case(family)
    result = judged(matrix, times)
    assert result.report["meets_epsilon"]
    assert result.report["error"] <= EPSILON
    assert len(result) < times.sum() / 2


@pytest.mark.parametrize("seed", range(4))
def test_equal_rows_do_not_drown_each_other(seed):
    assert judged(*case(rows_honesty.twins), seed=seed).report["meets_epsilon"]


@pytest.mark.parametrize("family", [rows_honesty.ill_conditioned, rows_honesty.tiny_live_part])
def test_what_is_beyond_the_chain_is_declined(family):
    report = judged(*case(family)).report
    assert not report["meets_epsilon"]
    assert "use the default engine" in report["doubts"][-1]


def test_a_delete_that_never_matched_is_reported():
    report = judged(np.array([[1.0, 0], [0, 1], [0.3, 0.3]]), np.array([1, 2, -1])).report
    assert (report["meets_epsilon"], report["unmatched_deletes"]) == (False, 1)


def test_a_budget_is_kept_and_its_error_reported():
    result = judged(*case(rows_honesty.gaussian), max_edges=10)
    assert len(result) == 10
    assert "raise max_edges" in result.report["doubts"][0]


def test_a_sketch_that_would_not_fit_is_refused():
    with pytest.raises(TooLargeError, match="GB for 10 rows of 2000 columns"):
        PaperRowSketch(np.ones((10, 2000)), epsilon=0.01)
