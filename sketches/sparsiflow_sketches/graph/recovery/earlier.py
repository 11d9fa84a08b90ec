"""Finds the edges of an earlier result in the graph as it is now."""

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array, Ints, Words
from ...errors import InvalidUpdateError, SettingsError
from ...linalg.laplacian import Edges
from ...result.sparsifier import Sparsifier
from ...updates.names import as_names
from ..keys import keys_of, name_secret
from ..thinning.steady import Earlier

_ABSURD = 16  # a weight this far out of bounds is of no use, and might defeat the solver


def find_earlier(near: Sparsifier, graph: Edges, keys: Words, seed: int) -> Earlier | None:
    """The vertices of `graph` have these `keys`. None if most of `near` is gone, so that nothing is gained."""
    if not isinstance(near, Sparsifier):
        raise SettingsError(f"near must be a Sparsifier, not a {type(near).__name__}")
    if not len(near) or not len(graph):
        return None
    order = np.argsort(keys)
    u, v = (_numbers(names, keys, order, seed) for names in (near.source, near.target))
    weight = np.asarray(near.weight, np.float64)
    valid = (u >= 0) & (v >= 0) & (weight > 0)
    ends = np.minimum(u, v)[valid], np.maximum(u, v)[valid]
    table = sp.csr_array((weight[valid], ends), shape=(graph.n, graph.n))
    weights = table[np.minimum(graph.u, graph.v), np.maximum(graph.u, graph.v)]
    found = np.flatnonzero(weights)
    most = np.minimum(graph.degrees[graph.u[found]], graph.degrees[graph.v[found]])
    weights[found[(weights[found] > _ABSURD * most) | (weights[found] * _ABSURD < graph.weight[found])]] = 0
    return Earlier(weights, weights / graph.weight, len(near)) if 2 * np.count_nonzero(weights) > len(near) else None


def _numbers(names: Array, keys: Words, order: Ints, seed: int) -> Ints:
    """-1 for a name that the graph lacks."""
    try:
        wanted = keys_of(as_names(names, "a name in near"), name_secret(seed))[0]
    except InvalidUpdateError as error:
        raise SettingsError(str(error)) from None
    found = order[np.searchsorted(keys[order], wanted) % len(keys)]
    return np.where(keys[found] == wanted, found, -1)
