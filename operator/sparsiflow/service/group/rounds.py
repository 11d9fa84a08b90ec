"""When checkpoints and results of many graphs are written, and what follows from a failure to. Neither ever waits."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial

from ...background import in_background
from ...checkpoints.stores import DiskError
from ...checkpoints.writing import SLOW_SECONDS
from ...http.status import Status
from ...plugins import Connection
from ...protocols.transports import Message, UnavailableError
from ...results.maker import RecoveryError
from ...settings.service import RunSettings
from ..consuming.dead_letters import Refusal
from .checkpoints_topic import CheckpointsTopic
from .owned import OwnedShard, OwnedShards
from .publisher import GraphPublisher

log = logging.getLogger(__name__)

_RETRY_SECONDS, _MOST_REST_SECONDS = 5.0, 120.0
_LAST_TRIES = 3
_READING_TO_ROUND = 3  # while records wait, reading gets this many times as long as a round has held it up


class StoreTrouble:
    """Puts up with a store that fails, and says so."""

    def __init__(self, status: Status, checkpoint_every: float) -> None:
        self._status, self._rest = status, min(checkpoint_every, _RETRY_SECONDS)
        self._since: float | None = None
        self._retry_at = 0.0
        self.limit: float | None = None
        """For how long, if not for ever."""

    @property
    def may_try(self) -> bool:
        return time.monotonic() >= self._retry_at

    def note(self, error: DiskError) -> None:
        now = time.monotonic()
        self._since, self._retry_at = self._since or now, now + self._rest
        self._status.checkpoint_failures += 1
        if self.limit is not None and now - self._since >= self.limit:
            raise DiskError(f"{error}; gave up after {self.limit:g}s (--max-outage). The last checkpoint is unharmed")
        log.error("%s; checkpoints and results wait for the store, and nothing is lost", error)

    def end(self) -> None:
        if self._since is not None:
            log.info("the store is back")
        self._since = None


class CheckpointRounds:
    """A round is requested, then begun once all updates have been dealt out, and written until it succeeds."""

    def __init__(
        self,
        shards: OwnedShards,
        transport: Connection,
        topic: CheckpointsTopic,
        dead_topic: str,
        options: RunSettings,
        trouble: StoreTrouble,
        status: Status,
    ) -> None:
        self._shards, self._transport, self._topic, self._dead_topic = shards, transport, topic, dead_topic
        self._options, self._trouble, self._status = options, trouble, status
        self._due_at = time.monotonic() + options.checkpoint_every
        self._wanted = False
        self._requested_at = self._began = self._rested_at = self._slow_at = 0.0
        self._job: Future[None] | None = None

    @property
    def writing(self) -> bool:
        return self._job is not None or any(one.saving for one in self._shards)

    @property
    def requested(self) -> bool:
        """Whether a round should begin now."""
        return self._wanted and not self.writing

    @property
    def busy(self) -> bool:
        return self._wanted or self.writing

    def is_due(self, for_results: bool) -> bool:
        """Rounds of many graphs take seconds, so short intervals must not keep a backlog from being read."""
        now = time.monotonic()
        rested = now >= self._rested_at or not self._shards.lag
        return (rested and (for_results or now >= self._due_at)) or self._shards.have_many_refused

    def request(self) -> None:
        self._wanted, self._requested_at = True, time.monotonic()

    def begin(self) -> None:
        self._wanted, self._began = False, time.monotonic()
        self._due_at = self._began + self._options.checkpoint_every
        for one in self._shards:
            one.begin_saving()
            self._status.beat = time.monotonic()
        if self.writing:
            pause = self._status.checkpoint_pause_seconds = time.monotonic() - self._requested_at
            self._rested_at = time.monotonic() + min(_READING_TO_ROUND * pause, _MOST_REST_SECONDS)

    def collect(self) -> bool:
        """Write the snapshots that are waiting. Says whether a round has just been committed."""
        if self._job is None:
            if self.writing and self._trouble.may_try:
                self._slow_at = time.monotonic() + max(self._options.checkpoint_every, SLOW_SECONDS)
                self._job = in_background(partial(self._write, list(self._shards)), "checkpoint")
        elif self._job.done():
            job, self._job = self._job, None
            job.result()
            self._trouble.end()
            self._due_at = time.monotonic() + self._options.checkpoint_every
            self._status.checkpoints += 1
            self._status.checkpoint_seconds = time.monotonic() - self._began
            return True
        elif time.monotonic() > self._slow_at:
            self._slow_at = math.inf
            log.warning("the store or the broker is slow: the next checkpoint is due, and the last is being written")
        return False

    def _write(self, shards: list[OwnedShard]) -> None:
        for one in shards:
            if one.saving and not one.revoked:
                snapshot, refused = one.saving
                if refused:
                    self._transport.create(self._dead_topic)
                with one.watched():
                    one.archive.checkpoint(snapshot, self._topic.id, partial(self._letters, refused))
                    one.saving, one.saved_at, catalog = None, snapshot.time, one.archive.catalog
                    counts = catalog.number, one.place, len(catalog.graphs), catalog.ledger.tally.updates
                    log.info("wrote checkpoint %d of %s: %d graphs, %d updates", *counts)

    def _letters(self, refused: Sequence[Refusal]) -> Iterator[Message]:
        for refusal in refused:
            limit = self._transport.message_limit(self._dead_topic)
            yield from refusal.letters(self._dead_topic, self._options.output_topic, limit)


class ResultRounds:
    """A round publishes all that is out of date. It is due until there is news.

    Meanwhile a round comes now and then to look for what no record causes: another operator's graph, or a new topic.
    """

    def __init__(self, publisher: GraphPublisher, shards: OwnedShards, every: float, status: Status) -> None:
        self._publisher, self._shards, self._every, self._status = publisher, shards, every, status
        self._due_at = self._look_at = time.monotonic() + every
        self._hurried = self._has_checkpoint = False
        self._failures, self._began = 0, 0.0
        self._insisted_at: float | None = None
        self._job: Future[int] | None = None
        self.complete = False
        """Whether a round that began while `insisting` has found nothing left to publish."""

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def due(self) -> bool:
        return not self.busy and (self._hurried or time.monotonic() >= self._due_at)

    def is_ready(self, shards_have_changed: bool) -> bool:
        """Whether a round that is due should begin, and not wait for a checkpoint or for news."""
        return self._hurried or self._has_checkpoint or (not shards_have_changed and time.monotonic() >= self._look_at)

    def note_checkpoint(self) -> None:
        self._has_checkpoint, self._look_at = time.monotonic() >= self._due_at, 0.0

    def hurry(self) -> None:
        """Let a round come now, beside those that `--publish-every` allows."""
        self._hurried, self.complete = True, False

    @contextmanager
    def insisting(self) -> Iterator[None]:
        """In the block, rounds follow each other until nothing is left. One that keeps failing raises."""
        self._insisted_at = time.monotonic()
        self.hurry()
        try:
            yield
        finally:
            self._insisted_at = None

    def begin(self) -> None:
        self._began = time.monotonic()
        self._look_at = self._began + self._every
        self._due_at = self._look_at if self._has_checkpoint else self._due_at
        self._hurried = self._has_checkpoint = False
        self._job = in_background(partial(self._publisher.publish, list(self._shards)), "publisher")

    def collect(self) -> None:
        if self._job and self._job.done():
            job, self._job = self._job, None
            try:
                published = job.result()
            except (RecoveryError, UnavailableError, DiskError) as error:
                self._failed(error)
                return
            self._failures = 0
            if self._insisted_at is not None:
                self.complete = not (published or self._hurried) and self._began >= self._insisted_at
                self._hurried = not self.complete
            elif published:
                self._due_at = max(self._due_at, self._began + self._every)

    def cancel(self) -> None:
        self._publisher.cancel()

    def close(self) -> None:
        self.cancel()
        if self._job:
            wait([self._job], 5)
        self._publisher.close()

    def _failed(self, error: Exception) -> None:
        self._failures += 1
        self._status.publish_failures += 1
        if self._insisted_at is not None and isinstance(error, RecoveryError) and self._failures >= _LAST_TRIES:
            raise error
        self._due_at = self._look_at = time.monotonic() + min(self._every, 2.0 ** min(self._failures, 20))
        log.error("%s; trying again", error)
        if self._insisted_at is not None and not isinstance(error, RecoveryError):
            raise error  # for the loop, which knows how long to put up with it
