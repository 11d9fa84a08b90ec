"""Watch a payments graph split in two as edges are deleted.

Accounts in two regions pay each other. Then the payments between the regions are reversed, week by week. The
watcher knows nothing of regions: it finds the weakest cut from the sparsifier's eigenvectors.
"""

import numpy as np

from sparsiflow import GraphSketch

REGION, PAYMENTS = 300, 200_000

rng = np.random.default_rng(1)
accounts = np.array([f"{region}-{number}" for region in ("north", "south") for number in range(REGION)])
payer = rng.integers(2 * REGION, size=PAYMENTS)
crosses = rng.random(PAYMENTS) < 0.1
payee = (payer // REGION + crosses) % 2 * REGION + rng.integers(REGION, size=PAYMENTS)
amount = rng.integers(10, 1000, PAYMENTS)


def payments(ids):
    """A delete names the weight and the id that were inserted."""
    return {"source": accounts[payer[ids]], "target": accounts[payee[ids]], "weight": amount[ids], "id": ids}


def weakest_cut(sparsifier):
    """The second eigenvalue, and the names on one side of the cut that its eigenvector shows."""
    values, vectors, names = sparsifier.eigenvectors(2)
    return values[1], names[vectors[:, 1] > vectors[:, 1].mean()]


sketch = GraphSketch(epsilon=0.3, seed=1)
sketch.insert(**payments(np.arange(PAYMENTS)))
crossing = np.flatnonzero(crosses)

print("week  crossing   edges  eigenvalue      sides  cut weight    in truth  resistance")
for week, left in enumerate([len(crossing), 2000, 200, 20, 1, 0]):
    sketch.delete(**payments(crossing[left:]))
    crossing = crossing[:left]

    sparsifier = sketch.sparsify()
    eigenvalue, side = weakest_cut(sparsifier)
    resistance = sparsifier.effective_resistance("north-0", "south-0")
    print(
        f"{week:4} {left:9,} {len(sparsifier):7,} {eigenvalue:11,.1f} {len(side):6}:{2 * REGION - len(side):3} "
        f"{sparsifier.cut_weight(side):11,.0f} {amount[crossing].sum():11,} {resistance:11.2e}"
    )
    if eigenvalue == 0:
        regions = {name.split("-")[0] for name in side}
        print(f"The graph has split: {len(side)} accounts in the {' and '.join(regions)} are on their own.")
