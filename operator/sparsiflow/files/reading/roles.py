"""Decides which column holds what, from --columns or from the header's words."""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeAlias

from sparsiflow_sketches.errors import SettingsError

from ...formats.ops import OP_WORDS
from ...protocols import Field
from ..errors import FileError, shown
from ..text.numbers import is_number
from ..text.sniff import SAMPLE_ROWS
from .values import old

Roles: TypeAlias = list[str]
"""For each column a field's name, `op`, or SKIP."""
Sample: TypeAlias = Sequence[list[str]]
"""For each column some of its cells."""

SKIP = "-"
SIGNS = {"1", "+1", "0", "-1"}
PLAIN_OPS = {word for word in OP_WORDS if len(word) > 2} - {"down"}
"""No column with these values is anything but an op."""

_STRONG = {
    "source": "source src from origin sender",
    "target": "target dst dest destination tgt trg to receiver recipient",
}
_WEAK = {  # these give way to a strong word: `start` beside `from` is more likely a time
    "source": "u i start tail payer parent follower caller citing user quelle von origen",
    "target": "v j end head payee child followee callee cited item movie product sink ziel nach destino cible",
    "weight": "weights edgeweight wt w value strength count gewicht poids peso",
    "id": "edgeid eventid",
    "row": "rowid rowindex rownumber index i",
    "op": "operation action",
}
_MAYBE_WEIGHT = re.compile(r".*(?:weight|amount|score).*|capacity|cost|distance|freq(?:uency)?|rating|similarity")
_MAYBE_OP = {"change", "delta", "event", "eventtype", "kind", "sign", "state", "status", "type"}
_TWINS = re.compile(r"(v|id|\D{3,}) (?:1 \| \1 2|a \| \1 b)")  # gene1 beside gene2, user_a beside user_b


