"""Seeded properties of the parsers. benchmarks/fuzz.py searches longer, guided by coverage."""

import random
from pathlib import Path

import msgpack
import numpy as np
import pytest

from sparsiflow import SparsiflowError
from sparsiflow.formats.encoding import encode
from sparsiflow.protocols import Batch, InvalidUpdateError, Texts
from tests.support.messages import as_json, decode, decoder, edges, packed

EXAMPLES = Path(__file__).parents[2] / "schemas" / "examples"


def random_message(draw):
    """A valid message of any shape, and the updates that it stands for."""
    length = draw.choice([1, 1, 2, 5, 70])
    pools = {
        "op": draw.choice([["insert", "delete"], ["insert", "delete", "update"]]),
        "source": draw.choice([[0, 255], [-3, 2**63 - 1], ["a", 7, "é", 2**63]]),
        "target": draw.choice([[1, 2], ["x", "007"]]),
        "weight": draw.choice([[1, 2**53], [0.1, 3, 0]]),
        "old_weight": [4, 5],
        "id": draw.choice([[8, 9], [None, "tx"]]),
    }
    optional = ["id"] if "update" in pools["op"] else ["op", "weight", "id"]
    left_out = {key for key in optional if draw.random() < 0.5} | ({"old_weight"} if "op" in optional else set())
    message, columns = {}, {"op": ["insert"] * length, "weight": [1] * length, "id": [None] * length}
    for key in [key for key in pools if key not in left_out]:
        scalar = draw.random() < (0.4 if key != "source" or length == 1 else 0)
        columns[key] = [draw.choice(pools[key])] * length if scalar else draw.choices(pools[key], k=length)
        packs = all(isinstance(value, int) and value < 2**63 for value in columns[key]) and draw.random() < 0.3
        message[key] = columns[key][0] if scalar else packed(columns[key], "int64") if packs else columns[key]
    expected = []
    for at, op in enumerate(columns["op"]):
        ends, id = (str(columns["source"][at]), str(columns["target"][at])), str(columns["id"][at] or "")
        if op == "update":
            expected.append((-1, *ends, columns["old_weight"][at], id))
        expected.append((-1 if op == "delete" else 1, *ends, columns["weight"][at], id))
    return draw.choice([msgpack.packb, as_json])(message), expected


@pytest.mark.parametrize("seed", range(5))
def test_a_poll_is_its_messages_in_order(seed):
    draw, native = random.Random(seed), decoder()
    for _ in range(100):
        messages, expected = zip(*(random_message(draw) for _ in range(draw.randint(1, 6))), strict=True)
        assert edges(native.decode(messages)) == [update for updates in expected for update in updates]


def damaged(draw, message):
    data = bytearray(message)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(data) + 1)
        data[at : at + draw.randint(0, 2)] = draw.choice([b"", b"-", b"[", b"null", b"1e999", draw.randbytes(1)])
    return bytes(data)


@pytest.mark.parametrize(
    ("examples", "settings"),
    [("edges-*", {}), ("rows-*", {"kind": "rows"}), ("debezium-*", {"format": "debezium"})],
    ids=["edges", "rows", "debezium"],
)
def test_a_damaged_message_is_read_or_refused_alike_alone_and_in_company(examples, settings):
    draw, format = random.Random(0), decoder(**settings)
    good = [path.read_bytes() for path in sorted(EXAMPLES.glob(examples))]

    def count(*messages):
        try:
            return len(format.decode(messages))
        except InvalidUpdateError:
            return None
        except SparsiflowError as error:
            assert "truncated" in str(error)  # noqa: PT017

    outcomes = set()
    for _ in range(3000):
        message, neighbour = damaged(draw, draw.choice(good)), draw.choice(good)
        alone = count(message)
        assert count(neighbour, message) == (None if alone is None else alone + count(neighbour))
        outcomes.add(alone is None)
    assert outcomes == {True, False}


@pytest.mark.parametrize("names", ["small", "wide", "texts", "long texts"])
def test_what_send_encodes_comes_back_and_fits_a_broker(names):
    draw, length = np.random.default_rng(0), 600 if names == "long texts" else 120_000
    source = draw.integers(0, 200, length) if names == "small" else draw.integers(-(2**63), 2**63, length)
    if "texts" in names:
        source = Texts.of([f"é{name}".ljust(4095 if names == "long texts" else 0, "x") for name in source.tolist()])
    weight = draw.integers(0, 2**53, length).astype(float) if names == "small" else draw.random(length)
    columns = {"source": source, "target": source[::-1], "weight": weight}
    batch = Batch(draw.choice(np.array([1, -1], np.int8), length), columns)
    messages = list(encode(batch))
    assert len(messages) > 1
    assert max(map(len, messages)) < 950_000
    assert edges(decode(*messages)) == edges(batch)
