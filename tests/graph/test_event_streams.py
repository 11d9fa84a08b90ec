"""The quick part of the honesty benchmark's event streams."""

import pytest

from benchmarks.honesty.events import EVENTS
from benchmarks.honesty.trial import trial


@pytest.mark.parametrize("family", EVENTS)
def test_the_result_is_vouched_for_and_within_epsilon(family):
    one = trial(family, 0.5, seed=0)
    assert (one.report["meets_epsilon"], one.invented) == (True, 0)
    assert one.error <= 0.5
