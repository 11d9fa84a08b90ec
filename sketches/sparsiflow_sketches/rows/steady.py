"""Keeps as much of an earlier sample of rows as epsilon allows. What is returned is measured, as a fresh one is."""

from typing import Any

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..errors import SettingsError
from ..linalg.sampling import priority_sample
from .thin import MARGIN, SIZES, Sample, Thinner, least_size

_SHARES = (0.08, 0.3)  # of the weights that may change
_ROUNDS = 30


def steady(thinner: Thinner, row: Ints, weight: Floats, near: Any, epsilon: float, budget: int | None) -> Sample | None:
    """A sample of the pool `row`, which rises, and `weight`. None if only a fresh one will do."""
    held, size = _held(row, near)
    leverage = thinner.leverage(row)
    held[~((leverage > 0) & (held > 0) & (held * leverage < 2))] = 0  # a larger weight alone would miss any epsilon
    kept = np.flatnonzero(held)
    if not size / 2 < len(kept) <= (budget or SIZES[-1] * least_size(thinner.basis.rank, epsilon)):
        return None
    error = thinner.basis.error(thinner.dictionary.take(row[kept]), held[kept])
    if error <= MARGIN * epsilon:
        return Sample(row[kept], held[kept], error)
    # New rows replace those that are gone, and there are a few even if none is.
    size = min(budget or len(row), size + size // 50 + 1)
    mass = weight * leverage * (held == 0)
    others = np.flatnonzero(mass)
    added = others[priority_sample(mass[others], size - len(kept), thinner.rng)[0]] if size > len(kept) else others[:0]
    held[added] = np.maximum(weight[added], thinner.basis.rank / size / leverage[added])
    kept = np.flatnonzero(held)
    for share in _SHARES:
        sample = _refitted(thinner, row[kept], held[kept], np.isin(kept, added), share)
        if sample.error <= MARGIN * epsilon:
            return sample
    return None


def _held(row: Ints, near: Any) -> tuple[Floats, int]:
    """By row of the pool, its weight in `near`, or 0. Also the size of `near`."""
    try:
        earlier, weight = np.asarray(near.row, np.int64), np.asarray(near.weight, np.float64)
    except (AttributeError, TypeError, ValueError):
        raise SettingsError(f"near must be a RowSparsifier, not a {type(near).__name__}") from None
    held = np.zeros(len(row))
    _, here, there = np.intersect1d(row, earlier, return_indices=True)
    held[here] = weight[there]
    return held, len(earlier)


def _refitted(thinner: Thinner, row: Ints, weight: Floats, new: Bools, share: float) -> Sample:
    """Calibration as `Thinner` does it, but of the `new` rows and of the `share` that is furthest off."""
    basis, block = thinner.basis, thinner.dictionary.take(row)
    true, free, best = basis.leverage(block), None, Sample(row, weight, np.inf)
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(basis.gram(block, weight))
        if (error := float(np.abs(values - 1).max())) < best.error:
            best = Sample(row, weight, error)
        off = np.log(basis.leverage(block, vectors / np.sqrt(values.clip(1e-9))) / true)
        if free is None:
            urge = np.abs(off) * weight * true
            free = new | (urge > np.quantile(urge, 1 - share))
        weight = weight * np.exp(np.clip(off / (3 * share), -0.3, 0.3) * free)
    return best
