"""Settings of the small commands: `send`, `preview`, `inspect`, `merge` and `compile`."""

from dataclasses import MISSING, asdict, dataclass

from sparsiflow_sketches.errors import SettingsError

from .declare import duration, setting, switch, whole
from .service import topic_name
from .sketch import SketchSettings, checked_dictionary_options


@dataclass(frozen=True, kw_only=True)
class SendSettings:
    topic: str = setting(MISSING, "where the updates go; made if missing", topic_name)
    kind: str | None = setting(
        None, "graph, rows, or a kind from a plugin (default: rows with --dictionary or a header op,row; else graph)"
    )
    dictionary: str | None = setting(None, "send rows, and check their numbers against this matrix", metavar="FILE")
    dictionary_options: str | None = setting(
        None, "how the dictionary is saved, as for run", checked_dictionary_options, metavar="PAIRS"
    )
    # A broker looks for transactions that have timed out every 10 s, so readers wait for 85 s at most.
    transaction_timeout: float = setting(
        75.0,
        "limit on the writing, and on how long a killed send holds up readers (default: 75s)",
        duration,
        metavar="TIME",
    )

    def __post_init__(self) -> None:
        if self.transaction_timeout < 1:
            raise SettingsError("--transaction-timeout must be at least 1s")


@dataclass(frozen=True, kw_only=True)
class PreviewSettings:
    records: int = setting(10, "how many records to show", whole, metavar="N")


@dataclass(frozen=True, kw_only=True)
class SavedSettings:
    """The rest of the sketch's settings are in the file."""

    dictionary: str | None = setting(None, "the matrix of a sketch of rows", metavar="FILE")
    dictionary_options: str | None = setting(
        None, "how the dictionary is saved", checked_dictionary_options, metavar="PAIRS"
    )
    kind: str | None = setting(None, "the kind of a stored sketch, if it is a plugin's; a checkpoint names its own")

    def for_sketch(self, max_edges: int | None = None) -> SketchSettings:
        return SketchSettings(**asdict(self), max_edges=max_edges)


@dataclass(frozen=True, kw_only=True)
class InspectSettings:
    max_edges: int | None = setting(None, "give the best result of at most N edges or rows", whole, metavar="N")


@dataclass(frozen=True, kw_only=True)
class MergeSettings:
    output: str = setting(MISSING, "a file, or a new state folder if it ends in /", short="-o", metavar="PATH")


@dataclass(frozen=True, kw_only=True)
class CompileSettings:
    portable: bool = setting(False, "compile for every processor of this architecture, as an image needs", switch)
