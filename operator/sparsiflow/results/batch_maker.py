"""The process that makes the results of many graphs, and the operator's end of it.

It keeps nothing. Each order brings a graph's stored form and its last result, so a graph may move to another operator.
"""

import pickle
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from sparsiflow_sketches.errors import SparsiflowError
from sparsiflow_sketches.result.report import Report

from .. import plugins
from ..children import Child, ChildError, serve
from ..graphs.named import NamedGraph, Recipe
from ..protocols import SketchKind, SketchSettings
from ..protocols.transports import Message
from ..stages.contract import Notes
from ..stages.selection import Selection
from ..wire.records import record_changes
from ..wire.table import KEYS, MEMBERS, Packed
from .maker import RecoveryError, Tables, plain, whole_tables


class Terms(NamedTuple):
    """What holds for all orders."""

    settings: SketchSettings
    selection: Selection
    resolution: float | None
    edges_topic: str | None
    communities_topic: str | None


class Order(NamedTuple):
    state: bytes
    last: bytes | None
    """What `Product.kept` was for the graph's last result."""
    doubts: Sequence[str]
    """Those that the graph itself does not know of."""
    rewrite: bool
    """Whether the topics may lack the last result, so that all of the next has to be written, news or not."""


class Product(NamedTuple):
    """A generation, ready to be written."""

    report: Report
    updates: int
    revision: int
    tables: Tables
    records: list[Message]
    """For the edges and communities topics."""
    kept: bytes


class Answer(NamedTuple):
    product: Product | None
    """None if there is no news."""
    vacant: bool
    """Whether the graph is empty, and nothing would be lost by forgetting it."""


class _Kept(msgspec.Struct):
    report: Report
    result: Packed
    communities: bytes | None


class BatchMaker:
    def __init__(self, terms: Terms, timeout: float, cancelled: Callable[[], bool]) -> None:
        self._child, self._terms, self._timeout, self._cancelled = Child(__name__), terms, timeout, cancelled

    def make(self, orders: Mapping[str, Order]) -> dict[str, Answer | RecoveryError]:
        """An answer for each graph. One that kills the process, or takes too long, fails alone."""
        deadline = time.monotonic() + self._timeout

        def check() -> None:
            if self._cancelled() or time.monotonic() > deadline:
                raise ChildError(f"was stopped, or took over {self._timeout:g}s (--recovery-timeout)")

        try:
            answers = self._child.ask([pickle.dumps((self._terms, orders))], check)
        except ChildError as error:
            if len(orders) == 1 or self._cancelled():
                return dict.fromkeys(orders, RecoveryError(f"the recovery process {error}"))
            halves = list(orders.items())[: len(orders) // 2], list(orders.items())[len(orders) // 2 :]
            return self.make(dict(halves[0])) | self.make(dict(halves[1]))
        return dict(zip(orders, map(pickle.loads, answers), strict=True))

    def close(self) -> None:
        self._child.close()


class _Process:
    """The other end."""

    def __init__(self) -> None:
        self._kind: SketchKind | None = None

    def answer(self, parts: list[bytes]) -> Iterable[bytes]:
        terms, orders = pickle.loads(parts[0])
        self._kind = kind = self._kind or plugins.find("kinds", terms.settings.kind_name)()
        for name, order in orders.items():
            try:
                yield pickle.dumps(make(kind, terms, name, order))
            except SparsiflowError as error:
                yield pickle.dumps(RecoveryError(f"the recovery failed: {error}"))


def make(kind: SketchKind, terms: Terms, name: str, order: Order) -> Answer:
    """One graph's next result, in this process."""
    # These load SciPy and Leiden, which the operator's process does without.
    from sparsiflow_sketches.storage import communities as stored

    from .generations import Before, Generations

    graph, before, members = NamedGraph(Recipe(kind, terms.settings, terms.selection), order.state), None, None
    if order.last:
        last = msgspec.msgpack.decode(order.last, type=_Kept)
        known = stored.from_bytes(last.communities) if last.communities else None
        before, members = Before(last.result.unpacked(), last.report, known), known.columns() if known else None
    generations = Generations(kind, terms.settings, graph.sketch, terms.resolution, before, bool(terms.edges_topic))
    generation = generations.next(graph.notes().joined(Notes(doubts=order.doubts)))
    report, found = plain(generation.report), generation.communities
    has_own_doubts = len(report.get("doubts", ())) > len(order.doubts)
    vacant = generation.rows == 0 and graph.holds_nothing and not has_own_doubts
    if not (generation.is_news or order.rewrite or before is None):
        return Answer(None, vacant)
    tables = whole_tables(generation)
    records: list[Message] = []
    if terms.edges_topic:
        shape, columns = KEYS[terms.settings.kind_name], generation.columns()
        records += record_changes(terms.edges_topic, shape, name, before and before.columns, columns, order.rewrite)
    if terms.communities_topic and found:
        records += record_changes(terms.communities_topic, MEMBERS, name, members, found.columns(), order.rewrite)
    kept = msgspec.msgpack.encode(_Kept(report, tables.result, stored.to_bytes(found) if found else None))
    return Answer(Product(report, graph.tally.updates, graph.tally.revision, tables, records, kept), vacant)


if __name__ == "__main__":
    from .batch_maker import _Process as Process  # so that what is pickled here has the names that the operator knows

    serve(Process().answer)
