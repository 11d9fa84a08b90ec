"""A graph for each of 10,000 tenants of skewed sizes: ingest, a state beyond --max-state, and a takeover.

Each operator is a process of `sparsiflow run`, and is watched from outside, through the offsets that its group commits
with every checkpoint. The variable GRAPHS_SCALE multiplies the graphs, the pairs and the events.
"""

import os
import re
import statistics
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple
from urllib.request import urlopen

import msgspec
import numpy as np

import sparsiflow
from sparsiflow.formats.batches import Packed
from sparsiflow.protocols.transports import Message
from sparsiflow.settings.connection import ConnectionSettings
from sparsiflow.transports import connect
from sparsiflow.transports.brokers.clients import SESSION
from tests.support.broker import free_port
from tests.support.pipeline import Child, Pipeline, makers_of, until

from .kafka_rig import rig
from .row import Row

SCALE = float(os.environ.get("GRAPHS_SCALE", "1"))
GRAPHS, PAIRS, SINGLE, PACKED = (round(size * SCALE) for size in (10_000, 1_000_000, 3_000_000, 30_000_000))
PARTITIONS = 6
MEAN_DEGREE = 10
FLUSHES = 20
"""How often a producer of packed messages sends what it has for each graph."""
PATIENCE = 3600
SAMPLE = 12

_runs = count()


class Events(NamedTuple):
    graph: np.ndarray
    source: np.ndarray
    target: np.ndarray
    sign: np.ndarray


