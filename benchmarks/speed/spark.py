"""What an update costs in Spark, against one process that reads the same Parquet files."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparsiflow import GraphSketch
from sparsiflow.spark import sketch
from tests.support.spark import session

from .graphs import half_of_all_pairs, warm_up
from .row import Row, medians

VERTICES, FILES = 8192, 2
OPTIONS = {"seed": 1, "storage": "sketch"}


def rows(repeats: int) -> Iterator[Row]:
    source, target = half_of_all_pairs(VERTICES)
    warm_up()
    with (
        tempfile.TemporaryDirectory(prefix="sparsiflow-spark-") as folder,
        session("local[2]", Path(folder), "") as spark,
    ):
        files = [f"{folder}/{number}.parquet" for number in range(FILES)]
        for file, part in zip(files, np.array_split(np.arange(len(source)), FILES), strict=True):
            pq.write_table(pa.table({"source": source[part], "target": target[part]}), file)
        df, made = spark.read.parquet(*files), {}

        def in_spark() -> None:
            made["spark"] = sketch(df, **OPTIONS)

        def alone() -> None:
            made["alone"] = whole = GraphSketch(**OPTIONS, threads=1)
            for batch in (batch for file in files for batch in pq.ParquetFile(file).iter_batches(1 << 20)):
                whole.insert(batch["source"].to_numpy(), batch["target"].to_numpy())

        sketch(df.limit(1000), **OPTIONS)  # starts the Python workers
        ours, baseline = (1e9 * seconds / len(source) for seconds in medians(repeats, in_spark, alone))
    assert made["spark"] == made["alone"]
    what = f"Spark on local[2], G({VERTICES}, 1/2) from Parquet, against one process on one core"
    yield Row(what, ours, baseline, "ns an update", "", True)

    stored = made["alone"].to_bytes()
    (adding,) = medians(repeats, lambda: made["spark"].merge(GraphSketch.from_bytes(stored, threads=1)))
    what = f"loading and adding that sketch, of {len(stored) / 1e6:.0f} MB, against making it in one process"
    yield Row(what, adding, baseline * len(source) / 1e9, "s", "", True)
