"""A stored graph sketch opens in every later release, and a damaged one never does."""

import contextlib
from pathlib import Path

import msgpack
import numpy as np
import pytest

from sparsiflow import GraphSketch, SparsiflowError
from sparsiflow_sketches.errors import CorruptDataError, VersionError
from sparsiflow_sketches.graph.stored import FORMAT
from sparsiflow_sketches.storage import envelope
from tests.support.graphs import edges_of, is_folded

FIXTURES = Path(__file__).parents[1] / "fixtures" / "sketches"
KINDS = {"graph-exact": ("auto", 12), "graph-folded": ("sketch", 24)}

pytestmark = pytest.mark.parametrize("kind", KINDS)


def updates(kind):
    """The stream of the fixtures. It must never change."""
    names = [0, -7, 2**63 - 1, "007", "Zoë", "a name of more than eight bytes", *range(100, 94 + KINDS[kind][1])]
    pairs = [(a, b) for a in names for b in names] * (KINDS[kind][1] // 3)
    numbers = range(len(pairs))
    weights = [(1, 1, 1.5, 1, 1 + 2.0**-20, 0, 3e6)[i % 7] for i in numbers]
    return *map(list, zip(*pairs, strict=True)), weights, [(None, "x", i, i, i)[i % 5] for i in numbers]


def made_now(kind):
    sketch = GraphSketch(0.9, 5, KINDS[kind][0])
    sketch.insert(*updates(kind))
    return sketch


def fixture(kind):
    return (FIXTURES / f"{kind}.v1.msgpack").read_bytes()


def test_version_1_opens_and_still_hashes_alike(kind):
    sketch = GraphSketch.from_bytes(fixture(kind))
    assert is_folded(sketch) == (kind == "graph-folded")
    assert sketch == made_now(kind)
    assert sketch.sparsify().report["meets_epsilon"]
    sketch.delete(*(column[:1] + column[3:] for column in updates(kind)))
    assert edges_of(sketch.sparsify()) == {frozenset((0, -7)): 1, frozenset((0, 2**63 - 1)): 1.5}


def test_the_pieces_and_the_bytes_open_alike(kind):
    sketch = made_now(kind)
    assert GraphSketch.from_bytes(b"".join(sketch.pieces())) == GraphSketch.from_bytes(sketch.to_bytes()) == sketch


def test_plain_msgpack_reads_it(kind):
    name, version, header, _, _ = msgpack.unpackb(made_now(kind).to_bytes())
    assert (name, version, header["epsilon"]) == ("sparsiflow graph sketch", 2, 0.9)


def test_a_flipped_bit_or_a_torn_end_is_refused(kind):
    data, rng = fixture(kind), np.random.default_rng(0)
    for at in [*range(60), *rng.integers(len(data), size=100), len(data) - 1]:
        flipped = bytearray(data)
        flipped[at] ^= 1 << rng.integers(8)
        for damaged in (flipped, data[:at]):
            with pytest.raises(CorruptDataError):
                GraphSketch.from_bytes(damaged)


def test_a_later_version_asks_for_an_upgrade(kind):
    stored = envelope.unseal(fixture(kind), FORMAT, 1)
    with pytest.raises(VersionError, match="upgrade"):
        GraphSketch.from_bytes(envelope.seal(FORMAT, 3, stored.header, stored.arrays))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nonsense_under_a_right_checksum_is_refused_or_harmless(kind):
    """The kernels check no bounds, so a bad index that got through would crash the process."""
    stored, rng, refused = envelope.unseal(fixture(kind), FORMAT, 1), np.random.default_rng(0), 0
    for name in [name for name, array in stored.arrays.items() if array.size] * 6:
        array = stored.arrays[name].copy()
        raw = array.reshape(-1).view(np.uint8)
        raw[rng.integers(len(raw), size=3)] = rng.integers(256, size=3)
        data = envelope.seal(
            FORMAT, 1, stored.header, stored.arrays | {name: array[: None if rng.random() < 0.8 else -1]}
        )
        try:
            sketch = GraphSketch.from_bytes(data)
        except CorruptDataError:
            refused += 1
            continue
        with contextlib.suppress(SparsiflowError):
            assert np.isfinite(sketch.sparsify().weight).all()
    assert refused > 10
