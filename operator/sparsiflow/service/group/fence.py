"""Kafka decides which checkpoint of a shard counts, and who may write the next.

A catalog's name is committed as the note of the group's offsets, which the broker refuses from anyone but a present
member. The same transaction writes it to the checkpoints topic, since group offsets expire, and carries the results
and the dead letters.
"""

import logging
import threading
import time
from collections.abc import Iterable
from itertools import chain

from sparsiflow_sketches.errors import MismatchError

from ...checkpoints.shards.archive import Messages
from ...checkpoints.shards.format import Catalog, Charter, Place
from ...protocols.transports import (
    Commit,
    ExpiredError,
    Member,
    Message,
    Partition,
    Share,
    UnavailableError,
)
from ...topics.offsets import partition_of
from ...topics.watching import Outage
from ..process import NOTE, POLL_SECONDS
from .checkpoints_topic import CheckpointsTopic

log = logging.getLogger(__name__)


class RevokedError(Exception):
    """The shard has, or has had, another owner. What this operator holds of it has to be dropped."""


class Membership:
    """This operator's place in the group. Any thread may call it."""

    def __init__(self, member: Member, topic: CheckpointsTopic, charter: Charter, patience: float) -> None:
        """`patience` is how long a commit is tried, and how long a rebalance may take."""
        self.share, self.topic, self.patience, self._member = member.share, topic, patience, member
        self._group, self._note, self._closed = charter.group, f"{NOTE}{charter.state_id}:", False
        self._lock = threading.RLock()  # a member has one writer

    def close(self) -> None:
        self._closed = True
        self._member.close()

    def newest(self, place: Place) -> str | None:
        """The name of a shard's committed catalog, once no commit is in doubt."""
        if commit := self.committed([place.anchor]).get(place.anchor):
            return commit.note.removeprefix(self._note).removesuffix("\0")
        self.topic.read()
        return self.topic.catalog(place)

    def committed(self, partitions: Iterable[Partition]) -> dict[Partition, Commit]:
        """The group's offsets, as far as this state has committed them."""
        with self._lock:
            commits = self._member.committed(partitions)
        own = {partition: commit for partition, commit in commits.items() if commit.note.startswith(self._note)}
        if self._group and any(commits[partition].note.startswith(NOTE) for partition in commits.keys() - own.keys()):
            raise MismatchError(
                f"the group {self._group} has offsets of another state, or of workers, and would share the partitions "
                "with them: give a new --group, or delete that one if nobody uses it"
            )
        return own

    def commit(self, place: Place, last: str | None, name: str, catalog: Catalog, messages: Messages) -> None:
        """Commit a catalog if the one named `last` is still the newest. It waits out rebalances and outages."""
        note = (
            f"{self._note}{name}\0"  # without the NUL, confluent-kafka reads on past the end of another client's note
        )
        offsets = {partition_of(read): Commit(read.end, note, read.epoch) for read in catalog.ledger.inputs}
        outage, tried = Outage(self.patience, logging.INFO), None
        while not self._closed:
            try:
                if (share := self._await_share()) is not tried:  # a rebalance that has ended was no outage
                    outage.end()
                    tried = share
                # If another operator commits after `newest`, the broker refuses the share, which is older. The lock
                # keeps out this operator's own threads, which may still work for an earlier tenure of the shard.
                with self._lock:
                    if (newest := self.newest(place)) == name:  # an attempt that seemed to fail went through
                        return
                    if newest != last or place.anchor not in share.partitions:
                        break
                    share.commit(messages(), offsets)
                return
            except ExpiredError as error:
                log.warning("%s; writing it again with twice the time", error)
                outage.end()
            except UnavailableError as error:
                outage.note(error)
        raise RevokedError(f"the graphs of {place} have gone to another operator")

    def _await_share(self) -> Share:
        deadline = time.monotonic() + 1
        while (share := self.share()) is None:
            if time.monotonic() > deadline:
                raise UnavailableError("the group is rebalancing")
            time.sleep(POLL_SECONDS)
        return share


class ShardFence:
    """The `Fence` of one shard, from the catalog that is the newest now."""

    def __init__(self, membership: Membership, place: Place) -> None:
        self._membership, self._place = membership, place
        self.newest = self._attempted = membership.newest(place)
        self.lacks_offsets = self.newest is not None and not membership.committed([place.anchor])
        """Whether the group's offsets have expired, or were reset. The next commit puts them back."""

    def commit(self, name: str, catalog: Catalog, before: Catalog, messages: Messages) -> None:
        def with_records() -> Iterable[Message]:
            return chain(messages(), self._membership.topic.records(self._place, name, catalog, before))

        self._attempted = name
        self._membership.commit(self._place, self.newest, name, catalog, with_records)
        self.newest, self.lacks_offsets = name, False

    def check(self) -> None:
        known = self.newest, self._attempted
        if self._membership.newest(self._place) not in (*known, self.newest, self._attempted):
            raise RevokedError(f"the graphs of {self._place} have gone to another operator")
