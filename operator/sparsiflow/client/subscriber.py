"""Reads results from an output topic."""

import logging
import math
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from typing import Any

import msgspec

from sparsiflow_sketches.errors import CorruptDataError, SettingsError, SparsiflowError

from .. import plugins
from ..plugins import Connection
from ..protocols import Result
from ..protocols.transports import OffsetError, Partition, Records, UnavailableError
from ..settings.connection import ConnectionSettings
from ..settings.service import SubscribeSettings
from ..settings.sources import from_keywords
from ..topics.graph_index import concerning, quoted, result_at, some_graphs
from ..topics.offsets import same_topic
from ..topics.scanning import ManyGraphsError, NewestResult, backwards, messages_in, scan
from ..topics.watching import Outage, TopicWatcher, require, settled
from ..transports import connect
from ..wire.messages import AnyMessage, GraphManifest, Manifest
from ..wire.results import Publication, ResultAssembler

log = logging.getLogger(__name__)

_ONCE_SECONDS = 300.0
_POLL_SECONDS = 0.1
_FIRST_STRETCH = 64  # offsets; among many graphs, the wanted one is seldom the last


def subscribe(bootstrap_servers: Any, topic: str, **settings: Any) -> Generator[Result, None, None]:
    """The newest sparsifier in `topic`, and then each later one. Never a part of one.

    The keywords are those of `sparsiflow subscribe`: `graph`, `once`, `wait`, `transport`, and those of TLS and SASL.
    Each result's report also has `generation`, the input `offsets` that it stands for, and the `graph` if one is named.
    """
    keywords = {"bootstrap_servers": bootstrap_servers, "topic": topic, **settings}
    sources = from_keywords((ConnectionSettings, SubscribeSettings), keywords)
    return results(sources.load(ConnectionSettings), sources.load(SubscribeSettings))


def results(connection: ConnectionSettings, settings: SubscribeSettings) -> Generator[Result, None, None]:
    with closing(connect(connection)) as transport, ExitStack() as cleanup:

        def watch(opened: ExitStack) -> TopicWatcher:
            require(transport, settings.topic, min(connection.broker_timeout, 10))  # the operator may be starting too
            return opened.enter_context(closing(TopicWatcher(transport, [settings.topic], connection.max_outage)))

        watcher = Outage(connection.max_outage).endure(cleanup, watch, lambda: True)
        subscription = _Subscription if settings.graph is None else _GraphSubscription
        with closing(subscription(transport, watcher, connection, settings).generations()) as generations:
            for generation in generations:
                yield as_result(generation)
                if settings.once:
                    return


def as_result(publication: Publication) -> Result:
    manifest, columns = publication.manifest, publication.columns
    report = manifest.report | {"generation": manifest.generation, "offsets": msgspec.to_builtins(manifest.offsets)}
    if isinstance(manifest, GraphManifest):
        report["graph"] = manifest.graph
    try:
        result: Result = plugins.find("kinds", manifest.kind)().result(columns, report)
    except KeyError as error:
        raise CorruptDataError(f"generation {manifest.generation} lacks the column {error}") from error
    return result


class _Subscription:
    """Follows the topic of an operator with one graph."""

    def __init__(
        self, transport: Connection, watcher: TopicWatcher, connection: ConnectionSettings, settings: SubscribeSettings
    ) -> None:
        self._transport, self._watcher, self._topic = transport, watcher, settings.topic
        self._partition = Partition(settings.topic, 0)
        self._patience, self._outage = connection.broker_timeout, Outage(connection.max_outage)
        default = _ONCE_SECONDS if settings.once else math.inf
        self._wait = default if settings.wait is None else settings.wait
        self._deadline = time.monotonic() + self._wait
        self._given, self._topic_id = 0, watcher.first[settings.topic].id

    def generations(self) -> Generator[Publication, None, None]:
        while True:
            try:
                yield from self._from_newest()
            except OffsetError:
                log.warning("fell behind what %s keeps; going on with the newest result", self._topic)
            except UnavailableError as error:
                self._outage.note(error)

    def _from_newest(self) -> Iterator[Publication]:
        newest = NewestResult(self._transport, self._topic, self._patience, with_members=False)
        start = require(self._transport, self._topic).spans[self._partition].start
        try:
            found = newest.read()
        except ManyGraphsError:
            raise self._needs_graph() from None
        self._outage.end()
        if found:
            yield from self._give(found)
        yield from self._follow(max(start, newest.position), newest.assembler)

    def _give(self, found: Publication) -> Iterator[Publication]:
        """Yields a generation unless it was given before: one that was told as changes may come again whole."""
        if found.manifest.generation > self._given:
            self._given = found.manifest.generation
            # The caller may write to its arrays, and the next changes are applied to these.
            yield found._replace(columns={name: column.copy() for name, column in found.columns.items()})
            self._deadline = time.monotonic() + self._wait

    def _follow(self, start: int, assembler: ResultAssembler) -> Iterator[Publication]:
        silent = 0.0
        with closing(self._transport.reader({self._partition: start})) as reader:
            while True:
                polled = reader.poll(_POLL_SECONDS)
                for records in polled:
                    yield from self._take(records, assembler)
                start = polled[-1].end if polled else start
                waiting = not polled and start < self._watcher.topics()[self._topic].spans[self._partition].end
                if (silent := silent + _POLL_SECONDS if waiting else 0.0) > self._patience:
                    raise UnavailableError(f"reading {self._topic} made no progress for {self._patience:g}s")
                self._check_topic()
                if time.monotonic() > self._deadline and (not polled or self._has_read_enough(start)):
                    raise SparsiflowError(self._nothing_came())

    def _take(self, records: Records, assembler: ResultAssembler) -> Iterator[Publication]:
        for _, message in messages_in(records):
            if isinstance(message, GraphManifest):
                raise self._needs_graph()
            if assembler.take(message):
                yield from self._give(assembler.publication())

    def _has_read_enough(self, position: int) -> bool:
        """Whether to give up, once the wait is over, although records still come. Here they may be a result's."""
        return False

    def _nothing_came(self) -> str:
        return f"no sparsifier came on {self._topic} in {self._wait:g}s (--wait)"

    def _needs_graph(self) -> SettingsError:
        return SettingsError(f"the topic {self._topic} is for many graphs: choose one with --graph; {self._choices()}")

    def _choices(self) -> str:
        names = some_graphs(self._transport, self._topic, self._patience)
        return (
            f"its graphs include {', '.join(map(quoted, names))}" if names else "it has no results, or only empty ones"
        )

    def _check_topic(self) -> None:
        topic_id = self._watcher.topics()[self._topic].id
        if not same_topic(self._topic_id, topic_id):
            raise SparsiflowError(f"the topic {self._topic} was deleted and made again; subscribe anew")
        self._topic_id = self._topic_id or topic_id


