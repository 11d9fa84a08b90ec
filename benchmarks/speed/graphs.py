"""The graphs that the rows share."""

import numpy as np

from sparsiflow import GraphSketch


def half_of_all_pairs(vertices: int) -> tuple[np.ndarray, np.ndarray]:
    """G(n, 1/2) in random order."""
    rng = np.random.default_rng(0)
    pairs = np.flatnonzero(np.triu(rng.integers(2, size=(vertices, vertices), dtype=np.bool_), 1))
    rng.shuffle(pairs)
    return np.divmod(pairs, vertices)


def warm_up() -> None:
    """Compiles the kernels, or loads them."""
    source, target = half_of_all_pairs(1000)
    sketch = GraphSketch(storage="sketch")
    sketch.insert(source.astype(str), target)
    sketch.sparsify()
