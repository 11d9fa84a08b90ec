"""The true spectral error, by SciPy's eigensolvers and none of sparsiflow's code."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

_ALL_EIGENVALUES, _DENSE = 1000, 5000  # vertices


def laplacian(n: int, u: np.ndarray, v: np.ndarray, weight: np.ndarray) -> sp.csr_array:
    """A pair whose weights add up to nothing, or to less, is no edge."""
    apart = u != v
    ends = np.minimum(u, v)[apart], np.maximum(u, v)[apart]
    half = sp.csr_array((np.broadcast_to(weight, len(u))[apart].astype(float), ends), shape=(n, n)).maximum(0)
    adjacency = half + half.T
    return sp.csr_array(sp.diags_array(adjacency.sum(axis=1)) - adjacency)


def invented(graph: sp.csr_array, sparsifier: sp.csr_array) -> int:
    return int(((sparsifier < 0) > (graph < 0)).sum()) // 2


def spectral_error(graph: sp.csr_array, sparsifier: sp.csr_array) -> float:
    """The least e with (1 - e) G <= H <= (1 + e) G. A large G should be nearly banded."""
    free = np.ones(graph.shape[0], bool)
    free[np.unique(connected_components(graph)[1], return_index=True)[1]] = False
    grounded, gap = graph[free][:, free], (sparsifier - graph)[free][:, free]
    if not gap.count_nonzero():
        return 0.0
    if free.sum() <= _ALL_EIGENVALUES:
        return float(np.abs(la.eigvalsh(gap.toarray(), grounded.toarray())).max())
    if free.sum() <= _DENSE:
        factor = la.cho_factor(grounded.toarray())
        inverse = sla.LinearOperator(gap.shape, lambda b: la.cho_solve(factor, b, check_finite=False))
    else:
        lu = sla.splu(grounded.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
        inverse = sla.LinearOperator(gap.shape, lu.solve)
    start = np.random.default_rng(0).standard_normal(gap.shape[0])
    return float(abs(sla.eigsh(gap, 1, grounded, Minv=inverse, v0=start, tol=1e-3, return_eigenvectors=False)[0]))


def graded_error(graph: sp.csr_array, sparsifier: sp.csr_array) -> float:
    """The same for a small connected graph with weights of any range.

    The unknowns are the drops along a heaviest spanning tree. Then no entry is a difference, and scaled to a unit
    diagonal the graph's matrix is well conditioned.
    """
    n, weights = graph.shape[0], sp.triu(-graph, 1).tocsr()
    order, parents = breadth_first_order(minimum_spanning_tree(weights.power(-1)), 0, directed=False)
    below = np.eye(n)  # whether the row's vertex lies below the tree edge that ends at the column's
    for vertex in order[1:]:
        below[vertex] += below[parents[vertex]]
    below = below[:, order[1:]]
    nested = below[order[1:]] > 0  # whether the row's subtree lies within the column's

    def form(matrix: sp.csr_array) -> np.ndarray:
        leaving = below.T @ np.maximum(-matrix.toarray(), 0)
        outward = leaving @ (1 - below)
        return np.where(nested, outward, np.where(nested.T, outward.T, -leaving @ below))

    true, ours = form(graph), form(sparsifier)
    scale = np.outer(*[np.diag(true) ** -0.5] * 2)
    return float(np.abs(la.eigvalsh(ours * scale, true * scale) - 1).max())
