"""Section 4: the Miller-Peng chain, and the sampling rates of Lemma 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Ints


class Refined(NamedTuple):
    """The rows that one link recovered: of B (numbered as pairs) or of the dictionary."""

    row: Ints
    times: Ints
    """How often each is in the stream. The paper has 1; here repeats add up, and a delete may not have matched."""
    s: Ints
    """Each was sampled at rate 2^-s."""

    @property
    def weight(self) -> Floats:
        return np.ldexp(np.maximum(self.times, 0.0), self.s)


def links(log_condition: int) -> int:
    """K(0) ... K(d) with d = log2(lambda_u / lambda_l), and K itself. Each has a sketch of its own."""
    return log_condition + 2


def climb(
    refine: Callable[[int, Floats, float], tuple[Refined, Floats]], n: int, lambda_u: float, d: int, epsilon: float
) -> Refined:
    """The proof of Theorem 1. `refine(link, coarse, gamma)` gives a sample, and with it K~ for K + gamma I."""
    coarse = lambda_u * np.eye(n)
    for link in range(d + 1):
        _, finer = refine(link, coarse, lambda_u / 2**link)
        coarse = finer / (2 * (1 + epsilon))
    return refine(d + 1, coarse, 0.0)[0]


def rate(p: Floats, levels: int) -> Ints:
    """The s with min(1, p) <= 2^-s <= min(1, 2p). Past the last level, that level samples more than enough."""
    s: Ints = np.floor(-np.log2(p.clip(0.5 ** (levels - 1), 1))).astype(np.int64)
    return s
