"""Places the vertices of a graph in the plane, in time that grows with its edges and not with n x n."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from sparsiflow_sketches.base.arrays import Floats, Ints

_ROUNDS = 150
_RIVALS = 12
"""Each vertex is pushed by so many others a round, in place of all."""
_MAX_SPRINGS = 150_000
_MAX_ARRANGED = 200
"""Only so many of the largest components are laid out; the others are scattered over their discs."""


def drawn(n: int, ends: Ints, most: int) -> Ints:
    """A sample of the edges, with a spanning forest, so that the picture shows no cut that the graph lacks."""
    if len(ends) <= most:
        return ends
    order = np.random.default_rng(0).permutation(len(ends))
    forest = minimum_spanning_tree(sp.csr_matrix((order + 1.0, (ends[:, 0], ends[:, 1])), shape=(n, n)))
    chosen: Ints = ends[(order < most) | np.isin(order + 1.0, forest.data)]
    return chosen


def positions(n: int, ends: Ints, weight: Floats) -> Floats:
    """A point for each of `n` vertices, none of them isolated. Each component gets a disc that suits its size."""
    rng = np.random.default_rng(0)
    adjacency = sp.csr_array((weight, (ends[:, 0], ends[:, 1])), shape=(n, n))
    adjacency = adjacency + adjacency.T
    labels = connected_components(adjacency, directed=False)[1] if n else np.empty(0, int)
    sizes = np.bincount(labels)
    points = rng.uniform(-0.7, 0.7, (n, 2))
    for component in np.argsort(-sizes, kind="stable")[:_MAX_ARRANGED]:
        members = np.flatnonzero(labels == component)
        arranged = _connected(adjacency[members][:, members], rng)
        points[members, 0], points[members, 1] = arranged.real, arranged.imag
    radii = np.sqrt(sizes)
    placed: Floats = points * radii[labels, None] + _centres(radii)[labels]
    return placed


def _connected(adjacency: Any, rng: np.random.Generator) -> Any:
    """Complex points in the unit disc: edges pull and vertices push (Fruchterman and Reingold)."""
    n = adjacency.shape[0]
    if n <= 3:
        return 0.7 * np.exp(2j * np.pi * np.arange(n) / n)
    points = _smoothed(adjacency, rng) @ [1, 1j] + 0.01 * rng.standard_normal((n, 2)) @ [1, 1j]
    springs = sp.triu(adjacency).tocoo()
    degree = adjacency.sum(axis=1)
    stiffness = springs.data / np.minimum(degree[springs.row], degree[springs.col])
    for step in np.geomspace(0.3, 0.005, _ROUNDS):
        some = rng.integers(springs.nnz, size=_MAX_SPRINGS) if springs.nnz > _MAX_SPRINGS else slice(None)
        u, v = springs.row[some], springs.col[some]
        stretch = points[v] - points[u]
        pull = stiffness[some] * springs.nnz / len(u) * stretch * np.abs(stretch)
        force = _gathered(u, pull, n) - _gathered(v, pull, n)
        for shift in rng.integers(1, n, _RIVALS):
            apart = points - np.roll(points, shift)
            force += 0.3 / _RIVALS * apart / (np.abs(apart) ** 2 + 0.01)
        points += force * np.minimum(0.5, step / np.maximum(np.abs(force), 1e-12))
    points -= points.mean()
    reach = 2 * np.quantile(np.abs(points), 0.95)  # a few far vertices must not squeeze all the others into a dot
    points *= np.tanh(np.abs(points) / reach) / np.maximum(np.abs(points), 1e-12)
    points -= (points.real.min() + points.real.max()) / 2 + 1j * (points.imag.min() + points.imag.max()) / 2
    return points / np.abs(points).max()


def _smoothed(adjacency: Any, rng: np.random.Generator) -> Floats:
    """Two random vectors after a lazy walk, which brings them near the low eigenvectors."""
    degree = adjacency.sum(axis=1)[:, None]
    points = rng.standard_normal((len(degree), 2))
    for _ in range(int(np.clip(3e7 / adjacency.nnz, 20, min(1000, 20 * len(degree))))):
        points = (points + adjacency @ points / degree) / 2
        points = np.linalg.qr(points - points.mean(axis=0))[0]
    return points * np.sqrt(len(degree))  # type: ignore[no-any-return]


def _gathered(vertices: Ints, forces: Any, n: int) -> Any:
    return np.bincount(vertices, forces.real, n) + 1j * np.bincount(vertices, forces.imag, n)


def _centres(radii: Floats) -> Floats:
    """Discs in shelves, the largest first."""
    sides, centres = 2.2 * radii, np.zeros((len(radii), 2))
    order = np.argsort(-radii, kind="stable")
    width = max(float(np.sqrt((sides**2).sum())), float(sides[order[:2]].sum()))
    x = y = height = 0.0
    for disc, side in zip(order.tolist(), sides[order].tolist(), strict=True):
        if x + side > width * 1.001:
            x, y, height = 0.0, y - height, 0.0
        height = max(height, side)
        centres[disc] = x + side / 2, y - height / 2
        x += side
    return centres
