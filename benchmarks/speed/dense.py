"""G(16384, 1/2) with `storage=sketch`: the rate of `insert`, the state, recovery, and other names and weights."""

from collections.abc import Iterator

import numpy as np

from sparsiflow import GraphSketch
from sparsiflow_sketches.base.threads import choose_threads

from .graphs import half_of_all_pairs, warm_up
from .row import Row, medians

VERTICES = 16_384
DICT_UPDATES = 8_000_000  # a dict of all 67 million would take 10 GB, and only be slower
GRAPHZEPPELIN_BYTES = 8528


def rows(repeats: int) -> Iterator[Row]:
    warm_up()
    source, target = half_of_all_pairs(VERTICES)
    names = np.array([f"user-{i}" for i in range(VERTICES)], object)
    named, weights = (names[source], names[target]), np.random.default_rng(1).integers(1, 2**20, len(source))
    some = source[:DICT_UPDATES].tolist(), target[:DICT_UPDATES].tolist()
    kept = {}

    def insert(kind: str, *columns: np.ndarray, threads: int | None = None) -> None:
        kept[kind] = GraphSketch(seed=0, storage="sketch", threads=threads)
        kept[kind].insert(*columns)

    plain, alone, recovery, in_dict, in_matrix, with_names, with_weights = medians(
        repeats,
        lambda: insert("plain", source, target),
        lambda: insert("alone", source, target, threads=1),
        lambda: kept.update(report=kept["plain"].sparsify().report),
        lambda: kept.update(counts=count_pairs(*some)),
        lambda: np.add.at(np.zeros((VERTICES, VERTICES), np.int32), (source, target), np.int32(1)),
        lambda: insert("named", *named),
        lambda: insert("weighted", source, target, weights),
    )
    rate, dict_rate = len(source) / plain / 1e6, DICT_UPDATES / in_dict / 1e6
    graph = f"G({VERTICES}, 1/2)"
    what, unit = f"insert of {graph} on {choose_threads(None)} cores", "M updates/s"
    yield Row(f"{what}, against a dict", rate, dict_rate, unit, "12 times", rate >= 12 * dict_rate)
    yield Row(f"insert of {graph} on one core, against a dict", len(source) / alone / 1e6, dict_rate, unit, "", True)
    yield Row(f"{what}, against np.add.at on a matrix", rate, len(source) / in_matrix / 1e6, unit, "", True)
    for how, size in (("nbytes", kept["plain"].nbytes), ("to_bytes()", len(kept["plain"].to_bytes()))):
        what, size = f"state of {graph} by {how}, against GraphZeppelin's", size / VERTICES
        yield Row(what, size, GRAPHZEPPELIN_BYTES, "bytes/vertex", "at most that", size <= GRAPHZEPPELIN_BYTES)
    met = recovery <= plain and kept["report"]["meets_epsilon"]
    yield Row(f"recovery of {graph}, against its ingest", recovery, plain, "s", "at most that", met)
    what = f"ingest of {graph} with string names, one object for each, against integers"
    yield Row(what, with_names, plain, "s", "at most 4 times", with_names <= 4 * plain)
    what = f"ingest of {graph} with 20-bit weights, against none"
    yield Row(what, with_weights, plain, "s", "at most 6 times", with_weights <= 6 * plain)
    weighted, unweighted = (kept[kind].nbytes / VERTICES for kind in ("weighted", "plain"))
    what = f"state of {graph} with 20-bit weights, against none"
    yield Row(what, weighted, unweighted, "bytes/vertex", "at most 5 times", weighted <= 5 * unweighted)


def count_pairs(source: list[int], target: list[int]) -> dict[tuple[int, int], int]:
    counts: dict[tuple[int, int], int] = {}
    for u, v in zip(source, target, strict=True):
        pair = (u, v) if u < v else (v, u)
        counts[pair] = counts.get(pair, 0) + 1
    return counts
