"""Measures how far one Laplacian is from another, by the Lanczos method."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ...linalg.laplacian import Edges
from ...linalg.solver import Solver
from .embedding import random_currents

_STEPS = 40
SLACK = 1.02
"""Lanczos approaches the ends of a spectrum from inside. After its steps they are within this factor."""


def extremes(difference: Edges, solver: Solver, rng: np.random.Generator) -> tuple[float, float]:
    """The least and the greatest x'Dx / x'Lx, for the Laplacian D of `difference` and the solver's L.

    The weights of `difference` may be negative, but its edges stay within the components of L.
    """
    diagonal: list[float] = []
    beside: list[float] = []
    current = random_currents(solver.edges, 1, rng)
    previous = np.zeros_like(current)
    for _ in range(min(_STEPS, solver.edges.n)):
        x = solver.potentials(current, 3e-3)
        norm = max(float(np.vdot(x, current)), 0.0) ** 0.5
        if norm < 1e-7:
            break
        x, current = x / norm, current / norm
        pushed = difference.times(x)
        diagonal.append(float(np.vdot(x, pushed)))
        beside.append(norm)
        current, previous = pushed - diagonal[-1] * current - norm * previous, current
    if not diagonal:  # the random currents cancelled, as they can around a short cycle
        return extremes(difference, solver, rng)
    values = eigvalsh_tridiagonal(diagonal, beside[1:])
    return float(values[0]), float(values[-1])
