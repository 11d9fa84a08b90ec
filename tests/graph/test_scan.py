"""The heavy-hitter test invents an edge no more often than its bound says, whatever the counters hold."""

import numpy as np
import pytest

from sparsiflow_sketches.graph.recovery.scan import scan, sketch_of_edge

HIGHS, LOWS = np.arange(100), np.arange(100, 200)
NOISES = {
    "Gaussian": lambda rng: rng.standard_normal((8, 64)),
    "heavy tails": lambda rng: rng.standard_cauchy((8, 64)),
    "ties": lambda rng: rng.choice([0.0, 4, -4], (8, 128), p=[0.75, 0.125, 0.125]),
}


def random_keys(rng):
    return rng.integers(2**64, size=202, dtype=np.uint64)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("bound", [0.2, 0.02])
def test_false_alarms_stay_within_the_bound(noise, bound):
    """The product's bound of 1e-8 is too small to observe, so the same code runs with bounds that are not."""
    rng, runs = np.random.default_rng(0), 1500
    alarms = sum(scan(NOISES[noise](rng), random_keys(rng), HIGHS, LOWS, bound) is not None for _ in range(runs))
    assert alarms <= bound * runs + 3 * np.sqrt(bound * runs)
    assert alarms >= bound * runs / 3 or noise == "ties"  # so the bound is tight, and this test could fail


def test_an_edge_outside_the_pairs_is_not_mistaken_for_one_of_them():
    rng = np.random.default_rng(0)
    for _ in range(300):
        keys = random_keys(rng)
        assert scan(100 * sketch_of_edge(keys, 200, 201, 64) + rng.standard_normal((8, 64)), keys, HIGHS, LOWS) is None


def test_an_edge_five_times_the_noise_is_found_and_weighed():
    rng, hits = np.random.default_rng(0), []
    for _ in range(300):
        keys = random_keys(rng)
        hits.append(scan(5 * sketch_of_edge(keys, 3, 150, 64) + rng.standard_normal((8, 64)), keys, HIGHS, LOWS))
    found = [hit for hit in hits if hit]
    assert len(found) >= 0.95 * len(hits)
    assert {hit[:2] for hit in found} == {(3, 150)}
    assert np.mean([hit.value for hit in found]) == pytest.approx(5, abs=0.1)
