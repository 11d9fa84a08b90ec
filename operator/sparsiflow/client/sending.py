"""Sends files of updates to a topic, in one transaction."""

import hashlib
import os
import re
import socket
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import IO

import numpy as np

from sparsiflow_sketches.errors import InvalidUpdateError, SparsiflowError
from sparsiflow_sketches.updates.columns import as_weights
from sparsiflow_sketches.updates.names import as_names

from .. import plugins
from ..files.progress import progress
from ..files.reading import feed
from ..files.text.source import opened
from ..formats.encoding import encode
from ..kinds.rows import open_matrix
from ..protocols import Batch, Field, FormatSettings
from ..protocols.transports import FencedError, Message, Transport, UnavailableError
from ..settings.connection import ConnectionSettings
from ..settings.files import ReadSettings
from ..settings.send import SendSettings
from ..transports import connect


def send(
    paths: Sequence[str],
    settings: SendSettings,
    connection: ConnectionSettings,
    reading: ReadSettings,
    formats: FormatSettings,
) -> int:
    """The files are read to their end first: an open transaction holds back every reader of the topic."""
    holds_rows = settings.dictionary or _names_rows(paths[0], reading, formats)
    fields = plugins.find("kinds", settings.kind or ("rows" if holds_rows else "graph"))().fields
    rows = open_matrix(settings.dictionary, settings.dictionary_options).shape[0] if settings.dictionary else None
    with closing(connect(connection)) as transport, closing(_Spool()) as spool:

        def take(batch: Batch) -> None:
            _check(batch, fields, rows)
            spool.add(batch)

        updates = sum(feed(path, fields, reading, formats, take) for path in paths)
        _write(transport, settings.topic, _writer_name(paths, settings.topic), spool)
    return updates


class _Spool:
    """Messages that wait in a temporary file."""

    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(64 << 20)  # noqa: SIM115
        self._lengths: list[int] = []

    def add(self, batch: Batch) -> None:
        try:
            self._lengths += map(self._file.write, encode(batch))
        except OSError as error:
            cause = f"cannot keep the messages in {tempfile.gettempdir()}: {error.strerror}"
            raise SparsiflowError(f"{cause}; set TMPDIR. Nothing was sent") from error

    def messages(self, topic: str) -> Iterator[Message]:
        self._file.seek(0)
        with progress(f"sending to {topic}", sum(self._lengths)) as bar:
            for length in self._lengths:
                yield Message(topic, self._file.read(length))
                bar.update(length)

    def close(self) -> None:
        self._file.close()


def _names_rows(path: str, reading: ReadSettings, formats: FormatSettings) -> bool:
    """Whether the flags or the file's first line speak of a row and of nothing else but an op."""
    first = reading.columns or ""
    if not first and os.path.isfile(path):  # a pipe can be read only once
        with opened(path) as source:
            first = re.split("[\r\n]", source.head.decode(errors="ignore").replace("\0", "").lstrip())[0]
    words = re.findall(r'"(\w+)"\s*:', first) if "{" in first else re.findall(r"\w+", re.sub("=[^,]*", "", first))
    return bool(formats.row_field) or {word.lower() for word in words} - {"op"} == {"row"}


def _check(batch: Batch, fields: Sequence[Field], rows: int | None) -> None:
    """What the operator would set aside, together with the rest of its message, must not be sent."""
    for field in fields:
        if (column := batch.columns.get(field.name)) is None:
            continue
        if field.type == "name":
            as_names(column, field.name, optional=not field.required)
        elif field.type == "weight":
            as_weights(column)
        elif rows is not None and (beyond := np.flatnonzero(np.asarray(column) >= rows)).size:
            cause = f"{field.name} {column[beyond[0]]} is not in the dictionary, whose rows are 0 to {rows - 1}"
            raise InvalidUpdateError(cause, int(beyond[0]))


def _writer_name(paths: Sequence[str], topic: str) -> str:
    """The same command has the same name, so that running it again ends the transaction of one that was killed."""
    places = [os.path.realpath(path) if os.path.isfile(path) else uuid.uuid4().hex for path in paths]
    return f"sparsiflow.send.{hashlib.sha256(repr((socket.gethostname(), topic, places)).encode()).hexdigest()[:24]}"


def _write(transport: Transport, topic: str, name: str, spool: _Spool) -> None:
    drawn = False

    def messages() -> Iterator[Message]:
        nonlocal drawn
        yield from spool.messages(topic)
        drawn = True

    try:
        transport.create(topic)
        with closing(transport.writer(name)) as writer:
            writer.write(messages())
    except FencedError as error:
        raise SparsiflowError("a later send of the same files has taken over; this one counts for nothing") from error
    except UnavailableError as error:
        outcome = f"all or none of it is in {topic}: look before you send it again" if drawn else "nothing was sent"
        raise SparsiflowError(f"{error}; {outcome}") from error
