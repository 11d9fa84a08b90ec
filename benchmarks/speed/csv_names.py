"""`sparsify` on a CSV whose names lie outside ASCII, against the same file with names inside it."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .csv_file import ingest
from .row import Row, medians

LINES = 2_000_000
VERTICES = 50_000


def rows(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("outside.csv", "inside.csv")]
        for lines in (20_000, LINES):  # the short files compile the kernels, or load them
            write(paths[0], ["Zoë", "Müller", "Жанна", "東京"], lines)
            write(paths[1], ["Zoe", "Muller", "Zhanna", "Tokyo"], lines)
            ours, theirs = medians(repeats, *(partial(ingest, path) for path in paths))
    what = f"reading and ingest of {LINES:,} CSV lines with names outside ASCII, against names inside it"
    yield Row(what, ours, theirs, "s", "at most 2 times", ours <= 2 * theirs)


def write(path: Path, stems: list[str], lines: int) -> None:
    names = np.array([f"{stems[at % len(stems)]}{at}" for at in range(VERTICES)], object)
    source, target = names[np.random.default_rng(0).integers(VERTICES, size=(2, lines))]
    path.write_text("source,target\n" + "".join(map("{},{}\n".format, source, target)), "utf-8")
