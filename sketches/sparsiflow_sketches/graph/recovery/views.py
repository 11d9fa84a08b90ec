"""The estimated graph as seen at each scale of weights at which edges are hidden. Nearly always there is one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats
from ..thinning.embedding import Embedding
from ..thinning.layers import layers_of
from .residual import Band
from .seen import Seen

_HEADROOM = 16  # edges of heavier layers count as certain, and as at most this multiple of a layer's heaviest


class View(NamedTuple):
    shown: Array | slice
    """Which of the seen edges it has."""
    seen: Seen
    embedding: Embedding
    bands: list[Band]


def views_of(seen: Seen, n: int, bands: list[Band], rng: np.random.Generator) -> Iterator[View]:
    edges = seen.edges(n)
    layers = layers_of(edges)
    if not layers.any():
        yield View(slice(None), seen, Embedding(edges, rng), bands)
        return
    tops = [float(edges.weight[layers == layer].max()) for layer in range(layers.max() + 1)]
    for layer, (top, next_top) in enumerate(zip(tops, [*tops[1:], 0.0], strict=True)):
        if own_bands := [band for band in bands if next_top < band.lightest <= top]:
            own = np.where(layers < layer, np.minimum(edges.weight, _HEADROOM * top), seen.own)
            shown = seen._replace(own=own, extra=seen.extra * (layers == layer)).take(layers <= layer)
            yield View(layers <= layer, shown, Embedding(shown.edges(n), rng), own_bands)


def conductances(views: list[View], n: int) -> Floats:
    """By vertex, the weight against which an error in its sampled edges counts, or 0 if it has none.

    That is one over their mean resistance, less the far ends' own part. Certain edges raise it, unless they lead
    nowhere, as that of a hot pair does.
    """
    extras, weighted = np.zeros(n), np.zeros(n)
    for view in views:
        edges, extra = view.embedding.edges, view.seen.extra
        resistance = view.embedding.leverages() / edges.weight
        for near, far in ((edges.u, edges.v), (edges.v, edges.u)):
            extras += np.bincount(near, extra, n)
            weighted += np.bincount(
                near, extra * np.maximum(resistance - 1 / edges.degrees[far], 1 / edges.degrees[near]), n
            )
    return np.divide(extras, weighted, out=np.zeros(n), where=weighted > 0)
