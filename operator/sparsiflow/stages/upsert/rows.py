"""The table of keys: for each key, the row that the sketch holds for it."""

import secrets
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import NamedTuple, Self, TypeVar

import numpy as np
import xxhash

from sparsiflow_sketches.base.arrays import Bools, Ints, Words
from sparsiflow_sketches.errors import CorruptDataError
from sparsiflow_sketches.storage.envelope import Buffer
from sparsiflow_sketches.updates.names import MAX_NAME_BYTES, Names, Texts

from ...protocols import Batch, Column, Field
from ..events import LATEST
from .table import Table

Value = TypeVar("Value")

_FRONT = struct.Struct("<4Q")  # the secret, the rows, the texts, the bytes of the texts
_LENGTH_BITS = MAX_NAME_BYTES.bit_length()
_MOST_INTEGER = 2**62
_SPARE_TEXTS = 128
_DROPPED_AT_ONCE = 1 << 16


class NewRows(NamedTuple):
    """The newest values of some keys, in order."""

    digests: Words
    present: Bools
    """For each key, whether it has a row now. Each that does has an entry in `rows` and in `times`."""
    rows: Batch
    times: Ints
    place: int
    """The `place_of` the partition that they came from."""


class KeyedRows:
    """A row is a word for each field, one for its partition, and under a window one for its time.

    Its key already tells it from parallel edges, so its `id` is left out.
    """

    def __init__(self, fields: Sequence[Field], timed: bool = False, secret: int | None = None) -> None:
        self._fields, self._timed = [field for field in fields if field.required or field.name != "id"], timed
        self._secret = secrets.randbits(64) if secret is None else secret
        self._place, self._width = len(self._fields), len(self._fields) + 1 + timed
        self._table, self._names = Table(self._width), NameWords(self._secret)
        self._name_words = [at for at, field in enumerate(self._fields) if field.type == "name"]
        self._live_texts = 0  # when they were last counted
        self.oldest = LATEST
        """No row has an earlier time."""

    def __len__(self) -> int:
        return len(self._table)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes + self._names.nbytes

    def growth_bytes(self, rows: int) -> int:
        return self._table.growth_bytes(rows)

    def digests(self, topic: str, keys: Iterable[bytes]) -> Words:
        """The keys as the table knows them. Each topic is a table of its own."""
        return _digests_of(keys, xxhash.xxh3_64_intdigest(topic.encode(), self._secret))

    def holds(self, digests: Words) -> Bools:
        return self._table.get(digests)[1]

    def replace(self, new: NewRows, apply: Callable[[Batch], Value]) -> tuple[Value, Words]:
        """Store rows, and `apply` the updates that this makes to the sketch. If that raises, none is kept.

        It also gives the places that the replaced rows came from.
        """
        digests, present, place = new.digests, new.present, self._place
        words = np.zeros((len(digests), self._width), np.uint64)
        for at, field in enumerate(self._fields if len(new.rows) else ()):
            words[present, at] = self._words(field, new.rows.columns.get(field.name))
        words[:, place] = new.place
        if self._timed:
            words[present, -1] = new.times.view(np.uint64)
            self.oldest = int(new.times.min(initial=self.oldest))
        old, had = self._table.exchange(digests, words, present)
        try:
            return apply(self._changes(new, words, old, had)), old[had, place]
        except BaseException:
            self._table.exchange(digests[::-1].copy(), old[::-1].copy(), had[::-1].copy())
            raise
        finally:
            self._free_names()

    def drop_before(self, time: int, apply: Callable[[Batch], None]) -> Iterator[tuple[Words, Words]]:
        """Remove the rows from before `time`, a part at a time. It gives each part's digests and places."""
        leaving, oldest = [], LATEST
        for block in self._table.entries():
            times = block[:, -1].view(np.int64)
            leaving.append(block[times < time])
            oldest = int(times[times >= time].min(initial=oldest))
        entries = np.concatenate(leaving)
        for first in range(0, len(entries), _DROPPED_AT_ONCE):
            digests, words = (part.copy() for part in np.hsplit(entries[first : first + _DROPPED_AT_ONCE], [2]))
            apply(self._updates(words[:0], words))
            self._table.exchange(digests, words, np.zeros(len(words), bool))
            yield digests, words[:, self._place]
        self.oldest = oldest
        self._free_names()

    def pieces(self) -> Iterator[Buffer]:
        names = self._names
        yield _FRONT.pack(self._secret, len(self._table), len(names.table), len(names.heap))
        for table in (self._table, names.table):
            yield from (block.astype("<u8", copy=False).tobytes() for block in table.entries())
        yield memoryview(names.heap)

    @classmethod
    def from_bytes(cls, fields: Sequence[Field], timed: bool, data: memoryview, placed: bool = True) -> Self:
        """The table that `pieces` stored. Rows of version 2 were not `placed`, and get the place 0."""
        secret, rows, texts, heap = _FRONT.unpack_from(data) if len(data) >= _FRONT.size else (0, 0, 0, 0)
        keyed = cls(fields, timed, secret)
        width = 2 + keyed._width - (not placed)
        if len(data) != _FRONT.size + 8 * (rows * width + texts * 3) + heap:
            raise CorruptDataError("its table of keys does not have the size that it states")
        words = np.frombuffer(data, "<u8", rows * width + texts * 3, _FRONT.size)
        entries = words[: rows * width].reshape(-1, width)
        keyed._table.fill(entries if placed else np.pad(entries, ((0, 0), (0, 1))))
        keyed._names.table.fill(words[rows * width :].reshape(-1, 3))
        keyed._names.heap += data[len(data) - heap :]
        if timed:
            keyed.oldest = int(entries[:, -1].view(np.int64).min(initial=LATEST))
        return keyed

    def _free_names(self) -> None:
        """Drop the texts that no row has, once enough have come or enough rows have gone to pay for the pass."""
        most_live = len(self._name_words) * len(self)
        if len(self._names.table) > _SPARE_TEXTS + min(2 * most_live, 2 * self._live_texts + len(self) // 4):
            self._table.rewrite(self._name_words, self._names.keep_only)
            self._live_texts = len(self._names.table)

    def _changes(self, new: NewRows, words: Words, old: Words, had: Bools) -> Batch:
        """The updates for new rows, given as `words`, which have replaced the `old` ones of the keys that `had` any."""
        place = self._place
        changed = ~(had & new.present & (old[:, :place] == words[:, :place]).all(axis=1))
        return self._updates(words[new.present & changed], old[had & changed])

    def _updates(self, inserted: Words, deleted: Words) -> Batch:
        words = np.concatenate([inserted, deleted]).T.copy()
        columns = {field.name: self._column(field, words[at]) for at, field in enumerate(self._fields)}
        return Batch(np.repeat(np.array([1, -1], np.int8), [len(inserted), len(deleted)]), columns)

    def _words(self, field: Field, column: Column | None) -> Words:
        if field.type == "name":
            return self._names.words(Texts.of([""]) if column is None else column)
        values = np.ones(1) if column is None else np.asarray(column)
        return values.astype(np.float64 if field.type == "weight" else np.int64).view(np.uint64)

    def _column(self, field: Field, words: Words) -> Column:
        if field.type == "name":
            return self._names.names(words)
        return words.view(np.float64 if field.type == "weight" else np.int64)


class NameWords:
    """Names as one word each. A text is kept once, however many rows name it.

    An even word is twice an integer. An odd one holds the place and the length of a text in `heap`.
    """

    def __init__(self, secret: int) -> None:
        self._secret = secret
        self.table = Table(1)
        self.heap = bytearray()

    @property
    def nbytes(self) -> int:
        return self.table.nbytes + len(self.heap)

    def words(self, names: Names) -> Words:
        if not isinstance(names, Texts):
            if names.min(initial=0) > -_MOST_INTEGER and names.max(initial=0) < _MOST_INTEGER:
                return (names.astype(np.int64) * 2).view(np.uint64)
            names = Texts.of(list(map(str, names.tolist())))
        data = names.data.tobytes()
        texts = [data[start:end] for start, end in zip(names.start.tolist(), names.end.tolist(), strict=True)]
        digests = _digests_of(texts, self._secret)
        words, found = self.table.get(digests)
        if not found.all():
            new = {texts[at]: at for at in np.flatnonzero(~found).tolist()}
            stored = np.array([[self._store(text)] for text in new], np.uint64)
            self.table.exchange(digests[list(new.values())], stored, np.ones(len(new), np.bool_))
            words = self.table.get(digests)[0]
        return words[:, 0]

    def names(self, words: Words) -> Names:
        if not (words & 1).any():
            return words.view(np.int64) >> 1
        return Texts.of([self._text(word) for word in words.view(np.int64).tolist()])

    def keep_only(self, words: Words) -> Words:
        """Forget all other texts, and give the new words of these names."""
        is_text = (words & 1).astype(bool)
        kept, at = np.unique(words[is_text], return_inverse=True)
        texts = self.names(kept)
        self.table, self.heap = Table(1), bytearray()
        words[is_text] = self.words(texts)[at]
        return words

    def _store(self, text: bytes) -> int:
        word = (len(self.heap) << _LENGTH_BITS | len(text)) << 1 | 1
        self.heap += text
        return word

    def _text(self, word: int) -> str:
        if not word & 1:
            return str(word >> 1)
        start, length = divmod(word >> 1, 1 << _LENGTH_BITS)
        return self.heap[start : start + length].decode()


def place_of(partition: str) -> int:
    """A partition's name as a word that is never 0."""
    return xxhash.xxh3_64_intdigest(partition.encode()) | 1


def _digests_of(keys: Iterable[bytes], secret: int) -> Words:
    """XXH3-128 with one bit set. Among a billion keys, two share a digest with a chance of about 3e-21."""
    joined = b"".join(map(xxhash.xxh3_128_digest, keys, repeat(secret)))
    digests: Words = np.frombuffer(joined, "<u8").reshape(-1, 2) | np.array([0, 1], np.uint64)
    return digests
