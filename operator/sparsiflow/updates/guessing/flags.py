"""Guesses from a sample of a topic's rows which flags would read it, and says where the guess may be wrong."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any, NamedTuple

from ...protocols import Field, FormatSettings
from ...settings.formats import HEADER, IGNORED, KEY, TYPE, Path, is_set, keys_of, path_of, spelt
from ..ops import OP_WORDS, UPDATE
from .clues import (
    MOST_WORDS,
    UNDOES,
    deleted_when,
    holds_weights,
    is_delete_flag,
    is_op_name,
    marks_deletes,
    truth_words,
    type_says_delete,
    unversioned,
    words_of,
)
from .keys import FLATTENED, is_change_event

_TWINS = (
    "source:target source:destination source:dest src:dst src:dest src:tgt from:to sender:receiver sender:recipient "
    "origin:destination payer:payee debtor:creditor buyer:seller customer:merchant caller:callee follower:followee "
    "follower:followed follower:following parent:child citing:cited subject:object client:server user:friend "
    "user:item user:product head:tail left:right start:end u:v i:j a:b 1:2"
)
_NAMING = {"id", "key", "uuid", "name", "account", "number", "address", "ip"}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*")
_OPS = {1: "insert", -1: "delete", UPDATE: "update"}
_MOST_KEYS = 200


class Sampled(NamedTuple):
    """One record. Its `row` is parsed as far as it goes, and has the keys @key, @header and @type."""

    key: bytes | None
    row: Any


class Advice:
    """The flags that a topic needs beyond those that were given."""

    def __init__(
        self, sample: Sequence[Sampled], fields: Sequence[Field], settings: FormatSettings, upsert: bool, compact: bool
    ) -> None:
        self.changes: dict[str, Any] = {}
        """New values of the format's settings, by their names."""
        self.unsure: list[str] = []
        """Each guess that the sample does not bear out, with what to give if it is wrong."""
        self._settings, self._names = settings, [field.name for field in fields]
        self._keyed = all(one.key is not None for one in sample)
        self._take_rows(sample)
        flattened = any(path[-1] in FLATTENED for path in self._columns)
        removes = any(one.row is None and one.key for one in sample)
        self.upsert = upsert or (self._keyed and (not self._native or flattened or removes or compact))
        named = (*self._names, "op", *["graph"] * bool(settings.graph_field))
        self._paths = {name: keys_of(settings.paths.get(name, name)) for name in named}
        self._paths = {
            name: path for name, path in self._paths.items() if name in settings.paths or path in self._columns
        }
        if {"source", "target"} <= set(self._names):
            self._find_ends()
        if "weight" in self._names and "weight" not in self._paths:
            self._find_weight()
        if not settings.deleted_when and settings.op_field != IGNORED:
            self._find_deletes()
        if ("specversion",) in self._columns and "id" in self._names and "id" not in settings.paths:
            self.changes["id_field"] = IGNORED  # a CloudEvent's id is never its edge's
        self._check_keys(compact)

    def _take_rows(self, sample: Sequence[Sampled]) -> None:
        """Chooses the format, and keeps each row as its values by path."""
        sample = [one for one in sample if type(one.row) is dict]
        events = [one for one in sample if is_change_event(one.row)]
        self._native = 2 * len(events) <= len(sample) if sample else self._settings.format == "native"
        if (format := "native" if self._native else "debezium") != self._settings.format:
            self.changes["format"] = format
        if not self._native:
            sample = [Sampled(key, row["after"]) for key, row in events if type(row["after"]) is dict]
        self._keys, self._rows = [one.key for one in sample], [dict(_leaves(one.row)) for one in sample]
        self._columns: dict[Path, list[Any]] = {}
        for path, value in (leaf for row in self._rows for leaf in row.items()):
            if value != [] and (path in self._columns or len(self._columns) < _MOST_KEYS):
                items = value[:100] if type(value) is list else [value]
                self._columns.setdefault(path, []).extend(items)

    def _read(self, name: str, path: Path) -> None:
        self._paths[name] = path
        if name not in self._settings.paths and path != (name,):
            self.changes[f"{name}_field"] = path_of(path)

    def _free(self) -> list[Path]:
        """The columns that have no role, the type first. A key or a CloudEvent's `type` only repeats another."""
        taken = {*self._paths.values(), *[("type",)] * (("specversion",) in self._columns)}
        free = (path for path in self._columns if path not in taken and path[0] != KEY)
        return sorted(free, key=lambda path: (path != (TYPE,), path[0] == HEADER, len(path)))

    def _find_ends(self) -> None:
        given = {end: self._paths[end] for end in ("source", "target") if end in self._settings.paths}
        if len(given) == 2:
            return
        pairs = [
            pair
            for pair in self._twins()
            if given.get("source", pair.source) == pair.source and given.get("target", pair.target) == pair.target
        ]
        if pairs:
            self._read("source", (best := pairs[0]).source)
            self._read("target", best.target)
            usual = (best.source, best.target) == (("source",), ("target",))
            if not usual and (rival := next((pair for pair in pairs if pair.words != best.words), None)):
                ends = f"{path_of(rival.source)} and {path_of(rival.target)}"
                self.unsure.append(f"the ends may also be {ends}; then give those to --source-field and --target-field")
        elif self._rows and not self._paths.keys() >= {"source", "target"}:
            self.unsure.append("no two keys look like the ends of an edge; give --source-field and --target-field")

    def _twins(self) -> list["_Ends"]:
        """The pairs of keys that differ in one word, as payer.id and payee.id do, the likeliest first."""
        names = [path for path in self._columns if path != self._paths.get("graph") and self._may_name_vertices(path)]
        spelling = {path: [word for key in path for word in words_of(key)] for path in names}
        twins, choices = _TWINS.split(), []
        for one, other in permutations(names, 2):
            differences = [f"{a}:{b}" for a, b in zip(spelling[one], spelling[other], strict=False) if a != b]
            if len(spelling[one]) == len(spelling[other]) and len(differences) == 1 and differences[0] in twins:
                columns = self._columns[one], self._columns[other]
                constant = sum(len(set(map(str, column))) == 1 for column in columns)
                partial = min(sum(path in row for row in self._rows) for path in (one, other)) < 0.9 * len(self._rows)
                names_it = spelling[one][-1] in _NAMING or spelling[one][-1] != spelling[other][-1]
                doubts = partial, not names_it, constant, one[0] in (KEY, HEADER), one != ("source",)
                choices.append(_Ends((*doubts, twins.index(differences[0]), spelling[one][-1] != "id"), one, other))
        return sorted(choices)

    def _may_name_vertices(self, path: Path) -> bool:
        """A CloudEvent's own attributes speak of the event: its `source` is the service that sent it."""
        of_the_event = ("specversion",) in self._columns and path[0] not in ("data", "data_base64", KEY)
        first, often = self._columns[path][0], 2 * len(self._columns[path]) > len(self._rows)
        if of_the_event or not often or (path[0] == HEADER and path[-1].startswith("ce_")):
            return False
        packed = type(first) is dict and "data" in first
        return packed or type(first) is int or (type(first) is str and not _DATE.fullmatch(first)) or _is_whole(first)

    def _find_weight(self) -> None:
        """Kafka Connect's decimals do not look like numbers, so for a text or an object its name has to do."""
        for sureness in ("sure", "likely"):
            for path in (path for path in self._free() if path[0] != HEADER):
                values = self._columns[path]
                hidden = type(values[0]) is dict or (type(values[0]) is str and "amount" in path[-1].lower())
                if holds_weights(path[-1], [2] if hidden else values) == sureness:
                    self._read("weight", path)
                    if sureness == "likely":
                        self.unsure.append(f"{path_of(path)} may be no weight; to count edges, leave out its flag")
                    return

    def _find_deletes(self) -> None:
        """A marked record is a delete if it follows its insert. If it does not, it is a row that is no edge."""
        if "op" in self._paths and self._native:
            if not self._settings.op_words:
                self._name_ops(self._paths["op"])
            return
        marks = {path: words for path in self._free() if (words := self._delete_words(path))}
        marks = {path: words for path, words in marks.items() if not (self.upsert and path[-1] in FLATTENED)}
        if not marks:
            return
        path = max(marks, key=lambda path: self._surely_marks(path))
        if not self._surely_marks(path):
            self.unsure.append(f"{path_of(path)} may not mark deletes; then leave out the flags that name it")
        flag, values = is_delete_flag(path[-1]), self._columns[path]
        marked = [not marks[path].isdisjoint(map(spelt, _items(row.get(path)))) for row in self._rows]
        follows = 2 * sum(self._follow_inserts(marked)) >= sum(marked)
        self.upsert |= flag and follows and self._keys_name_edges()
        plain_ops = not flag and set(map(spelt, values)) <= OP_WORDS.keys()
        as_op = plain_ops or (follows and not self.upsert and (not flag or truth_words(values)))
        if self._native and as_op and len(values) >= len(self._rows):  # an op must be in every message
            self._read("op", path)
            self._name_ops(path)
            return
        conditions = [f"{path_of(path)}={word}" for word in sorted(marks[path])]
        self.changes["deleted_when"] = (path_of(path),) if flag else tuple(conditions)
        if self._native and not self.upsert:
            cause = "their earlier records stay edges" if follows else "if they undo earlier records, give --op-field"
            self.unsure.append(f"the records that {path_of(path)} marks are only left out; {cause}")

    def _delete_words(self, path: Path) -> set[str]:
        """The values that seem to say delete in this column."""
        name, held = path[-1], set(map(spelt, self._columns[path]))
        if is_delete_flag(name) and self._surely_marks(path):
            return set(filter(is_set, held))
        if len(held) > MOST_WORDS or not (is_op_name(name) or self._surely_marks(path)):
            return set()
        usual = self._surely_marks(path) or (self._native and any(len(word) > 2 for word in held & OP_WORDS.keys()))
        words = {spelt(value) for value in self._columns[path] if _undoes(str(value), held)}
        return {word for word in words if usual or word not in OP_WORDS}

    def _surely_marks(self, path: Path) -> bool:
        texts = set(map(str, self._columns[path]))
        if path == (TYPE,):
            return any(map(type_says_delete, texts))
        return marks_deletes(path[-1], texts) if self._native else bool(deleted_when(path, texts))

    def _name_ops(self, path: Path) -> None:
        """A word of unknown meaning is left out, so that `run` refuses it and says so."""
        values = self._columns.get(path, [])
        if is_delete_flag(path[-1]) and (truths := truth_words(values)):
            self.changes["op_words"] = "{}=insert,{}=delete".format(*truths)
            return
        counts = Counter(str(value).strip() for value in values if spelt(value) not in OP_WORDS)
        if not counts or len(counts) > MOST_WORDS or any(type(value) is dict for value in values):
            return
        held = set(map(spelt, values))
        signs = {word: _sign(word, held) for word, _ in counts.most_common() if word and "," not in word}
        unknown = [word for word, sign in signs.items() if sign is None]
        if unknown and 1 not in (*signs.values(), *map(OP_WORDS.get, held)):
            signs[unknown.pop(0)] = 1
        if unknown:
            self.unsure.append(f"the meaning of {', '.join(unknown)} in {path_of(path)} is unknown; give --op-words")
        if pairs := {word.lower(): _OPS[sign] for word, sign in signs.items() if sign is not None}:
            self.changes["op_words"] = ",".join(map("=".join, sorted(pairs.items())))

    def _edges(self) -> list[tuple[str, frozenset[str]]]:
        ends = [self._paths[name] for name in ("source", "target", "row") if name in self._paths]
        graph = self._paths.get("graph", ())
        return [(str(row.get(graph)), frozenset(str(row.get(end)) for end in ends)) for row in self._rows]

    def _follow_inserts(self, marked: Sequence[bool]) -> Iterator[bool]:
        inserted = set()
        for edge, is_marked in zip(self._edges(), marked, strict=True):
            if is_marked:
                yield edge in inserted
            else:
                inserted.add(edge)

    def _keys_name_edges(self) -> bool:
        """Whether some key comes twice, and each always with the same ends, as the key of a row does."""
        keys = set(self._keys)
        return self._keyed and len(set(zip(self._keys, self._edges(), strict=True))) == len(keys) < len(self._keys)

    def _check_keys(self, compact: bool) -> None:
        """Says where it matters whether a record replaces the last of its key, and the sample does not show that."""
        if not self.upsert:
            if "weight" in self._paths and "op" not in self._paths and self._keys_name_edges():
                self.unsure.append("each key repeats one pair; if its weight is a total so far, give --upsert")
            return
        if self._native and not compact and len(set(self._keys)) < len(self._keys) and not self._keys_name_edges():
            self.unsure.append("a key comes with several pairs; --upsert keeps only the last of them")
        states: dict[tuple[Path, bytes | None], set[bool]] = defaultdict(set)
        judged = "op" in self._paths or self._settings.deleted_when or "deleted_when" in self.changes
        for path in () if judged else self._free():
            if path[-1] not in FLATTENED and path[0] != HEADER:
                for key, row in zip(self._keys, self._rows, strict=True):
                    states[path, key].add(row.get(path) is not None and row[path] is not False)
        if switched := next((path for (path, _), seen in states.items() if len(seen) > 1), None):
            self.unsure.append(f"{path_of(switched)} changes in some row; if that deletes it, give --deleted-when")


