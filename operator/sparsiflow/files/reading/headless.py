"""Decides which column holds what in a table without a header. It takes only what is plain to see."""

import itertools

from ...formats.ops import OP_WORDS
from ..errors import FileError
from ..text.numbers import readings
from .roles import PLAIN_OPS, SIGNS, SKIP, Roles, Sample, Vocabulary, either, placed

_ARROWS = [{"--"}, {"->"}]
_CALENDARS = [(1900, 2100), (19000101, 21001231), *((3e8 * 1000**power, 4.2e9 * 1000**power) for power in range(4))]
"""Years, dates, and Unix times from seconds to nanoseconds."""


def from_values(vocabulary: Vocabulary, sample: Sample, line: int) -> Roles:
    required, weights = vocabulary.required, vocabulary.weights[:1]
    width, count = len(sample), len(required)
    ops = [at for at, cells in enumerate(sample) if width > count and _spells_ops(cells, at)][:1]
    rest = [at for at in range(width) if at not in ops and not (at and set(sample[at]) in _ARROWS)]
    if len(rest) < count:
        cause = f"{' and '.join(required)} need {count} columns, but there is {len(rest)}"
        raise FileError(f"{cause}; see --separator", line)
    roles = ["op" if at in ops else SKIP for at in range(width)]
    for at, role in zip(rest, required, strict=False):
        roles[at] = role
    if len(rest) == count:
        return roles
    at = rest[count]
    if not ops and _starts_with_signs(sample, count):
        choices = [["op", *required, *weights, *[SKIP] * width][:width], placed(roles, at, (weights or [SKIP])[0])]
        raise FileError(f"column 1 may be an op, 1 to insert and 0 or -1 to delete; give {either(*choices)}", line)
    values = [next(iter(found.values())) for found in map(readings, sample[at]) if found]
    numeric, doubt = 2 * len(values) > len(sample[at]), "has no header to say what it holds"
    if numeric and weights:
        if len(rest) == count + 1 and not _doubt(values):
            return placed(roles, at, weights[0])
        doubt = _doubt(values) or doubt
    choices = [roles, *(placed(roles, at, weight) for weight in weights if numeric and min(values) >= 0)]
    if not ops and {cell.lower() for cell in sample[at]} <= OP_WORDS.keys():
        choices.append(placed(roles, at, "op"))
    raise FileError(f"column {at + 1} {doubt}; give {either(*choices)}", line)


def _spells_ops(cells: list[str], at: int) -> bool:
    words = {cell.lower() for cell in cells}
    # After the names, + and - or up and down could as well be votes.
    return bool(words) and words <= (PLAIN_OPS | {"+", "-", "up", "down"} if at == 0 else PLAIN_OPS)


def _starts_with_signs(sample: Sample, count: int) -> bool:
    """Whether `1 5 7` may insert the edge 5-7, and not just join the hub 1 to 5 with weight 7."""
    if not {cell.lower() for cell in sample[0]} <= SIGNS | {"i", "d"}:
        return False
    rows = list(zip(*sample[: count + 1], strict=False))
    inserted = {frozenset(row[1:]) for row in rows if OP_WORDS[row[0].lower()] > 0}
    if count == 1 or any(OP_WORDS[row[0].lower()] < 0 and frozenset(row[1:]) in inserted for row in rows):
        return True
    star = len({row[:2] for row in rows}) == len(rows) and 2 * len(set(sample[1]) & set(sample[2])) <= len(rows)
    return len(rows) >= (100 if star and "-1" not in sample[0] else 5)


def _doubt(values: list[float]) -> str | None:
    """Why a column of numbers may not be a weight."""
    low, high = min(values), max(values)
    if set(values) <= {-1, 0, 1} and low < 1:
        return "holds only 1 and 0 or -1, so it may be an op or a sign"
    if low < 0:
        return "holds negative numbers, which are neither weights nor deletes"
    if any(first <= low and high <= last for first, last in _CALENDARS):
        return "looks like a timestamp, not a weight"
    rises = sum(one < other for one, other in itertools.pairwise(values))
    falls = sum(one > other for one, other in itertools.pairwise(values))
    if rises >= max(3, 10 * falls) and (len(values) >= 20 or low == 0 or high >= 1000):
        return "keeps rising, as a timestamp does"
    return None
