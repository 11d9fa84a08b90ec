"""Streams of edge updates as an outside client would encode them, and a dense judge of what comes back."""

from dataclasses import dataclass

import msgpack
import numpy as np

from sparsiflow import GraphSketch


@dataclass(frozen=True)
class Updates:
    """Vertices are numbered from 0."""

    sign: np.ndarray
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray

    @classmethod
    def random(cls, vertices=80, chance=0.5, heaviest=1, seed=0):
        """Inserts of a random graph, and then deletes of a fifth of it, with the ends swapped."""
        rng = np.random.default_rng(seed)
        source, target = rng.permutation(np.argwhere(np.triu(rng.random((vertices, vertices)) < chance, 1))).T
        weight = rng.integers(1, heaviest + 1, len(source))
        gone = slice(len(source) // 5)
        sign = np.repeat([1, -1], [len(source), gone.stop])
        return cls(sign, np.r_[source, target[gone]], np.r_[target, source[gone]], np.r_[weight, weight[gone]])

    def __len__(self):
        return len(self.sign)

    def __getitem__(self, chosen):
        return Updates(self.sign[chosen], self.source[chosen], self.target[chosen], self.weight[chosen])

    def split(self, parts):
        return [self[indices] for indices in np.array_split(np.arange(len(self)), parts)]

    def message(self):
        columns = {"source": self.source, "target": self.target, "weight": self.weight}
        columns["op"] = np.where(self.sign > 0, "insert", "delete")
        return msgpack.packb({name: column.tolist() for name, column in columns.items()})

    def messages(self, size=50):
        return [self[start : start + size].message() for start in range(0, len(self), size)]

    def sketch(self, seed, **options):
        """What an undisturbed process would hold."""
        sketch = GraphSketch(seed=seed, **options)
        sketch.apply(self.sign, self.source, self.target, self.weight)
        return sketch

    def error_of(self, result):
        size = max(self.source.max(), self.target.max()) + 1
        whole = laplacian(size, self.source, self.target, self.sign * self.weight)
        return true_error(whole, laplacian(size, result.source, result.target, result.weight))


def laplacian(size, source, target, weight):
    adjacency = np.zeros((size, size))
    np.add.at(adjacency, (source, target), weight)
    adjacency += adjacency.T
    return np.diag(adjacency.sum(1)) - adjacency


def true_error(whole, sparse):
    """The least e with (1 - e) whole <= sparse <= (1 + e) whole."""
    values, vectors = np.linalg.eigh(whole)
    kept = values > 1e-10 * values[-1]
    if np.abs(sparse @ vectors[:, ~kept]).max(initial=0) > 1e-7 * values[-1]:
        return np.inf
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    return np.abs(np.linalg.eigvalsh(whitening.T @ sparse @ whitening) - 1).max()
