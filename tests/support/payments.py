"""Streams of events: the same pairs again and again, each time with an amount and an id."""

from typing import NamedTuple

import numpy as np

from sparsiflow import GraphSketch


class Payments(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    id: np.ndarray

    def __getitem__(self, chosen):
        return Payments(*(column[chosen] for column in self))

    @property
    def pairs(self):
        return np.stack([self.source, self.target], axis=1)

    def split(self, parts):
        return [self[part] for part in np.array_split(np.arange(len(self.id)), parts)]


def payments(count, pairs, seed=0, vertices=300):
    """The k-th most popular pair has 1 / k of the first one's events."""
    rng, popularity = np.random.default_rng(seed), 1 / np.arange(1, pairs + 1)
    source, step = rng.integers([[0], [1]], vertices, (2, pairs))[
        :, rng.choice(pairs, count, p=popularity / popularity.sum())
    ]
    return Payments(
        source, (source + step) % vertices, np.round(rng.lognormal(3, 1.2, count) + 0.01, 2), np.arange(count)
    )


def sketched(*batches, storage="auto"):
    sketch = GraphSketch(0.5, 1, storage)
    for batch in batches:
        sketch.insert(*batch)
    return sketch