class _Ends(NamedTuple):
    rank: tuple[int, ...]
    source: Path
    target: Path

    @property
    def words(self) -> int:
        """Which of the twin words tell the two apart."""
        return self.rank[-2]


def _leaves(row: dict[Any, Any], under: Path = ()) -> Iterator[tuple[Path, Any]]:
    """The values that a flag can name, by their paths. A packed column or a decimal is one value."""
    for key, value in row.items():
        if not (type(key) is str and key and key.isprintable() and set(key).isdisjoint('"\\=')):
            continue
        path = (*under, key)
        if type(value) is dict and value.keys() not in ({"type", "data"}, {"scale", "value"}):
            yield from _leaves(value, path) if len(under) < 4 else ()
        elif value is not None and path != (HEADER,):
            yield path, value


def _items(value: Any) -> list[Any]:
    return value if type(value) is list else [value]


def _is_whole(value: Any) -> bool:
    return type(value) is float and value.is_integer()


def _undoes(word: str, others: set[str]) -> bool:
    """Whether a word may mean a delete. `others` are the words of its column."""
    if spelt(word) in OP_WORDS:
        return OP_WORDS[spelt(word)] < 0
    undone = word.lower().replace("un", "", 1) in others - {word.lower()} and marks_deletes("op", others)
    return undone or type_says_delete(word) or bool(UNDOES.search("_".join(words_of(word))))


def _sign(word: str, others: set[str]) -> int | None:
    """What a word of the input's own means, as far as its parts show."""
    if _undoes(word, others):
        return -1
    parts = [part for part in words_of(unversioned(word)) if len(part) > 2]
    undone = any(other != word.lower() and other.replace("un", "", 1) == word.lower() for other in others)
    return 1 if undone else next((OP_WORDS[part] for part in reversed(parts) if part in OP_WORDS), None)
