"""The second eigenvector of a connected graph's normalised Laplacian, within a budget of work or not at all.

Work is counted in *passes*, each the cost of one product with the Laplacian. Unlike a time limit, that gives the
same answer on every machine and under any load.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy

from ..base.arrays import Floats
from .laplacian import Edges
from .solver import SolverError, approximate_cholesky
from .spectrum import net_flows

_TOLERANCE = 1e-3  # of a residual, relative to the eigenvalue
_RESOLVED = 1e-14  # the least residual of Lanczos that rounding leaves meaningful
_FACTORISING, _ROUND, _ROUNDS = 150, 16, 15  # passes for a factor and for a round with it, and the usual rounds


def fiedler_vector(edges: Edges, passes: int) -> Floats | None:
    """An x with L x = lambda D x for the least positive lambda, or None if it did not converge."""
    reserve = _FACTORISING + _ROUND * _ROUNDS
    if passes < 1.2 * reserve:
        return _by_lanczos(edges, passes)
    first = max(passes - 4 * reserve, passes // 6)
    x = _by_lanczos(edges, first)
    try:
        return _by_factor(edges, (passes - first - _FACTORISING) // _ROUND) if x is None else x
    except SolverError:
        return None


def _by_lanczos(edges: Edges, steps: int) -> Floats | None:
    """Quick where the eigenvalue stands apart from the rest, or is large."""
    root = np.sqrt(edges.degrees)
    trivial = root / np.linalg.norm(root)
    vector = np.random.default_rng(0).standard_normal(edges.n)
    vector -= (trivial @ vector) * trivial
    basis, look_at = [vector / np.linalg.norm(vector)], 1
    diagonal: list[float] = []
    beside: list[float] = []
    for step in range(1, steps + 1):
        vector = edges.neighbour_sums(basis[-1] / root)
        vector /= root
        diagonal.append(float(vector @ basis[-1]))
        daxpy(basis[-1], vector, a=-diagonal[-1])
        if beside:
            daxpy(basis[-2], vector, a=-beside[-1])
        daxpy(trivial, vector, a=-(trivial @ vector))
        norm = float(np.linalg.norm(vector))
        if step in (look_at, steps) or norm < 1e-9:
            look_at += 1 + step // 25
            top, mix = eigh_tridiagonal(diagonal, beside, select="i", select_range=(step - 1, step - 1))
            if max(norm * abs(mix[-1, 0]), _RESOLVED) <= _TOLERANCE * (1 - top[0]):
                x: Floats = sum(share * one for share, one in zip(mix[:, 0], basis, strict=True)) / root
                return x
            if norm < _RESOLVED:
                break
        vector /= norm
        basis.append(vector)
        beside.append(norm)
    return None


def _by_factor(edges: Edges, rounds: int) -> Floats | None:
    """LOBPCG, preconditioned by an approximate factor: for long thin graphs and very narrow cuts."""
    precondition, degrees = approximate_cholesky(edges.laplacian()), edges.degrees[:, None]
    root = np.sqrt(degrees)
    search = np.random.default_rng(0).standard_normal((edges.n, 1)) / root
    for _ in range(rounds):
        basis = np.linalg.qr(np.hstack([root, root * search]))[0][:, 1:] / root
        flows = net_flows(edges, basis)
        turn = np.linalg.eigh(basis.T @ flows)[1][:, :1]
        x = basis @ turn
        value = edges.weight @ edges.drops(x[:, 0]) ** 2
        residual = flows @ turn - value * degrees * x
        correction = precondition(residual - degrees * (residual.sum() / degrees.sum()))
        if abs(np.vdot(residual, correction)) <= (_TOLERANCE / 10) ** 2 * value:
            return np.asarray(x[:, 0], np.float64)
        search = np.hstack([x, correction, basis[:, 1:] @ turn[1:]] if len(turn) > 1 else [x, correction])
    return None
