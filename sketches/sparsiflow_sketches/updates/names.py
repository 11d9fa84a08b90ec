"""Columns of names. A name is a 64-bit integer or a text, and a text that spells an integer is that integer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np

from ..base.arrays import Array, Bytes, Ints, Words, read_only
from ..base.hashing import mix
from ..base.jit import kernel
from ..base.machine import high_product
from ..errors import InvalidUpdateError

MAX_NAME_BYTES = 4096
_MANY, _MOST_DISTINCT = 1 << 14, 1 << 18


@dataclass(frozen=True)
class Texts:
    """Many UTF-8 texts in one buffer, so that kernels can read them: text i is `data[start[i]:end[i]]`."""

    data: Bytes
    start: Ints
    end: Ints

    def __post_init__(self) -> None:
        object.__setattr__(self, "data", read_only(self.data, np.uint8))
        object.__setattr__(self, "start", read_only(self.start, np.int64))
        object.__setattr__(self, "end", read_only(self.end, np.int64))

    @classmethod
    def of(cls, texts: Sequence[str]) -> Self:
        """Raises TypeError if an element is no `str`."""
        try:
            data = np.frombuffer("\0".join(texts).encode() + b"\0", np.uint8)
        except UnicodeEncodeError as error:
            raise InvalidUpdateError(f"a name is not valid Unicode: {error.reason}") from error
        end = np.flatnonzero(data == 0)
        if len(end) != len(texts):  # a text holds the separator, or there is no text
            end = np.cumsum([len(text.encode()) + 1 for text in texts], dtype=np.int64) - 1
        return cls(data, np.concatenate(([0], end + 1))[:-1], end)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, chosen: slice | Array) -> Self:
        return type(self)(self.data, self.start[chosen], self.end[chosen])

    def tolist(self) -> list[str]:
        data = self.data.data
        return [str(data[a:b], "utf-8") for a, b in zip(self.start.tolist(), self.end.tolist(), strict=True)]


Names: TypeAlias = Ints | Texts


def as_names(values: Any, field: str, *, optional: bool = False) -> Names:
    """A scalar, a sequence or an array of names as one column, checked.

    In an `optional` column, None and the empty text stand for no name.
    """
    names = _column(values, field, optional)
    if isinstance(names, Texts):
        length = names.end - names.start
        bad = (length > MAX_NAME_BYTES) | (length < (0 if optional else 1))
        if bad.any():
            index = int(bad.argmax())
            cause = f"longer than {MAX_NAME_BYTES} bytes" if length[index] else "empty"
            raise InvalidUpdateError(f"{field} is {cause}", index)
    return names


def _column(values: Any, field: str, optional: bool) -> Names:
    if isinstance(values, Texts):
        return values
    if not isinstance(values, list | tuple):
        array = np.asarray(values, object if isinstance(values, str) else None)
        if array.ndim > 1:
            raise InvalidUpdateError(f"{field} has {array.ndim} dimensions; give a scalar or a flat array")
        array = array.reshape(-1)
        if array.dtype.kind == "i" or (array.dtype.kind == "u" and array.max(initial=0) < 2**63):
            return read_only(array, np.int64)
        if array.dtype == object and (texts := _repeated_texts(array)):
            return texts
        values = array.tolist()
    try:
        return Texts.of(values)
    except TypeError:
        return _mixed_column(values, field, optional)


def _repeated_texts(array: Array) -> Texts | None:
    """Encodes each `str` once, if the array refers to few: as a column from pandas does, or names picked by number."""
    if len(array) < _MANY:
        return None
    addresses = np.frombuffer(np.ascontiguousarray(array).data, np.uint64)
    codes, firsts = np.empty(len(array), np.int32), np.empty(min(len(array) // 16, _MOST_DISTINCT), np.int64)
    count = _number_addresses(
        addresses, np.zeros(2 * len(firsts), np.int32), np.empty(len(firsts), np.uint64), firsts, codes
    )
    try:
        return Texts.of(array[firsts[:count]].tolist())[codes] if count else None
    except TypeError:
        return None


@kernel
def _number_addresses(addresses: Words, slots: Ints, known: Words, firsts: Ints, codes: Ints) -> int:
    """Returns how many distinct ones there are, or 0 if `firsts` is too short. A slot holds a code plus 1."""
    count = 0
    for i in range(len(addresses)):
        slot = np.int64(high_product(mix(addresses[i]), np.uint64(len(slots))))
        while slots[slot] and known[slots[slot] - 1] != addresses[i]:
            slot = slot + 1 if slot + 1 < len(slots) else np.int64(0)
        if not slots[slot]:
            if count == len(firsts):
                return 0
            known[count], firsts[count] = addresses[i], i
            slots[slot] = count = count + 1
        codes[i] = slots[slot] - 1
    return count


def _mixed_column(values: Sequence[Any], field: str, optional: bool) -> Names:
    types = set(map(type, values))
    allowed = (str, int, np.integer, type(None)) if optional else (str, int, np.integer)
    refused = {kind for kind in types if kind is bool or not issubclass(kind, allowed)}
    if refused:
        index = next(i for i, value in enumerate(values) if type(value) in refused)
        raise InvalidUpdateError(f"{field} must be an integer or a text, not {values[index]!r:.60}", index)
    if types == {int}:
        try:
            return read_only(np.array(values, np.int64), np.int64)
        except OverflowError:  # such an integer is named by its digits
            pass
    return Texts.of(["" if value is None else str(value) for value in values])
