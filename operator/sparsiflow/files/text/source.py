"""Opens a file or stdin, and gives its text as blocks of whole UTF-8 lines, however it was packed and encoded."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import FileError, blaming
from ..foreign import refuse_binary
from ..progress import progress

BLOCK_BYTES = 4 << 20
MAX_LINE_BYTES = 64 << 20
LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n)")

_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {  # UTF-32 comes first, since its mark starts with that of UTF-16
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8",
    rb"(?:[\t-~]\x00){4}": "utf-16-le",
    rb"(?:\x00[\t-~]){4}": "utf-16-be",
}


class Block(NamedTuple):
    """Whole lines, each with its line end: LF, CRLF or CR."""

    data: bytes
    line: int
    """The number of the first."""
    last: bool

    def after(self, lines: int) -> "Block":
        at = skipped = 0
        while skipped < lines and (match := LINE.match(self.data, at)):
            at, skipped = match.end(), skipped + 1
        return Block(self.data[at:], self.line + skipped, self.last)

    def first_line(self) -> str:
        match = LINE.match(self.data)
        return match[1].decode() if match else ""

    def halves(self) -> "tuple[Block, Block] | None":
        match = LINE.match(self.data, len(self.data) // 2)
        if not match or match.end() == len(self.data):
            return None
        upper, lower = self.data[: match.end()], self.data[match.end() :]
        return Block(upper, self.line, False), Block(lower, self.line + count_lines(upper), self.last)


@dataclass(frozen=True)
class Source:
    name: str
    head: bytes
    """The first bytes, unpacked. `stream` starts with them too."""
    stream: io.BufferedReader
    path: str = "-"
    keys: Mapping[str, str] = field(default_factory=dict)
    folder: str | None = None
    """These two are those of its `Part`."""
    told: set[str] | None = field(default_factory=set)
    """What has been said of the stream's files. A folder's parts say each thing once, and with None nothing."""

    @property
    def suffix(self) -> str:
        """`csv` for `edges.CSV.gz`."""
        return os.path.splitext(re.sub(r"\.(gz|bz2|xz)$", "", self.name.lower()))[1][1:]

    def note(self, text: str) -> None:
        self._say(logging.INFO, f"{self.name}: {text}", text)

    def warn(self, text: str) -> None:
        self._say(logging.WARNING, f"warning: {self.name}: {text}", text)

    def _say(self, level: int, message: str, text: str) -> None:
        if self.told is not None and (topic := f"{self.folder or self.name}: {text}") not in self.told:
            self.told.add(topic)
            logging.getLogger("sparsiflow").log(level, "%s", message)

    def blocks(self, encoding: str | None, skip_lines: int = 0) -> Iterator[Block]:
        marked = next((name for mark, name in _MARKS.items() if re.match(mark, self.head)), None)
        for block in _whole_lines(self.stream, codecs.lookup(marked or encoding or "utf-8").name):
            yield block.after(skip_lines + 1 - block.line)


def display_name(path: str) -> str:
    return "stdin" if path == "-" else path


@contextmanager
def opened(path: str, name: str | None = None) -> Iterator[Source]:
    """The file at `path`, or stdin for `-`. Errors in the block get its name."""
    name = name or display_name(path)
    with blaming(name), ExitStack() as stack:
        stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        bar = stack.enter_context(progress(f"reading {name}", None if path == "-" else os.path.getsize(path) or None))
        head, stream = _peek(stream, bar.update)
        for magic, unpack in _UNPACKERS.items():
            if re.match(magic, head):
                head, stream = _peek(stack.enter_context(unpack(stream)))
        refuse_binary(head)
        yield Source(name, head, stream, path)


def count_lines(data: bytes) -> int:
    codes = np.frombuffer(data, np.uint8)
    ends = codes == 10
    if b"\r" in data:
        returns = codes == 13
        ends[1:] &= ~returns[:-1]
        ends |= returns
    return int(np.count_nonzero(ends))


class _Replay(io.RawIOBase):
    """A stream whose first bytes have been looked at, which a pipe does not allow by seeking."""

    def __init__(self, stream: Any, count: Callable[[int], object]) -> None:
        self._stream, self._count = stream, count
        self.head = bytearray(512)
        del self.head[self._fill(self.head) :]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = min(len(buffer), len(self.head))
        buffer[:size], self.head = self.head[:size], self.head[size:]
        return size or self._fill(buffer)

    def _fill(self, buffer: Any) -> int:
        try:
            size: int = self._stream.readinto(buffer)
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise FileError(f"the compressed file is cut short or damaged: {error}") from error
        self._count(size)
        return size


def _peek(stream: Any, count: Callable[[int], object] = int) -> tuple[bytes, io.BufferedReader]:
    replay = _Replay(stream, count)
    return bytes(replay.head), io.BufferedReader(replay)


def _whole_lines(stream: io.BufferedReader, encoding: str) -> Iterator[Block]:
    decoder = codecs.getincrementaldecoder(encoding)()
    rest, line, last = b"", 1, False
    while not last:
        chunk = stream.read(BLOCK_BYTES)
        last = not stream.peek(1)
        try:
            plain = encoding == "utf-8" and chunk.isascii() and not decoder.getstate()[0]
            text = "" if plain else decoder.decode(chunk, last)
            data = rest + (chunk if encoding == "utf-8" else text.encode())
        except UnicodeDecodeError as error:
            before = rest + error.object[: error.start].decode(encoding, "replace").encode()
            cause = f"byte 0x{error.object[error.start]:02x} is not {encoding}; name the encoding, as --encoding cp1252"
            raise FileError(cause, line + count_lines(before)) from None
        except UnicodeError as error:
            raise FileError(f"this is not {encoding} ({error}); check --encoding", line) from None
        if last:
            data = data.removesuffix(b"\x1a")  # the end mark of DOS
            data += b"" if data.endswith(b"\n") else b"\n"
        cut = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1  # a final CR may be half of a CRLF
        data, rest = data[:cut], data[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise FileError(f"the line is longer than {MAX_LINE_BYTES >> 20} MiB", line)
        if data:
            yield Block(_clean(data, line), line, last)
            line += count_lines(data)


def _clean(data: bytes, line: int) -> bytes:
    if b"\0" in data:
        cause = "a NUL byte: the file is binary or damaged, or needs --encoding"
        raise FileError(cause, line + count_lines(data[: data.index(b"\0")]))
    if b"\xef" not in data:
        return data
    # Files that were joined with `cat` keep their byte-order marks.
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
