"""Checks the columns that a format or a file reader has parsed, and makes a batch of them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count, repeat
from operator import is_not
from typing import Any, TypeAlias

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Bools, Floats, Ints
from sparsiflow_sketches.errors import InvalidUpdateError
from sparsiflow_sketches.updates.columns import as_indices, as_weights, blaming_rows
from sparsiflow_sketches.updates.names import Texts, as_names

from ..protocols import Batch, Column, Field, FormatSettings
from ..protocols.batch import GRAPH_FIELD
from .ops import UPDATE, signs
from .times import TIME, as_times

Values: TypeAlias = list[Any] | Column
"""A value for each update, or one for all. In a list, None stands for a value that was left out."""

_USUAL = FormatSettings()


class NotANumberError(InvalidUpdateError):
    """A weight is a text that spells no number."""


def to_batch(
    fields: Sequence[Field], values: Mapping[str, Any], length: int, settings: FormatSettings = _USUAL
) -> Batch:
    """Makes a batch of messages' `Values`, among which may be `op` and `old_weight`."""
    ops, before = values.get("op", [None]), values.get(old("weight"), [None])
    sign = _spread(signs(ops, settings), length)
    if not _absent(before):
        if (_given(before) & ~_given(ops)).any():
            raise InvalidUpdateError('old_weight needs "op": "update"')
        _weights(before, old("weight"))  # the published schema demands a valid one, also where it is not used
    return signed_batch(sign, fields, values, settings)


def signed_batch(
    sign: Ints, fields: Sequence[Field], values: Mapping[str, Values], settings: FormatSettings = _USUAL
) -> Batch:
    """Makes a batch once the ops are read. An UPDATE becomes a delete of the old weight and an insert of the new.

    Narrow integers keep their width until `join`.
    """
    columns = {
        field.name: _spread(_column(field, values[field.name], settings), len(sign))
        for field in fields
        if field.name in values and (field.required or not _absent(values[field.name]))
    }
    if sign.all():
        return Batch(sign, columns)
    weight, updates = weight_of(fields), np.flatnonzero(sign == UPDATE)
    before, after = values.get(old(weight), [None]), values.get(weight, [None])
    if (lacking := (sign == UPDATE) & ~(_given(before) & _given(after))).any():
        raise InvalidUpdateError(f"an update needs both {old(weight)} and {weight}", int(lacking.argmax()))
    batch, deletes = rows_of(Batch(sign, columns), origins(sign)), updates + np.arange(len(updates))
    batch.sign[deletes], batch.sign[deletes + 1] = -1, 1
    if len(before) > 1:
        before = [before[row] for row in updates] if isinstance(before, list) else before[updates]
    with blaming_rows(updates):
        np.asarray(batch.columns[weight])[deletes] = _weights(before, old(weight))
    return batch


def origins(sign: Ints) -> Ints:
    """Gives for each entry of a `signed_batch` the row that it came from."""
    return np.repeat(np.arange(len(sign)), 1 + (sign == UPDATE))


def rows_of(batch: Batch, rows: Ints) -> Batch:
    return Batch(batch.sign[rows], {name: column[rows] for name, column in batch.columns.items()})


def repeated(field: Field, values: list[Any], counts: Sequence[int]) -> Column:
    """Checks some names or indices, and gives a column that has each of them so many times. No text is copied."""
    return _column(field, values)[np.repeat(np.arange(len(values)), counts)]


def weight_of(fields: Sequence[Field]) -> str:
    """Gives the name of the field that an update changes."""
    return next((field.name for field in fields if field.type == "weight"), "weight")


def old(weight: str) -> str:
    """Gives the name of the column that holds the weight before an update."""
    return f"old_{weight}"


def join(fields: Sequence[Field], batches: Sequence[Batch]) -> Batch:
    """Gives one batch of many. Narrow integers are widened and put together in a single copy."""
    batches = [batch for batch in batches if len(batch)]
    if not batches:
        nothing = {field.name: _column(field, np.zeros(0, np.int64)) for field in fields if field.required}
        return Batch(np.zeros(0, np.int8), nothing)
    given = [field for field in fields if any(field.name in batch.columns for batch in batches)]
    columns = {field.name: _concatenate([_column_or_default(field, batch) for batch in batches]) for field in given}
    return Batch(np.concatenate([batch.sign for batch in batches]), columns)


