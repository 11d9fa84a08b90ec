import msgpack
import numpy as np
import pytest

from sparsiflow.formats.native import MAX_UPDATES
from sparsiflow.formats.parsing import MAX_DEPTH
from sparsiflow.protocols import InvalidUpdateError
from tests.support.messages import as_json, decode, edges, packed

EDGE = {"source": 1, "target": 2}
encodings = pytest.mark.parametrize("encode", [msgpack.packb, as_json], ids=["msgpack", "json"])


@encodings
@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (EDGE, [(1, "1", "2", 1, "")]),
        (EDGE | {"op": "delete", "weight": 2.5, "id": "tx"}, [(-1, "1", "2", 2.5, "tx")]),
        (EDGE | {"op": "REMOVE", "weight": "12.50", "id": None, "time": [{}]}, [(-1, "1", "2", 12.5, "")]),
        (
            EDGE | {"op": "update", "old_weight": 3, "weight": 4, "id": 9},
            [(-1, "1", "2", 3, "9"), (1, "1", "2", 4, "9")],
        ),
        ({"source": "007", "target": 2**64 - 1, "weight": 2**53}, [(1, "007", str(2**64 - 1), 2**53, "")]),
        ({"source": "a\0b", "target": ["é", 7], "weight": 0}, [(1, "a\0b", "é", 0, ""), (1, "a\0b", "7", 0, "")]),
        (EDGE | {"op": [1, 0, -1]}, [(sign, "1", "2", 1, "") for sign in (1, -1, -1)]),
        (
            {"op": packed([1, -1], "int8"), "source": packed([-5, 6], "int16"), "target": "x"},
            [(1, "-5", "x", 1, ""), (-1, "6", "x", 1, "")],
        ),
        (
            {"source": packed([2**63], "uint64"), "target": [1], "weight": packed([0.5], "float32")},
            [(1, str(2**63), "1", 0.5, "")],
        ),
        ({"source": [], "target": []}, []),
    ],
)
def test_a_message_gives_its_updates(encode, message, expected):
    assert edges(decode(message, encode=encode)) == expected


@encodings
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weight": -1}, "weight -1.0 is negative"),
        ({"weight": float("nan")}, "NaN"),
        ({"weight": float("inf")}, "infinite"),
        ({"weight": packed([1, np.nan], "float64")}, "NaN"),
        ({"weight": None}, "weight: .* got null"),
        ({"weight": True}, "weight: .* got bool"),
        ({"weight": "heavy"}, "not a number"),
        ({"weight": [0.5, 2**53 + 1]}, r"weight\[1\]: .*9007199254740992"),
        ({"weight": packed([2**53 + 1], "int64")}, "above 2.53"),
        ({"source": 1.5}, "source must be an integer or a text"),
        ({"source": 1e16}, "too large to be exact"),
        ({"source": [1, None]}, r"source\[1\]: .* got null"),
        ({"source": ""}, "source is empty"),
        ({"source": "x" * 4097}, "4096"),
        ({"id": "é" * 2049}, "id is longer than 4096 bytes"),
        ({"source": {"id": 5}}, "source is an object; give the path"),
        ({"source": packed([2**24], "float32")}, "too large to be exact"),
        ({"source": {"type": "int32", "data": b"abc"}}, "no whole number of int32"),
        ({"source": [1], "target": [1, 2]}, "differ in length: source has 1, target has 2"),
        ({"source": packed(np.zeros(MAX_UPDATES + 1), "uint8")}, "the limit is 4,194,304"),
        ({"op": "upsert"}, "op is 'upsert'"),
        ({"op": packed([1, 0], "int8")}, "1 for an insert, -1 for a delete"),
        ({"op": packed([255], "uint8")}, "1 for an insert, -1 for a delete"),
        ({"op": "update", "weight": 2}, "both old_weight and weight"),
        ({"op": "update", "old_weight": 2}, "both old_weight and weight"),
        ({"op": "update", "old_weight": -2, "weight": 1}, "old_weight -2.0 is negative"),
        ({"old_weight": 2, "weight": 1}, 'needs "op": "update"'),
        ({"Weight": 2}, "--weight-field Weight"),
        ({"action": "delete"}, "--op-field action"),
        ({"sparsiflow": 2}, "upgrade"),
    ],
)
def test_a_bad_value_is_refused_by_name_whatever_is_beside_it(encode, change, cause):
    for neighbours in ([], [EDGE, EDGE | {"op": "update", "weight": [1.5, 2], "old_weight": 1}]):
        with pytest.raises(InvalidUpdateError, match=cause):
            decode(*neighbours, EDGE | change, encode=encode)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "empty"),
        (b"1,2", "neither a JSON object nor a msgpack map|expected object"),
        (b"[1, 2]", "expected object, got array"),
        (b'{"source": 1}', "target is missing.*--target-field"),
        (b'{"source": 1' + b"0" * 5000 + b', "target": 2}', "source"),
        (b'{"source": 1, "target": 2', "not valid JSON"),
        (as_json(EDGE) * 2, "trailing"),
        (msgpack.packb(EDGE)[:-1], "not valid msgpack"),
        (b'{"source": "\xff", "target": 2}', "UTF-8"),
        (b"\0\0\0\0\x07\x02\x04", "schema registry"),
        (as_json({"before": None, "after": EDGE, "source": {}, "op": "c", "ts_ms": 1}), "--format debezium"),
    ],
)
def test_bytes_that_are_no_message_are_refused(message, cause):
    with pytest.raises(InvalidUpdateError, match=cause):
        decode(message)


