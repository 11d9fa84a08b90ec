"""Heavy pairs: putting those that were caught into the sample, and keeping sampled ones from counting twice."""

import numpy as np

from ...arrays import Floats
from ..counters import bands_of
from ..items import rounded
from .pursue import SURE, Caught
from .residual import Band, counted
from .seen import Seen

_MOST_EXTRA = 0.1  # of a degree, on one edge
_ENOUGH_TO_UNWRAP = 8  # sampled items of one pair


def with_caught(seen: Seen, caught: list[Caught], missing: Floats) -> tuple[Seen, int]:
    """Adds the pairs as certain edges, and takes them off `missing`. Also returns how many were negative.

    All that was hidden of such a pair is now known, so its sampled items stand for no others.
    """
    seen = seen._replace(extra=seen.extra.copy())
    weights = np.zeros(len(caught))
    for i, (u, v, weight, band) in enumerate(caught):
        rows = np.r_[seen.of_pair(u, v)]
        rows = rows[bands_of(rounded(seen.each[rows])) == band.band]
        if len(rows) >= _ENOUGH_TO_UNWRAP:  # the sample tells how often the counters have wrapped around
            to_counted = counted(rounded(seen.each[rows])) / seen.each[rows]
            weight += band.wraps_at * round((float(seen.extra[rows] @ to_counted) - weight) / band.wraps_at)
            weight /= to_counted.mean()
        seen.extra[rows], weights[i] = 0, weight
        missing[[u, v]] -= weight
    ends = np.array([one[:2] for one in caught])[weights > 0]
    return seen.with_certain(ends[:, 0], ends[:, 1], weights[weights > 0]), int((weights <= 0).sum())


def tamed(seen: Seen, bands: list[Band], worthwhile: Floats, degrees: Floats) -> Seen:
    """An item so heavy that it would have been caught if hidden had chance 1. Below that, extras have a ceiling."""
    extra = seen.extra.copy()
    heavy = np.flatnonzero((seen.own >= worthwhile[seen.u]) | (seen.own >= worthwhile[seen.v]))
    heavy = heavy[extra[heavy] > 0]
    for band in bands if len(heavy) else []:
        visible = np.full(len(degrees), np.inf)
        visible[band.owners] = np.maximum(worthwhile[band.owners], SURE * band.noise_and_peaks()[0])
        rows = heavy[bands_of(rounded(seen.each[heavy])) == band.band]
        extra[rows[seen.own[rows] >= np.minimum(visible[seen.u[rows]], visible[seen.v[rows]])]] = 0
    return seen._replace(extra=np.minimum(extra, _MOST_EXTRA * np.minimum(degrees[seen.u], degrees[seen.v])))
