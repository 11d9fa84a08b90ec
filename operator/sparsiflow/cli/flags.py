"""What a subcommand declares, and how its settings become flags under headings."""

import argparse
import dataclasses
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..settings.declare import Setting, duration, size, switch
from ..settings.sources import Sources, declared, flag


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
    first: Sequence[str] = ()
    """Settings that a first run of this command often needs, beside the usual ones."""


_FIRST = (
    "bootstrap_servers",
    "input_topic",
    "topic",
    "output_topic",
    "state_dir",
    "output",
    "columns",
    "epsilon",
    "records",
)
"""These join the required flags on top, in every command that has them."""
_TITLES = {  # by settings class, in the order of the help
    "ReadSettings": "reading files",
    "OutputSettings": "the result",
    "FormatSettings": "reading messages",
    "WindowSettings": "time windows",
    "InputSettings": "the input",
    "WorkerSettings": "the deltas",
    "SubscribeSettings": "the result",
    "RunSettings": "publishing and checkpoints",
    "GroupSettings": "a graph for each key",
    "MembersSettings": "communities",
    "CommunitySettings": "communities",
    "HttpSettings": "metrics, health and the live page",
    "SavedSettings": "the sketch",
    "InspectSettings": "the sketch",
    "SendSettings": "what is sent",
    "SketchSettings": "the sketch",
    "ConnectionSettings": "connecting to Kafka",
    "RegistrySettings": "Avro, Protobuf and the schema registry",
    "LogSettings": "logging",
}
_LOGINS = {"logging in to Kafka": ("security_", "ssl_", "sasl_"), "logging in to the registry": ("schema_registry_",)}
"""The headings of the flags whose names start so. They come last."""


def add_flags(parser: argparse.ArgumentParser, command: Command) -> None:
    leading = [*_FIRST, *command.first]
    order = [*_TITLES.values(), "more", *_LOGINS]
    first, rest = [], []
    for group in command.groups:
        for field, setting in declared(group):
            if field.name not in command.spared and (field.name in leading or field.default is dataclasses.MISSING):
                first.append(("start here", field, setting))
            else:
                rest.append((_title(group, field.name), field, setting))
    first.sort(key=lambda entry: leading.index(name if (name := entry[1].name) in leading else "output"))
    rest.sort(key=lambda entry: order.index(entry[0]))
    headings: dict[str, Any] = {}
    for title, field, setting in [*first, *rest]:
        if not setting.secret:
            headings[title] = headings.get(title) or parser.add_argument_group(title)
            _add_flag(headings[title], field, setting, field.name in command.spared)
    general = parser.add_argument_group("general")
    general.add_argument("--config", metavar="FILE", help="read settings from this TOML file")
    general.add_argument("-h", "--help", action="help", help="show this help")


def _title(group: type[Any], name: str) -> str:
    logins = (title for title, starts in _LOGINS.items() if name.startswith(starts))
    owner = next(base for base in group.__mro__ if name in inspect.get_annotations(base))
    return next(logins, _TITLES.get(owner.__name__, "more"))


def _add_flag(heading: Any, field: dataclasses.Field[Any], setting: Setting, spared: bool) -> None:
    names = [*filter(None, [setting.short]), flag(field.name)]
    text = setting.help.replace("%", "%%")
    if field.default is dataclasses.MISSING:
        text += " (not used here)" if spared else " (required)"
    elif field.default and "default" not in text:
        text += f" (default: {_spelt(setting, field.default)})"
    if setting.parse is switch:
        heading.add_argument(*names, action="store_const", const="true", help=text)
    else:
        heading.add_argument(*names, action="append" if setting.many else "store", metavar=setting.metavar, help=text)


def _spelt(setting: Setting, value: Any) -> str:
    if setting.parse is size and value % 2**20 == 0:
        return f"{value >> 20}MiB"
    return f"{value:g}s" if setting.parse is duration else str(value)
