"""Stored sketches open in every later release, and damaged ones never do."""

import contextlib
from pathlib import Path

import msgpack
import numpy as np
import pytest

from sparsiflow import SparsiflowError
from sparsiflow_sketches.errors import CorruptDataError, VersionError
from sparsiflow_sketches.storage import envelope
from tests.support.sketches import CASES

FIXTURES = Path(__file__).parents[1] / "fixtures" / "sketches"
ODD_VALUES = [None, True, -1, 2**63, 0.0, float("nan"), "x", b"x", [], [[1, 2]], [[10**6, "x"]], {}]

pytestmark = pytest.mark.parametrize("name", CASES)


def fixture(name):
    return (FIXTURES / f"{name}.v1.msgpack").read_bytes()


def opened(name):
    format = envelope.format_of(fixture(name))
    stored = envelope.unseal(fixture(name), format, 1)
    return format, stored.header, stored.arrays


def test_version_1_opens_and_still_hashes_alike(name):
    case = CASES[name]
    sketch = case.load(fixture(name))
    assert sketch == case.sample()
    report = sketch.sparsify().report
    assert report["meets_epsilon"]
    assert report["edges"] > 0
    assert (report.get("state") == "folded") == (name == "rows-folded")
    sketch.merge(case.of([i for i in range(case.items) if i % 3], -1))
    assert sketch == case.of([])


def test_plain_msgpack_reads_it(name):
    format, version, header, _, _ = msgpack.unpackb(CASES[name].sample().to_bytes())
    assert format.startswith("sparsiflow")
    assert (version, header["seed"]) == (1, 5)


def test_a_flipped_bit_or_a_torn_end_is_refused(name):
    data, rng = fixture(name), np.random.default_rng(0)
    for at in [*range(60), *rng.integers(len(data), size=100), len(data) - 1]:
        flipped = bytearray(data)
        flipped[at] ^= 1 << rng.integers(8)
        for damaged in (flipped, data[:at]):
            with pytest.raises(CorruptDataError):
                CASES[name].load(damaged)


def test_a_later_version_or_another_format_is_named(name):
    format, header, arrays = opened(name)
    with pytest.raises(VersionError, match="upgrade"):
        CASES[name].load(envelope.seal(format, 2, header, arrays))
    with pytest.raises(CorruptDataError, match=f"not a {format}"):
        CASES[name].load(envelope.seal("sparsiflow graph sketch", 1, header, arrays))


def test_an_odd_header_under_a_right_checksum_gives_only_our_errors(name):
    format, header, arrays = opened(name)
    refused = set()
    for key in header:
        for value in ODD_VALUES:
            try:
                CASES[name].load(envelope.seal(format, 1, {**header, key: value}, arrays))
            except SparsiflowError:
                refused.add(key)
    assert refused >= header.keys() - {"engine"}


def test_an_array_that_does_not_fit_is_refused(name):
    format, header, arrays = opened(name)
    for key in list(arrays)[-3:]:
        others = {other: array for other, array in arrays.items() if other != key}
        for misfit in ({}, {key: arrays[key][: len(arrays[key]) // 2]}, {key: arrays[key].astype(np.float32)}):
            with pytest.raises(CorruptDataError):
                CASES[name].load(envelope.seal(format, 1, header, others | misfit))


def test_noise_under_a_right_checksum_is_refused_or_declined(name):
    format, header, arrays = opened(name)
    rng = np.random.default_rng(0)
    noise = {key: np.frombuffer(rng.bytes(a.nbytes), a.dtype).reshape(a.shape) for key, a in arrays.items()}
    with contextlib.suppress(CorruptDataError):
        assert not CASES[name].load(envelope.seal(format, 1, header, noise)).sparsify().report["meets_epsilon"]
