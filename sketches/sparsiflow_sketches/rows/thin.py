"""From a pool of live rows to a few with weights. The Gram matrix is known, so each try is fitted and measured."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..linalg.sampling import priority_sample
from .basis import Basis
from .dictionary import Block, Dictionary

MARGIN = 0.8  # of epsilon; the rest covers deletes that never matched and are too light to be seen
SIZES = (1, 1.5, 2.2, 3.2)  # in units of `least_size`
_BUDGET_TRIES = 4
_ROUNDS = 60


@dataclass(frozen=True)
class Sample:
    row: Ints
    weight: Floats
    error: float


def least_size(rank: int, epsilon: float) -> int:
    """Where the search starts: d log d / epsilon^2 (Lemma 1), with a measured constant."""
    return max(rank, math.ceil(1.2 * rank * math.log(max(rank, 1)) / epsilon**2))


class Thinner:
    def __init__(self, dictionary: Dictionary, basis: Basis, rng: np.random.Generator) -> None:
        self.dictionary, self.basis, self.rng = dictionary, basis, rng

    def thin(self, row: Ints, weight: Floats, epsilon: float, budget: int | None) -> Sample:
        """The first sample that meets epsilon or, with a budget, the best of that size."""
        mass = weight * self.leverage(row)
        row, weight, mass = row[mass > 0], weight[mass > 0], mass[mass > 0]
        least, tries = least_size(self.basis.rank, epsilon), []
        for size in [int(least * factor) for factor in SIZES] if budget is None else [budget] * _BUDGET_TRIES:
            kept, chance = priority_sample(mass, size, self.rng)
            tries.append(self._calibrate(row[kept], weight[kept] / chance, epsilon / 2 if budget is None else 0))
            if size >= len(row) or (budget is None and tries[-1].error <= MARGIN * epsilon):
                break
        return min(tries, key=lambda sample: sample.error)

    def leverage(self, row: Ints) -> Floats:
        step = self.dictionary.block_rows
        blocks = (self.dictionary.take(row[start : start + step]) for start in range(0, len(row) or 1, step))
        return np.concatenate([self.basis.leverage(block) for block in blocks])

    def _calibrate(self, row: Ints, weight: Floats, goal: float) -> Sample:
        """Multiply each weight by the row's leverage in the sample over its true one, while that helps.

        This is the multiplicative algorithm of D-optimal design. It moves the sample's Gram matrix to the true one.
        """
        if not len(row):
            return Sample(row, weight, float(self.basis.rank > 0))
        block: Block = self.dictionary.take(row)
        true, history = self.basis.leverage(block), []
        best = Sample(row, weight, np.inf)
        for _ in range(_ROUNDS):
            values, vectors = np.linalg.eigh(self.basis.gram(block, weight))
            middle = (max(values[0], 0) + values[-1]) / 2
            if values[-1] / middle - 1 < best.error:
                best = Sample(row, weight / middle, float(values[-1] / middle - 1))
            history.append(best.error)
            if best.error <= max(goal, 1e-6) or (len(history) > 4 and history[-1] > 0.98 * history[-5]):
                break
            weight = weight * self.basis.leverage(block, vectors / np.sqrt(values.clip(1e-9 * values[-1]))) / true
        return best
