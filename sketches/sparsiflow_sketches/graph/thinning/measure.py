"""Measures how far one Laplacian is from another, by the Lanczos method."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ...base.arrays import Floats
from ...linalg.laplacian import Edges
from ...linalg.solver import Solver
from .embedding import random_currents

_STEPS, _MORE = 40, 5
_RISK = 1e-3


def extremes(difference: Edges, solver: Solver, rng: np.random.Generator) -> Iterator[tuple[Floats, bool]]:
    """Ever closer pairs of ranges, as two rows: one within that of x'Dx / x'Lx, and one around it.

    With each comes whether there have been enough steps to take the inner range for an estimate.

    D is the Laplacian of `difference` and L the solver's. The weights of `difference` may be negative, but its edges
    stay within the components of L. Lanczos approaches the ends from inside. An end lies beyond the outer range with
    a chance of at most `_RISK`, however the eigenvalues lie (Kuczynski and Wozniakowski).
    """
    diagonal: list[float] = []
    beside: list[float] = []
    current = random_currents(solver.edges, 1, rng)
    previous, reach = np.zeros_like(current), np.log(1.65 * np.sqrt(solver.edges.n) / _RISK)
    for step in itertools.count(1):
        x = solver.potentials(current, 3e-3)
        norm = max(float(np.vdot(x, current)), 0.0) ** 0.5
        if norm < 1e-7:
            break
        x, current = x / norm, current / norm
        pushed = difference.times(x)
        diagonal.append(float(np.vdot(x, pushed)))
        beside.append(norm)
        current, previous = pushed - diagonal[-1] * current - norm * previous, current
        if step % _MORE == 0:
            ends = eigvalsh_tridiagonal(diagonal, beside[1:])[[0, -1]]
            outer = ends + (reach / (2 * step - 1)) ** 2 * (ends - ends[::-1])
            yield np.stack([ends, outer]), step >= min(_STEPS, solver.edges.n)
    if diagonal:  # every eigenvalue has been found
        ends = eigvalsh_tridiagonal(diagonal, beside[1:])[[0, -1]]
        yield np.stack([ends, ends]), True
    else:  # the random currents cancelled, as they can around a short cycle
        yield from extremes(difference, solver, rng)
