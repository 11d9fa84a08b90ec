"""Two ways to sketch 20-bit weights: an item for each one-bit, as in the paper's section 6, or one for the weight.

python -m benchmarks.weight_bits
"""

import numpy as np

from .honesty.families import Stream, drawn
from .honesty.trial import judge

VERTICES = 2000


def main() -> None:
    rng = np.random.default_rng(0)
    pairs = drawn(rng, np.full((VERTICES, VERTICES), 0.5))
    weights = rng.integers(1, 2**20, len(pairs))
    edge, bit = np.nonzero(weights[:, None] >> np.arange(20) & 1)
    streams = {
        "no weights": Stream(pairs),
        "an item for each weight": Stream(pairs, weights),
        "an item for each one-bit": Stream(pairs[edge], 2.0**bit),
    }
    print("| | items | state, bytes a vertex | true error |\n|---|--:|--:|--:|")
    for name, stream in streams.items():
        one = judge(stream, 0.3, seed=0)
        print(f"| {name} | {len(stream.pairs):,} | {one.report['state_bytes'] // VERTICES:,} | {one.error:.2f} |")


if __name__ == "__main__":
    main()
