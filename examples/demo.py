"""`make demo`: the real operator, with a window and its live page, on the file transport, so it needs no broker.

People in six towns call each other, and the calls between north and south dry up. The operator keeps the graph of
the last hour, and is stopped and resumed on the way. As old calls leave the window, the graph splits in two. A
subscriber reads the sparsifiers, and dense eigenvalues judge the last one.
"""

import argparse
import os
import signal
import socket
import tempfile
import time
from contextlib import closing, suppress

import msgpack
import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components, laplacian

from sparsiflow import Operator, Sparsifier, subscribe
from sparsiflow.files.writing import write_result
from sparsiflow.protocols.transports import Message
from sparsiflow.settings.connection import ConnectionSettings
from sparsiflow.settings.files import OutputSettings
from sparsiflow.transports import connect

TOWNS, PEOPLE = ("oslo", "turku", "malmo", "porto", "bari", "nice"), 300
NAMES = np.array([f"{town}-{number}" for town in TOWNS for number in range(PEOPLE)], object)
EPSILON = 0.3
QUARTER_MS, CALLS, BATCHES = 15 * 60_000, 250_000, 10
FAR = [0.02, 0.01, 0.005, 0.002, 0.0005, 0, 0, 0, 0, 0]
"""For each quarter of an hour, the share of its calls that go between north and south."""
HELD = 5
"""Quarters in the window: it starts at a whole slide, so it has the hour and the quarter that is under way."""


def make_calls(far):
    """Two rows of people."""
    random = np.random.default_rng()
    caller, draw = random.integers(len(NAMES), size=CALLS), random.random(CALLS)
    town, some = caller // PEOPLE, random.integers(3, size=CALLS)
    town = np.select([draw < far, draw < 0.08], [(1 - town // 3) * 3 + some, town // 3 * 3 + some], town)
    return np.array([caller, town * PEOPLE + random.integers(PEOPLE, size=CALLS)])


def messages(calls, start_ms):
    for minute, (caller, callee) in enumerate(np.array_split(NAMES[calls], BATCHES, axis=1)):
        yield msgpack.packb({"source": caller.tolist(), "target": callee.tolist(), "time": start_ms + 60_000 * minute})


class Stream:
    def __init__(self, folder, transport):
        self._folder, self._transport, self._sent = folder, transport, 0
        self._start_ms = (int(time.time() * 1000) // QUARTER_MS - len(FAR)) * QUARTER_MS
        self.quarters = []
        transport.create("calls")

    def send(self, values):
        values = list(values)
        self._transport.writer().write(Message("calls", value) for value in values)
        self._sent += len(values)

    def send_quarter(self):
        calls = make_calls(FAR[len(self.quarters)])
        self.send(messages(calls, self._start_ms + QUARTER_MS * len(self.quarters)))
        self.quarters.append(calls)

    def result(self, status):
        """What a subscriber reads once the operator has published all that was sent."""
        while not (status.newest and status.newest.offsets[0].end == self._sent):
            if not status.ready:
                raise SystemExit("the operator has stopped")
            time.sleep(0.1)
        (sparsifier,) = subscribe(self._folder, "sparse", transport="file", once=True)
        start = time.strftime("%H:%M", time.gmtime(sparsifier.report["window_start_ms"] / 1000))
        structure = sparsifier.report["structure"]
        print(
            f"window from {start} UTC: {len(sparsifier):,} edges, {structure['components']} part(s), "
            f"Fiedler value {structure['fiedler'] or np.nan:.5f}",
            flush=True,
        )
        return sparsifier


def adjacency(source, target, weight):
    matrix = np.zeros((len(NAMES), len(NAMES)))
    np.add.at(matrix, (source, target), weight)
    np.fill_diagonal(matrix, 0)
    return matrix + matrix.T


def true_error(graph, sparsifier):
    """The most by which the sparsifier is off on any vector: the extreme generalised eigenvalue's distance from 1."""
    number = np.vectorize({name: at for at, name in enumerate(NAMES)}.get)
    sparse = adjacency(number(sparsifier.source), number(sparsifier.target), sparsifier.weight)
    if sparse[graph == 0].any():
        return np.inf  # an invented edge
    (count, part), true, sparse = connected_components(graph), laplacian(graph), laplacian(sparse)
    grounded = (np.ix_(*[np.flatnonzero(part == at)[1:]] * 2) for at in range(count))
    return max(np.abs(scipy.linalg.eigvalsh(sparse[block], true[block]) - 1).max() for block in grounded)


def judge(calls, sparsifier, picture):
    graph, report = adjacency(*calls, 1), sparsifier.report
    (source, target), error = np.nonzero(np.triu(graph)), true_error(graph, sparsifier)
    print(f"\nstream      {CALLS * len(FAR):,} calls among {len(NAMES):,} people")
    print(f"window      {calls.shape[1]:,} calls on {len(source):,} pairs")
    print(f"state       {report['state_bytes'] / 1e6:.1f} MB; a list of those calls takes {calls.nbytes / 1e6:.1f} MB")
    print(f"sparsifier  {len(sparsifier):,} edges, {len(sparsifier) / len(source):.1%} of the pairs")
    print(f"true error  {error:.3f} (asked for {EPSILON}; the report says {report['error']:.3f}, {report['basis']})")
    if picture:
        original = Sparsifier(NAMES[source], NAMES[target], graph[source, target], {})
        write_result(sparsifier, OutputSettings(output=os.devnull, plot=picture), original)
    return error


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--http", metavar="HOST:PORT", default=free_address(), help="where the page is served")
    parser.add_argument("--stay", action="store_true", help="serve the page until Ctrl-C")
    parser.add_argument("--plot", metavar="FILE", help="draw the last sparsifier; needs the extra plot")
    options = parser.parse_args()
    print("Making the first hour's calls. A first run also compiles its kernels.", flush=True)
    with tempfile.TemporaryDirectory(prefix="sparsiflow-demo-") as folder:
        connection = {"transport": "file", "bootstrap_servers": folder}
        settings = connection | {"input_topic": "calls", "output_topic": "sparse", "state_dir": f"{folder}/state"}
        settings |= {"window": "1h", "slide": "15m", "time_field": "time", "epsilon": EPSILON, "storage": "sketch"}
        settings |= {"http": options.http, "page": True, "publish_every": "2s"}
        with closing(connect(ConnectionSettings(**connection))) as transport:
            stream = Stream(folder, transport)
            stream.send([b'{"source": "oslo-1"}'])  # it becomes a dead letter
            for _ in range(HELD):
                stream.send_quarter()
            with Operator(**settings) as operator:
                print(f"Watch it at http://{options.http}/\nOne message is bad on purpose.\n", flush=True)
                stream.result(operator.status)
            print("stopped; a new operator goes on from the checkpoint", flush=True)
            with Operator(**settings) as operator:
                while len(stream.quarters) < len(FAR):
                    stream.send_quarter()
                    sparsifier = stream.result(operator.status)
                error = judge(np.hstack(stream.quarters[-HELD:]), sparsifier, options.plot)
                if options.stay:
                    print(f"\nThe page stays at http://{options.http}/ until Ctrl-C.", flush=True)
                    with suppress(KeyboardInterrupt):
                        signal.pause()
    return 0 if error <= EPSILON else 1


if __name__ == "__main__":
    raise SystemExit(main())
