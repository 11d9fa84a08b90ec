"""Messages as the newest values of keyed rows."""

import pytest

from sparsiflow.protocols import InvalidUpdateError
from tests.support.messages import as_json, decode, decoder, edges, event, packed, unscaled

ROW = {"source": "ada", "target": "bo", "weight": 5}
EDGE = (1, "ada", "bo", 5, "")


def rows(*messages, **settings):
    batch, mask = decoder(**settings).decode_rows([one if type(one) is bytes else as_json(one) for one in messages])
    return edges(batch), mask.tolist()


def flat(payload):
    weight = {"field": "weight", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    return {"schema": {"type": "struct", "fields": [weight]}, "payload": payload}


@pytest.mark.parametrize(
    "gone",
    [
        None,
        {"schema": None, "payload": None},
        ROW | {"__deleted": "true"},
        {"source": None, "__deleted": True},
        flat({"id": 1, "weight": None, "__deleted": "true"}),
        ROW | {"__op": "d"},
        {"op": "DELETE"},
        ROW | {"weight": None},
        ROW | {"weight": 0},
        ROW | {"weight": "0.00"},
    ],
)
def test_what_removes_a_row(gone):
    assert rows(ROW, gone, ROW | {"__deleted": "false"}) == ([EDGE, EDGE], [True, False, True])
    assert rows(gone) == ([], [False])


def test_an_update_needs_no_old_weight():
    assert rows(ROW | {"op": "update"}, ROW | {"op": "u", "old_weight": 2}) == ([EDGE, EDGE], [True, True])


def test_own_words_remove_a_row():
    messages = ROW | {"state": "OPEN"}, ROW | {"state": "SHUT"}
    assert rows(*messages, op_field="state", op_words="open=insert,shut=delete") == ([EDGE], [True, False])


def test_a_flattened_row_in_its_wrapper():
    wrapped = flat(ROW | {"weight": unscaled(500)})
    assert rows(wrapped) == ([EDGE], [True])
    assert edges(decode(as_json(wrapped))) == [EDGE]
    paths = {"source_field": "payload.source", "target_field": "payload.target"}
    assert rows(flat(ROW), flat(ROW | {"__deleted": "true"}), **paths)[1] == [True, False]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (ROW | {"target": ["bo", "cy"]}, "one row"),
        (ROW | {"weight": packed([1, 2], "int8")}, "one row"),
        (ROW | {"op": "pay"}, "--op-words"),
        (ROW | {"weight": -1}, "negative"),
        (b'{"op": "delete", "sour', "not valid JSON"),
        (event("d", ROW), "--format debezium"),
        (7, "expected object"),
    ],
)
def test_a_bad_row_is_refused(bad, cause):
    with pytest.raises(InvalidUpdateError, match=cause):
        rows(ROW, bad) if type(bad) is bytes else rows(bad)


def test_change_events_need_no_old_row():
    events = [event("r", after=ROW), event("u", after=ROW), event("d", {"id": 1}), None]
    events += [event("u", after=ROW | change) for change in ({"weight": None}, {"weight": 0}, {"weight": -2})]
    assert rows(*events, format="debezium") == ([EDGE, EDGE], [True, True, *[False] * 5])


def test_a_key_is_the_same_in_any_wrapper_and_a_plain_one_is_kept():
    key = decoder().row_key
    assert key(b'{"schema":{"name":"v1"},"payload":{"id":7}}') == key(b'{"schema":null,"payload":{"id":7}}')
    for plain in (b'{"id":7}', b'{"payload":1}', (5).to_bytes(8), b""):
        assert key(plain) == plain
