"""The status as Prometheus metrics. They hold numbers only, and no name of a vertex or a graph."""

import math
import time
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .status import Status

_COUNTERS = {
    "updates": "Inserts and deletes applied",
    "nulls": "Messages without a value, skipped",
    "dead_letters": "Messages refused",
    "late_events": "Events left out because they were already outside the window",
    "checkpoints": "Checkpoints written by this process",
    "checkpoint_failures": "Checkpoints that could not be written",
    "publish_failures": "Recoveries or publications that failed",
    "deltas": "Deltas written by a worker or merged by the operator",
}
_GAUGES = {
    "lag": "Offsets not yet read",
    "state_bytes": "Memory of the sketch",
    "checkpoint_seconds": "Time that the last checkpoint took to write",
    "checkpoint_pause_seconds": "Time that consumption waited for the last checkpoint",
    "recovery_seconds": "Time that the last recovery took",
    "keyed_rows": "Live keys in the table of --upsert",
}
_GAUGES_OF_MANY_GRAPHS = {
    "graphs": "Graphs that this process owns",
    "graphs_in_memory": "Graphs that this process holds in memory",
    "graphs_doubted": "Graphs of this process whose results are doubted",
    "graphs_unpublished": "Graphs of this process that have changed since their last result",
    "partitions": "Input partitions that this process owns; a standby has 0",
}
_GAUGES_OF_ONE_GRAPH = {
    "generation": "Generation of the newest result",
    "error": "Spectral error that the newest result reports",
    "meets_epsilon": "1 if the newest result vouches for epsilon",
    "window_start_ms": "Time of the oldest event that counts, in milliseconds since 1970",
    "window_end_ms": "Time at which the window ends, in milliseconds since 1970",
}
_FIGURES = {
    "components": "Connected components of the newest result",
    "fiedler": "Second eigenvalue of the normalised Laplacian of the newest result's largest component",
    "weakest_cut_conductance": "Conductance of the weakest cut found in the newest result's largest component",
    "weakest_cut_vertices": "Vertices on the smaller side of the weakest cut",
    "communities": "Communities of the newest generation",
    "modularity": "Modularity of the newest generation's communities",
    "churn": "Share of the vertices in the last two generations that changed community",
    "detached_communities": "Large communities with a conductance below 1%",
}


class Metrics(Collector):
    """Reads the status afresh for each scrape."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"sparsiflow_{name}", text, getattr(status, name))
        for name, text in _GAUGES.items():
            yield _gauge(name, text, getattr(status, name))
        age = None if status.checkpoint_time is None else time.time() - status.checkpoint_time
        yield _gauge("checkpoint_age_seconds", "Time since the state was last wholly on disk", age)
        yield from self._of_many_graphs() if status.many_graphs else self._of_one_graph()

    def _of_many_graphs(self) -> Iterator[Metric]:
        yield CounterMetricFamily("sparsiflow_results", "Results published by this process", self._status.results or 0)
        for name, text in _GAUGES_OF_MANY_GRAPHS.items():
            yield _gauge(name, text, getattr(self._status, name))

    def _of_one_graph(self) -> Iterator[Metric]:
        status = self._status
        changes = CounterMetricFamily("sparsiflow_community_changes", "Changes of communities", labels=["kind"])
        for kind, count in status.change_counts.items():
            changes.add_metric([kind], count)
        yield changes
        for name, text in _GAUGES_OF_ONE_GRAPH.items():
            yield _gauge(name, text, getattr(status, name))
        newest = status.history[-1:]
        for name, text in _FIGURES.items():
            yield _gauge(name, text, getattr(newest[0], name) if newest else None)


def _gauge(name: str, text: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"sparsiflow_{name}", text, math.nan if value is None else value)
