"""Streams as event pipelines have them, and results that are amended from one generation to the next."""

import numpy as np
from numpy.random import Generator

from .families import Family, Stream, between, clusters, two_clusters, uniform


def traffic(rng: Generator, n: int, pairs: int, events: int) -> np.ndarray:
    """Events on a fixed set of pairs, whose popularity falls off as a power of their rank."""
    popularity = np.arange(1.0, pairs + 1) ** -rng.uniform(0.6, 1.1)
    return rng.integers(n, size=(pairs, 2))[rng.choice(pairs, events, p=popularity / popularity.sum())]


def amounts(rng: Generator, count: int) -> np.ndarray:
    return np.round(rng.lognormal(3, rng.uniform(0.5, 1.5), count) + 0.01, 2)


def payments(rng: Generator, d: int) -> Stream:
    """From a few hot pairs a vertex to most of all pairs."""
    n = between(rng, 100, 400)
    pairs = traffic(rng, n, n * between(rng, 10, n), n * between(rng, 3 * d, 8 * d))
    return Stream(pairs, amounts(rng, len(pairs)))


def refunds(rng: Generator, d: int) -> Stream:
    """Payments with ids, of which some are taken back."""
    pairs, weight, *_ = payments(rng, d)
    event = np.append(np.arange(len(pairs)), np.flatnonzero(rng.random(len(pairs)) < rng.uniform(0, 0.4)))
    return Stream(pairs[event], weight[event], np.where(np.arange(len(event)) < len(pairs), 1, -1), event)


def past_the_budget(rng: Generator, d: int) -> Stream:
    """With `storage=auto`, so that the hottest pairs are summed and later ones are folded."""
    stream = refunds(rng, d)
    return stream._replace(budget=between(rng, len(stream.pairs) / 4, 4 * len(stream.pairs)))


def window(rng: Generator, d: int) -> Stream:
    """Counted events with ids. The early ones expire, and they were nearly all that joined the two halves."""
    n = 2 * between(rng, 50, 200)
    early, late = (traffic(rng, n, n * n // 2, n * between(rng, d, 3 * d)) for _ in range(2))
    late[:, 1] = late[:, 1] % (n // 2) + late[:, 0] // (n // 2) * (n // 2)
    pairs = np.vstack([early, late])
    event = np.append(np.arange(len(pairs)), np.arange(len(early) - between(rng, 1, 10 * d)))
    return Stream(pairs[event], 1.0, np.where(np.arange(len(event)) < len(pairs), 1, -1), event)


def one_heavy(rng: Generator, d: int) -> Stream:
    pairs = clusters(rng, 1, between(rng, 2 * d, 4 * d))
    return Stream(pairs, np.append(10 ** rng.uniform(4, 11), rng.uniform(1, 2, len(pairs) - 1)))


def amended(family: Family) -> Family:
    """A hundredth of the edges are deleted in each of three generations."""

    def make(rng: Generator, d: int) -> Stream:
        pairs = family(rng, d).pairs
        gone = rng.choice(pairs, 3 * len(pairs) // 100, replace=False)
        return Stream(np.vstack([pairs, gone]), sign=np.repeat([1, -1], [len(pairs), len(gone)]), generations=3)

    return make


EVENTS = {
    "payments": payments,
    "refunds": refunds,
    "refunds past the budget": past_the_budget,
    "window": window,
    "one heavy edge": one_heavy,
    "amended": amended(uniform),
    "amended two clusters": amended(two_clusters),
}
"""A decline counts against the sketch here."""
