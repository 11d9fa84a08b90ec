"""Solve least squares from the rows that the operator publishes.

The dictionary is [A | b], with a row for each observation. Rows that keep [A | b]^T [A | b] within 1 +- epsilon
keep |Ax - b|^2 within that too, for every x. So the best x for them is within (1 + epsilon) / (1 - epsilon) of the
best for all live rows. The topics here lie in a folder; with Kafka, only the connection would differ.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from sparsiflow import Operator, subscribe

OBSERVATIONS, FAULTY, EPSILON = 300_000, 60_000, 0.2


def observations():
    """The first of them come from a faulty sensor."""
    rng = np.random.default_rng(1)
    a = rng.standard_t(3, (OBSERVATIONS, 4))
    b = a @ [3, -2, 0.5, 1] + rng.normal(size=OBSERVATIONS)
    b[:FAULTY] += 10 * a[:FAULTY, 0]
    return np.column_stack([a, b])


def send_and_read(folder, op, rows):
    """Send updates, run the operator from its checkpoint until it has caught up, and give what it published."""
    (folder / "updates.csv").write_text("op,row\n" + "".join(f"{op},{row}\n" for row in rows))
    topics = str(folder / "topics")
    send = ["send", folder / "updates.csv", "--transport", "file", "--bootstrap-servers", topics, "--topic", "updates"]
    subprocess.run([sys.executable, "-m", "sparsiflow", *send], check=True)
    Operator(
        transport="file",
        bootstrap_servers=topics,
        input_topic="updates",
        output_topic="rows",
        state_dir=folder / "state",
        dictionary=folder / "observations.npy",
        epsilon=EPSILON,
        storage="sketch",
        until_caught_up=True,
    ).run()
    (published,) = subscribe(topics, "rows", transport="file", once=True)
    return published


def fit(rows):
    return np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]


def compare(published, dictionary, live):
    x = fit(dictionary[published.row] * np.sqrt(published.weight)[:, None])  # a weight multiplies a a^T
    best = fit(live)
    ours, least = (np.square(live @ [*solution, -1]).sum() for solution in (x, best))
    print(f"{len(live):9,} live rows       x = {best.round(2)}")
    print(f"{len(published):9,} published rows  x = {x.round(2)}, squared residual {ours / least:.4f} times the least")


with tempfile.TemporaryDirectory() as scratch:
    folder, dictionary = Path(scratch), observations()
    np.save(folder / "observations.npy", dictionary)
    print("All observations are inserted.", flush=True)
    compare(send_and_read(folder, "insert", range(OBSERVATIONS)), dictionary, dictionary)
    print("Those of the faulty sensor are deleted.", flush=True)
    compare(send_and_read(folder, "delete", range(FAULTY)), dictionary, dictionary[FAULTY:])
