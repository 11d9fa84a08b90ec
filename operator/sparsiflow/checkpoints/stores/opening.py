"""Chooses the store for what `--state-dir` names, when the operator holds one graph."""

from pathlib import Path

from sparsiflow_sketches.errors import MismatchError

from . import CheckpointStore, MissingError, disk_errors
from .folder import FolderStore
from .objects import is_url, open_objects
from .takeover import TakeoverStore

MANY_GRAPHS = "graphs.json"
"""The object at the top of a state that was made with --graph-field."""


def open_store(location: str) -> CheckpointStore:
    """The store of one graph's checkpoints in a local folder or at a URL."""
    if holds_many_graphs(location):
        raise MismatchError(
            f"{location} holds the state of many graphs, made with --graph-field: give that flag, or an empty place"
        )
    if is_url(location):
        return TakeoverStore(open_objects(location))
    if any(Path(location).glob("starts/*/checkpoint-*")):
        raise MismatchError(f"{location} is a copy of a bucket: put its newest checkpoint alone into an empty folder")
    return FolderStore(Path(location))


def holds_many_graphs(location: str) -> bool:
    if not is_url(location):
        with disk_errors(f"read {location}"):
            return Path(location, MANY_GRAPHS).is_file()
    try:
        open_objects(location).get(MANY_GRAPHS)
    except MissingError:
        return False
    return True
