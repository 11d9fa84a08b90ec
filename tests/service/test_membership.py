"""Commits through a consumer group, with a stand-in for the group."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from sparsiflow.checkpoints.shards.format import Catalog, Place, ShardLedger
from sparsiflow.protocols.transports import Commit, Partition, TransportError, UnavailableError
from sparsiflow.service.group.fence import Membership, RevokedError
from sparsiflow.wire.messages import Range

PLACE = Place(Partition("in", 0), False, "shard-0-0")
CATALOG = Catalog(ledger=ShardLedger(inputs=[Range("in", "", 0, 0, 5)]))


class Group:
    """Both the member and its share."""

    partitions = frozenset([PLACE.anchor])

    def __init__(self, patience=60):
        self.offsets, self.commits = {PLACE.anchor: Commit(0, "sparsiflow:state:first")}, 0
        self.membership = Membership(self, None, SimpleNamespace(group="g", state_id="state"), patience)

    def share(self):
        return self

    def committed(self, partitions):
        return dict(self.offsets)

    def commit(self, messages, offsets):
        self.offsets, self.commits = offsets, self.commits + 1


def test_of_two_threads_that_go_on_from_one_catalog_only_one_commits(monkeypatch):
    group, both = Group(), threading.Barrier(2)
    newest = group.membership.newest

    def slowly(place):
        """Gives the other thread every chance to read the same name."""
        found = newest(place)
        with contextlib.suppress(threading.BrokenBarrierError):
            both.wait(0.3)
        return found

    monkeypatch.setattr(group.membership, "newest", slowly)
    with ThreadPoolExecutor(2) as pool:
        attempts = [pool.submit(group.membership.commit, PLACE, "first", name, CATALOG, tuple) for name in "ab"]
    assert {type(attempt.exception()) for attempt in attempts} == {type(None), RevokedError}
    assert group.commits == 1


def test_a_commit_whose_answer_was_lost_is_not_made_again(monkeypatch):
    group = Group()

    def without_answer(messages, offsets):
        Group.commit(group, messages, offsets)
        raise UnavailableError("no answer")

    monkeypatch.setattr(group, "commit", without_answer)
    group.membership.commit(PLACE, "first", "second", CATALOG, tuple)
    assert (group.commits, group.membership.newest(PLACE)) == (1, "second")


@pytest.mark.parametrize("call", ["committed", "commit"])
def test_it_gives_up_on_a_broker_that_stays_away(monkeypatch, call):
    def away(*_):
        raise UnavailableError("no answer")

    monkeypatch.setattr(group := Group(patience=0.3), call, away)
    with pytest.raises(TransportError, match="gave up after"):
        group.membership.commit(PLACE, "first", "second", CATALOG, tuple)
