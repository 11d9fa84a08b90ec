"""The places that keep checkpoints: their errors, and the contract of one that keeps a single graph's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, Protocol

from sparsiflow_sketches.errors import SparsiflowError

from ..format import Checkpoint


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


class CheckpointStore(Protocol):
    """One operator has it open at a time. Its methods raise DiskError, and `str` says where it is.

    A start calls `newest`, and then `go_on_from` if it accepts that checkpoint. Each later checkpoint is a `draft`
    that is filled, perhaps by a forked process, and then given to `commit` or to `discard`.
    """

    def newest(self) -> tuple[str, Checkpoint] | None:
        """The newest checkpoint that is whole, with its name. If all are damaged, it raises CorruptDataError."""

    def go_on_from(self, name: str) -> None:
        """Set aside the checkpoints after this one, which are damaged."""

    def draft(self) -> BinaryIO:
        """An empty local file for the next checkpoint."""

    def commit(self, draft: BinaryIO) -> str:
        """Make a written draft the newest checkpoint, wholly or not at all, and give its name."""

    def discard(self, draft: BinaryIO) -> None:
        """Drop a draft. It never raises."""

    def close(self) -> None: ...
