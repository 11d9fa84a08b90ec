"""`make demo`: the real operator on the file transport, so it needs no broker.

Six dense communities are joined every way. The operator reads them and is stopped. Deletes then split the graph in
two, and a second operator goes on from the checkpoint. A subscriber reads each sparsifier, and dense eigenvalues
judge the last one. With `--plot FILE.png` it is drawn, which needs the extra `plot`.
"""

import argparse
import logging
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgpack
import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from sparsiflow import Operator, Sparsifier, subscribe
from sparsiflow.files.writing import write_result
from sparsiflow.protocols.transports import Message
from sparsiflow.settings.connection import ConnectionSettings
from sparsiflow.settings.files import OutputSettings
from sparsiflow.transports import connect

COMMUNITY = 500
VERTICES = 6 * COMMUNITY
EPSILON = 0.3


def make_graph():
    """The edges that stay and those that go, each as two rows of vertices."""
    random = np.random.default_rng()
    pairs = random.permutation(np.array(np.triu_indices(VERTICES, 1), np.uint16), axis=1)
    (a, b), draw = pairs // COMMUNITY, random.random(pairs.shape[1])
    stays = np.where(a == b, draw < 0.95, (a // 3 == b // 3) & (draw < 0.02))
    return pairs[:, stays], pairs[:, ~stays & (a != b) & (draw < 0.5)]


def send(folder, op, edges):
    def packed(column):
        return {"type": "uint16", "data": column.astype("<u2").tobytes()}

    parts = np.array_split(edges, edges.shape[1] // 100_000 + 1, axis=1)
    values = (msgpack.packb({"op": op, "source": packed(u), "target": packed(v)}) for u, v in parts)
    with closing(connect(ConnectionSettings(transport="file", bootstrap_servers=folder))) as transport:
        transport.create("edges")
        transport.writer().write(Message("edges", value) for value in values)
    print(f"sent {edges.shape[1]:,} {op}s", flush=True)


def operate(folder, updates):
    """Run an operator until it has caught up, checkpointed and published. Gives what a subscriber then reads."""
    operator = Operator(
        transport="file",
        bootstrap_servers=folder,
        input_topic="edges",
        output_topic="sparse",
        state_dir=f"{folder}/state",
        epsilon=EPSILON,
        storage="sketch",
        until_caught_up=True,
    )
    with ThreadPoolExecutor(1) as pool, tqdm(total=updates, unit=" updates", unit_scale=True, disable=None) as bar:
        running = pool.submit(operator.run)
        try:
            while not running.done():
                time.sleep(0.1)
                bar.set_description("sketching" if bar.n < updates else "recovering", refresh=False)
                bar.update(operator.status.updates - bar.n)
        finally:
            operator.stop()
        running.result()
    (sparsifier,) = subscribe(folder, "sparse", transport="file", once=True)
    parts = connected_components(sparsifier.laplacian()[0])[0]
    generation = sparsifier.report["generation"]
    print(
        f"stopped; the subscriber got generation {generation}: {len(sparsifier):,} edges, {parts} part(s)\n", flush=True
    )
    return sparsifier


def dense_laplacian(source, target, weight):
    matrix = np.zeros((VERTICES, VERTICES))
    matrix[source, target] = -weight
    matrix += matrix.T
    return matrix - np.diag(matrix.sum(axis=1))


def true_error(edges, sparsifier):
    """The most by which the sparsifier is off on any vector: the extreme generalised eigenvalue's distance from 1."""
    true, sparse = dense_laplacian(*edges, 1), dense_laplacian(sparsifier.source, sparsifier.target, sparsifier.weight)
    if sparse[true == 0].any():
        return np.inf  # an invented edge
    count, part = connected_components(true)
    grounded = (np.ix_(*[np.flatnonzero(part == number)[1:]] * 2) for number in range(count))
    return max(np.abs(scipy.linalg.eigvalsh(sparse[block], true[block]) - 1).max() for block in grounded)


def plot(edges, sparsifier, path):
    original = Sparsifier(*edges.astype(np.int64), np.ones(edges.shape[1]), {})
    write_result(sparsifier, OutputSettings(output=os.devnull, plot=path), original)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE")
    picture = parser.parse_args().plot
    logging.basicConfig(format="  %(message)s")
    logging.getLogger("sparsiflow").setLevel(logging.INFO)
    began = time.monotonic()

    staying, going = make_graph()
    peak, edges = staying.shape[1] + going.shape[1], staying.shape[1]
    updates = peak + going.shape[1]
    with tempfile.TemporaryDirectory(prefix="sparsiflow-demo-") as folder, logging_redirect_tqdm():
        send(folder, "insert", np.random.default_rng().permutation(np.hstack([staying, going]), axis=1))
        operate(folder, peak)
        send(folder, "delete", going)
        sparsifier = operate(folder, updates)

    report, error = sparsifier.report, true_error(staying, sparsifier)
    print(f"stream      {updates:,} updates on {VERTICES:,} vertices")
    print(f"graph       {edges:,} edges now, {peak:,} at its largest")
    print(
        f"state       {report['state_bytes'] / 1e6:.1f} MB; a list of the largest graph takes {peak * 16 / 1e6:.1f} MB"
    )
    print(f"sparsifier  {len(sparsifier):,} edges, {len(sparsifier) / edges:.1%} of the graph")
    print(f"true error  {error:.3f} (asked for {EPSILON}; the report says {report['error']:.3f}, {report['basis']})")
    print(f"time        {time.monotonic() - began:.0f} s")
    if picture:
        plot(staying, sparsifier, picture)
    return 0 if error <= EPSILON else 1


if __name__ == "__main__":
    raise SystemExit(main())
