"""Measures each row beside its baseline, and prints them as a Markdown table."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

from .row import rows_of

MODULES = [
    "dense",
    "billion",
    "end_to_end",
    "tenfold",
    "kernel",
    "structure",
    "dense_rows",
    "csv_file",
    "csv_names",
    "first_run",
    "kafka_packed",
    "kafka_single",
    "kafka_avro",
    "kafka_window",
    "kafka_checkpoint",
    "kafka_workers",
    "spark",
]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MODULES, default=MODULES)
    parser.add_argument("--repeats", type=int, default=3, help="each figure is the median of this many")
    args = parser.parse_args()
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    print("| what | ours | baseline | unit | ratio | target | met |\n|---|--:|--:|---|--:|---|---|", flush=True)
    for module in args.only:
        # A process for each, so that none inherits another's heap.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for row in pool.submit(rows_of, module, args.repeats).result():
                met = "" if not row.target else "yes" if row.met else "**no**"
                cells = (row.what, figure(row.ours), figure(row.baseline), row.unit, figure(row.ours / row.baseline))
                print("|", " | ".join((*cells, row.target, met)), "|", flush=True)


if __name__ == "__main__":
    main()
