"""A shard's objects in a shared folder, with a fence that the test controls."""

import numpy as np
import pytest

from sparsiflow.checkpoints.shards.archive import Archive, Outcome, Snapshot
from sparsiflow.checkpoints.shards.format import Catalog, Occasion, Published, ShardLedger, catalog_bytes
from sparsiflow.checkpoints.shards.packs import ShardFolder
from sparsiflow.checkpoints.stores.objects import open_objects
from sparsiflow.errors import CorruptDataError, StoreOutageError, VersionError
from sparsiflow.graphs.shard import StoredGraph
from sparsiflow.service.group.fence import RevokedError
from tests.support.pipeline import at


class Kafka:
    """It holds the name of the newest catalog, and takes the next only from the last archive that was opened."""

    def __init__(self, path):
        self.path, self.store, self.newest, self.owner = path / "shard", open_objects(str(path)), None, None

    def open(self):
        self.owner = fence = Fence(self)
        return Archive(ShardFolder(self.store, "shard"), self.newest, fence)

    def stored_bytes(self):
        return sum(path.stat().st_size for path in self.path.glob("*.pack"))


class Fence:
    def __init__(self, kafka):
        self.kafka = kafka

    def commit(self, name, catalog, before, messages):
        self.check()
        self.kafka.newest = name

    def check(self):
        if self.kafka.owner is not self:
            raise RevokedError


@pytest.fixture
def kafka(tmp_path):
    return Kafka(tmp_path)


def stored(graphs):
    return {name: StoredGraph(data, None, False) for name, data in graphs.items()}


def save(archive, **graphs):
    archive.checkpoint(Snapshot(0.0, ShardLedger(), {"keys": b"sample"}, stored(graphs)), "", tuple)


def outcome(source, result, forget=False, generation=1):
    occasion = Occasion(source.entry.state.checksum, 0, 0)
    return Outcome(lambda part: Published(part, occasion, generation, 1, 0, True), result, forget)


def test_whatever_fails_and_whenever_it_is_replaced_the_next_owner_finds_what_was_committed(kafka, monkeypatch):
    rng, archive, names = np.random.default_rng(0), kafka.open(), [f"g{number}" for number in range(30)]
    committed, shelved, results, put = {}, {}, {}, kafka.store.put

    def failing_put(name, data):
        if rng.random() < 0.9:
            put(name, data)
        if rng.random() < 0.1 or not (kafka.path.parent / name).exists():  # a write that raises may have landed
            raise StoreOutageError("away")

    monkeypatch.setattr(kafka.store, "put", failing_put)
    for _ in range(400):
        some, action = {str(name): rng.bytes(1000) for name in rng.choice(names, rng.integers(1, 12))}, rng.random()
        while True:
            try:
                if action < 0.2:
                    archive.put(stored(some))
                    shelved |= some
                elif action < 0.6:
                    save(archive, **some)
                    committed, shelved = committed | shelved | some, {}
                elif action < 0.9:
                    sources = archive.sources(list(some))[1]
                    assert {name: (one.state, one.result) for name, one in sources.items()} == {
                        name: (committed[name], results.get(name)) for name in some if name in committed
                    }
                    archive.publish({name: outcome(one, some[name]) for name, one in sources.items()}, tuple)
                    results |= {name: some[name] for name in sources}
                else:
                    replaced, archive, shelved = archive, kafka.open(), {}
                    with pytest.raises((RevokedError, StoreOutageError)):
                        save(replaced, **some)
                break
            except StoreOutageError:
                continue
        assert archive.load(names) == committed | shelved
    monkeypatch.undo()
    save(archive)
    assert kafka.open().stages() == {"keys": b"sample"}
    assert kafka.stored_bytes() < 3 * 1000 * (len(committed) + len(results))
    assert len(list(kafka.path.glob("*.catalog"))) == 1


def test_an_owner_that_stalls_after_its_commit_deletes_nothing_that_the_next_needs(kafka):
    first, later = kafka.open(), []
    save(first, a=b"1", b=b"1")

    def take_over():
        if not later:
            later.append(kafka.open())
            save(later[0], a=b"3")
            later[0].put(stored({"c": b"4"}))

    with at("catalog-committed", take_over):
        save(first, a=b"2")
    save(later[0])
    assert kafka.open().load("abc") == {"a": b"3", "b": b"1", "c": b"4"}


def test_a_replaced_owner_whose_pack_has_gone_learns_that_it_was_replaced(kafka):
    save(first := kafka.open(), a=b"1")
    save(kafka.open(), a=b"2")
    with pytest.raises(RevokedError):
        first.load(["a"])


def test_a_graph_that_changed_while_its_empty_result_was_made_is_not_forgotten(kafka):
    save(archive := kafka.open(), a=b"empty", b=b"empty")
    sources = archive.sources("ab")[1]
    save(archive, a=b"back")
    archive.publish({name: outcome(one, b"none", True, 7) for name, one in sources.items()}, tuple)
    assert (archive.load("ab"), archive.catalog.last_generation) == ({"a": b"back"}, 7)


def test_damage_and_later_versions_are_named(kafka):
    save(kafka.open(), a=b"12345")
    for pack in kafka.path.glob("*.pack"):
        pack.write_bytes(pack.read_bytes().replace(b"123", b"321"))
    with pytest.raises(CorruptDataError, match=r"\.pack is torn or altered"):
        kafka.open().load(["a"])
    catalog = kafka.path / kafka.newest
    catalog.write_bytes(catalog.read_bytes()[:-1])
    with pytest.raises(CorruptDataError, match=r"\.catalog is torn or altered"):
        kafka.open()
    catalog.write_bytes(catalog_bytes(Catalog(version=2)))
    with pytest.raises(VersionError, match="has version 2"):
        kafka.open()
    kafka.newest = "../graphs.json"
    with pytest.raises(CorruptDataError, match="is not the name of"):
        kafka.open()


def test_checkpoints_of_which_kafka_knows_nothing_are_not_taken_for_an_empty_shard(kafka):
    save(archive := kafka.open(), a=b"1")
    save(archive, a=b"2")
    kafka.newest = None
    with pytest.raises(CorruptDataError, match="Kafka no longer says which"):
        kafka.open()
