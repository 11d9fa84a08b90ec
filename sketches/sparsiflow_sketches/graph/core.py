"""Decides where folding pays: in the dense core of each table."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Bools, Ints, Words
from ..base.jit import kernel
from .blocks import LABEL_RANGE, Blocks
from .items import Items


def min_degree(cells: Blocks) -> int:
    """How many of a table's exact items a vertex needs before a block is smaller than its share of them."""
    return 7 * int(cells.data.shape[1]) // 10


def dense_cores(items: Items, keys: Words, cells: Blocks) -> Iterator[tuple[int, Ints]]:
    """Each table that should gain blocks, and the vertices that should get one.

    They are the largest set in which each has `min_degree` exact items to the others or to vertices with a block.
    Such a core only grows as edges arrive, so a stream of inserts ends with the same blocks in any order.
    """
    needed, everyone = min_degree(cells), np.arange(len(keys))
    if _degrees(items.u, items.v, len(keys)).max(initial=0) < needed:
        return
    tables = items.tables(keys)
    for label in np.flatnonzero(np.bincount(tables + LABEL_RANGE) >= needed).tolist():
        table = label - LABEL_RANGE
        here = np.flatnonzero(tables == table)
        u, v = items.u[here], items.v[here]
        degree = _degrees(u, v, len(keys))
        folded = cells.rows(table, everyone) >= 0
        inside = folded | (degree >= needed)
        if (inside & ~folded).any():
            among = np.flatnonzero(inside[u] & inside[v])  # usually far fewer, and the rest cannot count
            _erode(u[among], v[among], needed, folded, inside)
            core = np.flatnonzero(inside & ~folded)
            if len(core):
                yield table, core


def _degrees(u: Ints, v: Ints, vertices: int) -> Ints:
    degree = np.zeros(vertices, np.int32)
    _count_ends(u, v, degree)
    return degree


def _erode(u: Ints, v: Ints, needed: int, folded: Bools, inside: Bools) -> None:
    degree = _degrees(u, v, len(inside))
    inside &= folded | (degree >= needed)
    end = np.cumsum(degree)
    neighbours, leaving = np.empty(2 * len(u), np.int32), np.empty(len(degree), np.int32)
    _remove_sparse_vertices(u, v, degree, needed, folded, inside, end.copy(), end, neighbours, leaving)


@kernel
def _count_ends(u: Ints, v: Ints, degree: Ints) -> None:
    for i in range(len(u)):
        degree[np.uint32(u[i])] += 1
        degree[np.uint32(v[i])] += 1


@kernel
def _remove_sparse_vertices(
    u: Ints,
    v: Ints,
    degree: Ints,
    needed: int,
    folded: Bools,
    inside: Bools,
    start: Ints,
    end: Ints,
    neighbours: Ints,
    leaving: Ints,
) -> None:
    for i in range(len(u)):
        start[u[i]] -= 1
        neighbours[start[u[i]]] = v[i]
        start[v[i]] -= 1
        neighbours[start[v[i]]] = u[i]
    waiting = 0
    for vertex in range(len(inside)):
        if not inside[vertex]:
            leaving[waiting] = vertex
            waiting += 1
    while waiting:
        waiting -= 1
        gone = leaving[waiting]
        for at in range(start[gone], end[gone]):
            other = neighbours[at]
            degree[other] -= 1
            if inside[other] and not folded[other] and degree[other] < needed:
                inside[other] = False
                leaving[waiting] = other
                waiting += 1
