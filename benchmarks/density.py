"""Draws the state against the density, beside an exact edge table and a bit matrix.

python -m benchmarks.density [docs/density.png]

It also prints the mean degree from which folding saves memory, for equal and for widely spread weights.
"""

import sys

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from sparsiflow import GraphSketch

VERTICES = 16_384
DEGREES = np.geomspace(8, VERTICES - 1, 45)


def measure() -> dict[str, list[float]]:
    """Bytes a vertex, as one random graph grows to be complete."""
    pairs = np.flatnonzero(np.triu(np.ones((VERTICES, VERTICES), np.bool_), 1))
    np.random.default_rng(0).shuffle(pairs)
    sketches = {
        "storage=sketch": GraphSketch(seed=0, storage="sketch"),
        "exact edge table": GraphSketch(seed=0, memory_budget=1 << 60),
    }
    sizes: dict[str, list[float]] = {name: [] for name in sketches}
    for batch in np.split(pairs, np.rint(DEGREES * VERTICES / 2).astype(int))[:-1]:
        for name, sketch in sketches.items():
            if sketch.nbytes < 1 << 30:
                sketch.insert(*np.divmod(batch, VERTICES))
                sizes[name].append(sketch.nbytes / VERTICES)
    return sizes


def break_even(decades: int) -> str:
    """On half as many vertices, with weights whose logarithms are uniform over this many decades."""
    rng, vertices = np.random.default_rng(0), VERTICES // 2
    pairs = rng.permutation(np.flatnonzero(np.triu(np.ones((vertices, vertices), np.bool_), 1)))
    sketch, exact = GraphSketch(seed=0, storage="sketch"), GraphSketch(seed=0, memory_budget=1 << 60)
    degrees, ratios, folded = np.geomspace(100, 6000, 44), [], []
    for batch in np.split(pairs, np.rint(degrees * vertices / 2).astype(int))[:-1]:
        weight = 10 ** rng.uniform(0, decades, len(batch))
        for one in (sketch, exact):
            one.insert(*np.divmod(batch, vertices), weight)
        ratios.append(sketch.nbytes / exact.nbytes)
        folded.append(sketch.folded)
    smaller = degrees[np.flatnonzero(np.array(ratios) >= 1)[-1] + 1 :]
    return (
        f"weights over {decades} decades: first folds at degree {degrees[folded][0]:.0f}, is smaller than the exact "
        f"table from {min(smaller, default=np.inf):.0f}, and is {ratios[-1]:.2f} of it at {degrees[-1]:.0f}"
    )


def draw(sizes: dict[str, list[float]], path: str) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for name, values in sizes.items():
        axes.loglog(DEGREES[: len(values)], values, marker=".", label=f"{name}, measured")
    axes.loglog(DEGREES, 4 * DEGREES, "--", label="packed edge list, 8 bytes an edge")
    for vertices in (VERTICES, 131_072, 1_048_576):
        axes.axhline(vertices / 16, color="grey", linestyle=":")
        axes.text(DEGREES[0], 1.08 * vertices / 16, f"bit matrix of {vertices:,} vertices", color="dimgrey")
    axes.set(xlabel="mean degree", ylabel="bytes a vertex", title=f"State of {VERTICES:,} vertices at epsilon 0.3")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(matplotlib.ticker.StrMethodFormatter("{x:,.0f}"))
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    for spread in (0, 2, 6):
        print(break_even(spread), flush=True)
    for path in sys.argv[1:]:
        measured = measure()
        draw(measured, path)
        for degree, *row in zip(DEGREES, *measured.values(), strict=False):
            print(f"degree {degree:.0f}: sketch {row[0]:.0f}, exact {row[1]:.0f}")
