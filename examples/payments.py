"""Watch a payments graph split in two as old payments leave a window.

Accounts in two regions pay each other, and the payments between the regions dry up. Nothing is ever deleted: the
operator keeps the graph of the last two days. The watcher knows nothing of regions, and finds the weakest cut from
the sparsifier's eigenvectors. The topics are in a folder, so no broker is needed.
"""

import json
import tempfile
from contextlib import closing

import numpy as np

from sparsiflow import Operator, subscribe
from sparsiflow.protocols.transports import Message
from sparsiflow.settings.connection import ConnectionSettings
from sparsiflow.transports import connect

REGION, DAILY = 300, 20_000
CROSSING = [5000, 2000, 200, 20, 1, 0, 0, 0]  # of each day's payments

rng = np.random.default_rng(1)
accounts = [f"{region}-{number}" for region in ("north", "south") for number in range(REGION)]
day = np.repeat(np.arange(len(CROSSING)), DAILY)
crosses = np.concatenate([np.arange(DAILY) < count for count in CROSSING])
payer = rng.integers(2 * REGION, size=len(day))
payee = (payer // REGION + crosses) % 2 * REGION + rng.integers(REGION, size=len(day))
amount = rng.integers(10, 1000, len(day))
time = np.datetime64("2025-03-01T00:00:00") + 86_400 * day + rng.integers(86_400, size=len(day))


def payment(at):
    """As a shop would write it, with no thought of graphs."""
    event = {"from": accounts[payer[at]], "to": accounts[payee[at]], "amount": int(amount[at]), "at": f"{time[at]}Z"}
    return Message("payments", json.dumps(event).encode())


def sparsifier_after(folder, payments):
    connection = {"transport": "file", "bootstrap_servers": folder}
    with closing(connect(ConnectionSettings(**connection))) as transport:
        transport.create("payments")
        transport.writer().write(map(payment, payments))
    fields = {"source_field": "from", "target_field": "to", "weight_field": "amount", "time_field": "at"}
    places = {"input_topic": "payments", "output_topic": "sparse", "state_dir": f"{folder}/state"}
    Operator(**connection, **fields, **places, window="2d", slide="1d", until_caught_up=True).run()
    (sparsifier,) = subscribe(folder, "sparse", transport="file", once=True)
    return sparsifier


def weakest_cut(sparsifier):
    """The second eigenvalue, and the names on one side of the cut that its eigenvector shows."""
    values, vectors, names = sparsifier.eigenvectors(2)
    return values[1], names[vectors[:, 1] > vectors[:, 1].mean()]


print("window from  crossing   edges  eigenvalue      sides  cut weight    in truth  resistance")
with tempfile.TemporaryDirectory(prefix="sparsiflow-payments-") as folder:
    for today in range(2, len(CROSSING)):
        sparsifier = sparsifier_after(folder, np.flatnonzero(day <= today if today == 2 else day == today))
        start = np.datetime64(sparsifier.report["window_start_ms"], "ms").astype("datetime64[D]")
        crossing = crosses & (today - 2 <= day) & (day <= today)  # the window starts at a whole slide
        eigenvalue, side = weakest_cut(sparsifier)
        resistance = sparsifier.effective_resistance("north-0", "south-0")
        print(
            f"{start}  {crossing.sum():9,} {len(sparsifier):7,} {eigenvalue:11,.1f} {len(side):6}:"
            f"{2 * REGION - len(side):3} {sparsifier.cut_weight(side):11,.0f} {amount[crossing].sum():11,} "
            f"{resistance:11.2e}"
        )
        if eigenvalue == 0:
            regions = {name.split("-")[0] for name in side}
            print(f"The graph has split: {len(side)} accounts in the {' and '.join(regions)} are on their own.")
