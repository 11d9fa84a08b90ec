"""One graph's checkpoints in an `ObjectStore`, where no lock can keep a second operator out.

Instead, the newer start takes over. Each start claims the next number, and writes only under it:

    starts/000000000007/claim.json
    starts/000000000007/checkpoint-000000000042

Claims are never deleted, so no number is given twice. A claim names the checkpoint that its start went on from.
Whatever an earlier start writes afterwards ranks behind that one, and a start that sees a later claim deletes nothing.
"""

import itertools
import logging
import re
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import msgspec

from sparsiflow_sketches.errors import CorruptDataError

from ... import faults
from ...protocols.transports import FencedError
from ..format import Checkpoint, read
from . import KEPT, DiskError, MissingError, StoreOutageError, disk_errors, first_whole
from .objects import ObjectStore

log = logging.getLogger(__name__)

_STARTS = "starts"
_CHECKPOINT = re.compile(r"(starts/[0-9]{12}/)?checkpoint-[0-9]{12}")  # one at the top was copied from a folder
_LISTINGS = 5


class _Claim(msgspec.Struct):
    id: str
    resumed: str
    """The checkpoint that the start went on from, or "" if it began a new state."""


def holds_one_graph(objects: ObjectStore) -> bool:
    """Whether a folder or bucket has checkpoints of an operator without --graph-field."""
    return any(map(_CHECKPOINT.fullmatch, objects.list()))


def fetch(objects: ObjectStore, name: str) -> Checkpoint:
    """Read a checkpoint by way of a temporary file, so that loading takes the memory of one sketch and not two."""
    with disk_errors(f"copy {objects}/{name} to a temporary file"), tempfile.TemporaryFile() as file:
        objects.download(name, file)
        return read(file)


class TakeoverStore:
    """The `CheckpointStore` of an `ObjectStore`. It writes nothing before `taking_over`."""

    def __init__(self, objects: ObjectStore) -> None:
        self._objects = objects
        self._start = 1
        self._claim = _Claim(uuid.uuid4().hex, "")
        self._numbers = itertools.count(1)

    def __str__(self) -> str:
        return str(self._objects)

    @property
    def draft_folder(self) -> Path:
        with disk_errors("find a temporary folder (set TMPDIR)"):
            return Path(tempfile.gettempdir())

    def newest(self) -> tuple[str, Checkpoint] | None:
        for _ in range(_LISTINGS):
            with suppress(MissingError):  # an operator that still runs has replaced it since the listing
                return first_whole(self, self._survey(), lambda name: fetch(self._objects, name))
        raise StoreOutageError(f"the checkpoints in {self} are replaced faster than they can be read")

    def go_on_from(self, name: str) -> None:
        self._claim.resumed = name
        self._numbers = itertools.count(int(name[-12:]) + 1)

    @contextmanager
    def taking_over(self) -> Iterator[None]:
        self.draft().close()
        probe = f"{_STARTS}/probe-{uuid.uuid4().hex}"
        self._objects.put_if_absent(probe, b"may be deleted")
        self._objects.delete([probe])
        if _last_start(self._objects.list(_STARTS)) >= self._start:
            self._require_newest()  # only a claim of our own, whose answer was lost, may be there
        yield
        claim = msgspec.json.encode(self._claim)
        if self._objects.put_if_absent(_claim_name(self._start), claim) != claim:
            raise self._replaced()

    def draft(self) -> BinaryIO:
        with disk_errors(f"write a checkpoint in {self.draft_folder}"):
            return tempfile.TemporaryFile()

    def commit(self, draft: BinaryIO) -> str:
        name = f"{_STARTS}/{self._start:012}/checkpoint-{next(self._numbers):012}"  # a failed put may yet land
        faults.reach("checkpoint-synced")
        self._prune(self._require_newest())  # a full store may have room once what a crash left is gone
        self._objects.put(name, draft)
        self.discard(draft)
        faults.reach("checkpoint-renamed")
        self._prune(self._require_newest())
        faults.reach("checkpoint-done")
        return name

    def discard(self, draft: BinaryIO) -> None:
        with suppress(OSError):
            draft.close()

    def close(self) -> None:
        pass

    def _survey(self) -> list[str]:
        """Note which number this start would claim, and give the checkpoints, the best first."""
        names = self._objects.list(_STARTS)
        if not any(map(_CHECKPOINT.fullmatch, names)):
            names = self._objects.list()
        last, resumed = _last_start(names), ""
        if (claim := _claim_name(last)) in names:
            try:
                resumed = msgspec.json.decode(self._objects.get(claim), type=_Claim).resumed
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise CorruptDataError(f"{self}/{claim} is damaged: stop every operator, and delete it") from error
        self._start = last + 1
        return _ranked(names, last, resumed)

    def _require_newest(self) -> list[str]:
        """Raise FencedError unless ours is the last claim. It gives the names that it found."""
        names = self._objects.list(_STARTS)
        with suppress(MissingError):  # the place was emptied for a new state
            claim = self._objects.get(_claim_name(self._start))
            if _last_start(names) == self._start and claim == msgspec.json.encode(self._claim):
                return names
        raise self._replaced()

    def _replaced(self) -> FencedError:
        return FencedError(f"another instance has taken over {self}, or it was emptied; this one stops")

    def _prune(self, names: Sequence[str]) -> None:
        try:
            self._objects.delete(_ranked(names, self._start, self._claim.resumed)[KEPT:])
        except DiskError as error:
            log.warning("%s; old checkpoints stay for now", error)


def _claim_name(start: int) -> str:
    return f"{_STARTS}/{start:012}/claim.json"


def _start_of(name: str) -> int:
    found = re.match(r"starts/([0-9]{12})/", name)
    return int(found[1]) if found else 0


def _last_start(names: Sequence[str]) -> int:
    return max(map(_start_of, names), default=0)


def _ranked(names: Sequence[str], start: int, resumed: str) -> list[str]:
    """The checkpoints, the best first: those of `start`, the one that it went on from, and older ones.

    Last come those that earlier starts wrote after that one. They are sound, and may be all that is left if their
    writer made several between its successor's reading and its claim.
    """
    checkpoints = filter(_CHECKPOINT.fullmatch, names)
    return sorted(checkpoints, key=lambda name: (_start_of(name) == start, name <= resumed, name), reverse=True)
