"""Reads a file of updates in bounded memory, whatever its format."""

import dataclasses
import itertools
import os
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError

from ...protocols import Batch, Field, FormatSettings
from ...settings.files import ReadSettings
from ..errors import FileError, blaming, require_extra
from ..text.source import Source, display_name, opened
from .declared import BANNER, DIMACS, read_dimacs, read_matrix_market
from .delimited import NETWORKX, read_delimited, without_attributes
from .json_lines import read_json_lines
from .names import Spellings, on_side
from .piece import Piece

_COMMENTS = rb"(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*+"
_JSON_LINES = re.compile(_COMMENTS + rb'\{[ \t]*["}]')
_FOREIGN = {
    _COMMENTS + rb"\[\s*[\[\]{]": "this is a JSON array, not one object a line; convert it with jq -c '.[]'",
    _COMMENTS + rb"\{\s*[\r\n]": "this JSON spreads an object over lines; put each on one line with jq -c .",
    rb"\s*<(?:\?xml|graphml|gexf|!doctype|html)": "this is XML or HTML; export the edges as CSV",
    rb"\s*\*(?:vertices|network)\s": "this is a Pajek file; export the edges as CSV",
    rb"\s*(?:creator.*\s*)?(?:di)?graph\s+(?:\w+\s*)?[\[{]": "this is GML or DOT; export the edges as CSV",
    rb"version https://git-lfs": "this is a Git LFS pointer; fetch the file with git lfs pull",
}


def feed(
    path: str,
    fields: Sequence[Field],
    settings: ReadSettings,
    formats: FormatSettings | None,
    take: Callable[[Batch], object],
) -> int:
    """Give each batch to `take` and count the updates. If it refuses one, the error names the file and the line."""
    count = 0
    with closing(_pieces(path, fields, settings, formats)) as pieces, closing(_ahead(pieces, path)) as ready:
        for piece in ready:
            try:
                take(piece.batch)
            except InvalidUpdateError as error:
                with blaming(display_name(path)):
                    raise piece.blame(error) from None
            count += len(piece.batch)
    return count


def _ahead(pieces: Iterator[Piece], path: str) -> Generator[Piece, None, None]:
    """Read the next piece on a second core while this one is taken."""
    if not os.path.isfile(path):  # a thread that waits on a pipe would keep Ctrl-C from ending the program
        yield from pieces
        return
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = reader.submit(next, pieces, None)
            yield piece


def _pieces(
    path: str, fields: Sequence[Field], settings: ReadSettings, formats: FormatSettings | None
) -> Generator[Piece, None, None]:
    ends = [field.name for field in fields if field.type == "name" and field.required]
    if settings.bipartite and len(ends) != 2:
        raise SettingsError("--bipartite needs edges, with a source and a target")
    with opened(path) as source:
        spellings = Spellings(source.warn)
        for piece in _by_format(source, fields, settings, formats or FormatSettings()):
            columns = dict(piece.batch.columns)
            for end in ends:
                columns[end] = spellings.unify(on_side(end, columns[end]) if settings.bipartite else columns[end])
            yield piece._replace(batch=Batch(piece.batch.sign, columns))


def _by_format(
    source: Source, fields: Sequence[Field], settings: ReadSettings, formats: FormatSettings
) -> Iterator[Piece]:
    if re.match(rb"PAR1[\x00-\x08\x15-\x1f]", source.head):
        require_extra("pyarrow", "parquet")
        from .parquet import read_parquet

        return read_parquet(source, fields, settings)
    blocks = source.blocks(settings.encoding, settings.skip_lines)
    first = next((block for block in blocks if block.data and not block.data.isspace()), None)
    if first is None:
        raise FileError("the file is empty" + (" below the skipped lines" if settings.skip_lines else ""))
    blocks = itertools.chain([first], blocks)
    if formats.format != "native" or _JSON_LINES.match(first.data):
        return read_json_lines(source, blocks, fields, settings, formats)
    for start, cause in _FOREIGN.items():
        if re.match(start, first.data, re.IGNORECASE):
            raise FileError(cause)
    if formats != FormatSettings():
        source.warn("--source-field and the like apply only to JSON Lines; a table takes --columns")
    if BANNER.match(first.data) or (source.suffix == "mtx" and not settings.skip_lines):
        return read_matrix_market(source, blocks, fields, settings)
    if DIMACS.match(first.data):
        return read_dimacs(source, blocks, fields, settings)
    if source.suffix in ("graph", "metis", "adjlist") and not settings.columns:
        raise FileError("by its suffix this lists each vertex's neighbours; if it lists edges, give --columns")
    if NETWORKX.match(first.data):
        blocks = map(without_attributes, blocks)
        settings = dataclasses.replace(settings, columns=settings.columns or "source,target,weight", header="no")
    return read_delimited(source, blocks, fields, settings)