class Vocabulary:
    """The roles that the columns of one sketch kind can have."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.required = [field.name for field in fields if field.required]
        self.weights = [field.name for field in fields if field.type == "weight" and not field.required]
        self.is_graph = self.required == ["source", "target"]
        self._roles = [*(field.name for field in fields), "op", *map(old, self.weights)]

    def judge(self, cells: list[str], columns: str | None) -> Literal["sure", "likely", "no"]:
        """Whether a row's words make it a header. `columns` is the flag, which may name some of them."""
        named = {name.strip().casefold() for name in re.findall("=([^,]*)", columns or "")}
        if named and named <= {cell.casefold() for cell in cells}:
            return "sure"
        matches = self._matches(cells)
        sure = {role for role, strong in matches if strong}
        if sure >= set(self.required) or len(sure) > 1:
            return "sure"
        return "likely" if sure or {role for role, _ in matches} >= set(self.required) else "no"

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
        chosen = [SKIP] * width
        for role, item in zip(roles, items, strict=True):
            name = item.split("=", 1)[-1].strip()
            found = [at for at, cell in enumerate(header or []) if cell.strip().casefold() == name.casefold()]
            if len(found) != 1 or chosen[found[0]] != SKIP:
                raise FileError(f"--columns needs one column headed {shown(name)}; see --header and --skip-lines")
            chosen[found[0]] = role
        return chosen

    def from_header(self, header: list[str], sample: Sample, line: int | None) -> Roles:
        roles = self._without_rivals(header, line)
        unknown = [at for at, role in enumerate(roles) if role == SKIP]
        missing = [role for role in self.required if role not in roles]
        if missing == self.required and unknown == list(range(len(missing))):  # as in `author,paper,weight`
            return missing + roles[len(missing) :]
        if missing:
            example = ",".join(f"{role}=NAME" for role in self.required)
            cause = f"no column of {shown(','.join(header))} is known as the {missing[0]}"
            raise FileError(f"{cause}; name them with --columns {example}, or give --header no", line)
        for at in unknown:
            roles[at] = self._extra(at, header[at], sample[at], roles, line)
        return roles

    def _without_rivals(self, header: list[str], line: int | None) -> Roles:
        """Where two columns claim a role, the plainer word wins, and a tie is the user's to settle."""
        matches, keys, roles = self._matches(header), list(map(key, header)), [SKIP] * len(header)
        spelt_out = all(key(role) in keys for role in self.required)  # in `from,to,source`, source is no end
        for role in self._roles:
            rivals = [at for at, match in enumerate(matches) if match[0] == role]
            exact = [at for at in rivals if keys[at] == key(role) and (spelt_out or role not in self.required)]
            best = exact or [at for at in rivals if matches[at][1]] or rivals
            if len(best) > 1:
                both = " and ".join(shown(header[at]) for at in best)
                raise FileError(f"{both} could each be the {role}; choose with --columns, where - skips one", line)
            if best:
                roles[best[0]] = role
        return roles

    def _matches(self, cells: list[str]) -> list[tuple[str, bool]]:
        """Each cell's role, and whether its word is a strong one."""
        matches = list(map(self._match, cells))
        if self.is_graph and not {"source", "target"} & {role for role, _ in matches}:
            for at, (one, other) in enumerate(itertools.pairwise(map(_words, cells))):
                if _TWINS.fullmatch(" ".join([*one, "|", *other])):
                    matches[at : at + 2] = ("source", False), ("target", False)
        return matches

    def _match(self, cell: str) -> tuple[str, bool]:
        whole, words = key(cell), _words(cell)
        stem = re.sub(r"(?:node|vertex)?(?:id|name)?$", "", whole)  # FromNodeId is from
        for role in self._roles:
            spellings = {whole, stem} if role in self.required else {whole}
            if spellings & {key(role), *_STRONG.get(role, "").split()}:
                return role, True
        for role in self._roles:
            spellings = {whole, stem} if role in self.required else {whole}
            if spellings & set(_WEAK.get(role, "").split()):
                return role, False
            if {*words[:1], *words[-1:]} & set(_STRONG.get(role, "").split()):  # src_ip, account_from
                return role, False
        return SKIP, False

    def _named(self, word: str) -> str:
        if (role := self._match(word)[0]) == SKIP:
            raise SettingsError(f"--columns takes {', '.join(self._roles)} and -, not {shown(word)}")
        return role

    def _extra(self, at: int, name: str, cells: list[str], roles: Roles, line: int | None) -> str:
        """The role of a column with an unknown header. To skip an op or a weight would change the graph."""
        words, role = {cell.lower() for cell in cells}, None
        if "op" not in roles and words and words <= OP_WORDS.keys():
            if words <= PLAIN_OPS:
                return "op"
            deletes = {word for word in words if OP_WORDS[word] < 0}
            unseen = len(cells) >= SAMPLE_ROWS  # the deletes may come further down
            if (key(name) in _MAYBE_OP and (deletes or unseen)) or (deletes - {"0", "d"} and words != {"-"}):
                role = "op"
        if _MAYBE_WEIGHT.fullmatch(key(name)) and any(map(is_number, words)):
            role = next((weight for weight in self.weights if weight not in roles), role)
        if role:
            raise FileError(f"{shown(name)} may be the {role}; give {either(placed(roles, at, role), roles)}", line)
        return SKIP


def describe(roles: Roles, header: list[str] | None) -> str:
    names = [shown(name) for name in header] if header else [f"column {at + 1}" for at in range(len(roles))]
    taken = ", ".join(f"{name} as {role}" for name, role in zip(names, roles, strict=True) if role != SKIP)
    skipped = ", ".join(name for name, role in zip(names, roles, strict=True) if role == SKIP)
    return f"reading {taken}" + (f"; ignoring {skipped}" if skipped else "")


def placed(roles: Roles, at: int, role: str) -> Roles:
    return [*roles[:at], role, *roles[at + 1 :]]


def either(*choices: Roles) -> str:
    return " or ".join(f"--columns {','.join(roles)}" for roles in choices)


def key(cell: str) -> str:
    """A header without its case, punctuation and unit: `Weight (kg)` is `weight`."""
    return "".join(_words(cell))


def _words(cell: str) -> list[str]:
    bare = re.sub(r"(?<=.)[(\[].*", "", unicodedata.normalize("NFKC", cell[:200]))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())
