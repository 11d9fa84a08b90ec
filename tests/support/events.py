"""Events with times, and the graph that a window over them must hold, worked out without the operator's code."""

import json
from collections import Counter
from typing import NamedTuple

import numpy as np

EPOCH = 1_760_000_000_000
SECOND = 1000


class Event(NamedTuple):
    source: int
    target: int
    weight: float
    time: int
    op: str = "insert"


def message(*events):
    """One event is a flat object, and any other number of them are columns."""
    if len(events) == 1:
        return json.dumps(events[0]._asdict()).encode()
    return json.dumps({name: [getattr(event, name) for event in events] for name in Event._fields}).encode()


def stream(rng, count, seconds, disorder=0, start=EPOCH, vertices=12):
    """In order of arrival. Weights are quarters, so that their sums are exact."""
    times = (
        start + np.sort(rng.integers(seconds * SECOND, size=count)) - rng.integers(disorder * SECOND + 1, size=count)
    )
    source, step = rng.integers(vertices, size=count), rng.integers(1, vertices, size=count)
    columns = source, (source + step) % vertices, rng.integers(1, 9, size=count) / 4, times
    return [Event(*values) for values in zip(*(column.tolist() for column in columns), strict=True)]


def start_of(now, window, slide):
    """`window` and `slide` are in seconds."""
    return (now - window * SECOND) // (slide * SECOND) * slide * SECOND


def graph_of(events, start=0):
    weights = Counter()
    for event in events:
        if event.time >= start:
            weights[frozenset(event[:2])] += event.weight if event.op == "insert" else -event.weight
    return {pair: weight for pair, weight in weights.items() if weight}


def edges_of(result):
    pairs = map(frozenset, zip(result.source.tolist(), result.target.tolist(), strict=True))
    return dict(zip(pairs, result.weight.tolist(), strict=True))
