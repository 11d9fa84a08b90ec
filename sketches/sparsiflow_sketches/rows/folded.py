"""The folded state: cells and counters on every level, and the exact Gram matrix. All of it is sums of int64."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from ..base.arrays import Ints
from . import cells, counters, gram
from .dictionary import Block
from .plan import Plan
from .table import Counts


class Folded:
    def __init__(self, plan: Plan, arrays: Mapping[str, Ints] | None = None) -> None:
        """Empty, or with copies of `arrays`."""
        self.plan = plan
        self.arrays: dict[str, Ints] = {
            name: np.zeros(shape, np.int64) if arrays is None else np.array(arrays[name], np.int64)
            for name, shape in plan.shapes.items()
        }

    @property
    def nbytes(self) -> int:
        return self.plan.nbytes

    def copy(self) -> Self:
        return type(self)(self.plan, self.arrays)

    def add(self, counts: Counts) -> None:
        """All or nothing, even if the dictionary fails to give some of the rows.

        So either the rows are fetched at once, or their blocks are summed aside: whichever takes less memory.
        """
        dictionary = self.plan.dictionary
        if len(counts.row) * dictionary.row_bytes <= self.nbytes:
            self._add_block(counts, dictionary.take(counts.row))
        else:
            aside = Folded(self.plan)
            for part, block in counts.blocks(dictionary):
                aside._add_block(part, block)
            self.merge(aside)

    def merge(self, other: "Folded") -> None:
        for name, array in self.arrays.items():
            array += other.arrays[name]

    def _add_block(self, counts: Counts, block: Block) -> None:
        gram.add(self.arrays["gram"], self.plan.dictionary, counts, block)  # first, since it may refuse the block
        counters.add(self.arrays["counters"], self.plan, counts, block)
        cells.add(self.arrays["cells"], self.plan, counts)
