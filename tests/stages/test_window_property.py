"""A window equals a filter of the events, under any order, batching and restart.

The log is in memory, so that a seed decides how partitions interleave, how long each poll is, and when a crash comes.
"""

import math
from itertools import pairwise

import numpy as np
import pytest

from sparsiflow import GraphSketch
from sparsiflow.checkpoints import format as checkpoint
from sparsiflow.checkpoints.state import State
from sparsiflow.formats.decoder import Decoder
from sparsiflow.graphs.graph import Graph
from sparsiflow.kinds.graph import GraphKind
from sparsiflow.protocols import FormatSettings, SketchSettings
from sparsiflow.protocols.transports import Partition, Records, Retention, Span, Topic, UnavailableError
from sparsiflow.service.consuming.applier import Applier
from sparsiflow.service.consuming.consumer import Consumer
from sparsiflow.settings.service import InputSettings
from sparsiflow.settings.window import Since, WindowSettings
from sparsiflow.stages.selection import Selection
from tests.support.events import EPOCH, SECOND, edges_of, graph_of, message, start_of, stream

KIND = GraphKind()


class Log:
    """A transport and its watcher in one. Offsets have gaps, as transactions leave them."""

    def __init__(self, rng, partitions):
        self.rng, self.records = rng, {Partition("in", number): [] for number in range(partitions)}

    def append(self, value, timestamp):
        records = self.records[Partition("in", int(self.rng.integers(len(self.records))))]
        records.append(((records[-1][0] if records else -1) + 1 + int(self.rng.random() < 0.1), value, timestamp))

    def refresh(self):
        ends = {key: records[-1][0] + 1 if records else 0 for key, records in self.records.items()}
        return {"in": Topic("id", {key: Span(0, end, end) for key, end in ends.items()})}

    topics, first = refresh, property(refresh)

    first_spans = property(lambda self: self.first["in"].spans)
    timeout = math.inf

    def retention(self, topic):
        return Retention(None, False)

    def offsets_at(self, partitions, time):
        ends = {key: span.end for key, span in self.first["in"].spans.items()}
        return {key: next((at for at, _, stamp in self.records[key] if stamp >= time), ends[key]) for key in partitions}

    def reader(self, positions, epochs=None):
        return Reader(self, dict(positions))

    resume = reader


class Reader:
    def __init__(self, log, positions):
        self.log, self.positions, self.polls = log, positions, 0

    def poll(self, timeout):
        rng, polled = self.log.rng, []
        self.polls += 1
        if self.polls > 30 and rng.random() < 0.05:
            raise UnavailableError("the broker is away")
        for key, position in self.positions.items():
            coming = [record for record in self.log.records[key] if record[0] >= position][: rng.integers(40)]
            if coming:
                offsets, values, timestamps = zip(*coming, strict=True)
                self.positions[key] = offsets[-1] + 1
                polled.append(Records(key, offsets, values, offsets[-1] + 1, timestamps=timestamps))
        return polled

    def close(self):
        pass


def arrivals(rng, by_field):
    """Messages of several events, in an order from tidy to shuffled, with stragglers and deletes."""
    events = stream(rng, 500, 100, disorder=rng.choice([0, 3, 30, 200]))
    events += [event._replace(op="delete") for event in events[:: rng.integers(5, 50)]]
    if rng.random() < 0.7:
        events.sort(key=lambda event: event.time + rng.integers(2 * SECOND) + (rng.random() < 0.03) * 15 * SECOND)
    cuts = np.cumsum(rng.choice([0, 1, 1, 1, 2, 5], len(events)))
    groups = [events[start:end] for start, end in pairwise([0, *cuts[cuts < len(events)], len(events)])]
    if by_field:
        return groups
    # A record has one timestamp, so a delete shares a record only with events of its own time.
    return [[event for event in group if event.time == time] for group in groups for time in {e.time for e in group}]


@pytest.mark.parametrize("seed", range(60))
def test_a_window_equals_a_filter_of_the_events(seed, tmp_path):
    rng = np.random.default_rng(seed)
    by_field, window, slide = seed % 2, int(rng.integers(5, 80)), int(rng.choice([1, 2, 5]))
    since = EPOCH + int(rng.integers(80 * SECOND)) if seed % 5 == 0 else None
    settings = SketchSettings(seed=seed, storage="sketch" if seed % 3 else "auto")
    formats = FormatSettings(time_field="time" if by_field else None)
    timing = WindowSettings(window=window, slide=slide, since=since and Since(since, False))
    log, sent, bad, groups = Log(rng, rng.integers(1, 4)), [], 0, arrivals(rng, by_field)
    selection = Selection.of(timing, formats, False, 0)
    reader = selection.reader(Decoder(KIND, formats), InputSettings.max_message, timing.max_future)
    state = State(Graph(KIND, settings, KIND.create(settings)).select(selection))

    def save():
        with (tmp_path / "checkpoint").open("wb") as file:
            state.write(file)

    save()
    for cut in pairwise([0, *sorted(rng.integers(len(groups), size=4)), len(groups)]):
        for group in groups[slice(*cut)]:
            log.append(message(*group), group[0].time if group and not by_field else EPOCH)
            sent += group
            if group and rng.random() < 0.03:  # its first event is inside the window, and must not count either
                future = 4_000_000_000_000
                log.append(message(group[0], group[0]._replace(time=future)), future)
                log.append(None, EPOCH)
                bad += 1
        done = False
        while not done:  # each round is a start after a crash
            state = State.load(checkpoint.parse((tmp_path / "checkpoint").read_bytes()), KIND, settings)
            with Consumer(
                log, log, state, Applier(state.graph, state.ledger, reader, "dead-letter", print)
            ) as consumer:
                while not (done := consumer.caught_up and state.graph.settled) and rng.random() > 0.03:
                    try:
                        consumer.step(0, finishing=consumer.caught_up or rng.random() < 0.5)
                    except UnavailableError:
                        continue
                    if rng.random() < 0.2:
                        save()
        save()

        counted = [event for event in sent if event.time >= (since or 0)]
        now = max((event.time for event in counted), default=None)
        start = now and start_of(now, window, slide)
        inside, expected = [event for event in counted if event.time >= start], GraphSketch(seed=seed)
        if inside:
            source, target, weight, _, op = zip(*inside, strict=True)
            expected.apply([1 if one == "insert" else -1 for one in op], source, target, weight)
        slides = state.graph.stages[-1].slides
        assert (state.graph.stages[-1].start, slides.now) == (start, now)
        assert state.graph.sketch == expected
        assert not slides.incomplete()
        assert len(slides.slides) <= window / slide + 2
    assert edges_of(state.graph.sketch.sparsify()) == graph_of(counted, start)
    assert state.graph.tally.dead_letters == bad
