"""Publishes the graphs that have changed, from their shards' committed checkpoints.

A result and the record of it are committed together. So whoever owns the shard next knows what the topics hold
without reading them, and no result is ever ahead of a checkpoint.
"""

import logging
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import msgspec
import xxhash
from msgspec.structs import replace

from sparsiflow_sketches.errors import SettingsError

from ... import faults
from ...checkpoints.shards.archive import Outcome, Source
from ...checkpoints.shards.format import Catalog, Entry, Occasion, Part, Place, Published, ShardLedger
from ...checkpoints.state import loss_doubts
from ...http.status import Status
from ...plugins import Connection
from ...protocols.transports import Message
from ...results.batch_maker import Answer, BatchMaker, Order, Product, Terms
from ...results.maker import RecoveryError
from ...settings.service import RunSettings
from ...topics.graph_index import quoted
from ...topics.inputs import require_same_topic
from ...topics.watching import require, settled
from ...wire.messages import GraphManifest
from ...wire.results import leftover_tombstones, messages_of
from ...wire.sealing import fitted, payload_fields
from .checkpoints_topic import CheckpointsTopic
from .owned import OwnedShard

log = logging.getLogger(__name__)

_GRAPHS_AT_ONCE, _BYTES_AT_ONCE = 1000, 4 << 20  # in one transaction
_LOGGED = 3  # doubted graphs in a transaction


