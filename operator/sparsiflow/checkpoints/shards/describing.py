"""Describes a state of many graphs for `sparsiflow inspect`, without a broker."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import Any

import msgspec

from ..stores import MissingError
from ..stores.objects import ObjectStore
from ..stores.opening import MANY_GRAPHS
from .format import Catalog, number_of, parse_charter
from .packs import ShardFolder

_LARGEST = 10
_TRIES = 5


def describe_graphs(store: ObjectStore) -> dict[str, Any]:
    """Plain JSON values, without the seed.

    Only Kafka knows which catalog is committed. This takes each shard's newest, which may be one commit ahead.
    """
    charter = msgspec.to_builtins(parse_charter(store.get(MANY_GRAPHS), f"{store}/{MANY_GRAPHS}"))
    del charter["seed"]
    stored: dict[str, int] = defaultdict(int)
    shards = {}
    for name in sorted({path.partition("/")[0] for path in store.list() if path.startswith("shard-")}):
        if catalog := _newest(ShardFolder(store, name)):
            shards[name] = _described(catalog)
            for graph, entry in catalog.graphs.items():
                stored[graph] += entry.state.length
    largest = sorted(stored, key=lambda graph: (-stored[graph], graph))[:_LARGEST]
    return {
        "what": "many graphs",
        **charter,
        "graphs": len(stored),
        "updates": sum(shard["updates"] for shard in shards.values()),
        "stored_bytes": sum(shard["stored_bytes"] for shard in shards.values()),
        "largest": [{"graph": graph, "stored_bytes": stored[graph]} for graph in largest],
        "shards": shards,
    }


def _newest(folder: ShardFolder, tries: int = _TRIES) -> Catalog | None:
    names = [name for name in folder.names() if name.endswith(".catalog") and number_of(name)]
    try:
        return folder.read_catalog(max(names)) if names else None
    except MissingError:  # its operator is running, and has just replaced it
        if not tries:
            raise
        return _newest(folder, tries - 1)


def _described(catalog: Catalog) -> dict[str, Any]:
    ledger, entries = catalog.ledger, catalog.graphs.values()
    return {
        "checkpoint": catalog.number,
        "time": datetime.fromtimestamp(catalog.time, UTC).isoformat(timespec="seconds"),
        "inputs": msgspec.to_builtins(ledger.inputs),
        "lost": msgspec.to_builtins(ledger.lost),
        "updates": ledger.tally.updates,
        "dead_letters": ledger.dead_letters,
        "doubts": ledger.tally.doubts,
        "graphs": len(entries),
        "graphs_doubted": sum(entry.doubted for entry in entries),
        "stored_bytes": sum(catalog.packs.values()),
    }
