"""An operator's topics and state folder, and the ways in which a test drives and watches them."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import repeat
from pathlib import Path

import sparsiflow
from kafka import KafkaAdminClient, KafkaProducer
from sparsiflow import faults
from sparsiflow.checkpoints.stores.folder import newest
from sparsiflow.protocols.transports import Message, Partition
from sparsiflow.settings.connection import ConnectionSettings
from sparsiflow.topics.scanning import scan
from sparsiflow.topics.watching import settled
from sparsiflow.transports import connect
from sparsiflow.transports.file import FileWriter
from sparsiflow.wire.messages import DeadLetter, Delta, Manifest

SEED = 7_340_981_226_517
PATIENCE = 120
"""Far more than any step takes on a busy machine. Only a failing test waits it out."""

ROOT = Path(__file__).parents[2]


def until(condition, patience=PATIENCE):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {patience}s in vain"
        time.sleep(0.03)
    return value


@contextmanager
def at(point, action):
    """Call `action` whenever this process, or a fork of it, reaches the named point."""

    def hook(reached):
        if reached == point:
            action()

    faults.hooks.append(hook)
    try:
        yield
    finally:
        faults.hooks.remove(hook)


def makers_of(pid):
    """The ids of an operator's processes that make results."""
    found = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):  # a thread or a child has just ended
            found += [
                int(one)
                for one in path.read_text().split()
                if b"sparsiflow.results." in Path(f"/proc/{one}/cmdline").read_bytes()
            ]
    return found


def flags(settings):
    for name, value in settings.items():
        if value is not None:
            yield "--" + name.replace("_", "-")
            yield from () if value is True else (str(value),)


class NotUtf8(str):
    """A header's key that kafka-python writes as bytes which no client can decode."""

    def encode(self, *_):
        return b"\xc3("


class Child(subprocess.Popen):
    """A `sparsiflow` command whose output goes to a file."""

    def __init__(self, arguments, log, crash_at=(), environment=None):
        program = ["tests.support.crashing", *map(str, crash_at)] if crash_at else ["sparsiflow"]
        self._log = log
        with log.open("wb") as file:
            command, variables = [sys.executable, "-m", *program, *arguments], os.environ | (environment or {})
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, cwd=ROOT, env=variables)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def is_paused(self):
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"

    def await_log(self, text):
        until(lambda: self.poll() is not None or text in self.log)
        assert text in self.log, self.log

    def ends_with(self, code):
        assert self.wait(PATIENCE) == code, self.log

    def crash(self):
        self.kill()
        self.wait()


class Pipeline(ExitStack):
    """`settings` apply to every start of the operator; a method's keywords override them for one."""

    def __init__(self, names, folder, **connection):
        super().__init__()
        if transport := os.environ.get("SPARSIFLOW_TRANSPORT"):  # runs any test on another client
            connection.setdefault("transport", transport)
        self.input, self.output, self.deltas, self.group = map(names, ("in", "out", "deltas", "group"))
        self.folder, self.state, self.connection = folder, folder / "state", connection
        topics = {"input_topic": self.input, "output_topic": self.output}
        self.settings = {**connection, **topics, "state_dir": self.state, "seed": SEED}
        self.transport = self.enter_context(closing(connect(ConnectionSettings(**connection))))
        self._writer, self._producer, self._children = None, None, 0

    @contextmanager
    def admin(self):
        with closing(KafkaAdminClient(bootstrap_servers=self.connection["bootstrap_servers"])) as admin:
            yield admin

    def producer(self, **config):
        """A plain kafka-python producer, for what our own writer never sends."""
        producer = KafkaProducer(bootstrap_servers=self.connection["bootstrap_servers"], **config)
        self.callback(producer.close, timeout=5)
        return producer

    def create_input(self, partitions, **configs):
        with self.admin() as admin:
            admin.create_topics({self.input: {"num_partitions": partitions, "configs": configs}})
            admin.wait_for_topics([self.input])

    def send(self, values, partition=0, topic=None, keys=None, timestamps=None):
        """`keys`, and `timestamps` in milliseconds, have one item for each value."""
        topic = topic or self.input
        self.transport.create(topic)
        keyed = zip(values, repeat(None) if keys is None else keys, strict=keys is not None)
        messages = (Message(topic, value, key, partition) for value, key in keyed)
        if timestamps is None:
            self._writer = self._writer or self.enter_context(closing(self.transport.writer()))
            self._writer.write(messages)
        elif self.connection.get("transport") == "file":
            FileWriter(Path(self.connection["bootstrap_servers"]), None, map(int, timestamps).__next__).write(messages)
        else:
            self._producer = self._producer or self.producer()
            sent = [
                self._producer.send(topic, message.value, message.key, partition=partition, timestamp_ms=int(stamp))
                for message, stamp in zip(messages, timestamps, strict=True)
            ]
            for future in sent:
                future.get(PATIENCE)

    def operator(self, **settings):
        return sparsiflow.Operator(**self.settings | settings)

    def catch_up(self, **settings):
        """Run to the end of the input, and publish."""
        operator = self.operator(until_caught_up=True, **settings)
        operator.run()
        return operator.status

    def consume(self, **settings):
        """Run to the end of the input, and stop without publishing."""
        with self.operator(**settings) as operator:
            until(lambda: operator.status.lag == 0 or not operator.status.ready)
        return operator.status

    def spawn(self, command="run", crash_at=(), environment=None, **settings):
        common = self.settings if command == "run" else self.connection
        self._children += 1
        log = self.folder / f"{command}-{self._children}.log"
        child = Child([command, *flags(common | settings)], log, crash_at, environment)
        self.callback(child.crash)
        return child

    def subscribe(self, **settings):
        results = sparsiflow.subscribe(topic=self.output, **self.connection | {"wait": PATIENCE} | settings)
        return self.enter_context(closing(results))

    def newest(self):
        return next(self.subscribe(once=True))

    def checkpoint(self):
        return newest(self.state)[1]

    def sketch(self):
        return sparsiflow.GraphSketch.from_bytes(self.checkpoint().sketch)

    def span(self, topic, partition=0):
        return settled(self.transport, topic, 5).spans[Partition(topic, partition)]

    def manifests(self):
        return self._read(self.output, Manifest)

    def delta_seals(self):
        return self._read(self.deltas, Delta)

    def letters(self, topic=None):
        return self._read(topic or f"{self.output}.dead", DeadLetter)

    def raw(self, topic):
        return b"".join(self.values(topic))

    def values(self, topic):
        """The committed ones of partition 0."""
        span, values = self.span(topic), []
        position = span.start
        with closing(self.transport.reader({Partition(topic, 0): position})) as reader:
            while position < span.end:
                for records in reader.poll(0.1):
                    values += records.values
                    position = records.end
        return values

    def _read(self, topic, kind):
        span = self.span(topic)
        messages = scan(self.transport, topic, span.start, span.end, PATIENCE)
        return [message for _, message in messages if isinstance(message, kind)]
