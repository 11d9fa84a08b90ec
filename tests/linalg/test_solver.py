"""The Laplacian solver against a dense pseudoinverse."""

import numpy as np
import pytest

from benchmarks.honesty.oracle import laplacian
from sparsiflow_sketches.linalg.laplacian import Edges
from sparsiflow_sketches.linalg.solver import Solver
from tests.support.graphs import random_graph

GRID = np.arange(400).reshape(20, 20)
GRAPHS = {
    "expander": random_graph(300, 0.1),
    "path": np.stack([np.arange(299), np.arange(1, 300)], axis=1),
    "grid": np.stack([np.append(GRID[:-1], GRID[:, :-1]), np.append(GRID[1:], GRID[:, 1:])], axis=1),
    "barbell": np.vstack([random_graph(100, 1), random_graph(100, 1) + 100, [[0, 100]]]),
    "apart": np.vstack([random_graph(50, 0.3), random_graph(50, 0.3) + 60]),
}


@pytest.mark.parametrize("spread", [0, 2])
@pytest.mark.parametrize("graph", GRAPHS)
def test_it_solves_as_the_pseudoinverse_does(graph, spread):
    rng, (u, v) = np.random.default_rng(0), GRAPHS[graph].T
    n, weight = int(v.max()) + 1, rng.lognormal(0, spread, len(u))
    b = rng.standard_normal((n, 2))
    expected = np.linalg.pinv(laplacian(n, u, v, weight).toarray(), rcond=1e-13, hermitian=True) @ b
    assert Solver(Edges(n, u, v, weight)).solve(b) == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())
