"""The places that keep checkpoints: their errors, and the contract of one that keeps a single graph's."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO, Protocol

from sparsiflow_sketches.errors import CorruptDataError, SparsiflowError

from ..format import Checkpoint

log = logging.getLogger(__name__)

KEPT = 2
"""How many of one graph's checkpoints a store keeps."""


class DiskError(SparsiflowError):
    """A checkpoint could not be written or read. The ones that are stored are untouched."""


class StoreOutageError(DiskError):
    """The store is away, slow or full, so the same call may succeed later."""


class MissingError(DiskError):
    """The store has no object of that name."""


@contextmanager
def disk_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DiskError(f"cannot {doing}: {error.strerror or error}") from error


def first_whole(
    place: object, names: Iterable[str], read: Callable[[str], Checkpoint]
) -> tuple[str, Checkpoint] | None:
    """The first of these checkpoints that is whole. A place that has only damaged ones is not an empty one."""
    damage = []
    for name in names:
        try:
            saved = read(name)
        except CorruptDataError as error:
            damage.append(f"{place}/{name} is damaged ({error})")
        else:
            for line in damage:
                log.warning("%s; using %s", line, name)
            return name, saved
    if damage:
        raise CorruptDataError(f"{'; '.join(damage)}: restore a backup, or replay the input into an empty folder")
    return None


class CheckpointStore(Protocol):
    """Keeps one graph's checkpoints for one operator at a time. It raises DiskError, and `str` says where it is.

    A start calls `newest`, then `go_on_from` if it accepts that checkpoint, and then `taking_over`. Each later
    checkpoint is a `draft` that is filled, perhaps by a forked process, and then given to `commit` or to `discard`.
    """

    @property
    def draft_folder(self) -> Path:
        """Where drafts are written."""

    def newest(self) -> tuple[str, Checkpoint] | None:
        """The newest checkpoint that is whole, with its name. If all are damaged, it raises CorruptDataError."""

    def go_on_from(self, name: str) -> None:
        """Set aside the checkpoints after this one, which are damaged."""

    def taking_over(self) -> AbstractContextManager[None]:
        """Surrounds the last steps of a start. It checks first that the store can be had, and takes it afterwards.

        So a start that either the store or those steps refuse leaves a running operator undisturbed.
        """

    def draft(self) -> BinaryIO:
        """An empty local file for the next checkpoint."""

    def commit(self, draft: BinaryIO) -> str:
        """Make a written draft the newest checkpoint, wholly or not at all, and give its name.

        It raises FencedError if another operator has taken over.
        """

    def discard(self, draft: BinaryIO) -> None:
        """Drop a draft. It never raises."""

    def close(self) -> None: ...
