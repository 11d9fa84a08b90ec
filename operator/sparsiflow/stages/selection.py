"""Which stages a graph has, and with what settings. A restart has to go on in the same way."""

from collections.abc import Mapping
from typing import Literal, Self

import msgspec

from sparsiflow_sketches.errors import MismatchError, SettingsError

from ..formats.decoder import Decoder
from ..settings.formats import FormatSettings
from ..settings.service import InputSettings
from ..settings.sources import flag
from ..settings.window import Frame, WindowSettings
from ..updates.times import shown_time
from .contract import Host, SketchHost, Stage
from .events import EventReader, wall_clock
from .repeats import RepeatedKeys
from .since import Since
from .upsert.by_graph import GraphRows, KeyRouting
from .upsert.rows import KeyedRows
from .upsert.stage import Upsert
from .window.expiry import ReplayingWindow
from .window.held import HeldEvents
from .window.stage import HoldingWindow

_MEANING = ("format", "op_words", "deleted_when", "schema", "schema_message", "time_unit", "time_format")


class Selection(msgspec.Struct, frozen=True, kw_only=True):
    """Times are in milliseconds. The default counts every update once."""

    since: int | None = None
    window: int | None = None
    slide: int | None = None
    clock: Literal["event", "wall"] | None = None
    upsert: bool = False
    decoding: dict[str, str] = {}
    """The format's settings that must stay: all under a window, which reads each record twice."""

    @classmethod
    def of(cls, timing: WindowSettings, formats: FormatSettings, upsert: bool, now: int) -> Self:
        frame, since = timing.frame, timing.since and timing.since.time(now)
        given = {name: str(value) for name, value in vars(formats).items() if value not in (None, ())}
        reads_twice = frame and not upsert
        kept = [name for name in given if name == "time_field" or (reads_twice and _gives_meaning(name))]
        window, slide, clock = (*frame, timing.clock) if frame else (None, None, None)
        decoding = {name: given[name] for name in kept}
        return cls(since=since, window=window, slide=slide, clock=clock, upsert=upsert, decoding=decoding)

    @property
    def frame(self) -> Frame | None:
        return Frame(self.window, self.slide) if self.window and self.slide else None

    @property
    def timed(self) -> bool:
        return self.since is not None or self.window is not None

    @property
    def shared(self) -> dict[str, str]:
        """The settings by their names, on which workers and their operator have to agree."""
        flags = {
            "since": None if self.since is None else shown_time(self.since),
            "window": self.window and f"{self.window / 1000:.15g}s",
            "slide": self.slide and f"{self.slide / 1000:.15g}s",
            "clock": self.clock,
            "upsert": "given" if self.upsert else None,
        }
        return {name: value for name, value in flags.items() if value} | (self.decoding if self.timed else {})

    def stages(self, host: SketchHost, sections: Mapping[str, memoryview]) -> list[Stage]:
        """The stages in the order in which events pass them, each from its section of a checkpoint if it has one."""
        stages: list[Stage] = []
        frame, clock = self.frame, self.clock or "event"
        if self.since is not None:
            stages.append(Since(self.since, seeks=not (frame or self.upsert)))
        if self.upsert:
            rows = _upsert(host, frame is not None, sections)
            stages += [HoldingWindow(host, frame, clock, sections.get("window"), rows), rows] if frame else [rows]
        elif frame:
            stages.append(
                ReplayingWindow(host, frame, clock, sections.get("window", sections.get("annex")), self.since)
            )
        else:
            stages.append(RepeatedKeys(host, sections.get(RepeatedKeys.name, b"")))
        return stages

    def shard_stages(self, host: Host, sections: Mapping[str, memoryview]) -> list[Stage]:
        """With a graph for each key, the stages that records pass before their updates are dealt out."""
        floors = [] if self.since is None else [self.since]
        frame = self.frame if self.clock == "wall" and not self.upsert else None
        floors += [frame.start(wall_clock())] if frame else []
        stages: list[Stage] = [Since(max(floors), not self.upsert, frame is not None)] if floors else []
        if self.upsert:
            return [*stages, KeyRouting.restored(host, False, sections.get(KeyRouting.name))]
        return [*stages, RepeatedKeys(host, sections.get(RepeatedKeys.name, b""))]

    def own_stages(self, host: Host, sections: Mapping[str, memoryview], limit: Stage) -> list[Stage]:
        """Those that each of the graphs has for itself. The `limit` stands before the one that holds rows or events."""
        frame = self.frame
        if not frame:
            return [limit, GraphRows(host, False, sections.get(GraphRows.name))] if self.upsert else [limit]
        holder = (
            GraphRows(host, True, sections.get(GraphRows.name))
            if self.upsert
            else HeldEvents(host, sections.get(HeldEvents.name))
        )
        return [HoldingWindow(host, frame, self.clock or "event", sections.get("window"), holder), limit, holder]

    def reader(self, decoder: Decoder, max_message: int, max_future: float) -> EventReader:
        """What makes the events that these stages need."""
        return EventReader(
            decoder, self.timed, self.upsert, max_message, max_future if self.frame else None, self.since
        )

    def continued(self, wanted: Self, keep_since: bool, has_read: bool, what: str) -> Self:
        """`wanted`, unless it would count otherwise. With `keep_since`, it takes this one's `since`.

        A sum of stored sketches has read no topic, and goes on with any `--since`.
        """
        before = self
        if not has_read and wanted.since is not None:
            before = msgspec.structs.replace(self, since=wanted.since, decoding=wanted.decoding)
        wanted = msgspec.structs.replace(wanted, since=before.since) if keep_since else wanted
        wanted.require_shared(before.shared, what)
        return wanted

    def require_shared(self, before: Mapping[str, str], what: str) -> None:
        """Refuse something that was made with other `shared` settings."""
        after = self.shared
        for name in {"time_unit", "time_format"} - before.keys():
            after.pop(name, None)  # a late answer to our own question; a wrong one is caught at the second reading
        changes = [
            f"{flag(name)} was {before.get(name, 'not given')}, and is {after.get(name, 'not given')}"
            for name in {**before, **after}
            if before.get(name) != after.get(name)
        ]
        if changes:
            raise MismatchError(
                f"{what} was made with other settings: {'; '.join(changes)}. Give the old ones, or start on an empty "
                "--state-dir, which reads the topic again"
            )


