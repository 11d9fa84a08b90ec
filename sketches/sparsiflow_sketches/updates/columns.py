"""Checks on the numeric columns of a batch of updates, shared by every sketch."""

from collections.abc import Sized
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints, read_only
from ..errors import InvalidUpdateError

MAX_INTEGER_WEIGHT = 2**53
WEIGHT_RANGE = (1e-100, 1e100)  # leaves room for the squares and sums that recovery takes


def as_signs(values: Any) -> Ints:
    """+1 for an insert and -1 for a delete, as int8."""
    signs = np.asarray(values).reshape(-1)
    if signs.size and (signs.dtype.kind != "i" or not (np.abs(signs) == 1).all()):
        raise InvalidUpdateError("a sign must be 1 (insert) or -1 (delete)")
    return read_only(signs, np.int8)


def as_weights(values: Any) -> Floats:
    """Weights as float64. Zero passes: the sketch counts and ignores it."""
    given = np.asarray(values)
    if given.ndim > 1:
        raise InvalidUpdateError(f"weight has {given.ndim} dimensions; give a scalar or a flat array")
    given = given.reshape(-1)
    if given.dtype.kind not in "iuf":
        for index, value in enumerate(given.tolist()):
            if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
                raise InvalidUpdateError(f"weight must be a number, not {value!r:.60}", index)
            if isinstance(value, int) and abs(value) > MAX_INTEGER_WEIGHT:
                raise InvalidUpdateError(_fault(value), index)
        given = given.astype(np.float64)
    elif given.dtype.kind == "f":
        given = given.astype(np.float64, copy=False)
    low, high = WEIGHT_RANGE if given.dtype.kind == "f" else (0, MAX_INTEGER_WEIGHT)
    if given.size and not (low <= given.min().item() and given.max().item() <= high):
        bad = ~((given == 0) | ((low <= given) & (given <= high)))
        if bad.any():
            index = int(bad.argmax())
            raise InvalidUpdateError(_fault(given[index].item()), index)
    return read_only(given, np.float64)


def common_length(**columns: Sized | None) -> int:
    """The length of a batch in which a column of length 1 applies to every update."""
    lengths = {name: len(column) for name, column in columns.items() if column is not None and len(column) != 1}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InvalidUpdateError(f"columns differ in length: {listed}")
    return next(iter(lengths.values()), 1)


def _fault(weight: float) -> str:
    if weight != weight:
        return "weight is NaN"
    if weight in (np.inf, -np.inf):
        return "weight is infinite"
    if weight < 0:
        return f"weight {weight} is negative; to remove an edge, delete it with the weight it was given"
    if isinstance(weight, int):
        return "weight is an integer above 2^53; give it as a float"
    return f"weight {weight} is outside {WEIGHT_RANGE[0]} to {WEIGHT_RANGE[1]}"