def tenant_events(inserts: int) -> Events:
    """The graph of rank r has a share of 1/r of the pairs and the events. A tenth of the inserts are deleted later.

    No two graphs share a vertex, so one graph of the same events has the same vertices and pairs.
    """
    rng = np.random.default_rng(0)
    share = 1 / np.arange(1.0, GRAPHS + 1)
    pairs = np.ceil(PAIRS * share / share.sum()).astype(np.int64)
    vertices = np.maximum(2 * pairs // MEAN_DEGREE, 8)
    graph = np.repeat(np.arange(GRAPHS, dtype=np.int32), pairs)
    size, first = vertices[graph], (np.cumsum(vertices) - vertices)[graph]
    source = rng.integers(size)
    ends = (first + np.stack([source, (source + rng.integers(1, size)) % size])).astype(np.int32)
    inserted, when = rng.integers(len(graph), size=inserts, dtype=np.int32), rng.random(inserts)
    undone = inserts // 10
    order = np.argsort(np.r_[when, rng.uniform(when[:undone], 1)], kind="stable")
    pair = np.r_[inserted, inserted[:undone]][order]
    return Events(graph[pair], *ends[:, pair], np.where(order < inserts, 1, -1).astype(np.int8))


def name_of(graph: int) -> str:
    return f"tenant-{graph}"


def keyed(topic: str, graph: int, value: bytes) -> Message:
    return Message(topic, value, name_of(graph).encode(), graph % PARTITIONS)


def singly(topic: str, events: Events) -> Iterator[Message]:
    pattern, ops = b'{"op": "%b", "tenant": "%b", "source": %d, "target": %d}', {1: b"insert", -1: b"delete"}
    for start in range(0, len(events.sign), 1 << 20):
        columns = (column[start : start + (1 << 20)].tolist() for column in events)
        for graph, source, target, sign in zip(*columns, strict=True):
            yield keyed(topic, graph, pattern % (ops[sign], name_of(graph).encode(), source, target))


def packed(topic: str, events: Events) -> Iterator[Message]:
    """One message for each graph and flush, or more where that would pass a broker's limit."""
    for flush in np.array_split(np.arange(len(events.sign)), FLUSHES):
        flush = flush[np.argsort(events.graph[flush], kind="stable")]
        cuts = np.union1d(np.flatnonzero(np.diff(events.graph[flush])) + 1, np.arange(50_000, len(flush), 50_000))
        for rows in np.split(flush, cuts):
            graph = int(events.graph[rows[0]])
            columns = {"op": events.sign, "source": events.source, "target": events.target}
            message = {name: Packed.of(column[rows]) for name, column in columns.items()}
            yield keyed(topic, graph, msgspec.msgpack.encode(message | {"tenant": name_of(graph)}))


def send(pipeline: Pipeline, messages: Iterable[Message]) -> None:
    """Writes with the faster client, whichever the operators use."""
    settings = ConnectionSettings(**pipeline.connection | {"transport": "confluent"})
    with closing(connect(settings)) as transport, closing(transport.writer()) as writer:
        writer.write(messages)


@contextmanager
def topic_of(encoded, events: Events) -> Iterator[Pipeline]:
    """A rig whose input holds the events. An operator has run on it once, so that its kernels are compiled."""
    with rig() as pipeline:
        pipeline.settings |= dict.fromkeys(("storage", "checkpoint_every", "publish_every"))  # the defaults
        few = f"{pipeline.input}-few"
        with pipeline.admin() as admin:
            admin.create_topics({topic: {"num_partitions": PARTITIONS} for topic in (pipeline.input, few)})
            admin.wait_for_topics([pipeline.input, few])
        send(pipeline, encoded(pipeline.input, events))
        send(pipeline, encoded(few, Events(*(column[:500] for column in events))))
        for many in (True, False):
            finish(Deployment(pipeline, many, input_topic=few).start(until_caught_up=True))
        yield pipeline


def finish(operator: Child) -> None:
    assert operator.wait(PATIENCE) == 0, operator.log


class Deployment:
    """An output topic, a state and a group of its own, for one graph or for `many`."""

    def __init__(self, pipeline: Pipeline, many: bool, **settings: object) -> None:
        number = next(_runs)
        self._pipeline, self.output = pipeline, f"{pipeline.output}-{number}"
        self._group = f"{pipeline.group}-{number}" if many else f"sparsiflow.{self.output}"
        self.state = pipeline.folder / f"state-{number}"
        own = {"graph_field": "tenant", "group": self._group} if many else {}
        self._settings = {"output_topic": self.output, "state_dir": self.state, **own, **settings}

    def start(self, **settings: object) -> Child:
        return self._pipeline.spawn(**self._settings | settings)

    def await_checkpoints(self, operator: Child, partitions: Iterable[int] = range(PARTITIONS)) -> None:
        """Waits until committed checkpoints cover all that these partitions of the input hold now."""
        ends = {partition: self._pipeline.span(self._pipeline.input, partition).end for partition in partitions}
        with self._pipeline.admin() as admin:
            while True:
                has_ended = operator.poll() is not None
                offsets = admin.list_group_offsets(self._group)[self._group]
                reached = {partition.partition: committed.offset for partition, committed in offsets.items()}
                if all(reached.get(partition, 0) >= end for partition, end in ends.items()):
                    return
                assert not has_ended, operator.log
                time.sleep(0.1)

    def assignments(self) -> dict[str, set[int]]:
        """The partitions of each member, or nothing during a rebalance."""
        with self._pipeline.admin() as admin:
            group = admin.describe_groups([self._group])[self._group]
        members = group["members"] if group["group_state"] == "Stable" else []
        return {
            member["member_id"]: {
                partition
                for topic in member["member_assignment"]["assigned_partitions"]
                for partition in topic["partitions"]
            }
            for member in members
        }


def processor_seconds(pid: int) -> float:
    """Of a process and of its children that have ended, such as those that wrote a checkpoint."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def read_all(pipeline: Pipeline, many: bool, transport: str) -> tuple[float, float, float]:
    """The seconds and the processor seconds until all is in checkpoints, and the seconds until all is published."""
    deployment, began = Deployment(pipeline, many, transport=transport), time.perf_counter()
    deployment.await_checkpoints(operator := deployment.start(until_caught_up=True))
    checkpointed, worked = time.perf_counter() - began, processor_seconds(operator.pid)
    finish(operator)
    return checkpointed, worked, time.perf_counter() - began


def ingest(repeats: int) -> Iterator[Row]:
    """The same topic with --graph-field and without it."""
    for what, encoded, inserts, transports in (
        ("one JSON event a message", singly, SINGLE, ("kafka", "confluent")),
        ("packed messages", packed, PACKED, ("confluent",)),
    ):
        events = tenant_events(inserts)
        with topic_of(encoded, events) as pipeline:
            for transport in transports:
                runs = [[read_all(pipeline, many, transport) for many in (True, False)] for _ in range(repeats)]
                seconds, worked, published = np.median(runs, axis=0).T.tolist()
                case = f"{GRAPHS:,} graphs against one, {what}, `--transport {transport}`"
                many, one = (len(events.sign) / each / 1e3 for each in seconds)
                target = "at least half" if encoded is singly else ""
                yield Row(f"{case}: up to a checkpoint", many, one, "k updates/s", target, many >= one / 2)
                yield Row(f"{case}: the operator's processor time for that", *worked, "s", "", True)
                yield Row(f"{case}: until all is published", *published, "s", "", True)


def memory_of(pid: int) -> int:
    """A process's resident bytes, or 0 if it has just ended."""
    with suppress(OSError, IndexError):
        return 1024 * int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])
    return 0


class Usage(NamedTuple):
    """How long an operator ran, and its peaks in megabytes."""

    seconds: float
    state: float
    operator: float
    maker: float


def watched(deployment: Deployment) -> Usage:
    """Runs an operator to the end, and looks at it four times a second."""
    address, began, peaks = f"127.0.0.1:{free_port()}", time.perf_counter(), np.zeros(3)
    operator = deployment.start(until_caught_up=True, http=address)
    while operator.poll() is None:
        state = 0.0
        with suppress(OSError, IndexError), urlopen(f"http://{address}/metrics") as metrics:
            state = float(re.findall(rb"\nsparsiflow_state_bytes (\S+)", metrics.read())[0])
        peaks = np.maximum(peaks, [state, memory_of(operator.pid), sum(map(memory_of, makers_of(operator.pid)))])
        time.sleep(0.25)
    finish(operator)
    return Usage(time.perf_counter() - began, *(peaks / 1e6).tolist())


