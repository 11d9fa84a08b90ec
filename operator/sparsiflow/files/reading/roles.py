"""Decides which column holds what: from --columns, from the header's words, or from the values."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeAlias

from sparsiflow_sketches.errors import SettingsError

from ...protocols import Field
from ..errors import FileError, shown
from ..text.numbers import readings
from .values import OP_WORDS, old

Roles: TypeAlias = list[str]
"""For each column a field's name, `op`, or SKIP."""
Sample: TypeAlias = Sequence[list[str]]
"""For each column some of its cells."""

SKIP = "-"

_SYNONYMS = {
    "source": "src from origin start sender tail payer u i node1 vertex1 id1 nodea user",
    "target": "dst dest destination tgt trg to end receiver recipient head payee v j node2 vertex2 id2 nodeb item",
    "weight": "weights edgeweight wt w value strength count",
    "id": "edgeid eventid",
    "row": "rowid rowindex rownumber index i",
    "op": "operation action",
}
_SURE = {"source", "src", "from", "target", "dst", "dest", "destination", "tgt", "to", "weight", "op", "row"}
_MAYBE_WEIGHT = {"amount", "capacity", "cost", "distance", "frequency", "freq", "rating", "score", "similarity"}
_NOISE = re.compile(r"(?:node|vertex)?(?:id|name)?$")
_SIGNS = {"1", "+1", "0", "-1"}
_PLAIN_OPS = {word for word in OP_WORDS if len(word) > 2} - {"down"}
"""No column with these values is anything but an op."""
_CALENDARS = [(1900, 2100), (19000101, 21001231), *((3e8 * 1000**power, 4.2e9 * 1000**power) for power in range(4))]
"""Years, dates, and Unix times from seconds to nanoseconds."""


class Vocabulary:
    """The roles that the columns of one sketch kind can have."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.required = [field.name for field in fields if field.required]
        self._weights = [field.name for field in fields if field.type == "weight" and not field.required]
        self._roles = [*(field.name for field in fields), "op", *map(old, self._weights)]

    def judge(self, cells: list[str]) -> Literal["sure", "likely", "no"]:
        """Whether a row's words make it a header."""
        roles = [self._role(cell) for cell in cells]
        own = _SURE | {_key(role) for role in self._roles}
        sure = {role for role, cell in zip(roles, cells, strict=True) if role != SKIP and _stem(cell) in own}
        if sure >= set(self.required) or len(sure) > 1:
            return "sure"
        return "likely" if set(roles) >= set(self.required) or sure else "no"

    def given(self, columns: str, header: list[str] | None, width: int) -> Roles:
        """The roles that --columns names."""
        items = [item.strip() for item in columns.split(",")]
        roles = [SKIP if item in (SKIP, "") else self._named(item.partition("=")[0]) for item in items]
        for role in self._roles:
            if roles.count(role) > 1 or (role in self.required and role not in roles):
                raise SettingsError(f"--columns must name {role} once")
        if not any("=" in item for item in items):
            if any(role != SKIP for role in roles[width:]):
                raise FileError(f"--columns names {len(roles)} columns, but the file has {width}; see --separator")
            return (roles + [SKIP] * width)[:width]
        placed = [SKIP] * width
        for role, item in zip(roles, items, strict=True):
            name = item.rpartition("=")[2].strip()
            found = [at for at, cell in enumerate(header or []) if cell.strip().casefold() == name.casefold()]
            if len(found) != 1 or placed[found[0]] != SKIP:
                raise FileError(f"--columns needs one column headed {shown(name)}; see --header and --skip-lines")
            placed[found[0]] = role
        return placed

    def from_header(self, header: list[str], sample: Sample, line: int | None) -> Roles:
        roles = [self._role(cell) for cell in header]
        for role in self._roles:
            rivals = [at for at, taken in enumerate(roles) if taken == role]
            best = [at for at in rivals if _key(header[at]) == _key(role)]
            best = best or [at for at in rivals if _stem(header[at]) in _SURE] or rivals
            if len(best) > 1:
                both = " and ".join(shown(header[at]) for at in best)
                raise FileError(f"{both} could each be the {role}; choose with --columns, where - skips one", line)
            roles = [SKIP if taken == role and at not in best else taken for at, taken in enumerate(roles)]
        if set(roles) == {SKIP} and len(header) == len(self.required):
            return list(self.required)
        if missing := [role for role in self.required if role not in roles]:
            example = ",".join(f"{role}=NAME" for role in self.required)
            cause = f"no column of {shown(','.join(header))} is known as the {missing[0]}"
            raise FileError(f"{cause}; name them with --columns {example}, or give --header no", line)
        for at in range(len(header)):
            if roles[at] == SKIP:
                roles[at] = self._extra(at, header[at], sample[at], roles, line)
        return roles

    def from_values(self, sample: Sample, line: int) -> Roles:
        """The roles in a file without a header. Beyond the required columns it takes only what is plain to see."""
        width, count = len(sample), len(self.required)
        if width < count:
            cause = f"{' and '.join(self.required)} need {count} columns, but there is {width}"
            raise FileError(f"{cause}; see --separator", line)
        ops = [at for at, cells in enumerate(sample) if width > count and _spells_ops(cells, at)][:1]
        rest = [at for at in range(width) if at not in ops]
        roles = ["op" if at in ops else SKIP for at in range(width)]
        for at, role in zip(rest, self.required, strict=False):
            roles[at] = role
        if len(rest) == count:
            return roles
        if not ops and _starts_with_signs(sample, count):
            op_first = ["op", *self.required, *[SKIP] * (width - count - 1)]
            other = _with(roles, rest[count], (self._weights or [SKIP])[0])
            raise FileError(
                f"column 1 may be an op, 1 to insert and 0 or -1 to delete; give {_either(op_first, other)}", line
            )
        at = rest[count]
        doubt = _doubt(sample[at]) if self._weights and len(rest) == count + 1 else "has no header to say what it holds"
        if doubt is None:
            return _with(roles, at, self._weights[0])
        choices = [roles, *(_with(roles, at, role) for role in self._weights[:1])]
        choices += [_with(roles, at, "op")] * (not ops and set(sample[at]) <= _SIGNS)
        raise FileError(f"column {at + 1} {doubt}; give {_either(*choices)}", line)

    def _role(self, word: str) -> str:
        for key in (_key(word), _stem(word)):
            for role in self._roles:
                if key == _key(role):
                    return role
            for role in self._roles:
                if key in _SYNONYMS.get(role, "").split() and (key == _key(word) or role in self.required):
                    return role
        return SKIP

    def _named(self, word: str) -> str:
        if (role := self._role(word)) == SKIP:
            raise SettingsError(f"--columns takes {', '.join(self._roles)} and -, not {shown(word)}")
        return role

    def _extra(self, at: int, name: str, cells: list[str], roles: Roles, line: int | None) -> str:
        """The role of a column with an unknown header. To skip an op or a weight would change the graph."""
        words, role = {cell.lower() for cell in cells}, None
        if "op" not in roles and words and words <= OP_WORDS.keys():
            if words <= _PLAIN_OPS:
                return "op"
            if words & {"-", "down"} or ("-1" in words and words <= _SIGNS):
                role = "op"
        if _key(name) in _MAYBE_WEIGHT or "weight" in _key(name):
            role = next((weight for weight in self._weights if weight not in roles), role)
        if role:
            raise FileError(f"{shown(name)} may be the {role}; give {_either(_with(roles, at, role), roles)}", line)
        return SKIP


