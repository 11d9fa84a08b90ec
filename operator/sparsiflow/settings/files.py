"""Settings that say how a file of updates is read, and where a result goes."""

from dataclasses import dataclass, fields
from typing import Literal

from sparsiflow_sketches.errors import SettingsError

from .declare import encoding, one_of, setting, switch, whole

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "": " ", "pipe": "|"}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def separator(text: str) -> str:
    chosen = _SEPARATORS.get(text.lower(), text)
    if len(chosen) != 1 or not chosen.isascii() or chosen.isalnum() or chosen in '"\r\n':
        raise ValueError("comma, semicolon, tab, space, pipe or one punctuation mark")
    return chosen


def decimal(text: str) -> str:
    if text.lower() not in _DECIMALS:
        raise ValueError("point or comma")
    return _DECIMALS[text.lower()]


@dataclass(frozen=True, kw_only=True)
class ReadSettings:
    """What a file does not say about itself. None means that it is worked out from the file."""

    columns: str | None = setting(
        None,
        "what each column holds, as op,source,target,-,time (- skips one); or by header, as source=payer,target=payee",
        metavar="LIST",
    )
    bipartite: bool = setting(False, "keep source 5 and target 5 apart, as source:5 and target:5", switch)
    both_directions: bool = setting(False, "the input lists each edge in both directions: count it once", switch)
    encoding: str | None = setting(None, "such as cp1252 (default: UTF-8, or what a byte-order mark says)", encoding)
    separator: str | None = setting(None, "comma, semicolon, tab, space or another character", separator)
    decimal: str | None = setting(None, "the decimal mark", decimal, metavar="point|comma")
    header: Literal["yes", "no"] | None = setting(
        None, "whether the first row names the columns", one_of("yes", "no"), metavar="yes|no"
    )
    skip_lines: int = setting(0, "ignore the first N lines", whole, metavar="N")
    comments: Literal["yes", "no"] | None = setting(
        None, "whether a line that starts with #, % or // is a comment", one_of("yes", "no"), metavar="yes|no"
    )
    names: Literal["text", "integers"] | None = setting(
        None,
        "whether 12.0 and 1,200 are names as written, or 12 and 1200",
        one_of("text", "integers"),
        metavar="text|integers",
    )

    def __post_init__(self) -> None:
        if self.bipartite and self.both_directions:
            raise SettingsError("--both-directions does not work with --bipartite, where 5,7 and 7,5 are two edges")


def dictionary_options(text: str) -> ReadSettings:
    """The flags of ReadSettings as one value, since a dictionary need not be saved as the updates are."""
    known = {field.name: field.metadata["setting"] for field in fields(ReadSettings)}
    options = {}
    for item in text.split():
        name, _, value = item.partition("=")
        if (name := name.replace("-", "_")) not in known.keys() - {"bipartite", "both_directions", "comments", "names"}:
            raise ValueError("NAME=VALUE pairs of columns, decimal, encoding, header, separator or skip-lines")
        options[name] = known[name].parse(value)
    return ReadSettings(**options)


@dataclass(frozen=True, kw_only=True)
class OutputSettings:
    output: str | None = setting(
        None, "write the result here: .csv, .parquet, .mtx or .graphml (default: stdout)", short="-o", metavar="FILE"
    )
    output_format: str | None = setting(
        None,
        "csv, parquet, mtx or graphml (default: by the suffix, else csv)",
        one_of("csv", "parquet", "mtx", "graphml"),
        metavar="FORMAT",
    )
    report: str | None = setting(None, "write the report here, as JSON", metavar="FILE")
    plot: str | None = setting(None, "draw the result and its spectrum: .png, .svg or .pdf", metavar="FILE")
