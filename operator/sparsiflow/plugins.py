"""Finds sketch kinds, message formats and transports by name, and fills in the optional abilities that they lack.

Those of formats are filled in by formats/decoder.py.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import entry_points
from typing import Any, Literal

from sparsiflow_sketches.errors import SettingsError
from sparsiflow_sketches.storage.envelope import Buffer

from .protocols import Result, Sketch
from .protocols.transports import Broker, Groups, History, Member, Message, Partition, Reader, Transport, Writer
from .settings.connection import ConnectionSettings


def find(group: Literal["kinds", "formats", "transports"], name: str) -> Any:
    """The class registered as `name` in the entry point group `sparsiflow.<group>`."""
    installed = entry_points(group=f"sparsiflow.{group}")
    what = group.removesuffix("s")
    targets = {point.value for point in installed.select(name=name)}
    if not targets:
        raise SettingsError(f"no {what} is named {name!r}; installed: {', '.join(sorted(installed.names))}")
    if len(targets) > 1:
        raise SettingsError(f"two packages register the {what} {name!r}: {', '.join(sorted(targets))}")
    try:
        return installed[name].load()
    except (ImportError, AttributeError) as error:
        raise SettingsError(f"the {what} {name!r} cannot be loaded: {error}") from error


class SketchAbilities:
    """The methods of `CapableSketch` for one sketch: its own where it has them, and else a default."""

    def __init__(self, sketch: Sketch) -> None:
        self.pieces: Callable[[], Iterable[Buffer]] = getattr(sketch, "pieces", lambda: [sketch.to_bytes()])
        self.growth_bytes: Callable[[int], int] = getattr(sketch, "growth_bytes", lambda updates: 0)
        self.new_delta: Callable[[], Sketch] = getattr(sketch, "new_delta", lambda: sketch)
        self.exact: Callable[[], Result | None] = getattr(sketch, "exact", lambda: None)
        self._sparsify: Callable[..., Result] = sketch.sparsify

    def sparsify(self, max_edges: int | None, near: Result | None) -> Result:
        can_stay_near = near is not None and "near" in inspect.signature(self._sparsify).parameters
        return self._sparsify(max_edges, near=near) if can_stay_near else self._sparsify(max_edges)


class Connection:
    """A transport with the methods of `History`, `Broker` and `Groups`: its own where it has them, or a default."""

    def __init__(self, settings: ConnectionSettings) -> None:
        transport: Transport = find("transports", settings.transport)(settings)
        defaults = _PlainLogs(transport, settings.transport)
        history: History = transport if isinstance(transport, History) else defaults
        broker: Broker = transport if isinstance(transport, Broker) else defaults
        groups: Groups = transport if isinstance(transport, Groups) else defaults
        self.describe, self.create, self.close = transport.describe, transport.create, transport.close
        self.reader, self.writer, self.show_progress = transport.reader, transport.writer, transport.show_progress
        self.retention, self.offsets_at, self.join = history.retention, history.offsets_at, groups.join
        self.resume, self.uncommitted, self.claim = broker.resume, broker.uncommitted, broker.claim
        self.brief_writer, self.message_limit, self.timeout = broker.brief_writer, broker.message_limit, broker.timeout
        self.has_groups = groups is not defaults
        self.names_expire = broker is not defaults
        """Whether a writer can be fenced although no other has taken its name."""


class _PlainLogs:
    """The optional abilities of a transport whose logs never lose a record, and that tells nothing about them."""

    timeout = math.inf

    def __init__(self, transport: Transport, name: str) -> None:
        self._transport, self._name = transport, name

    def retention(self, topic: str) -> None:
        return None

    def offsets_at(self, partitions: Iterable[Partition], time: int) -> dict[Partition, int]:
        return {}

    def resume(self, positions: Mapping[Partition, int], epochs: Mapping[Partition, int]) -> Reader:
        return self._transport.reader(positions)

    def uncommitted(self, positions: Mapping[Partition, int]) -> Reader:
        return self._transport.reader(positions)

    def claim(self, name: str, trace: Message) -> Writer:
        return self._transport.writer(name)

    def brief_writer(self, name: str, seconds: float) -> Writer:
        return self._transport.writer(name)

    def message_limit(self, topic: str) -> int:
        return 1_000_000

    def join(self, group: str, topics: Sequence[str]) -> Member:
        raise SettingsError(f"the transport {self._name} has no consumer groups, which workers need")
