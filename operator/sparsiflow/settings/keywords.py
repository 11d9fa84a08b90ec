"""Settings given as Python keywords, read exactly as flags are."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from sparsiflow_sketches.errors import SettingsError

from .sources import Sources, declared


def from_keywords(groups: Sequence[type[Any]], keywords: Mapping[str, Any]) -> Sources:
    """The environment is left out: it belongs to the program that embeds us."""
    known = [field.name for group in groups for field, _ in declared(group)]
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            raise SettingsError(f"unknown setting {name}" + (f"; did you mean {close[0]}?" if close else ""))
    flags = {name: list(value) if isinstance(value, tuple) else value for name, value in keywords.items()}
    return Sources(groups, flags, {})
