"""State, processor time and true error of folded row sketches on large dictionaries.

python -m benchmarks.rows [--only NAME] [--scale 1.0]
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sparsiflow import RowSketch

BATCH = 500_000


def uniform(rows: np.ndarray, columns: int) -> np.ndarray:
    """Numbers in (0, 1) that depend on the row and the column alone."""
    word = (rows[:, None] * columns + np.arange(1, columns + 1)).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for factor in (0xD6E8FEB86659FD93, 0xCA5A826395121157):
        word = (word ^ (word >> np.uint64(32))) * np.uint64(factor)
    return ((word >> np.uint64(40)) + 0.5) / 2**24


class Computed:
    """Rows of 16 columns that are never stored. Entries are uniform or, with `outliers`, have tails like Cauchy's."""

    def __init__(self, rows: int, outliers: bool) -> None:
        self.shape, self._outliers = (rows, 16), outliers

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        centred = uniform(rows, 16) - 0.5
        return centred / (0.5 - np.abs(centred)) if self._outliers else centred


def sparse(rows: int) -> sp.csr_array:
    """Four entries a row among 500 columns, of which the first is about 100 times as common as the last."""
    rng = np.random.default_rng(0)
    column = (500 * rng.random(4 * rows) ** 2.5).astype(np.int32)
    matrix = sp.csr_array((rng.standard_t(3, 4 * rows), column, np.arange(rows + 1) * 4), shape=(rows, 500))
    matrix.sum_duplicates()
    return matrix


CASES: dict[str, Callable[[float], Computed | sp.csr_array]] = {
    "computed": lambda scale: Computed(int(10_000_000 * scale), outliers=False),
    "computed-outliers": lambda scale: Computed(int(10_000_000 * scale), outliers=True),
    "sparse": lambda scale: sparse(int(5_000_000 * scale)),
}


def gram(dictionary: Computed | sp.csr_array, rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
    total = np.zeros((dictionary.shape[1],) * 2)
    for start in range(0, len(rows), BATCH):
        block = dictionary[rows[start : start + BATCH]]
        total += (block.T * weight[start : start + BATCH]) @ block
    return total


def measure(dictionary: Computed | sp.csr_array) -> str:
    """Every row is inserted in random order, and then two in five are deleted."""
    order = np.random.default_rng(1).permutation(dictionary.shape[0])
    dead, live = np.split(order, [len(order) * 2 // 5])
    clock = [time.process_time()]
    sketch = RowSketch(dictionary, epsilon=0.3, seed=2, storage="sketch")
    clock.append(time.process_time())
    for sign, rows in ((1, order), (-1, dead)):
        for start in range(0, len(rows), BATCH):
            sketch.apply(sign, rows[start : start + BATCH])
    clock.append(time.process_time())
    result = sketch.sparsify()
    opening, ingest, recovery = np.diff([*clock, time.process_time()])
    true = gram(dictionary, live, np.ones(len(live)))
    error = np.abs(la.eigvalsh(gram(dictionary, result.row, result.weight), true) - 1).max()
    return (
        f"{len(order):,} x {dictionary.shape[1]}, {result.report['state']}: state {sketch.nbytes / 1e6:.1f} MB "
        f"(stored {len(sketch.to_bytes()) / 1e6:.1f}), list of live rows at 4 bytes each {4 * len(live) / 1e6:.1f} MB; "
        f"opening {opening:.1f} s, {(len(order) + len(dead)) / ingest / 1e6:.2f} million updates/s, "
        f"recovery {recovery:.1f} s; {len(result):,} rows, {np.isin(result.row, dead).sum()} invented, "
        f"error {error:.3f} (reported {result.report['error']:.3f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the number of rows by this")
    args = parser.parse_args()
    for name in [args.only] if args.only else CASES:
        print(f"{name}: {measure(CASES[name](args.scale))}", flush=True)


if __name__ == "__main__":
    main()
