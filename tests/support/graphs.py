"""Graphs and sketches for the tests of the default engine. The oracle is the honesty benchmark's."""

import numpy as np

from benchmarks.honesty.families import drawn
from benchmarks.honesty.oracle import invented, laplacian, spectral_error
from sparsiflow import GraphSketch


def random_graph(n, chance, seed=0):
    return drawn(np.random.default_rng(seed), np.full((n, n), chance))


def sketch_of(pairs, weight=1, epsilon=0.5, seed=1, storage="sketch", id=None):
    sketch = GraphSketch(epsilon, seed, storage)
    sketch.insert(*np.transpose(pairs), weight, id)
    return sketch


def is_folded(sketch):
    return sketch.exact() is None


def true_error(result, pairs, weight=1):
    """Also checks that the result is a subgraph with positive weights."""
    n = int(np.max(pairs)) + 1
    graph = laplacian(n, *np.transpose(pairs), weight)
    sparsifier = laplacian(n, result.source, result.target, result.weight)
    assert invented(graph, sparsifier) == 0
    assert (result.weight > 0).all()
    return spectral_error(graph, sparsifier)


def edges_of(result):
    """A dictionary from each pair, as a set, to its weight."""
    columns = (column.tolist() for column in result.columns().values())
    return {frozenset((source, target)): weight for source, target, weight in zip(*columns, strict=True)}
