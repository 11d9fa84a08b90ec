"""Splits a graph whose weights span more than float64 can solve for.

What defeats a solver is a heavy cluster behind a very light cut. So a layer takes the edges within 2^23 of the
heaviest, and every lighter edge whose ends those connect; the edges left over form the later layers.
"""

import numpy as np

from ...arrays import Ints
from ...laplacian import Edges

_RANGE = 2.0**23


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
    """The same edges, with each layer on vertices of its own and scaled to at most 1.

    Scaling the edges of this graph to within epsilon of it does the same for each layer, and so for their sum.
    """
    layers = layers_of(edges)
    if not layers.any():
        return edges.reweighted(edges.weight / edges.weight.max())
    tops = np.zeros(layers.max() + 1)
    np.maximum.at(tops, layers, edges.weight)
    copies, ends = np.unique(np.stack([edges.u, edges.v]) + layers * edges.n, return_inverse=True)
    u, v = ends.reshape(2, -1).astype(np.int32)
    return Edges(len(copies), u, v, edges.weight / tops[layers])
