"""Finds sketch kinds, message formats and transports by name, through entry points."""

from importlib.metadata import entry_points
from typing import Any, Literal

from sparsiflow_sketches.errors import SettingsError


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
