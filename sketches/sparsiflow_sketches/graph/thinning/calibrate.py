"""Degree calibration. The degrees of a sample are its noisiest cuts, and the true ones are known.

A sampled edge weighs its own weight plus an `extra`, with which it stands in for edges that were left out.
Only extras change, so an edge that was certain to be taken keeps its weight.
"""

import numpy as np

from ...base.arrays import Floats
from ...linalg.laplacian import Edges

_ROUNDS = 8


def variance_of(own: Floats, extra: Floats) -> Floats:
    """What each sampled edge adds to the variance of a sum: (1 - p) (w / p)^2."""
    return extra * (own + extra)


def calibrated(edges: Edges, extra: Floats, missing: Floats, inertia: Floats | float = 0.0) -> Floats:
    """Extras whose degrees are close to `missing`. No edge ends beyond half or twice its first weight."""
    first = edges.weight + extra
    change = correction(edges, extra, missing - edges.reweighted(extra).degrees, inertia)
    return np.clip(first + change, np.maximum(edges.weight, first / 2), 2 * first) - edges.weight


def correction(edges: Edges, extra: Floats, gap: Floats, inertia: Floats | float = 0.0) -> Floats:
    """A change in each extra, in proportion to it, that closes most of this `gap` in the degrees.

    A vertex counts as having one more sampled edge than it has. That damps those with very few, which would
    otherwise pile their whole gap onto one edge. A vertex whose extras are small beside its `inertia` keeps its gap.
    """
    extras = edges.reweighted(extra)
    total = np.where(extras.degrees > 0, extras.degrees, np.inf)
    damped = total + edges.reweighted(variance_of(edges.weight, extra)).degrees / total + inertia
    share = np.zeros(edges.n)
    for _ in range(_ROUNDS):
        closed = 2 * extras.degrees * share - extras.times(share)
        share += 0.6 * (gap - closed) / damped
    return extra * (share[edges.u] + share[edges.v])
