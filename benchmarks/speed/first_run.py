"""The time that the first `sparsify` after an install spends compiling, on a file that needs nearly every kernel."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .graphs import half_of_all_pairs
from .row import Row, medians


def rows(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        edges, caches = Path(folder, "edges.csv"), []
        pairs = np.vstack([np.transpose(half_of_all_pairs(800)), np.tile([0, 1], (1000, 1))])
        np.savetxt(edges, pairs, "v%d", ",", header="source,target", comments="")

        def run() -> None:
            command = ["sparsiflow", "sparsify", str(edges), "-o", f"{folder}/out.csv", "--storage", "sketch"]
            environment = os.environ | {"NUMBA_CACHE_DIR": caches[-1]}
            subprocess.run([sys.executable, "-m", *command], env=environment, capture_output=True, check=True)

        def run_cold() -> None:
            caches.append(tempfile.mkdtemp(dir=folder))
            run()

        cold, warm = medians(repeats, run_cold, run)
    yield Row("the first run after an install, against the next", cold, warm, "s", "under 30 more", cold < warm + 30)