def is_right(pipeline: Pipeline, output: str, events: Events, graph: int) -> bool:
    """Whether a graph's result agrees with a plain count of its events.

    A result that was not thinned must be equal. Any other must have the count's size, and its degrees within epsilon.
    """
    copies = Counter()
    for source, target, sign in zip(*(column[events.graph == graph].tolist() for column in events[1:]), strict=True):
        copies[min(source, target), max(source, target)] += sign
    copies = +copies
    with closing(sparsiflow.subscribe(topic=output, graph=name_of(graph), once=True, **pipeline.connection)) as results:
        result = next(results)
    edges = zip(*(result.columns()[name].tolist() for name in ("source", "target", "weight")), strict=True)
    kept, report = (
        {tuple(sorted((int(source), int(target)))): weight for source, target, weight in edges},
        result.report,
    )
    if not report["meets_epsilon"] or (report["recovered_edges"], report["net_updates"]) != (
        len(copies),
        copies.total(),
    ):
        return False
    if len(kept) == len(copies):
        return kept == dict(copies)
    true, found = degrees(copies), degrees(kept)
    return kept.keys() <= copies.keys() and all(abs(found[one] / true[one] - 1) <= report["epsilon"] for one in true)


def degrees(weights: dict[tuple[int, ...], float]) -> Counter:
    total = Counter()
    for pair, weight in weights.items():
        total.update(dict.fromkeys(pair, weight))
    return total


def beyond_memory(_: int) -> Iterator[Row]:
    """A --max-state of a quarter of the state, against one that holds it all. Each runs once."""
    events = tenant_events(SINGLE)
    with topic_of(singly, events) as pipeline:
        whole = watched(Deployment(pipeline, True, transport="confluent"))
        limited = Deployment(pipeline, True, transport="confluent", max_state=int(whole.state * 1e6 / 4))
        quarter = watched(limited)
        sample = np.unique(np.geomspace(1, GRAPHS, SAMPLE).round().astype(int) - 1).tolist()
        right = sum(is_right(pipeline, limited.output, events, graph) for graph in sample)
    case = f"{GRAPHS:,} graphs with a --max-state of a quarter of their state"
    yield Row(
        f"{case}: right results, in a sample of all sizes", right, len(sample), "graphs", "all", right == len(sample)
    )
    for what, ours, baseline, unit in (
        ("the state in memory", quarter.state, whole.state, "MB"),
        ("peak memory of the operator", quarter.operator, whole.operator, "MB"),
        ("peak memory of its maker of results", quarter.maker, whole.maker, "MB"),
        ("until all is published", quarter.seconds, whole.seconds, "s"),
    ):
        yield Row(f"{case}: {what}, against no limit", ours, baseline, unit, "", True)


def touch(pipeline: Pipeline, partitions: Iterable[int]) -> None:
    """Sends one edge to every graph of these partitions, so that their owner has to load them all."""
    graphs = np.flatnonzero(np.isin(np.arange(GRAPHS) % PARTITIONS, list(partitions)))
    ones = np.ones_like(graphs)
    send(pipeline, singly(pipeline.input, Events(graphs, -ones, -2 * ones, ones)))


def one_takeover(pipeline: Pipeline, deployment: Deployment) -> tuple[float, float]:
    """The seconds from a kill, and from a fresh start, to checkpoints of a new edge in each orphaned graph."""
    finish(deployment.start(until_caught_up=True))  # no result is left to be made
    survivor = deployment.start()
    (surviving,) = until(deployment.assignments)
    victim = deployment.start()
    (dead,) = until(lambda: [some for member, some in deployment.assignments().items() if member != surviving and some])
    time.sleep(5)  # both have opened their partitions
    victim.crash()
    killed = time.perf_counter()
    touch(pipeline, dead)
    deployment.await_checkpoints(survivor, dead)
    taking_over = time.perf_counter() - killed
    survivor.terminate()
    finish(survivor)

    finish(deployment.start(until_caught_up=True))
    touch(pipeline, dead)
    started = time.perf_counter()
    deployment.await_checkpoints(fresh := deployment.start(), dead)
    loading = time.perf_counter() - started
    fresh.terminate()
    finish(fresh)
    return taking_over, loading


def takeover(repeats: int) -> Iterator[Row]:
    """One of two operators is killed with SIGKILL."""
    with topic_of(packed, tenant_events(SINGLE)) as pipeline:
        for transport in ("kafka", "confluent"):
            deployment = Deployment(pipeline, True, transport=transport, checkpoint_every="1s")
            runs = [one_takeover(pipeline, deployment) for _ in range(repeats)]
            taking_over, loading = map(statistics.median, zip(*runs, strict=True))
            bound = SESSION["session.timeout.ms"] / 1000 + 2 * loading
            what = f"takeover of half of {GRAPHS:,} graphs, `--transport {transport}`"
            yield Row(f"{what}, against a fresh start", taking_over, loading, "s", "", True)
            against = "the session timeout plus twice a fresh start"
            yield Row(f"{what}, against {against}", taking_over, bound, "s", "no longer", taking_over <= bound)
