"""The estimated graph as seen at each scale of weights at which edges are hidden. Nearly always there is one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..thinning.embedding import Embedding
from ..thinning.layers import layers_of
from .residual import Band
from .seen import Seen

_HEADROOM = 16  # heavier layers are cut down to this multiple of a layer's heaviest edge, which keeps it solvable


class View(NamedTuple):
    shown: Array | slice
    """Which of the seen edges it has."""
    embedding: Embedding
    bands: list[Band]


def views_of(seen: Seen, n: int, bands: list[Band], rng: np.random.Generator) -> Iterator[View]:
    edges = seen.edges(n)
    layers = layers_of(edges)
    if not layers.any():
        yield View(slice(None), Embedding(edges, rng), bands)
        return
    tops = [float(edges.weight[layers == layer].max()) for layer in range(layers.max() + 1)]
    for layer, (top, next_top) in enumerate(zip(tops, [*tops[1:], 0.0], strict=True)):
        if own_bands := [band for band in bands if next_top < band.lightest <= top]:
            clipped = edges.reweighted(np.minimum(edges.weight, _HEADROOM * top))
            yield View(layers <= layer, Embedding(clipped[layers <= layer], rng), own_bands)