class GraphPublisher:
    """One round runs at a time, on a thread."""

    def __init__(
        self,
        transport: Connection,
        options: RunSettings,
        terms: Terms,
        state_id: str,
        claims: CheckpointsTopic,
        status: Status,
    ) -> None:
        self._transport, self._topic, self._terms, self._state_id = transport, options.output_topic, terms, state_id
        self._claims, self._status, self._cancelled = claims, status, threading.Event()
        self._maker = BatchMaker(terms, options.recovery_timeout, self._cancelled.is_set)
        self._topics = [self._topic, *filter(None, (terms.edges_topic, terms.communities_topic))]

    def publish(self, shards: Iterable[OwnedShard]) -> int:
        """Publish what is due, and count the graphs that were. If one fails, it raises once the others are done."""
        self._claims.read()
        self._topic_ids = [f"{name} {self._topic_id(name)}" for name in self._topics]
        due, failures = 0, []
        for one in shards:
            for topic in self._topic_ids[1:]:
                if not one.archive.catalog.record_topics.get(topic, True):
                    raise SettingsError(
                        f"{topic.split()[0]} has missed results while an operator ran without it, and may hold records "
                        "that are gone from the graphs: delete it, or name a new topic"
                    )
            with one.watched():
                for names in self._batches(one.place, one.archive.catalog):
                    if not (one.revoked or self._cancelled.is_set()):
                        due += len(names)
                        failures += self._publish(one, names)
        if failures and not self._cancelled.is_set():
            raise RecoveryError(failures[0] + f" ({len(failures) - 1} more graphs failed)" * (len(failures) > 1))
        if due:  # so that whoever starts after `--until-caught-up` has ended finds them
            settled(self._transport, self._topic)
        return due

    def cancel(self) -> None:
        """End the making of results for good. A transaction that has begun runs on."""
        self._cancelled.set()

    def close(self) -> None:
        self._maker.close()

    def _topic_id(self, name: str) -> str:
        self._transport.create(name, compact=True)
        return require(self._transport, name).id

    def _batches(self, place: Place, catalog: Catalog) -> Iterator[list[str]]:
        """The graphs whose results are out of date, the small ones first."""
        occasions = self._occasions(place, catalog.ledger, catalog.graphs)
        due = [
            (entry.state.length, name)
            for name, entry in catalog.graphs.items()
            if not (entry.published and entry.published.occasion == occasions[name])
        ]
        names: list[str] = []
        size = 0
        for length, name in sorted(due):
            if names and (len(names) == _GRAPHS_AT_ONCE or size + length > _BYTES_AT_ONCE):
                yield names
                names, size = [], 0
            names.append(name)
            size += length
        yield from filter(None, [names])

    def _occasions(self, place: Place, ledger: ShardLedger, graphs: Mapping[str, Entry]) -> dict[str, Occasion]:
        """The shard's doubts count by their kinds, since one of them quotes counts that keep changing."""
        doubts = sorted(ledger.tally.doubts), len(_shard_doubts(place, ledger)), ledger.lost
        report, topics = _hash(self._terms.settings.max_edges, self._terms.resolution, doubts), _hash(self._topic_ids)
        occasions = {}
        for name, entry in graphs.items():
            rivals = self._claims.rivals(place, name)
            occasions[name] = Occasion(entry.state.checksum, report, _hash(topics, rivals) if rivals else topics)
        return occasions

    def _publish(self, one: OwnedShard, names: Sequence[str]) -> list[str]:
        """Publish some graphs in one transaction. It gives the causes for those that have no result."""
        began, place = time.monotonic(), one.place
        ledger, sources = one.archive.sources(names)
        occasions = self._occasions(place, ledger, {name: source.entry for name, source in sources.items()})
        doubts = _shard_doubts(place, ledger)
        orders = {name: self._order(place, name, source, occasions[name], doubts) for name, source in sources.items()}
        made = self._maker.make(orders)
        answers = {name: answer for name, answer in made.items() if isinstance(answer, Answer)}
        self._status.recovery_seconds = time.monotonic() - began
        faults.reach("recovered")
        for name, known_id in {(read.topic, read.topic_id) for read in ledger.inputs}:
            require_same_topic(name, known_id, require(self._transport, name))
        if answers:
            self._commit(one, ledger, {name: (sources[name].entry, occasions[name], answers[name]) for name in answers})
        return [f"the graph {quoted(name)} has no result: {made[name]}" for name in made.keys() - answers.keys()]

    def _order(self, place: Place, name: str, source: Source, occasion: Occasion, doubts: list[str]) -> Order:
        """While a graph is in two shards, each overwrites what the other has written."""
        last, holders = source.entry.published, self._claims.holders(place, name)
        if holders:
            doubts = [
                *doubts,
                f"this graph has records in {', '.join(holders[:5])} too, and this result has only those of {place}: "
                "its records are not keyed by the graph, producers hash keys differently, or partitions were added. "
                "Write them to a new topic, each graph to one partition, or run without --group",
            ]
        return Order(source.state, source.result, doubts, not last or last.occasion.topics != occasion.topics)

    def _commit(self, one: OwnedShard, ledger: ShardLedger, made: Mapping[str, tuple[Entry, Occasion, Answer]]) -> None:
        first = one.archive.catalog.last_generation + 1
        outcomes, news = {}, []
        for name, (entry, occasion, (product, vacant)) in made.items():
            last = entry.published
            if product:
                seal = partial(self._manifest, name, last.generation + 1 if last else first, ledger, product)
                news.append((name, product, seal, last))
                outcomes[name] = Outcome(partial(_published, seal(), occasion), product.kept, vacant)
            else:
                outcomes[name] = Outcome(partial(_confirmed, last, occasion), None, vacant)

        def messages() -> Iterator[Message]:
            for _, product, seal, last in news:  # sealed again, since a topic may have refused the size
                manifest, (result, members) = seal(), product.tables
                yield from product.records
                yield from messages_of(self._topic, manifest, result.payload, members and members.payload)
                yield from leftover_tombstones(self._topic, manifest, last.chunks, last.member_chunks) if last else ()
                faults.reach("chunk-sent")

        one.archive.publish(outcomes, messages, self._topic_ids[1:])
        faults.reach("published")
        self._status.results = (self._status.results or 0) + len(news)
        if news:
            log.info("published %d graphs of %s, from %d updates", len(news), one.place, ledger.tally.updates)
        for name, doubts in [(one[0], doubts) for one in news if (doubts := one[1].report.get("doubts"))][:_LOGGED]:
            log.warning("the graph %s does not vouch for epsilon: %s", quoted(name), doubts[0])

    def _manifest(self, name: str, generation: int, ledger: ShardLedger, product: Product) -> GraphManifest:
        limit, settings = self._transport.message_limit(self._topic), self._terms.settings
        manifest = GraphManifest(
            **payload_fields(uuid.uuid4().hex, *product.tables, limit, name),
            graph=name,
            kind=settings.kind_name,
            offsets=ledger.inputs,
            lost=ledger.lost,
            updates=product.updates,
            revision=product.revision,
            generation=generation,
            state_id=self._state_id,
            max_edges=settings.max_edges,
            rows=product.tables.result.rows,
            report=product.report,
        )
        return fitted(manifest, limit)


def _shard_doubts(place: Place, ledger: ShardLedger) -> list[str]:
    return [f"for every graph of {place}, {doubt}" for doubt in (*loss_doubts(ledger.lost), *ledger.tally.reasons())]


def _published(manifest: GraphManifest, occasion: Occasion, result: Part) -> Published:
    member_chunks, vouched = manifest.members.chunks if manifest.members else 0, manifest.report.get("meets_epsilon")
    return Published(result, occasion, manifest.generation, manifest.chunks, member_chunks, vouched is not False)


def _confirmed(last: Published | None, occasion: Occasion, result: Part) -> Published:
    assert last
    return replace(last, result=result, occasion=occasion)


def _hash(*values: object) -> int:
    return xxhash.xxh3_64_intdigest(msgspec.msgpack.encode(values, order="sorted"))
