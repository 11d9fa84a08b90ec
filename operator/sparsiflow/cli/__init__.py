"""The `sparsiflow` command: builds the flags from the settings, runs a subcommand, prints errors as one line."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from sparsiflow_sketches.errors import SettingsError, SparsiflowError

from ..settings.commands import CompileSettings
from ..settings.sources import Sources
from .clients import PREVIEW, SEND, SUBSCRIBE
from .flags import Command, add_flags
from .saved import INSPECT, MERGE
from .serving import RUN, WORKER, exit_without_collecting
from .sparsify import REPLAY, SPARSIFY


def _compile(sources: Sources, _: list[str]) -> None:
    from .. import kernels

    print(kernels.compile_portable() if sources.load(CompileSettings).portable else kernels.compile_here())


COMPILE = Command(
    "compile",
    "compile every kernel now, so that no later command waits for that",
    "  sparsiflow compile\n  sparsiflow compile --portable",
    (CompileSettings,),
    _compile,
    first=("portable",),
)

COMMANDS: list[Command] = [RUN, PREVIEW, WORKER, SEND, SUBSCRIBE, SPARSIFY, REPLAY, MERGE, INSPECT, COMPILE]

_EXAMPLES = """examples:
  sparsiflow sparsify edges.csv -o sparse.csv
  sparsiflow replay calls.csv --window 7d --every 1d -o reports.jsonl
  sparsiflow send edges.csv --bootstrap-servers localhost:9092 --topic edges
  sparsiflow run --bootstrap-servers localhost:9092 --input-topic edges --output-topic sparse --state-dir state
  sparsiflow subscribe --bootstrap-servers localhost:9092 --topic sparse --once -o sparse.csv

Every flag is also a variable (--state-dir is SPARSIFLOW_STATE_DIR) and a key of the --config file."""


def main(arguments: Sequence[str] | None = None) -> int:
    exit_without_collecting()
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


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version  # slow to import

        print("sparsiflow", version("sparsiflow"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    description = "The communities, changes and sparsifiers of a changing graph."
    parser = _Parser(prog="sparsiflow", description=description, epilog=_EXAMPLES)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in COMMANDS:
        files = {"*": " [FILE ...]", "+": " FILE ..."}.get(str(command.files[0]), " FILE") if command.files else ""
        sub = subparsers.add_parser(
            command.name,
            help=command.summary,
            usage=f"%(prog)s{files} [flags]",
            description=f"{command.summary}\n\nexamples:\n{command.examples}",
            add_help=False,
        )
        sub.set_defaults(_command=command)
        if command.files:
            sub.add_argument("_files", metavar="FILE", nargs=command.files[0], help=command.files[1])
        add_flags(sub, command)
    return parser
