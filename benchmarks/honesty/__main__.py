"""Prints each run as it ends, then a table by family. Exits with 1 if the report's promise is broken."""

import argparse
import itertools
import sys
from collections import defaultdict

from .families import FAMILIES, HOSTILE
from .trial import Trial, trial


def line(name: str, trials: list[Trial]) -> str:
    estimated = sum(one.report["basis"] == "estimated" for one in trials)
    declined = [one for one in trials if not one.report["meets_epsilon"]]
    rightly = sum(one.error > one.report["epsilon"] for one in declined)
    missed, worst = sum(one.excess > 1 for one in trials), max(one.excess for one in trials)
    return f"| {name} | {len(trials)} | {estimated} | {len(declined)} | {rightly} | {missed} | {worst:.2f} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--epsilons", type=float, nargs="+", default=[0.2, 0.3, 0.4, 0.5])
    parser.add_argument("--storage", default="sketch")
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES), metavar="FAMILY")
    args = parser.parse_args()

    by_family = defaultdict(list)
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    for seed, epsilon, family in itertools.product(seeds, args.epsilons, args.only):
        one = trial(family, epsilon, seed, args.storage)
        by_family[family].append(one)
        report = one.report
        size = report["edges"] * epsilon**2 / report["vertices"]
        verdict = "MISSED" if one.excess > 1 else "".join(report["doubts"])[:70]
        figures = f"true {one.error:.3f} {report['basis']} {report['error']:.3f} size {size:.2f}"
        print(f"{family:20} {epsilon} seed {seed} n {report['vertices']:5} {figures} {verdict}", file=sys.stderr)

    everything = [one for trials in by_family.values() for one in trials]
    print(
        "| family | runs | estimated | declined | of those, above epsilon | silent misses | worst vouched / epsilon |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for family, trials in by_family.items():
        print(line(family + " (hostile)" * (family in HOSTILE), trials))
    print(line("all", everything))
    made_up = sum(one.invented for one in everything)
    print(f"\ninvented edges: {made_up}")
    excesses = [one.excess for one in everything]
    return int(made_up or max(excesses) > 1.2 or sum(excess > 1 for excess in excesses) > len(excesses) / 100)


if __name__ == "__main__":
    sys.exit(main())
