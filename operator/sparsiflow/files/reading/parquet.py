"""Reads Parquet, through the extra of that name."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparsiflow_sketches.base.arrays import Array
from sparsiflow_sketches.updates.names import Texts

from ...protocols import Field
from ...settings.files import ReadSettings
from ..errors import FileError
from ..progress import progress
from ..text.numbers import Numbers
from ..text.sniff import SAMPLE_ROWS
from ..text.source import Source
from ..text.table import Cells
from .piece import Piece, converted
from .roles import SKIP, Vocabulary, describe
from .values import Converter

_BATCH_ROWS = 1 << 18


def read_parquet(source: Source, fields: Sequence[Field], settings: ReadSettings) -> Iterator[Piece]:
    with ExitStack() as stack:
        try:
            file = stack.enter_context(pq.ParquetFile(_seekable(source, stack)))
            yield from _pieces(source, file, fields, settings)
        except pa.ArrowException as error:
            raise FileError(f"the Parquet file cannot be read: {error}") from error


def _seekable(source: Source, stack: ExitStack) -> IO[bytes]:
    """Parquet is read from its end, so a pipe or a compressed file is copied to disk first."""
    if source.name != "stdin" and os.path.isfile(source.name):
        file = stack.enter_context(open(source.name, "rb"))  # noqa: SIM115
        if file.read(4) == source.head[:4]:
            return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(source.stream, copy)
    return copy


def _pieces(source: Source, file: Any, fields: Sequence[Field], settings: ReadSettings) -> Iterator[Piece]:
    header, vocabulary = file.schema_arrow.names, Vocabulary(fields)
    if settings.columns:
        roles = vocabulary.given(settings.columns, header, len(header))
    else:
        first = next(file.iter_batches(SAMPLE_ROWS), None)
        sample = [_sample(first.column(at)) if first else [] for at in range(len(header))]
        roles = vocabulary.from_header(header, sample, None)
    source.note(f"{describe(roles, header)} (Parquet)")
    taken = {role: name for role, name in zip(roles, header, strict=True) if role != SKIP}
    by_name = {field.name: field for field in fields}
    converter, row = Converter(fields, Numbers(settings.decimal, ","), protected=False), 1
    with progress(f"reading {source.name}", file.metadata.num_rows, " rows") as bar:
        for batch in filter(len, file.iter_batches(_BATCH_ROWS, columns=list(taken.values()))):
            cells = {role: _cells(batch.column(name), role, by_name.get(role), row) for role, name in taken.items()}
            yield converted(converter, cells, np.arange(row, row + len(batch)), "row")
            row += len(batch)
            bar.update(len(batch))


def _sample(column: Any) -> list[str]:
    try:
        return [cell for cell in column.cast(pa.string()).to_pylist() if cell]
    except pa.ArrowException:  # lists and the like, which can only be ignored
        return []


def _cells(column: Any, role: str, field: Field | None, row: int) -> Cells | Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind, weight = column.type, role != "op" and (field is None or field.type == "weight")
    if column.null_count and (role == "op" or (field and (field.required or weight))):
        raise FileError(f"{role} is null", row + column.is_null().index(True).as_py(), "row")
    if pa.types.is_temporal(kind) or pa.types.is_nested(kind):
        raise FileError(f"a column of {kind} cannot be the {role}; choose others with --columns")
    if weight and (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        return np.asarray(column.to_numpy(zero_copy_only=False), np.float64)
    if pa.types.is_boolean(kind):
        column = column.cast(pa.int8())
    elif pa.types.is_floating(kind):
        values = column.fill_null(0).to_numpy()
        inexact = ~((values == np.floor(values)) & (np.abs(values) <= 2.0 ** (np.finfo(values.dtype).nmant + 1)))
        if inexact.any():
            at = int(inexact.argmax())
            raise FileError(f"{role} is the float {values[at]}, not an exact integer or a text", row + at, "row")
        column = column.cast(pa.int64())
    if pa.types.is_integer(column.type) and not column.null_count and role != "op":
        return np.asarray(column.to_numpy())
    texts = column.cast(pa.large_string()).fill_null("")
    texts.validate(full=True)
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    return Texts(np.frombuffer(data or b"", np.uint8), bounds[:-1], bounds[1:])