def without_zeros(batch: Batch, given: Sequence[bool]) -> tuple[Batch, Bools]:
    """Takes the entries of weight 0 out of `batch`, and out of `given`, which is true once for each entry."""
    mask = np.array(given, bool)
    if "weight" not in batch.columns or (kept := np.asarray(batch.columns["weight"]) != 0).all():
        return batch, mask
    mask[mask.copy()], rows = kept, np.flatnonzero(kept)
    return rows_of(batch, rows), mask


def _column_or_default(field: Field, batch: Batch) -> Column:
    column = batch.columns.get(field.name)
    return _spread(_column(field, [None]), len(batch)) if column is None else column


def _absent(values: Values) -> bool:
    return isinstance(values, list) and bool(values) and values[0] is None and values.count(None) == len(values)


def _given(values: Values) -> Bools:
    if isinstance(values, list):
        return np.fromiter(map(is_not, values, repeat(None)), bool, len(values))
    return np.ones(len(values), bool)


def _spread(column: Any, length: int) -> Any:
    """Repeats a single value for every update. A text is not copied."""
    if len(column) == length:
        return column
    return column[np.zeros(length, np.intp)] if isinstance(column, Texts) else np.full(length, column[0])


def _column(field: Field, values: Any, settings: FormatSettings = _USUAL) -> Column:
    if field.type == "time":  # a file's reader leaves gaps and bare numbers in times that are not required
        return as_times(values, settings.time_unit, settings.time_format) if field.required else values
    if field.type == "weight":
        return _weights(values, field.name)
    narrow = isinstance(values, np.ndarray) and values.dtype.kind in "iu" and values.dtype != np.uint64
    if narrow and (field.type == "name" or values.dtype.kind == "u"):
        return np.asarray(values)  # whatever this type can hold is valid
    if field.type == "name":
        return (
            _graph_names(values) if field == GRAPH_FIELD else as_names(values, field.name, optional=not field.required)
        )
    indices = as_indices(values, field.name).astype(np.int64, copy=False)
    if indices.min(initial=0) < 0:
        raise InvalidUpdateError(f"{field.name} must be from 0 to 2^63 - 1", int((indices < 0).argmax()))
    return indices


def _graph_names(values: Any) -> Column:
    """Many updates have the same graph, so equal texts are checked once, and share their place in the buffer."""
    what = "the graph's name"
    if type(values) is list and set(map(type, distinct := dict.fromkeys(values))) == {str}:
        with suppress(InvalidUpdateError):  # which is raised again below, with its row
            codes = dict(zip(distinct, count()))
            return as_names(list(codes), what)[np.fromiter(map(codes.__getitem__, values), np.intp, len(values))]
    return as_names(values, what)


def _weights(values: Values, name: str) -> Floats:
    if isinstance(values, list):
        if not set(map(type, values)) <= {int, float}:
            values = [1 if value is None else _number(value, name) for value in values]
        values = np.fromiter(values, np.float64, len(values))
    try:
        return as_weights(values)
    except InvalidUpdateError as error:
        raise InvalidUpdateError(name + str(error).removeprefix("weight"), error.index) from None


def _number(value: float | str, name: str) -> float:
    """Reads a weight that is a text, as amounts of money often are."""
    try:
        return msgspec.convert(value, float, strict=False) if isinstance(value, str) else value
    except msgspec.ValidationError:
        raise NotANumberError(f"{name} is {value!r:.60}, not a number") from None


def _concatenate(parts: Sequence[Column]) -> Column:
    arrays = [part for part in parts if not isinstance(part, Texts)]
    if len(arrays) == len(parts):
        wide = {"f": np.dtype(np.float64), "M": TIME}.get(arrays[0].dtype.kind, np.dtype(np.int64))
        return np.require(arrays[0], wide, "A") if len(arrays) == 1 else np.concatenate(arrays, dtype=wide)
    if len(parts) == 1:
        return parts[0]
    texts = [part if isinstance(part, Texts) else Texts.of(list(map(str, part.tolist()))) for part in parts]
    shift = np.repeat(np.cumsum([0, *(len(part.data) for part in texts[:-1])]), [len(part) for part in texts])
    data, start, end = (np.concatenate([getattr(part, name) for part in texts]) for name in ("data", "start", "end"))
    return Texts(data, start + shift, end + shift)
