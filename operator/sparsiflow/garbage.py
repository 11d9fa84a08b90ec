"""Keeps Python's collector of cycles from costing more than it saves, in processes that are ours alone."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def rare_collections() -> Iterator[None]:
    """A poll makes several objects a record, all short-lived. Collecting as often as usual adds a third to its cost."""
    before = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def exit_without_collecting() -> None:
    """The interpreter's last collections walk all that numba and SciPy have made: a quarter of a short run."""
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
