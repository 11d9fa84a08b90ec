"""Measures each row beside its baseline, and prints them as a Markdown table."""

import argparse

from .row import in_new_process, rows_of

BENCHMARKS = {
    "dense": "dense.rows",
    "billion": "long_streams.billion",
    "end_to_end": "end_to_end.rows",
    "tenfold": "long_streams.tenfold",
    "power_law": "power_law.rows",
    "kernel": "recovery.gaussian_kernel",
    "structure": "recovery.structure",
    "following": "following.rows",
    "communities": "communities.rows",
    "dense_rows": "dense_rows.rows",
    "csv_file": "csv_files.plain_numbers",
    "csv_names": "csv_files.names_outside_ascii",
    "first_run": "first_run.rows",
    "kafka_packed": "kafka_formats.packed_batches",
    "kafka_single": "kafka_formats.single_json",
    "kafka_avro": "kafka_formats.single_avro",
    "kafka_delay": "kafka_delay.rows",
    "kafka_window": "kafka_window.rows",
    "kafka_checkpoint": "kafka_checkpoint.rows",
    "kafka_workers": "kafka_workers.rows",
    "graphs_ingest": "kafka_graphs.ingest",
    "graphs_memory": "kafka_graphs.beyond_memory",
    "graphs_takeover": "kafka_graphs.takeover",
    "spark": "spark.rows",
}


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=BENCHMARKS)
    parser.add_argument("--repeats", type=int, default=3, help="each figure is the median of this many")
    args = parser.parse_args()
    print("| what | ours | baseline | unit | ratio | target | met |\n|---|--:|--:|---|--:|---|---|", flush=True)
    for name in args.only:
        for row in in_new_process(rows_of, BENCHMARKS[name], args.repeats):
            met = "" if not row.target else "yes" if row.met else "**no**"
            cells = (row.what, figure(row.ours), figure(row.baseline), row.unit, figure(row.ours / row.baseline))
            print("|", " | ".join((*cells, row.target, met)), "|", flush=True)


if __name__ == "__main__":
    main()
