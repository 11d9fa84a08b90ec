"""Reads a file of updates into plain Python values, for the tests of the readers."""

from collections import Counter

from sparsiflow.files.reading import feed
from sparsiflow.protocols import Field, FormatSettings
from sparsiflow.settings.files import ReadSettings

EDGES = (Field("source", "name"), Field("target", "name"), Field("weight", "weight", False), Field("id", "name", False))
ROWS = (Field("row", "index"),)


def saved(folder, content, name="edges.txt"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def batches(path, fields=EDGES, **options):
    taken = []
    assert feed(path, fields, ReadSettings(**options), FormatSettings(), taken.append) == sum(map(len, taken))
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
