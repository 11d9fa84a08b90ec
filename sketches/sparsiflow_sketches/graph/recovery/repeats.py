"""Heavy pairs: putting those that were caught into the sample, and keeping sampled ones from counting twice."""

from collections import defaultdict

import numpy as np

from ...base.arrays import Floats
from ..counters import bands_of
from ..items import rounded
from .pursue import SURE, Caught
from .residual import Band, counted
from .seen import Seen

_MOST_EXTRA = 0.1  # of a degree, on one edge
_MANY = 8  # sampled items of one pair, which then speak for its hidden ones


def with_caught(seen: Seen, caught: list[Caught], missing: Floats) -> Seen:
    """Adds the pairs as certain edges, negative ones too, and takes them off `missing`.

    All that was hidden of such a pair is now known, so its sampled items stand for no others.
    """
    totals: defaultdict[tuple[int, int, Band], float] = defaultdict(float)
    for u, v, weight, band in caught:  # a pair is caught again if its weight was misjudged
        totals[u, v, band] += weight
    seen, weights = seen._replace(extra=seen.extra.copy()), []
    for (u, v, band), weight in totals.items():
        rows = np.r_[seen.of_pair(u, v)]
        rows = rows[bands_of(rounded(seen.each[rows])) == band.band]
        if len(rows) >= _MANY:
            to_counted = counted(rounded(seen.each[rows])) / seen.each[rows]
            if band.wraps_at:  # the sample tells how often the counters have wrapped around
                weight += band.wraps_at * round((float(seen.extra[rows] @ to_counted) - weight) / band.wraps_at)
            weight /= to_counted.mean()
        seen.extra[rows] = 0
        missing[[u, v]] -= weight
        weights.append(weight if abs(weight) >= band.lightest / 2 else 0.0)
    ends, amounts = np.array([pair[:2] for pair in totals]), np.array(weights)
    return seen.with_certain(ends[amounts != 0, 0], ends[amounts != 0, 1], amounts[amounts != 0])


def tamed(seen: Seen, bands: list[Band], worthwhile: Floats, degrees: Floats) -> Seen:
    """An item so heavy that it would have been caught if hidden had chance 1. Below that, extras have a ceiling."""
    extra = np.minimum(seen.extra, _MOST_EXTRA * np.minimum(degrees[seen.u], degrees[seen.v]))
    heavy = np.flatnonzero((seen.own >= np.minimum(worthwhile[seen.u], worthwhile[seen.v])) & (extra > 0))
    for band in bands if len(heavy) else []:
        visible = np.full(len(degrees), np.inf)
        visible[band.owners] = np.maximum(worthwhile[band.owners], SURE * band.noise_and_peaks()[0])
        rows = heavy[bands_of(rounded(seen.each[heavy])) == band.band]
        extra[rows[seen.own[rows] >= np.minimum(visible[seen.u[rows]], visible[seen.v[rows]])]] = 0
    pair = np.cumsum(seen.starts()) - 1
    return seen._replace(extra=np.where(np.bincount(pair)[pair] >= _MANY, seen.extra, extra))
