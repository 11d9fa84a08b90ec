"""Kills the operator at random moments under load, and checks that no update was lost or counted twice.

    python -m benchmarks.soak [--kills 60] [--workers 0] [--broker-kills 3]

It starts a broker of its own. The truth is the committed input, read back with a plain consumer at the end.
"""

import argparse
import tempfile
import time
from collections import deque
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np

from kafka import KafkaConsumer, TopicPartition
from sparsiflow import GraphSketch
from sparsiflow.background import in_background
from tests.support.broker import LocalBroker
from tests.support.pipeline import PATIENCE, SEED, Pipeline, until
from tests.support.updates import Updates, laplacian, true_error

PARTITIONS = 4
EPSILON = 0.5
BATCH = 2000
BAD = b"not an update"
LAST_SECONDS = 3.0


class Load:
    """Random edges that are deleted again later, with now and then a bad message or an aborted transaction."""

    def __init__(self, pipeline, vertices, rng):
        self._pipeline, self._vertices, self._rng = pipeline, vertices, rng
        self._live = deque()
        self.aborted = 0
        self.reconnect()

    def reconnect(self):
        self._producer = self._pipeline.producer(transactional_id=f"{self._pipeline.input}-load")
        self._producer.init_transactions()

    def run_for(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._transact()
            time.sleep(0.02)

    def run_until(self, child, logged):
        until(lambda: self.run_for(0.1) or logged in child.log or child.poll() is not None, 5 * PATIENCE)

    def _transact(self):
        source, step = self._rng.integers([0, 1], self._vertices, (BATCH, 2)).T
        ones = np.ones(BATCH, int)
        inserts = Updates(ones, source, (source + step) % self._vertices, ones)
        partition = int(self._rng.integers(PARTITIONS))
        self._producer.begin_transaction()
        self._send(partition, inserts.message())
        if self._rng.random() < 0.05:
            self._producer.flush(PATIENCE)
            self._producer.abort_transaction()
            self.aborted += 1
            return
        self._live.append((partition, inserts))
        if len(self._live) * BATCH > self._vertices**2 / 2:
            partition, old = self._live.popleft()
            self._send(partition, Updates(-ones, old.target, old.source, ones).message())
        if self._rng.random() < 0.05:
            self._send(partition, BAD)
        self._producer.commit_transaction()

    def _send(self, partition, value):
        self._producer.send(self._pipeline.input, value, partition=partition)


class Truth:
    """The committed input, replayed up to given offsets."""

    def __init__(self, pipeline, vertices):
        self.sketch = GraphSketch(EPSILON, SEED, "sketch")
        self.updates, self.bad = 0, []
        self._counts = np.zeros((vertices, vertices))
        self._waiting = {number: deque() for number in range(PARTITIONS)}
        ends = {TopicPartition(pipeline.input, number): end for number, end in _ends(pipeline).items()}
        servers = pipeline.connection["bootstrap_servers"]
        with closing(KafkaConsumer(bootstrap_servers=servers, isolation_level="read_committed")) as consumer:
            consumer.assign(list(ends))
            consumer.seek_to_beginning()
            while any(consumer.position(key) < end for key, end in ends.items()):
                for key, records in consumer.poll(100).items():
                    self._waiting[key.partition] += records

    def error_of(self, result):
        """Against the graph at the offsets that the result names. Give the results in order."""
        for read in result.report["offsets"]:
            waiting = self._waiting[read["partition"]]
            while waiting and waiting[0].offset < read["end"]:
                self._apply(waiting.popleft())
        size, edges = len(self._counts), self._counts.nonzero()
        whole = laplacian(size, *edges, self._counts[edges])
        return true_error(whole, laplacian(size, result.source, result.target, result.weight))

    def _apply(self, record):
        if record.value == BAD:
            self.bad.append((record.partition, record.offset))
            return
        message = msgpack.unpackb(record.value)
        sign, source, target = 1 if message["op"][0] == "insert" else -1, message["source"], message["target"]
        self.sketch.apply(sign, source, target)
        np.add.at(self._counts, (np.minimum(source, target), np.maximum(source, target)), sign)
        self.updates += len(source)


class Subscriber:
    """Collects results on a thread, up to the first that covers the whole input."""

    def __init__(self, pipeline):
        self._pipeline, self._last = pipeline, None
        pipeline.transport.create(pipeline.output, compact=True)
        self._results = in_background(self._follow, "soak")

    def finish(self):
        """Ends each partition with an update, and waits for the result that holds them."""
        self._last = _ends(self._pipeline)
        for number in self._last:
            self._pipeline.send([msgpack.packb({"op": ["insert"], "source": [0], "target": [1]})], number)
        return self._results.result(5 * PATIENCE)

    def _follow(self):
        results = []
        for result in self._pipeline.subscribe(wait=None, max_outage="10m"):
            results.append(result)
            ends = {read["partition"]: read["end"] for read in result.report["offsets"]}
            if self._last and all(ends.get(number, 0) > last for number, last in self._last.items()):
                break
        return results


def soak(pipeline, kills, vertices=1000, workers=0, broker=None, broker_kills=0):
    """The figures of a run. Raises AssertionError if a promise was broken."""
    rng, began = np.random.default_rng(), time.monotonic()
    pipeline.create_input(PARTITIONS)
    shared = {"storage": "sketch", "epsilon": EPSILON, "max_outage": "10m", "log_level": "debug"}
    shared |= {"delta_topic": pipeline.deltas} if workers else {}
    pipeline.settings |= shared | {"checkpoint_every": "0s", "publish_every": "500ms"}
    working = shared | {"input_topic": pipeline.input, "group": pipeline.group, "seed": SEED, "delta_every": "200ms"}

    def start(index):
        return pipeline.spawn("worker", **working) if index else pipeline.spawn()

    subscriber, load = Subscriber(pipeline), Load(pipeline, vertices, rng)
    children, in_checkpoint = [start(index) for index in range(workers + 1)], 0
    broker_turns = rng.choice(kills, broker_kills, replace=False)
    for turn in range(kills):
        victim = rng.integers(len(children))
        # Counting from a line of the log spreads the kills over a process's whole life, on a machine of any speed.
        milestone = rng.choice(["", "reading", "committed a delta" if victim else "published"], p=[0.1, 0.4, 0.5])
        load.run_until(children[victim], milestone)
        load.run_for(rng.random() * LAST_SECONDS)
        if turn in broker_turns:
            broker.restart(kill=True)
            load.reconnect()
            load.run_for(LAST_SECONDS)
        assert all(child.poll() is None for child in children), [child.log for child in children]
        children[victim].crash()
        in_checkpoint += victim == 0 and any(pipeline.state.glob("*.draft"))
        children[victim] = start(victim)
    results = subscriber.finish()
    figures = {"kills": kills, "kills during a checkpoint": int(in_checkpoint), "broker kills": broker_kills}
    figures |= {"aborted input transactions": load.aborted, "seconds": round(time.monotonic() - began)}
    for child in children:
        child.crash()
    return figures | _judge(pipeline, results, Truth(pipeline, vertices))


def _judge(pipeline, results, truth):
    counted = {manifest.generation: manifest.updates for manifest in pipeline.manifests()}
    generations = [result.report["generation"] for result in results]
    assert generations == sorted(set(generations)), f"generations did not rise: {generations}"
    errors = []
    for generation, result in zip(generations, results, strict=True):
        errors.append(truth.error_of(result))
        assert counted.get(generation, truth.updates) == truth.updates, f"generation {generation} miscounts"
        assert errors[-1] <= EPSILON or not result.report["meets_epsilon"], f"generation {generation}: {errors[-1]}"
    assert pipeline.sketch() == truth.sketch, "the final contents are not an undisturbed run's"
    letters = pipeline.letters(f"{pipeline.settings.get('delta_topic', pipeline.output)}.dead")
    assert sorted((letter.partition, letter.offset) for letter in letters) == sorted(truth.bad), "dead letters differ"
    return {
        "updates": truth.updates,
        "dead letters": len(letters),
        "results checked": len(results),
        "results that did not vouch": sum(not result.report["meets_epsilon"] for result in results),
        "worst true error": round(float(max(errors)), 3),
        "folded": truth.sketch.exact() is None,
    }


def _ends(pipeline):
    return {number: pipeline.span(pipeline.input, number).written for number in range(PARTITIONS)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in (("--kills", 60), ("--workers", 0), ("--broker-kills", 3)):
        parser.add_argument(name, type=int, default=default)
    with (
        tempfile.TemporaryDirectory(prefix="sparsiflow-soak-") as folder,
        LocalBroker(Path(folder) / "kafka") as broker,
        Pipeline(str, Path(folder), bootstrap_servers=broker.address) as pipeline,
    ):
        for name, figure in soak(pipeline, broker=broker, **vars(parser.parse_args())).items():
            print(f"{name}: {figure}")
    print("The final contents equal an undisturbed run's, and each bad message has one dead letter.")


if __name__ == "__main__":
    main()
