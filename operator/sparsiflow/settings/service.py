"""Settings of the operator, the worker and the subscriber."""

import re
from dataclasses import MISSING, dataclass
from typing import Literal

from sparsiflow_sketches.errors import SettingsError

from .communities import CommunitySettings, why_no_communities
from .connection import ConnectionSettings
from .declare import duration, one_of, setting, size, switch, whole
from .formats import FormatSettings
from .http import HttpSettings
from .sketch import SketchSettings
from .window import WindowSettings


def topic_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", text) or text in (".", ".."):
        raise ValueError("a topic name: letters, digits, '.', '_' and '-'")
    return text


@dataclass(frozen=True, kw_only=True)
class InputSettings:
    input_topic: tuple[str, ...] = setting(
        (), "the topic to read; may repeat (required, unless run merges deltas)", topic_name, many=True, metavar="TOPIC"
    )
    delta_topic: str | None = setting(
        None, "where workers write; with it, run merges deltas and reads no input itself", topic_name, metavar="TOPIC"
    )
    upsert: bool = setting(False, "keep only the latest value of each record's key, as in a table", switch)
    until_caught_up: bool = setting(False, "read to the current end, finish and exit", switch)
    on_error: Literal["dead-letter", "stop"] = setting(
        "dead-letter", "what a bad message does: dead-letter or stop", one_of("dead-letter", "stop"), metavar="ACTION"
    )
    dead_letter_topic: str | None = setting(
        None, "where bad messages go (default: the topic written to, plus .dead)", topic_name, metavar="TOPIC"
    )
    accept_loss: bool = setting(False, "go on past records that expired unread; every report will say so", switch)
    max_message: int = setting(16 << 20, "refuse a message that is longer (default: 16MiB)", size, metavar="SIZE")
    max_state: int | None = setting(
        None, "checkpoint and stop at a state of this size (default: a quarter of the memory)", size, metavar="SIZE"
    )

    def dead_letters_for(self, written: str, *tables: str | None) -> str:
        """The dead-letter topic of a process that writes to `written`."""
        dead = self.dead_letter_topic or f"{written}.dead"
        others = [*self.input_topic, *{self.delta_topic} - {None, written}]
        topics = [*dict.fromkeys(others), written, dead, *filter(None, tables)]
        for topic in topics:
            if topics.count(topic) > 1 or (topic == self.delta_topic and topic in self.input_topic):
                raise SettingsError(
                    f"the topic {topic} has two roles; input, deltas, output, edges, communities, checkpoints and dead "
                    "letters differ"
                )
        return dead


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    output_topic: str = setting(MISSING, "where results go; made if missing", topic_name, metavar="TOPIC")
    state_dir: str = setting(
        MISSING, "the checkpoints' folder, made if missing, or a URL of S3, GCS or Azure", metavar="DIR"
    )
    edges_topic: str | None = setting(
        None, "also keep the newest sparsifier here, as a JSON record for each edge", topic_name, metavar="TOPIC"
    )
    communities_topic: str | None = setting(
        None, "also keep the communities here, as a JSON record for each vertex", topic_name, metavar="TOPIC"
    )
    no_communities: bool = setting(False, "leave communities, changes and movers out of the reports", switch)
    clear_doubts: bool = setting(False, "forget the doubts about the input so far; give it for one start", switch)
    checkpoint_every: float = setting(30.0, "time between checkpoints (default: 30s)", duration, metavar="TIME")
    publish_every: float = setting(60.0, "least time between results (default: 60s)", duration, metavar="TIME")
    whole_every: float | None = setting(
        None,
        "time between whole results; in between, publish only changes (default: all are whole)",
        duration,
        metavar="TIME",
    )
    recovery_timeout: float = setting(3600.0, "limit on making one result (default: 1h)", duration, metavar="TIME")

    @property
    def compacted_topics(self) -> dict[str, str]:
        """The topics that an operator of many graphs publishes to, by their roles."""
        topics = {
            "output": self.output_topic,
            "checkpoints": f"{self.output_topic}.checkpoints",
            "edges": self.edges_topic,
            "communities": self.communities_topic,
        }
        return {role: topic for role, topic in topics.items() if topic}

    def require_many_graphs(self, sketch: SketchSettings) -> None:
        """Refuse what does not work with a graph for each key."""
        if self.whole_every is not None:
            raise SettingsError("--whole-every does not work with --graph-field: each result of a graph is whole")
        if sketch.engine == "paper":
            raise SettingsError("--engine paper does not work with --graph-field; use the default engine")

    def require_records(self, kind: str) -> None:
        """Refuse an edges topic for a kind whose results have no records."""
        if self.edges_topic and kind not in ("graph", "rows"):
            raise SettingsError(f"--edges-topic holds results of the kinds graph and rows, not of --kind {kind}")

    def resolution(self, communities: CommunitySettings, sketch: SketchSettings) -> float | None:
        """The communities' resolution, or None if there are to be none. It refuses flags that then make no sense."""
        cause = "--no-communities turns them off" if self.no_communities else why_no_communities(sketch)
        if cause and self.communities_topic:
            raise SettingsError(f"--communities-topic needs communities, but {cause}")
        if cause and communities != CommunitySettings() and not self.no_communities:
            raise SettingsError(f"--resolution needs communities, but {cause}")
        return None if cause else communities.resolution


@dataclass(frozen=True, kw_only=True)
class GroupSettings:
    group: str | None = setting(
        None, "with --graph-field, share the input's partitions with the operators of this group", metavar="NAME"
    )
    max_graphs: int = setting(
        100_000, "with --graph-field, stop at more graphs than this; in a group, for each partition", whole, metavar="N"
    )

    def require_whole_snapshots(self, formats: FormatSettings, input: InputSettings) -> None:
        if self.group and formats.format == "debezium" and not input.upsert:
            raise SettingsError(
                "--format debezium with --group needs --upsert: only one partition shows that a second snapshot has "
                "begun, and the others would count its rows twice"
            )


@dataclass(frozen=True, kw_only=True)
class WorkerSettings:
    group: str = setting(MISSING, "the consumer group that the workers share", metavar="NAME")
    delta_every: float = setting(5.0, "time between deltas (default: 5s)", duration, metavar="TIME")


@dataclass(frozen=True, kw_only=True)
class LogSettings:
    log_format: Literal["plain", "json"] = setting("plain", "plain or json", one_of("plain", "json"), metavar="NAME")
    log_level: str = setting(
        "info", "debug, info, warning or error", one_of("debug", "info", "warning", "error"), metavar="LEVEL"
    )


def _graph_name(text: str) -> str:
    if not 0 < len(text.encode(errors="replace")) <= 4096 or re.search("[\ud800-\udfff]", text):
        raise ValueError("a graph's name: 1 to 4096 bytes of UTF-8")
    return text


@dataclass(frozen=True, kw_only=True)
class SubscribeSettings:
    topic: str = setting(MISSING, "the operator's output topic", topic_name)
    graph: str | None = setting(
        None, "the graph to follow, if the operator has --graph-field", _graph_name, metavar="NAME", verbatim=True
    )
    once: bool = setting(False, "take the newest sparsifier and exit", switch)
    wait: float | None = setting(
        None, "fail if no sparsifier comes in this time (default: 5m with --once, else none)", duration, metavar="TIME"
    )


_SHARED = (SketchSettings, FormatSettings, WindowSettings, HttpSettings)
RUN_GROUPS = (ConnectionSettings, InputSettings, RunSettings, GroupSettings, CommunitySettings, *_SHARED)
WORKER_GROUPS = (ConnectionSettings, InputSettings, WorkerSettings, *_SHARED)
