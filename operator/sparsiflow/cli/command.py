"""What a subcommand declares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..settings.sources import Sources


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    examples: str
    groups: Sequence[type[Any]]
    """The settings dataclasses whose fields are its flags."""
    run: Callable[[Sources, list[str]], None]
    """Takes the settings and the file arguments. It imports what is heavy itself, so that --help need not."""
    files: tuple[int | str, str] | None = None
    """argparse's `nargs` and the help of its file arguments, if it has any."""
    spared: Sequence[str] = ()
    """Settings that its groups require, and that it does without."""
