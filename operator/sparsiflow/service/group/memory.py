"""Keeps the shards of one operator within `--max-state`, by dealing updates out and taking graphs out of memory.

A quarter of the limit is for updates that wait, and the rest for graphs and tables of keys.
"""

import time
from collections.abc import Iterable

from sparsiflow_sketches.errors import TooLargeError

from .owned import OwnedShard

_IDLE_SECONDS = 300.0
_MOST_WAITING = 256 << 20


class Memory:
    def __init__(self, shards: Iterable[OwnedShard], max_state: int, max_graphs: int) -> None:
        self._shards, self._max_state, self._max_graphs = shards, max_state, max_graphs
        self._for_waiting, self._step = min(max_state // 4, _MOST_WAITING), max_state // 8

    @property
    def nbytes(self) -> int:
        return self._held_bytes + sum(one.shard.waiting.nbytes for one in self._shards)

    @property
    def dealing(self) -> bool:
        return any(one.shard.dealing for one in self._shards)

    @property
    def full(self) -> bool:
        """Whether so much waits that it should be dealt out before more is read."""
        waiting = [one.shard.waiting for one in self._shards]
        crowded = any(len(one.codes) > self._max_graphs for one in waiting)
        return crowded or sum(one.nbytes for one in waiting) > self._for_waiting

    def begin_dealing(self) -> None:
        if (keys := sum(one.shard.stage_bytes for one in self._shards)) > self._max_state // 2:
            raise TooLargeError(
                f"the tables that say which graph each key is in have grown to {keys:,} bytes, over half of "
                f"--max-state, {self._max_state:,}: raise it, and memory with it, or add operators, and start again"
            )
        for one in self._shards:
            changed = (name for name, resident in one.shard.residents.items() if resident.changed)
            saving = one.saving[0].graphs if one.saving else ()
            if (count := one.archive.count([*changed, *saving, *one.shard.waiting.codes])) > self._max_graphs:
                raise TooLargeError(
                    f"there are {count:,} graphs in {one.place}, and --max-graphs is {self._max_graphs:,}: check "
                    "that --graph-field names the right field, or raise the limit and start again"
                )
        self._evict_idle()
        for one in self._shards:
            one.shard.begin_dealing()

    def deal(self) -> bool:
        """Take one step of the dealing. Says False if it has to wait for a checkpoint that is being written."""
        if (excess := self._held_bytes + self._for_waiting + self._step - self._max_state) > 0:
            if any(one.saving for one in self._shards):
                return False
            self._evict(excess + self._step)
        for one in self._shards:
            if one.shard.dealing:
                with one.watched():
                    one.shard.deal(self._step)
                break
        return True

    def _evict_idle(self) -> None:
        """Drop the saved graphs that have had no update for a while, and those that have been forgotten."""
        before = time.monotonic() - _IDLE_SECONDS
        for one in self._shards:
            if not one.saving:
                saved = [(name, held) for name, held in one.shard.residents.items() if not held.changed]
                waiting, stored = one.shard.waiting.codes, one.archive.stored_bytes
                idle = [
                    name for name, held in saved if not stored(name) or (held.used < before and name not in waiting)
                ]
                one.shard.evict(idle)

    @property
    def _held_bytes(self) -> int:
        return sum(one.shard.resident_bytes + one.shard.stage_bytes for one in self._shards)

    def _evict(self, wanted: int) -> None:
        """Those go first that no update waits for, and among them those that were used longest ago."""
        leaving: dict[OwnedShard, list[str]] = {one: [] for one in self._shards}
        candidates = [(one, name, held) for one in leaving for name, held in one.shard.residents.items()]
        for one, name, held in sorted(candidates, key=lambda it: (it[1] in it[0].shard.waiting.codes, it[2].used)):
            if wanted <= 0:
                break
            leaving[one].append(name)
            wanted -= held.nbytes
        for one, names in leaving.items():
            one.shard.evict(names)
