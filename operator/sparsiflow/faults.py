"""Named points between the steps of checkpointing and publishing, at which tests make the process crash."""

from collections.abc import Callable
from typing import Literal, TypeAlias

Point: TypeAlias = Literal[
    "dead-letters-written",
    "expiring",
    "checkpoint-writing",
    "checkpoint-synced",
    "checkpoint-renamed",
    "checkpoint-done",
    "catalog-written",
    "catalog-committed",
    "recovered",
    "chunk-sent",
    "transaction-written",
    "published",
    "delta-committed",
]

hooks: list[Callable[[Point], None]] = []


def reach(point: Point) -> None:
    for hook in hooks:
        hook(point)
