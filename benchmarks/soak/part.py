"""A part of the soak: some rounds at once, on one cluster, under a number of faults."""

import time
from collections import Counter
from concurrent.futures import FIRST_EXCEPTION, wait
from contextlib import ExitStack
from functools import partial

import numpy as np

from sparsiflow.background import in_background
from tests.support.cluster import Cluster
from tests.support.pipeline import PATIENCE, Pipeline

from .faults import Tally, shake_brokers, shake_link
from .load import Load
from .rounds import Round


def run_part(folder, faults, transport, storage, modes, whole_every):
    """Its figures. Raises AssertionError if a promise was broken; the logs are then in `folder`."""
    rng, tally, began = np.random.default_rng(), Tally(faults, folder / "faults.log"), time.monotonic()
    with ExitStack() as stack:
        cluster = stack.enter_context(Cluster(folder))
        rounds = []
        for mode in modes:
            (folder / mode).mkdir()
            connection = {"bootstrap_servers": cluster.address, "transport": transport, "broker_timeout": PATIENCE}
            pipeline = stack.enter_context(Pipeline(f"{mode}-{{}}".format, folder / mode, **connection))
            rounds.append(Round(mode, pipeline, storage, rng, whole_every))
        shakers = partial(shake_brokers, cluster, rng.spawn(1)[0]), partial(shake_link, cluster.link, rng.spawn(1)[0])
        counts, error = soak(rounds, cluster.direct, tally, rng, shakers)
    return {"faults": tally.done, "counts": counts, "worst true error": error, "seconds": time.monotonic() - began}


def soak(rounds, servers, tally, rng, shakers=()):
    """The counts and the worst true error of all rounds. The load and the oracle reach `servers` undisturbed."""
    processes = [process for round in rounds for process in round.processes]
    for process in processes:
        process.child.await_log("reading")
    load = Load(servers, {round.pipeline.input: round.stream for round in rounds}, rng.spawn(1)[0])
    try:
        inflict([*shakers, *(process.suffer for process in processes)], tally)
    finally:
        last = load.finish()
    for round in rounds:
        round.last = last[round.pipeline.input]
    for round in rounds:
        round.finish()
    counts, errors = zip(*(round.judge(servers) for round in rounds), strict=True)
    return sum(counts, Counter()), max(errors)


def inflict(shakers, tally):
    """Each ends its fault in hand before this returns, so that none starts a process after the clean-up."""
    threads = [in_background(partial(shaker, tally), "faults") for shaker in shakers]
    try:
        first = wait(threads, return_when=FIRST_EXCEPTION).done
    finally:
        tally.end()
        wait(threads)
    for thread in (*first, *threads):
        thread.result()
