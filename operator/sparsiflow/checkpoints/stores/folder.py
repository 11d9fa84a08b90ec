"""Checkpoints in a local folder: a lock, and the newest two checkpoints."""

import fcntl
import os
import re
import time
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from sparsiflow_sketches.errors import SparsiflowError

from ... import faults
from ..format import Checkpoint, read
from . import KEPT, disk_errors, first_whole

_LOCK_SECONDS = 1.0  # a process that was just killed may take a moment to let go


def checkpoints(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in folder.iterdir() if re.fullmatch(r"checkpoint-[0-9]{12}", path.name))


def newest(folder: Path) -> tuple[Path, Checkpoint] | None:
    """The newest checkpoint that is whole."""

    def opened(name: str) -> Checkpoint:
        with (folder / name).open("rb") as file:
            return read(file)

    with disk_errors(f"read the checkpoints in {folder}"):
        found = first_whole(folder, (path.name for path in reversed(checkpoints(folder))), opened)
    return found and (folder / found[0], found[1])


class FolderStore:
    """The `CheckpointStore` of a local folder. A lock keeps other processes out."""

    def __init__(self, path: Path) -> None:
        self.path = self.draft_folder = path
        with disk_errors(f"use the state folder {path}"):
            path.mkdir(parents=True, exist_ok=True)
            sync_folder(path.parent)
            self._lock = _lock(path)
            for draft in path.glob("checkpoint-*.draft"):
                draft.unlink()

    def close(self) -> None:
        self._lock.close()

    def __str__(self) -> str:
        return str(self.path)

    def newest(self) -> tuple[str, Checkpoint] | None:
        found = newest(self.path)
        return found and (found[0].name, found[1])

    def go_on_from(self, name: str) -> None:
        """Damaged checkpoints are kept for a person to look at, but must not count among the newest two."""
        with disk_errors(f"rename a damaged checkpoint in {self.path}"):
            for path in checkpoints(self.path):
                if path.name > name:
                    path.rename(f"{path}.damaged-{time.time_ns()}")

    def taking_over(self) -> AbstractContextManager[None]:
        return nullcontext()  # the lock is held already

    def draft(self) -> BinaryIO:
        """The file of the next checkpoint. Only its owner may read it, since it holds the seed and the names."""
        with disk_errors(f"write a checkpoint in {self.path}"):
            number = max((int(path.name[-12:]) for path in checkpoints(self.path)), default=0) + 1
            name = self.path / f"checkpoint-{number:012}.draft"
            return open(name, "wb", opener=lambda path, flags: os.open(path, flags, 0o600))

    def commit(self, draft: BinaryIO) -> str:
        """Make a written and synced draft the newest checkpoint."""
        faults.reach("checkpoint-synced")
        with disk_errors(f"write a checkpoint in {self.path}"):
            draft.close()
            path = Path(draft.name).rename(draft.name.removesuffix(".draft"))
            sync_folder(self.path)
            faults.reach("checkpoint-renamed")
            for old in checkpoints(self.path)[:-KEPT]:
                old.unlink()
        faults.reach("checkpoint-done")
        return path.name

    def discard(self, draft: BinaryIO) -> None:
        with suppress(OSError):
            draft.close()
        with suppress(OSError):
            os.unlink(draft.name)


def _lock(folder: Path) -> BinaryIO:
    file = (folder / "lock").open("ab")
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return file
        except BlockingIOError:
            if time.monotonic() > deadline:
                file.close()
                raise SparsiflowError(f"the state folder {folder} is locked: it is in use by another process") from None
            time.sleep(0.05)


def sync_folder(folder: Path) -> None:
    with suppress(PermissionError):  # a parent that may be entered but not read
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
