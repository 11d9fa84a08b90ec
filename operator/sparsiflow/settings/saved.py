"""Settings of the commands that work on saved state."""

from dataclasses import MISSING, asdict, dataclass

from .declare import setting, whole
from .sketch import SketchSettings, checked_dictionary_options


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
