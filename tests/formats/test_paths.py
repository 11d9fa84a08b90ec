"""Topics as they are: --source-field and the like."""

import pytest

from sparsiflow.protocols import InvalidUpdateError
from sparsiflow_sketches.errors import SettingsError
from tests.support.messages import decode, decoder, edges

PAYMENT = {"payer": {"id": "ada", "bank": 1}, "payee": {"id": "bo"}, "sum": {"value": 9.5}, "kind": "add", "ref": 7}
PATHS = {"source_field": "payer.id", "target_field": "payee.id", "weight_field": "sum.value", "op_field": "kind"}


def test_fields_are_found_by_path():
    batch = decode(PAYMENT, PAYMENT | {"kind": "remove", "ref": None}, **PATHS, id_field="ref")
    assert edges(batch) == [(1, "ada", "bo", 9.5, "7"), (-1, "ada", "bo", 9.5, "")]


def test_only_an_update_needs_its_old_weight():
    messages = PAYMENT, PAYMENT | {"was": None}, PAYMENT | {"kind": "update", "was": {"value": 2}}
    batch = decode(*messages, **PATHS, old_weight_field="was.value")
    assert [(sign, weight) for sign, _, _, weight, _ in edges(batch)] == [(1, 9.5), (1, 9.5), (-1, 2), (1, 9.5)]


@pytest.mark.parametrize(("path", "missing"), [("sum.amount", "sum.amount"), ("total.value", "total")])
def test_a_mistyped_path_does_not_pass_for_the_default(path, missing):
    with pytest.raises(InvalidUpdateError, match=f"^{missing} is missing.*--weight-field"):
        decode(PAYMENT, **PATHS | {"weight_field": path})


def test_a_dash_ignores_a_key():
    message = {"source": 1, "target": 2, "id": {"event": 5}, "weight": "heavy", "action": "click"}
    assert edges(decode(message, id_field="-", weight_field="-", op_field="-")) == [(1, "1", "2", 1, "")]


def test_a_given_path_takes_a_key_from_its_default():
    assert edges(decode({"id": 1, "source": 2}, source_field="id", target_field="source")) == [(1, "1", "2", 1, "")]


def test_keys_may_hold_dots_and_spaces_and_lead_to_columns():
    batch = decode({"a.b": {"from who": [1, 2]}, "target": 3}, source_field=r"a\.b.from who")
    assert [edge[1:3] for edge in edges(batch)] == [("1", "3"), ("2", "3")]


def test_a_row_is_found_by_path():
    assert decode({"item": {"number": 4}}, kind="rows", row_field="item.number").columns["row"].tolist() == [4]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"source_field": "a", "target_field": "a.b"}, "both read the key a"),
        ({"source_field": "target"}, "both read the key target"),
        ({"source_field": "-"}, "every update needs its source"),
        ({"row_field": "r"}, "--row-field does not apply"),
        ({"format": "debezium", "op_field": "x"}, "--op-field does not apply"),
        ({"format": "avro"}, "no format is named 'avro'; installed: .*debezium"),
    ],
)
def test_settings_that_cannot_work_are_refused_at_the_start(settings, cause):
    with pytest.raises(SettingsError, match=cause):
        decoder(**settings)
