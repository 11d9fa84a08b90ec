"""The row sketches and the paper's graph sketch behind one interface, for the tests that all must pass.

Nothing here may change: the stored fixtures were made from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsiflow import PaperGraphSketch, PaperRowSketch, RowSketch

EPSILON = 0.9
NAMES = [0, 1, -7, 2**63 - 1, "007", "ann", "Zoë"]


def matrix(rows):
    i = np.arange(rows)
    return np.stack([(i * 37 % 101 - 50) / 7, i * i % 13 * 1e-3], axis=1)


def edge(numbers):
    """Self-loops, zeros, fractions and a weight that is rounded are all among them."""
    source, target = ([NAMES[i] for i in numbers // step % len(NAMES)] for step in (1, len(NAMES)))
    return {"source": source, "target": target, "weight": np.array([1, 0, 0.5, 1, 1 + 2.0**-20])[numbers % 5]}


class Case(NamedTuple):
    make: Callable  # an empty sketch, from a seed
    load: Callable
    items: int
    columns: Callable = lambda numbers: {"row": numbers}

    def of(self, numbers, signs=1, seed=5):
        sketch = self.make(seed)
        sketch.apply(signs, **self.columns(np.asarray(numbers, int)))
        return sketch

    def sample(self):
        """Every item is inserted, and every third one deleted."""
        sketch = self.of(np.arange(self.items))
        sketch.delete(**self.columns(np.arange(0, self.items, 3)))
        return sketch


def rows_case(kind, rows, *storage):
    dictionary = matrix(rows)
    return Case(
        lambda seed: kind(dictionary, EPSILON, seed, *storage), lambda data: kind.from_bytes(data, dictionary), rows
    )


CASES = {
    "rows-exact": rows_case(RowSketch, 300, "auto"),
    "rows-folded": rows_case(RowSketch, 8000, "sketch"),
    "paper-rows": rows_case(PaperRowSketch, 30),
    "paper-graph": Case(lambda seed: PaperGraphSketch(EPSILON, seed), PaperGraphSketch.from_bytes, 49, edge),
}


def same_result(a, b):
    return all(map(np.array_equal, a.columns().values(), b.columns().values()))