class _GraphSubscription(_Subscription):
    """Follows one graph in a topic of many. The others' messages are passed over by their keys."""

    def __init__(
        self, transport: Connection, watcher: TopicWatcher, connection: ConnectionSettings, settings: SubscribeSettings
    ) -> None:
        super().__init__(transport, watcher, connection, settings)
        assert settings.graph is not None
        self._graph, self._wanted = settings.graph, concerning(settings.graph)
        self._incomplete: GraphManifest | None = None  # the newest manifest, if some of its chunks are gone
        self._given_id: str | None = None
        self._end_of_wait: int | None = None  # the topic's end when the wait was over

    def _from_newest(self) -> Iterator[Publication]:
        span = settled(self._transport, self._topic).spans[self._partition]
        found = self._newest_before(span.start, span.end)
        self._outage.end()
        if found:
            yield from self._give_from_topic(*found)
        elif span.end > span.start:
            log.warning("%s has no graph %s yet, so waiting; %s", self._topic, quoted(self._graph), self._choices())
        yield from self._follow(span.end, ResultAssembler(with_members=False))

    def _newest_before(self, first: int, last: int) -> tuple[int, GraphManifest] | None:
        for start, end in backwards(first, last, _FIRST_STRETCH):
            messages = scan(self._transport, self._topic, start, end, self._patience, self._wanted)
            if manifests := [(offset, own) for offset, message in messages if (own := self._own(message))]:
                return manifests[-1]
        return None

    def _own(self, message: AnyMessage) -> GraphManifest | None:
        """The message if it is a manifest of this graph."""
        if isinstance(message, GraphManifest):
            return message if message.graph == self._graph else None
        if isinstance(message, Manifest):
            raise SettingsError(f"the topic {self._topic} has only one graph, without a name: leave out --graph")
        return None

    def _take(self, records: Records, assembler: ResultAssembler) -> Iterator[Publication]:
        for offset, message in messages_in(records, self._wanted):
            manifest, whole = self._own(message), assembler.take(message)
            if manifest and whole:
                yield from self._give(assembler.publication())
            elif manifest:  # its chunks came before reading began, or among those of a second publisher
                yield from self._give_from_topic(offset, manifest)

    def _give_from_topic(self, offset: int, manifest: GraphManifest) -> Iterator[Publication]:
        if found := result_at(self._transport, self._topic, offset, manifest, self._patience, with_members=False):
            yield from self._give(found)
        else:
            self._incomplete = manifest

    def _give(self, found: Publication) -> Iterator[Publication]:
        """Generations do not tell what is new: a graph that is in two partitions has two series of them."""
        self._incomplete = None
        if found.manifest.id != self._given_id:
            self._given_id = found.manifest.id
            yield found
            self._deadline, self._end_of_wait = time.monotonic() + self._wait, None

    def _has_read_enough(self, position: int) -> bool:
        """Other graphs may keep the topic busy for ever."""
        if self._end_of_wait is None:
            self._end_of_wait = require(self._transport, self._topic).spans[self._partition].end
        return position >= self._end_of_wait

    def _nothing_came(self) -> str:
        text = f"no sparsifier of the graph {quoted(self._graph)} came on {self._topic} in {self._wait:g}s (--wait)"
        if self._incomplete:
            doubts = "".join(f"; {doubt}" for doubt in self._incomplete.report.get("doubts", ()))
            return f"{text}; the topic lacks a part of its generation {self._incomplete.generation}{doubts}"
        return text if self._given_id else f"{text}; {self._choices()}"
