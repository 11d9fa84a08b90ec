"""A linear hash that is the same for items whether they are exact, summed or folded.

Sums and cells cannot be turned into each other, so this is how `==` compares them. It is the sum, modulo 2^128, of
what each item adds to a cell at each of its ends, times a factor that follows from that end's key and the table.
"""

from typing import Any

import numpy as np

from ..base.arrays import Ints, Words
from ..base.hashing import mix
from ..base.jit import inline, kernel
from .cells import GROUPS, add_to_cell, encode, item_hash, make_tag, multiple
from .items import Items, pair_hash, split_weight, table_of

MODULUS = 2**128


def of_items(items: Items, keys: Words) -> int:
    total = np.zeros((1, 2), np.uint64)
    _add_items(keys, items.u, items.v, items.weight.view(np.uint64), items.salt, items.times, total)
    return int.from_bytes(total.astype("<u8").tobytes(), "little")


def of_cells(table: int, keys: Words, blocks: Words) -> int:
    """`keys` are those of the blocks' owners."""
    total = np.zeros((1, 2), np.uint64)
    _add_cells(table, keys, blocks, total)
    return int.from_bytes(total.astype("<u8").tobytes(), "little")


@inline
def _factor(key: Any, table: int) -> Any:
    return np.int64(mix(key + np.uint64(table)) >> np.uint64(2))


@kernel
def _add_items(keys: Words, u: Ints, v: Ints, bits: Words, salt: Ints, times: Ints, total: Words) -> None:
    for i in range(len(u)):
        key, other_key = keys[u[i]], keys[v[i]]
        pair = pair_hash(key, other_key)
        table, (exponent, fraction) = table_of(pair, bits[i], salt[i]), split_weight(bits[i])
        tag = make_tag(table - exponent, fraction)
        low, high = encode(key, other_key, tag, item_hash(pair, tag), times[i])
        low, high = multiple(_factor(key, table) - _factor(other_key, table), low, high)
        add_to_cell(total, 0, 0, low, high)


@kernel
def _add_cells(table: int, keys: Words, blocks: Words, total: Words) -> None:
    for row in range(len(keys)):
        for word in range(0, (blocks.shape[1] - 2) // GROUPS, 2):  # one group holds every item once
            low, high = multiple(_factor(keys[row], table), blocks[row, word], blocks[row, word + 1])
            add_to_cell(total, 0, 0, low, high)