def describe(roles: Roles, header: list[str] | None) -> str:
    names = [shown(name) for name in header] if header else [f"column {at + 1}" for at in range(len(roles))]
    taken = ", ".join(f"{name} as {role}" for name, role in zip(names, roles, strict=True) if role != SKIP)
    skipped = ", ".join(name for name, role in zip(names, roles, strict=True) if role == SKIP)
    return f"reading {taken}" + (f"; ignoring {skipped}" if skipped else "")


def _key(word: str) -> str:
    """A header without its case, punctuation and unit: `Weight (kg)` is `weight`."""
    return re.sub(r"(?<=.)[(\[].*|[\W_]", "", unicodedata.normalize("NFKC", word)).casefold()


def _stem(word: str) -> str:
    """`FromNodeId` is `from`."""
    return _NOISE.sub("", _key(word))


def _with(roles: Roles, at: int, role: str) -> Roles:
    return [*roles[:at], role, *roles[at + 1 :]]


def _either(*choices: Roles) -> str:
    return " or ".join(f"--columns{'=' if roles[0] == SKIP else ' '}{','.join(roles)}" for roles in choices)


def _spells_ops(cells: list[str], at: int) -> bool:
    words = {cell.lower() for cell in cells}
    # After the names, + and - or up and down could as well be votes.
    allowed = _PLAIN_OPS | {"+", "-", "up", "down"} if at == 0 else _PLAIN_OPS
    return bool(words) and words <= allowed


def _starts_with_signs(sample: Sample, count: int) -> bool:
    """Whether the first column reads as ops: nothing but signs in many rows, or a 0 or -1 that undoes a 1."""
    if not {cell.lower() for cell in sample[0]} <= _SIGNS | {"i", "d"}:
        return False
    rows = list(zip(*sample[: count + 1], strict=False))
    inserted = {frozenset(row[1:]) for row in rows if OP_WORDS[row[0].lower()] > 0}
    return len(rows) >= 8 or any(OP_WORDS[row[0].lower()] < 0 and frozenset(row[1:]) in inserted for row in rows)


def _doubt(cells: list[str]) -> str | None:
    """Why a column without a header may not be a weight."""
    values = [next(iter(found.values())) for found in map(readings, cells) if found]
    if 2 * len(values) <= len(cells):
        return "holds no numbers, so it is no weight"
    if set(cells) <= _SIGNS and min(values) < 1:
        return "holds only 1 and 0 or -1, so it may be an op or a sign"
    if any(low <= min(values) and max(values) <= high for low, high in _CALENDARS):
        return "looks like a timestamp, not a weight"
    rises = values == sorted(values) and len(set(values)) >= 4
    if rises and (len(values) >= 20 or values[0] == 0 or values[-1] >= 1000):
        return "only rises, as a timestamp does"
    return None
