"""Checkpoints in a local folder: a lock, and the newest two checkpoints."""

import fcntl
import logging
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from sparsiflow_sketches.errors import CorruptDataError, SparsiflowError

from ... import faults
from ..format import Checkpoint, read
from . import disk_errors

log = logging.getLogger(__name__)

_KEPT = 2
_LOCK_SECONDS = 1.0  # a process that was just killed may take a moment to let go


def checkpoints(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(path for path in folder.iterdir() if re.fullmatch(r"checkpoint-[0-9]{12}", path.name))


def newest(folder: Path) -> tuple[Path, Checkpoint] | None:
    """The newest checkpoint that is whole. A folder that has only damaged ones is not an empty one."""
    damage = []
    with disk_errors(f"read the checkpoints in {folder}"):
        for path in reversed(checkpoints(folder)):
            try:
                with path.open("rb") as file:
                    saved = read(file)
            except CorruptDataError as error:
                damage.append(f"{path} is damaged ({error})")
            else:
                for line in damage:
                    log.warning("%s; using %s", line, path.name)
                return path, saved
    if damage:
        raise CorruptDataError(f"{'; '.join(damage)}: restore a backup, or replay the input into an empty folder")
    return None


class FolderStore:
    """The `CheckpointStore` of a local folder. A lock keeps other processes out."""

    def __init__(self, path: Path) -> None:
        self.path = path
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
            for old in checkpoints(self.path)[:-_KEPT]:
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
