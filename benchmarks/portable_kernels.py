"""What `sparsiflow compile --portable` saves at a first start, and what each of its targets costs in speed.

`python -m benchmarks.portable_kernels` takes about four minutes. It works on a copy of the source, and gives processor
time.
"""

import hashlib
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import llvmlite.binding
import numpy as np

from sparsiflow import GraphSketch
from sparsiflow_sketches.base.portable import targets_for

from .speed.graphs import half_of_all_pairs, warm_up

ROOT = Path(__file__).parents[1]
ROUNDS = 5


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        folder = Path(work)
        for name in ("operator", "sketches"):
            shutil.copytree(ROOT / name, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
        python(folder, "native", "-m", "compileall", "-q", folder)  # as pip does
        first_start(folder, "native", "without compiled kernels")
        python(folder, "native", "-m", "sparsiflow", "compile")
        first_start(folder, "native", "after compile")
        python(folder, "empty", "-m", "sparsiflow", "compile", "--portable")
        first_start(folder, "empty", "after compile --portable")
        compare_targets(folder)


def python(folder: Path, cache: str, *arguments: object, **variables: str) -> str:
    places = {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "NUMBA_CACHE_DIR": str(folder / cache)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=folder, env=os.environ | places | variables, text=True)


def first_start(folder: Path, cache: str, title: str) -> None:
    """Times `run` from its start to its first result, on a dense graph with named vertices."""
    own = Path(tempfile.mkdtemp(dir=folder))
    np.savetxt(own / "edges.csv", np.transpose(half_of_all_pairs(800)), "v%d", ",", header="source,target", comments="")
    topics = ["--transport", "file", "--bootstrap-servers", own / "topics"]
    python(folder, "sending", "-m", "sparsiflow", "send", own / "edges.csv", "--topic", "edges", *topics)
    flags = ["--input-topic", "edges", "--output-topic", "sparse", "--state-dir", own / "state", "--until-caught-up"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    python(folder, cache, "-m", "sparsiflow", "run", *flags, *topics, "--log-level", "warning")
    print(f"the first result {title}: {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before:.1f} s")


def compare_targets(folder: Path) -> None:
    runs: dict[str, list[dict]] = {
        name: [] for name in ["native", *targets_for(llvmlite.binding.get_host_cpu_features())]
    }
    for _ in range(ROUNDS):
        for target, found in runs.items():
            cache, variables = ("native", {}) if target == "native" else ("empty", {"NUMBA_CPU_NAME": target})
            found.append(json.loads(python(folder, cache, "-m", __spec__.name, "jobs", **variables)))
    assert not list((folder / "empty").rglob("*.nbc")), "a portable kernel was missing"
    assert len({run["state"] for found in runs.values() for run in found}) == 1, "the targets store different sketches"
    for job in runs["native"][0]["seconds"]:
        best = {target: min(run["seconds"][job] for run in found) for target, found in runs.items()}
        ratios = ", ".join(f"{target} {seconds / best['native']:.2f}" for target, seconds in best.items())
        print(f"{job}, {best['native']:.2f} s: {ratios}")


def jobs() -> None:
    """Prints the time of each job on two million edges, and a digest of the sketches."""
    warm_up()
    source, target = half_of_all_pairs(2800)
    seconds, state = {}, hashlib.sha256()
    for storage in ("auto", "sketch"):
        sketch, start = GraphSketch(storage=storage, seed=1), time.process_time()
        sketch.insert(source, target)
        inserted = time.process_time()
        sketch.sparsify()
        seconds |= {f"insert ({storage})": inserted - start, f"sparsify ({storage})": time.process_time() - inserted}
        state.update(sketch.to_bytes())
    print(json.dumps({"seconds": seconds, "state": state.hexdigest()}))


if __name__ == "__main__":
    jobs() if sys.argv[1:] == ["jobs"] else main()