def _gives_meaning(setting: str) -> bool:
    return setting in _MEANING or setting.endswith("_field")


def _upsert(host: Host, timed: bool, sections: Mapping[str, memoryview]) -> Upsert:
    if "annex" in sections:  # a checkpoint of version 2
        return Upsert(host, KeyedRows.from_bytes(host.fields, False, sections["annex"], False), sections["header"])
    return Upsert.restored(host, timed, sections.get(Upsert.name))


def refuse_pairs(input: InputSettings, timing: WindowSettings, decoder: Decoder) -> None:
    """Refuse the features that do not work together."""
    given = {
        "--window": timing.window is not None,
        "--upsert": input.upsert,
        "--since with an age": timing.since is not None and timing.since.is_age,
    }
    if input.delta_topic and (flags := [flag for flag in given if given[flag]]):
        raise SettingsError(
            f"{flags[0]} does not work with `worker` and --delta-topic, since a worker remembers nothing from one "
            "delta to the next; let `run` read the input itself" + (", or give a time" if "age" in flags[0] else "")
        )
    if input.delta_topic and decoder.settings.graph_field:
        raise SettingsError(
            "--graph-field does not work with `worker` and --delta-topic; to share the work, start several "
            "`run --group NAME`"
        )
    if input.upsert and not decoder.reads_rows:
        name = decoder.settings.format
        raise SettingsError(f"--upsert does not work with --format {name}, which cannot read keyed rows")
