"""Writes checkpoints when they are due: in a forked process, while consumption goes on.

The fork writes only a draft, and this process commits it. So a fork that outlives a killed parent can do no harm.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple, TypeVar

from ..background import in_background
from ..children import ChildError, Fork
from ..http.status import Status
from .state import Progress, State
from .stores import CheckpointStore, DiskError, StoreOutageError, disk_errors

log = logging.getLogger(__name__)

Value = TypeVar("Value")

_RETRY_SECONDS = 5.0
SLOW_SECONDS = 10.0
_BASE_SECONDS = 300
_SLOWEST_BYTES_A_SECOND = 2e6


class _Attempt(NamedTuple):
    """The moment that a checkpoint is of."""

    progress: Progress
    state_bytes: int
    time: float


def wait_for_store(call: Callable[[], Value], max_outage: float, going_on: Callable[[], bool]) -> Value:
    """Repeat a call while the store is away, slow or full, for up to `max_outage` seconds after it first failed."""
    since = None
    while True:
        try:
            return call()
        except StoreOutageError as error:
            if since is None:
                since = time.monotonic()
                log.warning("%s; trying again for %gs", error, max_outage)
            waited = time.monotonic() - since
            if waited >= max_outage:
                raise StoreOutageError(f"{error}; gave up after {max_outage:g}s (--max-outage)") from error
            again = time.monotonic() + min(0.2 + waited / 4, _RETRY_SECONDS, max_outage - waited)
            while time.monotonic() < again:
                if not going_on():
                    raise
                time.sleep(0.05)


def save(store: CheckpointStore, state: State) -> str:
    """Write a checkpoint in this process, and give its name."""
    with _discarded_on_failure(store, store.draft()) as draft:
        with disk_errors(f"write a checkpoint in {store.draft_folder}"):
            state.write(draft)
        return store.commit(draft)


class Checkpointer:
    def __init__(
        self, store: CheckpointStore, state: State, every: float, status: Status, on_saved: Callable[[Progress], None]
    ) -> None:
        self._store, self._state, self._every, self._status, self._on_saved = store, state, every, status, on_saved
        self._due = time.monotonic() + every
        self._writing: tuple[_Attempt, Future[str]] | None = None
        self._slow_at = math.inf
        self._cancelled = threading.Event()
        self.saved: Progress | None = None
        """Of the newest checkpoint."""

    def step(self) -> None:
        """Begin a checkpoint if one is due, or see to one that has ended. It never waits."""
        try:
            if not self._writing:
                if time.monotonic() >= self._due:
                    self._begin()
            elif self._writing[1].done():
                (attempt, outcome), self._writing = self._writing, None
                self._record(attempt, outcome.result())
            elif time.monotonic() > self._slow_at:
                self._slow_at = math.inf
                log.warning("%s is slow: the next checkpoint is due, and the last is still being written", self._store)
        except DiskError as error:
            self._due = time.monotonic() + min(self._every, _RETRY_SECONDS)
            self._status.checkpoint_failures += 1
            log.error("%s; keeping the last checkpoint, and trying again", error)

    def save_now(self) -> None:
        """Write one in this process, for when nothing is consumed anyway."""
        self.close()
        if self.saved != self._state.progress:
            self._record(self._attempt(), save(self._store, self._state))

    def close(self) -> None:
        if self._writing:
            (attempt, outcome), self._writing = self._writing, None
            self._cancelled.set()
            if wait([outcome], 30).done and outcome.exception() is None:
                self._record(attempt, outcome.result())

    def _attempt(self) -> _Attempt:
        return _Attempt(self._state.progress, self._state.graph.nbytes, time.time())

    def _begin(self) -> None:
        began, attempt = time.monotonic(), self._attempt()
        self._due = began + self._every
        if self.saved == attempt.progress:
            self._status.checkpoint_time = attempt.time
            return
        draft, self._cancelled = self._store.draft(), threading.Event()
        try:
            fork = Fork(lambda: self._state.write(draft), draft.fileno())
        except OSError as error:
            self._store.discard(draft)
            log.warning("cannot fork (%s); consumption waits for this checkpoint", error.strerror)
            self.save_now()
        else:
            deadline = began + _BASE_SECONDS + attempt.state_bytes / _SLOWEST_BYTES_A_SECOND
            self._slow_at = max(self._due, began + SLOW_SECONDS)
            self._writing = attempt, in_background(lambda: self._finish(fork, draft, deadline), "checkpoint")
        self._status.checkpoint_pause_seconds = time.monotonic() - began

    def _finish(self, fork: Fork, draft: BinaryIO, deadline: float) -> str:
        with _discarded_on_failure(self._store, draft):
            try:
                fork.wait(lambda: self._cancelled.is_set() or time.monotonic() > deadline)
            except ChildError as error:
                raise DiskError(f"cannot write a checkpoint in {self._store.draft_folder}: {error}") from error
            return self._store.commit(draft)

    def _record(self, attempt: _Attempt, name: str) -> None:
        self.saved, status, seconds = attempt.progress, self._status, time.time() - attempt.time
        status.checkpoints += 1
        status.checkpoint_time, status.checkpoint_seconds = attempt.time, seconds
        log.info("wrote %s: %d updates, %d bytes, %.2fs", name, self.saved.updates, attempt.state_bytes, seconds)
        self._on_saved(self.saved)


@contextmanager
def _discarded_on_failure(store: CheckpointStore, draft: BinaryIO) -> Iterator[BinaryIO]:
    try:
        yield draft
    except BaseException:
        store.discard(draft)
        raise
