"""Runs commands as a user would, and judges what they make of the sample graph."""

import csv
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "examples" / "edges.csv"


def environment(**variables):
    """This Python and its `sparsiflow` come first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return os.environ | {"PATH": path} | {name: str(value) for name, value in variables.items()}


def give_up(cause):
    """Skips a test that this machine cannot run, or fails it in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(cause)


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        give_up(f"not on PATH: {', '.join(missing)}")


def run(*command, cwd, **variables):
    """Its standard output. It must succeed."""
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 900}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment(**variables), **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def _laplacian(path):
    weights = Counter()
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            weights[row["source"], row["target"]] += float(row.get("weight", -1 if row.get("op") == "delete" else 1))
    index = {name: at for at, name in enumerate(sorted({name for pair in weights for name in pair}))}
    matrix = np.zeros((len(index), len(index)))
    for (source, target), weight in weights.items():
        matrix[index[source], index[target]] -= weight
    matrix += matrix.T
    return matrix - np.diag(matrix.sum(axis=1))


def sample_error(path):
    """The true error of a CSV file as a sparsifier of examples/edges.csv, which is connected."""
    return np.abs(scipy.linalg.eigvalsh(_laplacian(path)[1:, 1:], _laplacian(SAMPLE)[1:, 1:]) - 1).max()
