"""Reads files of updates in bounded memory, whatever their format.

`parts` finds the files, and `detect` picks each one's reader. Here the readers' pieces are joined into one stream.
"""

import dataclasses
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np

from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError

from ...protocols import Batch, Field, FormatSettings
from ...settings.files import ReadSettings
from ..text.source import opened
from .detect import EmptyError, read_any
from .headless import Series
from .mirrors import each_once, watch_mirrors
from .names import Spellings, ends_of, on_side
from .parts import OpenPart, Part, parts_of
from .values import Piece


def feed(
    path: str | Sequence[str],
    fields: Sequence[Field],
    settings: ReadSettings,
    formats: FormatSettings | None,
    take: Callable[[Batch], object],
) -> int:
    """Give each batch to `take` and count the updates. If it refuses one, the error names the file and the line.

    `path` is a file, a folder, - for stdin, or several of those, which are one stream.
    """
    parts = parts_of([path] if isinstance(path, str) else path)
    return deliver(read(parts, fields, settings, formats or FormatSettings()), parts, fields, settings, take)


def read(
    parts: Sequence[Part], fields: Sequence[Field], settings: ReadSettings, formats: FormatSettings, again: bool = False
) -> Generator[Piece, None, None]:
    """Reads the parts as one stream of pieces, none empty. When they are read `again`, nothing is logged."""
    if formats.graph_field:
        raise SettingsError(
            "--graph-field is for `run` and `preview`; `sparsify`, `replay` and `send` read files as one graph"
        )
    ends, spellings, series, empty, told = ends_of(fields), Spellings(), Series(), 0, set[str]()
    if (settings.bipartite or settings.both_directions) and len(ends) != 2:
        raise SettingsError("--bipartite and --both-directions need edges, with a source and a target")
    for part in parts:
        try:
            with opened(part.path, part.name) as plain:
                source = dataclasses.replace(plain, keys=part.keys, folder=part.folder, told=None if again else told)
                for piece in read_any(OpenPart(source, fields, settings, formats), series):
                    columns = dict(piece.batch.columns)
                    for end in ends:
                        names = on_side(end, columns[end]) if settings.bipartite else columns[end]
                        columns[end] = spellings.unify(names, source.warn)
                    yield from _by_time(piece._replace(batch=Batch(piece.batch.sign, columns), file=part.name))
        except EmptyError:
            if (empty := empty + 1) == len(parts):
                raise


def deliver(
    pieces: Generator[Piece, None, None],
    parts: Sequence[Part],
    fields: Sequence[Field],
    settings: ReadSettings,
    take: Callable[[Batch], object],
) -> int:
    """Give each batch to `take`, and count the updates."""
    ends, count, stream = ends_of(fields), 0, pieces
    if len(ends) == 2 and not settings.bipartite:
        stream = (each_once if settings.both_directions else watch_mirrors)(pieces, fields)
    with closing(pieces), closing(stream), closing(_ahead(stream, parts)) as ready:
        for piece in ready:
            try:
                take(piece.batch)
            except InvalidUpdateError as error:
                raise piece.blame(error) from None
            count += len(piece.batch)
    return count


def _by_time(piece: Piece) -> Iterator[Piece]:
    """Splits off the updates whose time could not be read, as a piece without that column."""
    times = piece.batch.columns.get("time")
    if not isinstance(times, np.ndarray) or not (unread := np.isnan(times)).any():
        halves = [piece]
    else:
        halves = [piece.where(~unread), piece.without("time").where(unread)]
    return (half for half in halves if len(half.batch))


def _ahead(pieces: Iterator[Piece], parts: Sequence[Part]) -> Generator[Piece, None, None]:
    """Read the next piece on a second core while this one is taken."""
    if not all(os.path.isfile(part.path) for part in parts):
        yield from pieces  # a thread that waits on a pipe would keep Ctrl-C from ending the program
        return
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = reader.submit(next, pieces, None)
            yield piece
