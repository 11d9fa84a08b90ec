"""Keeps a name text when a spreadsheet opens our CSV: one that it would run or rewrite gets an apostrophe in front."""

import re

_MONTH = (
    r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)
_KEPT = re.compile(r"0|-?[1-9][0-9]*|[0-9]{1,3}(?:\.[0-9]{1,3}){3}")  # integers and IPv4 addresses
_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)  # even of digits alone, it is no date
_AT_RISK = re.compile(
    rf"""\s*[-=+@\t\r\n\uff0b\uff0d\uff1d\uff20].*                  # formulas
    | [\s($€£¥]*[.,]?\d[-\d\s.,:/]*(?:e[-+]?\d+|[ap]m?|t[\d:.]+z?)?[\s%)$€£¥]*   # numbers, dates and times
    | \s*(?:\d+[-\s./]*{_MONTH}[-\d\s.,/]* | {_MONTH}[-\s./]*\d[-\d\s.,/]*)      # 1-Mar, SEPT2
    | \s*(?:true|false|\#n/a|\#[a-z/0]+[!?])\s*""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def protect(name: str) -> str:
    return "'" + name if _at_risk(name) and not _UUID.fullmatch(name) else name


def unprotect(cell: str) -> str:
    """The inverse of `protect`. Other apostrophes, as in 's-Hertogenbosch, belong to the name."""
    return cell[1:] if cell.startswith("'") and _at_risk(cell) else cell


def _at_risk(name: str) -> bool:
    bare = name.lstrip("'")
    return not _KEPT.fullmatch(bare) and bool(_AT_RISK.fullmatch(bare))
