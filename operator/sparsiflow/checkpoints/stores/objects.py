"""The contract of a store of named objects, which several operators may use at once."""

import builtins
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO, Protocol

from sparsiflow_sketches.storage.envelope import Buffer

from . import DiskError, MissingError, StoreOutageError
from .bucket import Bucket
from .shared_folder import SharedFolder

__all__ = ["DiskError", "MissingError", "ObjectStore", "StoreOutageError", "is_url", "open_objects"]


class ObjectStore(Protocol):
    """Keeps objects under relative names with "/". Any thread may call it, and `str` says where it is.

    A call raises StoreOutageError if it is worth trying again, as after about 30 seconds without progress, and
    another DiskError if it is not. A write that raised may still take effect, even later. No error holds a credential.
    """

    def put(self, name: str, data: Buffer | BinaryIO) -> None:
        """Store an object wholly or not at all. It is durable on return. A file is read from its start."""

    def put_if_absent(self, name: str, data: bytes) -> bytes:
        """Store an object unless it exists, and give what is there afterwards. The name must never be deleted."""

    def get(self, name: str) -> bytes:
        """The whole of an object. Like the other reads, it raises MissingError if there is none."""

    def get_ranges(self, name: str, ranges: Sequence[tuple[int, int]]) -> builtins.list[bytes]:
        """Parts of an object, each given as a start and a length. A part beyond the end raises DiskError."""

    def download(self, name: str, file: BinaryIO) -> None:
        """Copy an object to a local file, without holding it in memory."""

    def list(self, folder: str = "") -> builtins.list[str]:
        """The full names of the objects in a folder, at any depth, in order. A folder that does not exist is empty."""

    def delete(self, names: Iterable[str]) -> None:
        """Remove objects. Those that do not exist are passed over."""


def is_url(location: str) -> bool:
    """Whether it is meant as a URL. One with a single slash, as `pathlib` leaves it, must not become a folder."""
    return re.match(r"\s*([A-Za-z][A-Za-z0-9+.-]*://|(s3a?|gs|az|azure|adl|abfss?|https):/)", location) is not None


def open_objects(location: str) -> ObjectStore:
    """The store of a shared folder, or of a bucket's URL. Nothing is read or made until the first call."""
    return Bucket(location) if is_url(location) else SharedFolder(Path(location))
