"""Writes a file so that a reader sees the old one or the new one, and never a part."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from ..errors import blaming


@contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """A stream whose bytes replace the file at `path` if the block ends well. `-` is stdout."""
    with blaming("stdout" if path == "-" else path):
        if path in ("-", "/dev/stdout"):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must stay what it is
            with open(path, "wb") as stream:
                yield stream
        else:
            yield from _through_draft(os.path.realpath(path))


def _through_draft(path: str) -> Iterator[IO[bytes]]:
    draft = os.path.join(os.path.dirname(path), f".sparsiflow-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as stream:
            with suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(os.stat(path).st_mode))
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)
