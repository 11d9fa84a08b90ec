"""Sampling in proportion to a mass, down to an exact size."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..errors import SettingsError


def check_budget(max_edges: int | None) -> None:
    if max_edges is not None and (
        isinstance(max_edges, bool) or not isinstance(max_edges, int | np.integer) or max_edges < 1
    ):
        raise SettingsError(f"max_edges must be a whole number of at least 1, not {max_edges!r}")


def priority_sample(mass: Floats, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The rising positions of at most `size` items, and chances by which to divide their weights without bias."""
    if size >= len(mass):
        return np.arange(len(mass)), np.ones(len(mass))
    priority = mass / (1 - rng.random(len(mass)))
    order = np.argpartition(-priority, size)
    kept = np.sort(order[:size])
    return kept, np.minimum(1, mass[kept] / priority[order[size]])
