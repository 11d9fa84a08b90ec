"""Reads files of updates in bounded memory, whatever their format.

`parts` finds the files, `detect` picks each one's reader, and `stream` joins what the readers give.
"""

from collections.abc import Callable, Sequence

from ...protocols import Batch, Field, FormatSettings
from ...settings.files import ReadSettings
from .parts import parts_of
from .stream import deliver, read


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
