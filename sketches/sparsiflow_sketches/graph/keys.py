"""A name's 64-bit key. Keys follow from the seed alone, so shards agree on them without talking."""

from typing import Any

import numpy as np

from ..base.arrays import Bools, Bytes, Ints, Words
from ..base.hashing import mix, subkey
from ..base.jit import inline, kernel
from ..updates.names import Names, Texts

_MINUS, _ZERO, _NINE = b"-09"


def name_secret(seed: int) -> np.uint64:
    return subkey(seed, "names")


def keys_of(names: Names, secret: np.uint64) -> tuple[Words, Texts | None]:
    """The keys, and the spellings that tell two names with one key apart.

    An integer's key is a bijection of it, so its spelling is the empty text. None means that all are integers.
    """
    keys = np.empty(len(names), np.uint64)
    if not isinstance(names, Texts):
        _integer_keys(names, secret, keys)
        return keys, None
    is_text = np.empty(len(names), np.bool_)
    _text_keys(names.data, names.start, names.end, secret, keys, is_text)
    if is_text.all():
        return keys, names
    return keys, Texts(names.data, names.start, np.where(is_text, names.end, names.start)) if is_text.any() else None


def integers_of(keys: Words, secret: np.uint64) -> Ints:
    """The integers that have these keys: `mix` run backwards."""
    word = keys ^ (keys >> 31) ^ (keys >> 62)
    word *= np.uint64(pow(0x94D049BB133111EB, -1, 2**64))
    word ^= (word >> 27) ^ (word >> 54)
    word *= np.uint64(pow(0xBF58476D1CE4E5B9, -1, 2**64))
    word ^= (word >> 30) ^ (word >> 60)
    return (word ^ secret).view(np.int64)


@kernel
def _integer_keys(integers: Ints, secret: np.uint64, keys: Words) -> None:
    for i in range(len(integers)):
        keys[i] = mix(np.uint64(integers[i]) ^ secret)


@kernel
def _text_keys(data: Bytes, start: Ints, end: Ints, secret: np.uint64, keys: Words, is_text: Bools) -> None:
    for i in range(len(start)):
        is_integer, word = _spelled_integer(data, start[i], end[i])
        is_text[i] = not is_integer
        if not is_integer:
            word = mix(secret + np.uint64(end[i] - start[i]))
            for first in range(start[i], end[i], 8):
                eight = np.uint64(0)
                for at in range(first, min(first + 8, end[i])):
                    eight = (eight << np.uint64(8)) | data[np.uint64(at)]
                word = mix(word ^ eight)
        keys[i] = mix(word ^ secret)


@inline
def _spelled_integer(data: Bytes, start: int, end: int) -> tuple[bool, Any]:
    """Whether the text is an int64 exactly as `str` writes it (so not "007", "+7" or "-0"), and its bits."""
    value = np.uint64(0)
    negative = end > start and data[start] == _MINUS
    first = start + negative
    if not 0 < end - first <= 19 or (data[first] == _ZERO and end - start > 1):
        return False, value
    for at in range(first, end):
        digit = data[np.uint64(at)]
        if not _ZERO <= digit <= _NINE:
            return False, value
        value = value * np.uint64(10) + np.uint64(digit - _ZERO)
    return bool(value < np.uint64(2**63) + np.uint64(negative)), np.uint64(0) - value if negative else value
