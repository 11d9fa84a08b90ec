"""Changes to the names of a batch that apply to every file format."""

import re
import unicodedata
from collections.abc import Callable

import numpy as np

from sparsiflow_sketches.base.arrays import Ints
from sparsiflow_sketches.updates.names import Texts

from ...protocols import Column
from ..errors import shown

_UNSEEN = re.compile("[\u00a0\u200b\u202f\ufeff]")


def rewritten(texts: Texts, rows: Ints, change: Callable[[str], str]) -> Texts:
    """`texts` with `change` applied to some rows."""
    before = texts[rows].tolist()
    changed = {text: new for text in dict.fromkeys(before) if (new := change(text)) != text}
    if not changed:
        return texts
    added, start, end = Texts.of([changed.get(text, text) for text in before]), texts.start.copy(), texts.end.copy()
    start[rows], end[rows] = added.start + len(texts.data), added.end + len(texts.data)
    return Texts(np.concatenate([texts.data, added.data]), start, end)


def on_side(side: str, names: Column) -> Texts:
    """The names of one side of a bipartite graph."""
    distinct, where = (names, slice(None)) if isinstance(names, Texts) else np.unique(names, return_inverse=True)
    return Texts.of([f"{side}:{name}" for name in distinct.tolist()])[where]


class Spellings:
    """Unicode can spell é as one character or two. Within a file they are one name, kept as it first appears."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._first: dict[str, str] = {}
        self._warn = warn
        self._warned: set[str] = set()

    def unify(self, names: Column) -> Column:
        if not isinstance(names, Texts) or names.data.max(initial=0) < 128:
            return names
        high = np.flatnonzero(names.data >= 128)
        rows = np.flatnonzero(np.searchsorted(high, names.start) < np.searchsorted(high, names.end))
        return rewritten(names, rows, self._spelling)

    def _spelling(self, name: str) -> str:
        if _UNSEEN.search(name):
            self._warn_once(name, "holds a no-break or invisible space, so it differs from a name without")
        first = self._first.setdefault(unicodedata.normalize("NFC", name), name)
        if first != name:
            self._warn_once(name, "is spelt in two ways that Unicode holds equal, which are read as one name")
        return first

    def _warn_once(self, name: str, cause: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            self._warn(f"{shown(name)} {cause}")
