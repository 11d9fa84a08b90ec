"""Saved state without a broker: opening, describing and adding checkpoints and stored sketches."""

import dataclasses
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from sparsiflow_sketches.errors import MismatchError, SettingsError, SparsiflowError

from .. import plugins
from ..graphs.graph import Graph
from ..protocols import SketchKind, SketchSettings
from ..topics.offsets import Offsets
from . import format as checkpoint
from .format import Checkpoint, plain_values
from .state import State, without_seed
from .stores import disk_errors
from .stores.folder import newest
from .stores.objects import is_url, open_objects
from .stores.opening import holds_many_graphs, open_store
from .stores.takeover import TakeoverStore, fetch, holds_one_graph
from .writing import save


class Opener:
    """Keeps one object of each kind, which may have opened a large dictionary."""

    def __init__(self, settings: SketchSettings) -> None:
        self._settings = settings
        self._kinds: dict[str, SketchKind] = {}

    def state(self, found: Checkpoint | bytes) -> State:
        name = found.header.kind if isinstance(found, Checkpoint) else self._settings.kind_name
        kind = self._kinds[name] = self._kinds.get(name) or plugins.find("kinds", name)()
        if isinstance(found, Checkpoint):
            return State.load(found, kind, self._settings)
        sketch = kind.load(found, self._settings)
        stated: dict[str, Any] = {key: value for key, value in sketch.identity.items() if key in ("epsilon", "engine")}
        return State(Graph(kind, dataclasses.replace(self._settings, **stated), sketch))


def read(location: str | Path) -> Checkpoint | bytes:
    """The newest checkpoint of a state folder or URL, one checkpoint, or else the bytes of a stored sketch."""
    location, path = str(location), Path(location)
    if is_url(location) and re.search(r"/checkpoint-[0-9]{12}$", location):
        place, _, name = location.rpartition("/")
        objects = open_objects(place)
        with about(location):
            return fetch(objects, name)
    if is_url(location) or path.is_dir():
        if holds_many_graphs(location):
            raise SettingsError(f"{location} holds many graphs, made with --graph-field, and this needs one graph")
        found = TakeoverStore(open_objects(location)).newest() if is_url(location) else newest(path)
        if found is None:
            raise SparsiflowError(f"there is no checkpoint in {location}")
        return found[1]
    with disk_errors(f"read {path}"), path.open("rb") as file, about(path):
        front = file.read(len(checkpoint.MAGIC))
        return checkpoint.read(file) if front == checkpoint.MAGIC else front + file.read()


@contextmanager
def about(what: object) -> Iterator[None]:
    try:
        yield
    except SparsiflowError as error:
        raise SparsiflowError(f"{what}: {error}") from error


def describe(found: Checkpoint | bytes, opener: Opener) -> dict[str, Any]:
    """Plain JSON values, without the seed. A checkpoint's sketch is not loaded, so it needs no dictionary."""
    if isinstance(found, Checkpoint):
        header = plain_values(found.header, found.ledger, found.tally)
        try:
            header["time"] = datetime.fromtimestamp(found.header.time, UTC).isoformat(timespec="seconds")
        except (ValueError, OverflowError, OSError):
            header["time"] = None
        return {"what": "checkpoint", **header, "stored_bytes": len(found.sketch)}
    graph = opener.state(found).graph
    sizes = {"state_bytes": graph.nbytes, "stored_bytes": len(found)}
    return {
        "what": "sketch",
        "kind": graph.settings.kind_name,
        "identity": without_seed(graph.sketch.identity),
        **sizes,
    }


def merge(paths: Sequence[str], output: str, settings: SketchSettings) -> None:
    """The sum is a checkpoint if any part is one or if `output` is a folder or a URL, and a stored sketch otherwise."""
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise SettingsError("a file is named twice: its offsets overlap with themselves, and would be counted twice")
    opener, total, has_offsets = Opener(settings), None, False
    for path in paths:
        found = read(path)
        has_offsets |= isinstance(found, Checkpoint)
        with about(path if total is None else f"cannot add {path} to what came before"):
            if isinstance(found, Checkpoint) and (found.header.selection.frame or found.header.selection.upsert):
                raise SettingsError("a state with --window or --upsert cannot be merged: copy its folder instead")
            state = opener.state(found)
            if total is None:
                total = state
            else:
                _add(total, state)
    assert total is not None
    total.ledger = msgspec.structs.replace(total.ledger, state_id=uuid.uuid4().hex, letters_from=None, deltas=Offsets())
    if is_url(output) or output.endswith(os.sep) or Path(output).is_dir():
        _write_store(total, output)
    else:
        _write_file(total, Path(output), has_offsets)


def _add(total: State, part: State) -> None:
    """A stored sketch has read no topic, and so goes with any `--since`."""
    if not list(total.ledger.inputs):
        total.graph.selection = part.graph.selection
    elif list(part.ledger.inputs) and total.graph.selection.since != part.graph.selection.since:
        raise MismatchError("it was made with another --since")
    total.add(part)


def _write_store(state: State, location: str) -> None:
    with closing(open_store(location)) as store:
        if holds_one_graph(open_objects(location)) or store.newest():
            raise SparsiflowError(f"{store} has checkpoints already; merge into an empty folder")
        with store.taking_over():
            pass
        save(store, state)


def _write_file(state: State, path: Path, as_checkpoint: bool) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    with disk_errors(f"write {path}"):
        try:
            with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                if as_checkpoint:
                    state.write(file)
                else:
                    file.write(state.graph.sketch.to_bytes())
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
