"""Splits a graph whose weights span more than float64 can solve for.

What defeats a solver is a heavy cluster behind a very light cut. So a layer takes the edges within 2^23 of the
heaviest, and every lighter edge whose ends those connect; the edges left over form the later layers.
"""

import numpy as np

from ...base.arrays import Ints
from ...linalg.laplacian import Edges

_RANGE = 2.0**23
_FAINT, _CONTEXT = 2.0**-12, 16.0  # a context edge has at most this share of its weight, and this times the layer's top


def layers_of(edges: Edges) -> Ints:
    """By edge, from 0 for the heaviest layer. Nearly every graph has just that one."""
    layers = np.zeros(len(edges), np.int64)
    places, rest = np.arange(len(edges)), edges
    while len(rest) and rest.weight.max() > _RANGE * rest.weight.min():
        labels = rest[rest.weight * _RANGE >= rest.weight.max()].components()
        between = labels[rest.u] != labels[rest.v]
        places, rest = places[between], rest[between]
        layers[places] += 1
    return layers


def side_by_side(edges: Edges) -> Edges:
    """The same edges first, with each layer on vertices of its own and scaled to at most 1. Then some context.

    Reweighting this graph to within epsilon of itself does the same for each layer, and so for their sum. A layer's
    context is a faint copy of the far heavier edges. Without it, the layer would have to get right what only matters
    if those edges were not there.
    """
    layers = layers_of(edges)
    if not layers.any():
        return edges.reweighted(edges.weight / edges.weight.max())
    tops = np.zeros(layers.max() + 1)
    np.maximum.at(tops, layers, edges.weight)
    context = [np.flatnonzero(_FAINT * edges.weight >= top) for top in tops]
    source = np.concatenate([np.arange(len(edges)), *context])
    layers = np.append(layers, np.repeat(np.arange(len(tops)), [len(part) for part in context]))
    weight = edges.weight[source] / tops[layers]
    weight[len(edges) :] = np.minimum(_FAINT * weight[len(edges) :], _CONTEXT)
    copies, ends = np.unique(np.stack([edges.u[source], edges.v[source]]) + layers * edges.n, return_inverse=True)
    u, v = ends.reshape(2, -1).astype(np.int32)
    return Edges(len(copies), u, v, weight)
