"""The `sparsiflow` command: builds the flags from the settings, runs a subcommand, prints errors as one line."""

import argparse
import dataclasses
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from sparsiflow_sketches.errors import SettingsError, SparsiflowError

from ..settings.declare import Setting, duration, size, switch
from ..settings.sources import Sources, declared, flag
from .command import Command

_NAMES = ("run", "worker", "send", "subscribe", "sparsify", "merge", "inspect")
COMMANDS: list[Command] = [import_module(f"{__name__}.{name}").COMMAND for name in _NAMES]

_EXAMPLES = """examples:
  sparsiflow sparsify edges.csv -o sparse.csv
  sparsiflow send edges.csv --bootstrap-servers localhost:9092 --topic edges
  sparsiflow run --bootstrap-servers localhost:9092 --input-topic edges --output-topic sparse --state-dir state
  sparsiflow subscribe --bootstrap-servers localhost:9092 --topic sparse --once -o sparse.csv

Every flag is also a variable (--state-dir is SPARSIFLOW_STATE_DIR) and a key of the --config file."""


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        flags = vars(_parser().parse_args(_attached(sys.argv[1:] if arguments is None else arguments)))
        logging.basicConfig(format="sparsiflow: %(message)s")
        logging.getLogger("sparsiflow").setLevel(logging.INFO)
        sources = Sources([group for command in COMMANDS for group in command.groups], flags, os.environ)
        flags["_command"].run(sources, flags.get("_files", []))
    except SparsiflowError as error:
        print("sparsiflow: error:", *str(error).splitlines(), file=sys.stderr)
        return 2 if isinstance(error, SettingsError) else 1
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        print("sparsiflow: error: out of memory; try --storage sketch, or a larger --epsilon", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _attached(arguments: Sequence[str]) -> list[str]:
    """`--columns -,source,target` as one word, since argparse would take its value for a flag."""
    words: list[str] = []
    for word in arguments:
        if word.startswith("-,") and words:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise SettingsError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sparsiflow", description="Spectral sparsifiers of a changing graph.", epilog=_EXAMPLES)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in COMMANDS:
        epilog = f"examples:\n{command.examples}"
        sub = subparsers.add_parser(command.name, help=command.summary, description=command.summary, epilog=epilog)
        sub.set_defaults(_command=command)
        if command.files:
            sub.add_argument("_files", metavar="FILE", nargs=command.files[0], help=command.files[1])
        sub.add_argument("--config", metavar="FILE", help="read settings from this TOML file")
        for group in command.groups:
            _add_flags(sub, group)
    return parser


def _add_flags(parser: argparse.ArgumentParser, group: type[Any]) -> None:
    for field, setting in declared(group):
        if setting.secret:
            continue
        names = [*filter(None, [setting.short]), flag(field.name)]
        text = setting.help.replace("%", "%%")
        if field.default is dataclasses.MISSING:
            text += " (required)"
        elif field.default and "default" not in text:
            text += f" (default: {_spelt(setting, field.default)})"
        if setting.parse is switch:
            parser.add_argument(*names, action="store_const", const="true", help=text)
        else:
            action = "append" if setting.many else "store"
            parser.add_argument(*names, action=action, metavar=setting.metavar, help=text)


def _spelt(setting: Setting, value: Any) -> str:
    if setting.parse is size and value % 2**20 == 0:
        return f"{value >> 20}MiB"
    return f"{value:g}s" if setting.parse is duration else str(value)
