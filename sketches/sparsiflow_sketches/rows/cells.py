"""Exact sparse recovery of the row numbers on a level.

A cell holds three wrapping sums over its rows: of counts, of count x number, and of count x checksum.
"""

import numpy as np

from ..base.arrays import Ints
from .plan import GROUPS, Plan
from .table import Counts, net


def add(cells: Ints, plan: Plan, counts: Counts) -> None:
    row, times = counts
    sums, first = cells.reshape(3, -1), plan.level(row) * GROUPS
    terms = times, times * row, times * _checksum(plan, row)
    for group in range(GROUPS):
        cell = (first + group) * plan.cells + (plan.hash(row, f"cell {group}") % np.uint64(plan.cells)).astype(np.int64)
        for total, term in zip(sums, terms, strict=True):
            np.add.at(total, cell, term)


def singles(cells: Ints, plan: Plan) -> Counts:
    """The rows that are alone in a cell. Any other cell passes for one with a chance of about count / 2^64."""
    times, numbers, checks = cells[:, cells[0] != 0]
    row, rest = np.divmod(numbers, times)
    alone = (rest == 0) & (row >= 0) & (row < plan.dictionary.rows) & (checks == times * _checksum(plan, row))
    row, first = np.unique(row[alone], return_index=True)
    return net((row, times[alone][first]))


def _checksum(plan: Plan, row: Ints) -> Ints:
    return plan.hash(row, "checksum").view(np.int64)
