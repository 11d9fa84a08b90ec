"""Begins a state of many graphs, or checks that this operator's settings are those of the one that exists."""

import uuid
from collections.abc import Sequence

import xxhash
from msgspec.structs import replace

from sparsiflow_sketches.errors import MismatchError, SettingsError
from sparsiflow_sketches.updates.options import require_same

from ...checkpoints.shards.format import Charter, charter_bytes, parse_charter
from ...checkpoints.state import without_seed
from ...checkpoints.stores import MissingError
from ...checkpoints.stores.objects import ObjectStore
from ...checkpoints.stores.opening import MANY_GRAPHS
from ...checkpoints.stores.takeover import holds_one_graph
from ...plugins import Connection
from ...settings.sources import flag
from ...topics.watching import require
from ..process import Setup

_LASTING = ("group", "input_topics", "output_topic", "graph_field", "kind", "storage")


def agreed_charter(
    setup: Setup, store: ObjectStore, transport: Connection, output: str, group: str | None, written: Sequence[str]
) -> Charter:
    """The state's charter. `written` are the compacted topics that it publishes to."""
    wanted, what = _wanted(setup, transport, output, group), f"the state in {store}"
    if (data := _stored(store)) is None:
        used = [name for name in written if _has_records(transport, name)]
        if (data := _stored(store)) is None:  # else another operator has just begun it, and written those records
            _require_new(store, used)
            data = store.put_if_absent(MANY_GRAPHS, charter_bytes(wanted))
    found = parse_charter(data, f"{store}/{MANY_GRAPHS}")
    changes = [
        f"{flag(name).removesuffix('s')} was {_shown(getattr(found, name))}, and is {_shown(getattr(wanted, name))}"
        for name in _LASTING
        if getattr(found, name) != getattr(wanted, name)
    ]
    if changes:
        raise MismatchError(
            f"{what} was made with other settings: {'; '.join(changes)}. Give the old ones, or start on an empty "
            "--state-dir, with a new --output-topic"
        )
    seed = found.seed if setup.settings.seed is None else wanted.seed
    require_same(wanted.identity | {"seed": seed}, found.identity | {"seed": found.seed}, what)
    keep_since = setup.timing.since is None or setup.timing.since.is_age
    return replace(found, selection=found.selection.continued(wanted.selection, keep_since, True, what))


def adopt_topic(store: ObjectStore, transport: Connection, topic: str) -> None:
    """Note that the state writes to an edges or communities topic, which must be empty the first time."""
    mark = f"topics/{xxhash.xxh3_64_hexdigest(topic.encode())}"
    used = _has_records(transport, topic)  # asked first, since another operator may be adopting it just now
    if _stored(store, mark) is None:
        if used:
            raise SettingsError(f"{topic} has records that the state in {store} did not write; name a new topic")
        store.put_if_absent(mark, topic.encode())


def _wanted(setup: Setup, transport: Connection, output: str, group: str | None) -> Charter:
    identity = setup.kind.create(setup.settings).identity
    return Charter(
        state_id=uuid.uuid4().hex,
        group=group,
        input_topics=sorted(set(setup.input.input_topic)),
        partitions={topic: len(require(transport, topic).spans) for topic in setup.input.input_topic},
        output_topic=output,
        graph_field=setup.decoder.settings.graph_field or "",
        kind=setup.settings.kind_name,
        storage=setup.settings.storage,
        identity=without_seed(identity),
        seed=int(identity["seed"]),
        selection=setup.selection,
    )


def _stored(store: ObjectStore, name: str = MANY_GRAPHS) -> bytes | None:
    try:
        return store.get(name)
    except MissingError:
        return None


def _has_records(transport: Connection, name: str) -> bool:
    topic = transport.describe(name)
    return topic is not None and any(span.written > span.start for span in topic.spans.values())


def _require_new(store: ObjectStore, used: Sequence[str]) -> None:
    """A state knows what it has published, and never reads it back. So it cannot take over what another has."""
    if holds_one_graph(store):
        raise MismatchError(f"{store} has the checkpoints of a single graph; --graph-field needs an empty --state-dir")
    if used:
        raise SettingsError(
            f"{store} has no state of many graphs, but {', '.join(used)} {'has' if len(used) == 1 else 'have'} "
            "records already. To join running operators, give their --state-dir. To start afresh, delete those "
            "topics or name new ones, since graphs that no longer exist would stay in them"
        )


def _shown(value: str | list[str] | None) -> str:
    return "not given" if value is None else value if isinstance(value, str) else ", ".join(value)
