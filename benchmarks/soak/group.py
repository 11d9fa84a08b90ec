"""A part of the soak in which three operators share many graphs, and keep their checkpoints in MinIO."""

import signal
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import msgpack
import numpy as np

from tests.support.broker import LocalBroker
from tests.support.minio import KEY, SECRET, Minio
from tests.support.pipeline import PATIENCE, Pipeline

from .faults import STUCK_SECONDS, Process, Tally, in_turns
from .load import Load
from .oracle import SLIDE_MS, WINDOW_MS, Result, read
from .part import inflict
from .tenants import PARTITIONS, TenantChurn, TenantEvents, TenantOracle, TenantTable, graphs_in, require_same_graphs

INPUTS = {"plain": TenantChurn, "window": TenantEvents, "upsert": TenantTable}
SESSION_SECONDS = 3
_BROKER_SECONDS = 10
_SHORT_SESSION = {"SPARSIFLOW_CLIENT_SETTING": f"session.timeout.ms={SESSION_SECONDS * 1000},heartbeat.interval.ms=300"}
_FLAGS = {"plain": {}, "window": {"window": f"{WINDOW_MS}ms", "slide": f"{SLIDE_MS}ms"}, "upsert": {"upsert": True}}
_STEPS = ["catalog-written", "transaction-written", "catalog-committed", "recovered", "chunk-sent", "published"]
_MAX_STATE = "512KiB"  # room for a few dozen of the graphs


class Member(Process):
    """An operator of the group. Each of its pauses outlasts its session."""

    def _faults(self):
        return [self._kill, self._restart, self._kill_maker, self._pause, self._pause]

    def _pause(self, tally):
        self.child.send_signal(signal.SIGSTOP)
        self._wake_later()
        tally.count("operator paused past its session", self._name)

    def _start_again(self, tally):
        """Some starts pause between two steps of a commit, and so go on with it when another owns the partition."""
        if self._rng.random() < 0.4 and tally.turn():
            step = self._rng.choice(_STEPS)
            self._start(crash_at=(f"pause:{step}", self._rng.integers(1, 4)))
            self._await(lambda: self.require_alive() or _is_paused(self.child.pid))
            self._wake_later()
            tally.count("operator paused past its session at a named step", f"{self._name}, {step}")
        else:
            super()._start_again(tally)

    def _wake_later(self):
        """A few pauses outlast an open transaction too, which the broker then aborts."""
        time.sleep((_BROKER_SECONDS if self._rng.random() < 0.12 else SESSION_SECONDS) + self._rng.uniform(1, 3))
        self.child.send_signal(signal.SIGCONT)


def shake_store(minio, rng, tally):
    """A long pause outlasts a request's timeout, so that writes which have failed may land afterwards."""
    harms = {
        "paused": (minio.pause, minio.resume),
        "killed": (minio.kill, minio.start),
        "full": (partial(minio.set_quota, 1), partial(minio.set_quota, 0)),
    }
    for fault in in_turns(list(harms), rng):
        time.sleep(rng.uniform(5, 11))
        if not tally.turn():
            return
        begin, end = harms[fault]
        begin()
        time.sleep(27 if fault == "paused" and rng.random() < 0.2 else rng.uniform(1, 4))
        end()
        tally.count(f"store {fault}", "MinIO")


def run_group_part(folder, faults, transport, mode):
    """Its figures. Raises AssertionError if a promise was broken; the logs are then in `folder`."""
    tally, began = Tally(faults, folder / "faults.log"), time.monotonic()
    with ExitStack() as stack:
        broker, minio = stack.enter_context(LocalBroker(folder / "kafka")), stack.enter_context(Minio(folder / "minio"))
        connection = {"bootstrap_servers": broker.address, "transport": transport, "broker_timeout": PATIENCE}
        pipeline = stack.enter_context(Pipeline(str, folder, **connection))
        counts = soak_group(pipeline, minio, mode, tally, np.random.default_rng())
    return {"faults": tally.done, "counts": counts, "worst true error": 0, "seconds": time.monotonic() - began}


def soak_group(pipeline, minio, mode, tally, rng):
    """Harm a group under load, let it finish, and judge it. It gives the counts."""
    servers, edges = pipeline.connection["bootstrap_servers"], f"{pipeline.output}.edges"
    pipeline.create_input(PARTITIONS)
    pipeline.settings |= _FLAGS[mode] | {
        "graph_field": "tenant",
        "group": pipeline.group,
        "state_dir": minio.url(pipeline.output),
        "edges_topic": edges,
        "max_state": _MAX_STATE,
        "checkpoint_every": "1s",
        "publish_every": "2s",
        "broker_timeout": f"{_BROKER_SECONDS}s",
        "max_outage": "10m",
        "topic_setting": "min.compaction.lag.ms=86400000",  # every result is judged
        "log_level": "debug",
    }
    spawn = partial(pipeline.spawn, environment=minio.environment | _SHORT_SESSION)
    members = [Member("operator", f"operator {number}", spawn, _STEPS, rng.spawn(1)[0]) for number in (1, 2, 3)]
    for member in members:
        member.child.await_log("reading")
    load = Load(servers, {pipeline.input: INPUTS[mode](rng.spawn(1)[0])}, rng.spawn(1)[0])
    try:
        inflict([partial(shake_store, minio, rng.spawn(1)[0]), *(member.suffer for member in members)], tally)
    finally:
        load.finish()

    oracle = TenantOracle(read(servers, pipeline.input, PARTITIONS), mode == "window", mode == "upsert")
    _finish(members, oracle.final_graphs(), lambda: graphs_in(read(servers, edges)))
    results = _results_in(read(servers, pipeline.output))
    oracle.require_right(results)
    letters = [msgpack.unpackb(record.value()) for record in read(servers, f"{pipeline.output}.dead")]
    refused = sorted((letter["partition"], letter["offset"]) for letter in letters)
    assert refused == oracle.bad, f"the dead letters are {refused}, not {oracle.bad}"
    logs = "".join(path.read_text() for path in pipeline.folder.glob("run-*.log"))
    assert not any(text in logs for text in (KEY, SECRET, "Traceback")), "a log has a credential or a traceback"
    return Counter(
        {
            "updates": oracle.updates,
            "dead letters": len(letters),
            "results": len(results),
            "results of a graph that became empty": sum(not result.rows for result in results),
            "partitions taken over": logs.count("took over"),
            "rounds": 1,
        }
    )


def _finish(members, due, published):
    """The operators that have suffered must bring the edges topic up to date by themselves. They are then stopped."""
    deadline = time.monotonic() + STUCK_SECONDS
    while published() != due and time.monotonic() < deadline:
        for member in members:
            member.require_alive()
        time.sleep(1)
    for member in members:
        member.await_start()
        member.child.terminate()
    for member in members:
        member.child.ends_with(0)
    require_same_graphs(published(), due, "the edges topic")


def _results_in(records):
    chunks, results = {}, []
    for message in (msgpack.unpackb(record.value()) for record in records if record.value()):
        if message["type"] == "chunk":
            chunks[message["id"], message["index"]] = message["data"]
        else:
            payload = b"".join(chunks.pop((message["id"], index)) for index in range(message["chunks"]))
            results.append(Result(message, msgpack.unpackb(payload)))
    return results


def _is_paused(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"
