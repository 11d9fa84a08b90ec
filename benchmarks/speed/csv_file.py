"""`sparsify` on a CSV of ten million lines: reading and ingest, against `pandas.read_csv`, which only parses."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas

from sparsiflow.files.reading import feed
from sparsiflow.kinds.graph import GraphKind
from sparsiflow.protocols import SketchSettings
from sparsiflow.settings.files import ReadSettings

from .row import Row, medians

LINES = 10_000_000
VERTICES = 16_384


def rows(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for header in ("source,target", "op,source,target,weight"):
            path = Path(folder, "edges.csv")
            write(path, header, 100_000)
            ingest(path)  # compiles the kernels, or loads them
            write(path, header, LINES)
            ours, theirs = medians(repeats, partial(ingest, path), partial(pandas.read_csv, path))
            what = f"reading and ingest of {LINES:,} CSV lines of {header}, `auto`, against pandas.read_csv"
            yield Row(what, ours, theirs, "s", "", True)


def write(path: Path, header: str, lines: int) -> None:
    """Random pairs. With an op column, the last tenth of the lines deletes the first tenth."""
    rng = np.random.default_rng(0)
    source, target = rng.integers(VERTICES, size=(2, lines))
    table = pandas.DataFrame({"op": "insert", "source": source, "target": target, "weight": rng.integers(1, 10, lines)})
    if "op" in header:
        table = pandas.concat([table[: -lines // 10], table[: lines // 10].assign(op="delete")])
    table.to_csv(path, columns=header.split(","), index=False)


def ingest(path: Path) -> None:
    """What the command does before it recovers the sparsifier, at its default settings."""
    kind = GraphKind()
    sketch = kind.create(SketchSettings(seed=0))
    feed(str(path), kind.fields, ReadSettings(), None, lambda batch: sketch.apply(batch.sign, **batch.columns))
