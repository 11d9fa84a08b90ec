"""Reads a file of updates into plain Python values, for the tests of the readers."""

import io
from collections import Counter

from sparsiflow.files.reading import feed
from sparsiflow.protocols import Field, FormatSettings
from sparsiflow.settings.files import ReadSettings

EDGES = (Field("source", "name"), Field("target", "name"), Field("weight", "weight", False), Field("id", "name", False))
ROWS = (Field("row", "index"),)


def saved(folder, content, name="edges.txt"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def parquet(**columns):
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table(columns), stream := io.BytesIO())
    return stream.getvalue()


def batches(path, fields=EDGES, **options):
    """`options` are those of ReadSettings and of FormatSettings."""
    formats = FormatSettings(**{name: options.pop(name) for name in vars(FormatSettings()) if name in options})
    taken = []
    assert feed(path, fields, ReadSettings(**options), formats, taken.append) == sum(map(len, taken))
    return taken


def updates(path, **options):
    """Each update as (source, target, weight), with the weight of a delete negative."""
    found = []
    for batch in batches(path, **options):
        ends = (map(str, batch.columns[end].tolist()) for end in ("source", "target"))
        found += zip(*ends, (batch.sign * batch.columns.get("weight", 1)).tolist(), strict=True)
    return found


def totals(edges):
    """The weight of each pair, whatever the order of the edges and of their ends."""
    weights = Counter()
    for source, target, weight in edges:
        weights[frozenset((str(source), str(target)))] += float(weight)
    return {pair: weight for pair, weight in weights.items() if weight}
