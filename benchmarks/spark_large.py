"""Brings a sketch of over 2 GiB through Spark with its default limits, and checks what it holds.

    python -m benchmarks.spark_large

The vertices have random names of 4,000 letters, which makes a large sketch in little time. It needs 16 GB of memory.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

from sparsiflow import GraphSketch
from sparsiflow.spark import sketch
from tests.support.spark import session

BLOCKS, EDGES, LETTERS = 280, 1000, 4000
SEED = 1


def block(number):
    letters = np.random.default_rng(number).integers(ord("a"), ord("z"), (2, EDGES, LETTERS), np.uint8)
    source, target = (pa.array(names, pa.string()) for names in letters.view(f"S{LETTERS}")[..., 0])
    return pa.record_batch({"source": source, "target": target})


def blocks(batches):
    return (block(number) for batch in batches for number in batch["id"].to_pylist())


def main():
    with tempfile.TemporaryDirectory(prefix="sparsiflow-spark-") as folder, session("local[2]", Path(folder)) as spark:
        began = time.monotonic()
        total = sketch(spark.range(0, BLOCKS, 1, 12).mapInArrow(blocks, "source string, target string"), seed=SEED)
        seconds = time.monotonic() - began
    stored = sum(memoryview(piece).nbytes for piece in total.pieces())
    assert stored > 2**31
    for edges in map(block, range(BLOCKS)):
        total.delete(*edges.to_pydict().values())
    assert total == GraphSketch(seed=SEED), "the sum does not hold exactly the edges that went in"
    print(f"A sketch of {stored:,} bytes came through in {seconds:.0f} s, and holds exactly the edges that went in.")


if __name__ == "__main__":
    main()
