"""Kills, pauses and restarts operators, workers and brokers, slows the link, and judges all that was published.

    python -m benchmarks.soak FOLDER [--faults 1000] [--parts 4] [--only 0 1] [--whole-every 20s]
    python -m benchmarks.soak FOLDER --group [--faults 1000] [--parts 6] [--only 0 1]

With --group, three operators share many graphs, and their store is harmed too; it needs `minio` on PATH.

Each part starts brokers of its own. One that passes leaves its figures in FOLDER, and is not run again; one that
fails leaves its logs there, and ends the run. The totals are those of the parts that have passed.
"""

import argparse
import json
import shutil
import signal
import sys
import tempfile
import traceback
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np

from sparsiflow import GraphSketch
from sparsiflow.kinds.graph import GraphKind
from sparsiflow.protocols import Batch, SketchSettings
from sparsiflow.results.generations import Generations
from sparsiflow.stages.contract import Notes

from .group import INPUTS, run_group_part
from .load import EDGES, LIVE_MESSAGES, VERTICES
from .part import run_part
from .rounds import EPSILON, STREAMS

VARIANTS = list(product(["sketch", "auto"], ["kafka", "confluent"]))
GROUP_VARIANTS = list(product(INPUTS, ["kafka", "confluent"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--faults", type=int, default=1000, help="in all parts together")
    parser.add_argument("--group", action="store_true", help="run three operators with --graph-field and --group")
    parser.add_argument("--parts", type=int, help="they take turns at transport, and at storage or a group's input")
    parser.add_argument("--only", type=int, nargs="+", metavar="PART", help="run just these, numbered from 0")
    parser.add_argument("--rounds", nargs="+", choices=STREAMS, default=list(STREAMS))
    parser.add_argument("--whole-every", metavar="TIME", help="publish changes every few seconds in between")
    args = parser.parse_args()
    if args.group and (args.whole_every or args.rounds != list(STREAMS)):
        parser.error("--group takes neither --rounds nor --whole-every")
    args.parts = args.parts or len(GROUP_VARIANTS if args.group else VARIANTS)
    args.prefix = "group-part" if args.group else "part"
    args.folder.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    compile_kernels()
    passed = all(attempt(number, args) for number in args.only or range(args.parts))
    show([json.loads(path.read_text()) for path in sorted(args.folder.glob(f"{args.prefix}-*.json"))])
    sys.exit(0 if passed else 1)


def compile_kernels():
    """Into their cache. A process that is killed again and again might never get that far."""
    source, target = np.random.default_rng().integers(VERTICES, size=(2, LIVE_MESSAGES * EDGES))
    for storage in ("sketch", "auto"):
        sketch = GraphSketch(EPSILON, storage=storage)
        sketch.insert(source, target)
        sketch.merge(GraphSketch.from_bytes(sketch.to_bytes()))
        generations = Generations(GraphKind(), SketchSettings(), sketch, resolution=1.0)
        for sign in (1, -1):
            generations.next(Notes())
            generations.apply(Batch(np.full(9, sign, np.int8), {"source": source[:9], "target": target[9:18]}))
        generations.next(Notes())


def attempt(number, args):
    record = args.folder / f"{args.prefix}-{number}.json"
    if record.exists():
        return True
    variants = GROUP_VARIANTS if args.group else VARIANTS
    variant, transport = variants[number % len(variants)]
    name, faults = f"part {number} ({transport}, {variant})", len(range(number, args.faults, args.parts))
    logs = Path(tempfile.mkdtemp(prefix=f"logs-{number}-", dir=args.folder.resolve()))
    try:
        if args.group:
            figures = {"input": variant} | run_group_part(logs, faults, transport, variant)
        else:
            figures = {"storage": variant, "rounds": args.rounds}
            figures |= run_part(logs, faults, transport, variant, args.rounds, args.whole_every)
    except Exception:
        print(f"{name} FAILED; its logs are in {logs}\n{traceback.format_exc()}", flush=True)
        return False
    record.write_text(json.dumps({"transport": transport, **figures}))
    shutil.rmtree(logs)
    print(f"{name} passed {faults} faults in {figures['seconds']:.0f} s", flush=True)
    return True


def show(parts):
    faults, counts = (sum((Counter(part[key]) for part in parts), Counter()) for key in ("faults", "counts"))
    print(f"\n{len(parts)} parts have passed, with {faults.total()} faults")
    for name, count in [*sorted(faults.items()), *counts.items()]:
        print(f"{count:12,}  {name}")
    print(f"{max((part['worst true error'] for part in parts), default=0):12.3f}  worst true error")
    print(f"{sum(part['seconds'] for part in parts) / 60:12.0f}  minutes")


if __name__ == "__main__":
    main()