@pytest.mark.parametrize(
    "nested",
    [
        lambda depth: b'{"source":1,"target":2,"x":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}",
        lambda depth: msgpack.packb(EDGE | {"x": 0})[:-1] + b"\x91" * (depth - 2) + b"\x90",
    ],
    ids=["json", "msgpack"],
)
def test_nesting_is_limited(nested):
    assert len(decode(nested(MAX_DEPTH))) == 1
    for depth in (MAX_DEPTH + 1, 1_000_000):
        with pytest.raises(InvalidUpdateError, match="more than 256 levels"):
            decode(nested(depth))


@encodings
def test_many_brackets_are_not_deep_nesting(encode):
    assert len(decode(EDGE | {"wide": [[]] * 1000, "text": "[{" * 1000}, encode=encode)) == 1


def test_encodings_mix_and_json_may_have_a_mark_and_spaces():
    assert len(decode(EDGE, b"\xef\xbb\xbf" + as_json(EDGE), b"\n " + as_json(EDGE) + b"\r\n")) == 3


@pytest.mark.parametrize("source", [1, [1], packed([1], "uint8")])
def test_columns_have_the_types_that_sketches_are_promised(source):
    batch = decode({"source": source, "target": 2, "weight": 3})
    assert batch.sign.dtype == np.int8
    assert {key: column.dtype for key, column in batch.columns.items()} == {
        "source": np.int64,
        "target": np.int64,
        "weight": np.float64,
    }


@encodings
def test_rows_come_single_batched_or_packed(encode):
    messages = {"row": 3}, {"op": "delete", "row": [4, 5]}, {"row": packed([2**40], "uint64")}
    batch = decode(*messages, encode=encode, kind="rows")
    assert (batch.sign.tolist(), batch.columns["row"].tolist()) == ([1, -1, -1, 1], [3, 4, 5, 2**40])


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ({"row": -1}, "row: expected int >= 0"),
        ({"row": packed([-1], "int8")}, "row must be from 0"),
        ({"row": packed([2**63], "uint64")}, "row must be from 0"),
        ({"row": 1.5}, "whole number"),
        ({"row": 1, "weight": 2}, "weight would go unread; give --weight-field - "),
        ({"row": 1, "op": "update"}, "old_weight"),
        (EDGE, "row is missing"),
    ],
)
def test_a_bad_row_is_refused(message, cause):
    with pytest.raises(InvalidUpdateError, match=cause):
        decode(message, kind="rows")


def test_short_packed_messages_give_together_what_each_gives_alone():
    targets = [packed([250, 3], "uint8"), packed([-4], "int8"), packed([2**63 + 1], "uint64"), packed([9], "int64")]
    targets += [packed([5, 6], "float32"), packed([], "int8"), packed(range(5000), "int32"), [7, "x"]]
    others = [{}, {"source": "hub"}, {"weight": 2}, {"weight": "2.5"}, {"op": "delete"}, {"id": 1}, {"id": "a"}]
    others += [{"op": "update", "old_weight": 1, "weight": 3}]
    messages = [{"source": 1, "target": target} | other for other in others for target in targets]
    for order in (messages, sorted(messages, key=lambda message: str(message["target"]))):
        assert edges(decode(*order)) == [edge for message in order for edge in edges(decode(message))]
    with pytest.raises(InvalidUpdateError, match="source is empty"):
        decode(messages[0], messages[0] | {"source": ""})
