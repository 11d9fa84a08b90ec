"""Objects as files in a folder that several machines may have mounted.

It takes no lock: a lock on a shared volume can outlive its holder. A file is written under a temporary name, synced,
and then given its name in one step.
"""

import builtins
import errno
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from sparsiflow_sketches.storage.envelope import Buffer

from ...background import in_background
from . import DiskError, MissingError, StoreOutageError
from .folder import sync_folder

Value = TypeVar("Value")

_STALL_SECONDS = 30.0
_PIECE = 8 << 20
_SYNC_EVERY = 8  # pieces; one sync of a whole large file would look like a stall
_PARTIAL = ".partial"
_ABANDONED_SECONDS = 3600.0
_LASTING = {
    errno.EACCES,
    errno.EEXIST,
    errno.EISDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENOSYS,
    errno.ENOTDIR,
    errno.ENOTSUP,
    errno.EPERM,
    errno.EROFS,
}


class _Watchdog:
    """Notes when a call last made progress, and ends a call that wakes after its caller has given up."""

    def __init__(self) -> None:
        self.deadline = time.monotonic() + _STALL_SECONDS
        self.given_up = False

    def progress(self) -> None:
        if self.given_up:
            raise TimeoutError
        self.deadline = time.monotonic() + _STALL_SECONDS


class SharedFolder:
    """The `ObjectStore` of a folder. Only their owner may read its files, since they hold seeds and names."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._next_sweep = 0.0

    def __str__(self) -> str:
        return str(self._path)

    def put(self, name: str, data: Buffer | BinaryIO) -> None:
        def work(watchdog: _Watchdog) -> None:
            with self._staged(data, self._path / name, watchdog) as partial:
                partial.rename(self._path / name)

        self._bounded("write", name, work)

    def put_if_absent(self, name: str, data: bytes) -> bytes:
        def work(watchdog: _Watchdog) -> None:
            with self._staged(data, self._path / name, watchdog) as partial, suppress(FileExistsError):
                os.link(partial, self._path / name)

        self._bounded("write and hard-link", name, work)
        return self.get(name)

    def get(self, name: str) -> bytes:
        def work(watchdog: _Watchdog) -> bytes:
            with self._open(name) as file:
                return b"".join(_pieces(file, watchdog))

        return self._bounded("read", name, work)

    def get_ranges(self, name: str, ranges: Sequence[tuple[int, int]]) -> builtins.list[bytes]:
        def work(watchdog: _Watchdog) -> builtins.list[bytes]:
            parts = []
            with self._open(name) as file:
                for start, length in ranges:
                    file.seek(start)
                    parts.append(file.read(length))
                    if len(parts[-1]) < length:
                        raise DiskError(f"cannot read {self}/{name}: it ends before byte {start + length}")
                    watchdog.progress()
            return parts

        return self._bounded("read", name, work) if ranges else []

    def download(self, name: str, file: BinaryIO) -> None:
        def work(watchdog: _Watchdog) -> None:
            with self._open(name) as source:
                file.writelines(_pieces(source, watchdog))
            file.flush()

        self._bounded("copy", name, work)

    def list(self, folder: str = "") -> builtins.list[str]:
        def walk(prefix: str, watchdog: _Watchdog) -> Iterator[str]:
            with suppress(FileNotFoundError), os.scandir(self._path / prefix) as entries:
                for entry in entries:
                    watchdog.progress()
                    if entry.name.startswith(".") or entry.name == "lost+found":  # a volume's root has one
                        continue
                    if entry.is_dir():
                        yield from walk(f"{prefix}{entry.name}/", watchdog)
                    else:
                        yield prefix + entry.name

        prefix = f"{folder.rstrip('/')}/" if folder else ""
        return self._bounded("list", folder, lambda watchdog: sorted(walk(prefix, watchdog)))

    def delete(self, names: Iterable[str]) -> None:
        paths = [self._path / name for name in names]

        def work(watchdog: _Watchdog) -> None:
            for path in paths:
                path.unlink(missing_ok=True)
                watchdog.progress()

        self._bounded("delete in", "", work)

    def _bounded(self, verb: str, name: str, work: Callable[[_Watchdog], Value]) -> Value:
        """Do the work on another thread, since a call on a network volume that is away may never return."""
        watchdog, doing = _Watchdog(), f"{verb} {self._path / name}"
        outcome = in_background(lambda: work(watchdog), "store")
        while not wait([outcome], max(watchdog.deadline - time.monotonic(), 1.0)).done:
            if time.monotonic() > watchdog.deadline:
                watchdog.given_up = True
                raise StoreOutageError(f"cannot {doing}: the volume has not answered for {_STALL_SECONDS:g}s")
        try:
            return outcome.result()
        except OSError as error:
            kind = DiskError if error.errno in _LASTING else StoreOutageError
            raise kind(f"cannot {doing}: {error.strerror or error}") from error

    def _open(self, name: str) -> BinaryIO:
        try:
            return (self._path / name).open("rb")
        except FileNotFoundError:
            raise MissingError(f"{self}/{name} does not exist") from None

    @contextmanager
    def _staged(self, data: Buffer | BinaryIO, target: Path, watchdog: _Watchdog) -> Iterator[Path]:
        """A synced file with the data, for the block to name as `target`. That name is then made durable."""
        partial = self._path / _PARTIAL / uuid.uuid4().hex
        _make_folder(partial.parent)
        _make_folder(target.parent)
        try:
            with open(partial, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                self._sweep(os.fstat(file.fileno()).st_mtime)
                for count, piece in enumerate(_pieces(data, watchdog), 1):
                    file.write(piece)
                    if count % _SYNC_EVERY == 0:
                        os.fsync(file.fileno())
                file.flush()
                os.fsync(file.fileno())
            watchdog.progress()
            yield partial
            sync_folder(target.parent)
        finally:
            with suppress(OSError):
                partial.unlink()

    def _sweep(self, now: float) -> None:
        """Remove what killed writers left. `now` is by the volume's clock, which may differ from this machine's."""
        if time.monotonic() >= self._next_sweep:
            self._next_sweep = time.monotonic() + _ABANDONED_SECONDS / 6
            for path in (self._path / _PARTIAL).iterdir():
                with suppress(OSError):
                    if path.stat().st_mtime < now - _ABANDONED_SECONDS:
                        path.unlink()


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def _pieces(data: Buffer | BinaryIO, watchdog: _Watchdog) -> Iterator[Buffer]:
    if isinstance(data, bytes | bytearray | memoryview):
        view = memoryview(data).cast("B")
        pieces: Iterable[Buffer] = (view[start : start + _PIECE] for start in range(0, len(view), _PIECE))
    else:
        data.seek(0)
        pieces = iter(lambda: data.read(_PIECE), b"")
    for piece in pieces:
        watchdog.progress()
        yield piece
