"""`--graph-field`: every update names its graph."""

import json
from types import SimpleNamespace

import msgpack
import pytest

from sparsiflow import plugins
from sparsiflow.cli import main
from sparsiflow.formats.decoder import Decoder
from sparsiflow.protocols import Field, FormatSettings, InvalidUpdateError
from sparsiflow_sketches.errors import SettingsError
from tests.support.messages import as_json, edges, event, packed, record_decoder, records, unscaled
from tests.support.registry import Registry, avro, record

EDGE = {"source": 1, "target": 2}


def row(tenant, **more):
    return EDGE | {"weight": 3, "tenant": tenant} | more


def by_tenant(**settings):
    return record_decoder(**{"graph_field": "tenant"} | settings)


def graphs(batch):
    return list(zip(batch.sign.tolist(), map(str, batch.columns["graph"].tolist()), strict=True))


@pytest.mark.parametrize("encode", [as_json, msgpack.packb])
def test_single_updates_and_batches_name_their_graphs(encode):
    messages = [
        row("é/a"),
        row(7.0, op="update", old_weight=1),
        row("7", target=[2, 3]),
        row(["a", "007"], op="delete"),
        row(packed([5] * 70, "int8"), target=packed(range(2, 72), "int32")),
    ]
    batch = by_tenant().batch([records(*map(encode, messages))])
    assert graphs(batch) == [(1, "é/a"), (-1, "7"), *[(1, "7")] * 3, (-1, "a"), (-1, "007"), *[(1, "5")] * 70]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (EDGE, "tenant is missing; if the graph has another key, give --graph-field"),
        (row(None), "tenant: expected .* got null"),
        (row(True), "tenant: expected .* got bool"),
        (row(""), "the graph's name is empty"),
        (row(1.5), "the graph's name must be an integer or a text"),
        (row("é" * 2049), "the graph's name is longer than 4096 bytes"),
    ],
)
def test_an_update_without_a_usable_name_is_refused(message, cause):
    decoder, run = by_tenant(), records(message)
    for read in (lambda: decoder.batch([run]), lambda: decoder.rows(run)):
        with pytest.raises(InvalidUpdateError, match=cause):
            read()
    assert decoder.names_ends(run)
    assert decoder.graphs_of(run) == []


@pytest.mark.parametrize(
    ("path", "key", "header"),
    [
        ("@key", b"7", b"x"),
        ("@key", (7).to_bytes(8), b"x"),
        ("@key.shop", {"shop": 7, "id": 1}, b"x"),
        ("@key.shop", {"schema": {"type": "struct"}, "payload": {"shop": "7"}}, b"x"),
        ("@header.shop.id", b"x", b"7"),
    ],
)
@pytest.mark.parametrize(
    ("format", "value"),
    [
        ("native", EDGE),
        ("native", EDGE | {"target": [2]}),
        ("native", {"schema": {"type": "struct"}, "payload": EDGE}),
        ("debezium", event("c", after=EDGE)),
    ],
)
def test_a_key_or_a_header_names_the_graph(format, value, path, key, header):
    decoder, labels = record_decoder(graph_field=path, format=format), {"keys": [key], "headers": [{"shop.id": header}]}
    batch = decoder.batch([run := records(value, **labels)])
    assert (graphs(batch), edges(batch), decoder.notices(run)) == ([(1, "7")], [(1, "1", "2", 1, "")], [])
    assert decoder.graphs_of(records(b"{cut off", **labels)) == decoder.graphs_of(records({}, **labels)) == ["7"]
    with pytest.raises(InvalidUpdateError, match="is missing: the record has no"):
        decoder.batch([records(value)])
    assert decoder.graphs_of(records(value)) == []


def test_a_name_in_the_key_does_not_depend_on_the_other_records():
    values = [EDGE, EDGE | {"op": "update", "old_weight": 1, "weight": 2}, None, EDGE | {"@key": "own"}]
    keys, expected = [b"a", b"b", b"c", b"d"], [(1, "a"), (-1, "b"), (1, "b"), (1, "own")]
    decoder = record_decoder(graph_field="@key")
    assert graphs(decoder.batch([records(*values[:3], keys=keys[:3])])) == expected[:3]
    assert graphs(decoder.batch([records(*values, keys=keys)])) == expected
    for key, cause in [(b"", "the graph's name is empty"), (b"\xff\xfe\xfd", "@key: expected"), (b'{"a":1}', "@key")]:
        with pytest.raises(InvalidUpdateError, match=cause):
            decoder.batch([records(EDGE, EDGE, keys=[b"a", key])])


@pytest.mark.parametrize("format", ["native", "debezium"])
def test_it_goes_with_a_time_and_with_the_kind_rows(format):
    settings = FormatSettings(graph_field="meta.shop", time_field="at", format=format)
    value = {"row": 4, "meta": json.dumps({"shop": "a"}), "at": 1_700_000_000}
    run = records(value if format == "native" else event("c", after=value))
    batch = Decoder(plugins.find("kinds", "rows")(), settings).batch([run])
    assert (graphs(batch), batch.columns["row"].tolist()) == ([(1, "a")], [4])
    assert batch.columns["time"].view("i8").tolist() == [1_700_000_000_000]


def test_a_record_that_removes_its_row_needs_no_graph():
    gone = [None, {"op": "delete"}, {"__deleted": "true", "tenant": ""}, {"closed": True}, {"weight": None}]
    batch, is_edge = by_tenant(deleted_when=("closed",)).rows(records(*gone, row("a")))
    assert (graphs(batch), is_edge.tolist()) == ([(1, "a")], [False] * 5 + [True])
    gone = [None, event("d", {"id": 1}), event("u", after={"closed": True}), event("u", after=row(None))]
    decoder = by_tenant(deleted_when=("closed",), format="debezium")
    batch, is_edge = decoder.rows(records(*gone, event("u", after=row("a"))))
    assert (graphs(batch), is_edge.tolist()) == ([(1, "a")], [False] * 4 + [True])


@pytest.mark.parametrize("logged", [dict, json.dumps], ids=["a row", "a MongoDB document"])
@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("a", "b", [(-1, "a"), (1, "b")]),
        (0, 1, [(-1, "0"), (1, "1")]),
        ("a", None, [(-1, "a")]),
        (None, "b", [(1, "b")]),
    ],
)
def test_an_update_moves_a_row_between_graphs(logged, old, new, expected):
    run = records(event("u", logged(row(old)), logged(row(new))))
    assert graphs(by_tenant(format="debezium").batch([run])) == expected


@pytest.mark.parametrize(
    "change",
    [
        event("d", EDGE),
        event("u", EDGE, EDGE | {"tenant": "a"}),
        event("d", json.dumps(EDGE)),
        *(event("d", EDGE | {"tenant": blank}) for blank in (None, "", 0)),
        *(event("u", EDGE | {"tenant": blank}, {"source": 1, "target": 3, "tenant": 5}) for blank in (None, "", 0)),
    ],
)
def test_an_old_row_that_may_lack_its_graph_is_refused(change):
    decoder = by_tenant(format="debezium")
    with pytest.raises(InvalidUpdateError, match="needs the whole old row: give --upsert"):
        decoder.batch([records(change)])
    assert decoder.graphs_of(records(change)) == []


def test_an_old_row_that_is_only_a_key_with_the_graph_is_refused_in_that_graph():
    decoder, run = by_tenant(format="debezium"), records(event("d", {"tenant": "a", "source": None, "target": None}))
    with pytest.raises(InvalidUpdateError, match="needs the whole old row"):
        decoder.batch([run])
    assert decoder.graphs_of(run) == ["a"]


def test_the_schema_of_a_change_event_names_its_graph():
    decoder = record_decoder(graph_field="source.schema", format="debezium")
    run = records(event("c", after=EDGE, schema="a"), event("u", EDGE, EDGE, schema="b"))
    assert graphs(decoder.batch([run])) == [(1, "a"), (-1, "b"), (1, "b")]
    for change in (event("u", None, EDGE, schema="b"), event("d", schema="b")):
        assert decoder.graphs_of(records(change)) == ["b"]
    with pytest.raises(InvalidUpdateError, match=r"neither the row nor the event has a graph at source\.schema"):
        decoder.batch([records(event("c", after=EDGE))])


@pytest.mark.parametrize(
    ("format", "value", "names"),
    [
        ("native", row(7.0, weight=-1), ["7"]),
        ("native", b'{"tenant": "a", "weight": NaN}', ["a"]),
        ("native", row(["a", 7, "7", "a"], op="shrug"), ["a", "7"]),
        ("native", row(packed([5, 5], "int8"), op="shrug"), ["5"]),
        ("native", {"schema": None, "payload": {"tenant": "a"}}, ["a"]),
        ("native", row(["a", None]), []),
        ("native", row({"id": 1}), []),
        ("native", b'{"tenant": "shop 1", "source": ', []),
        ("native", b"", []),
        ("native", None, []),
        ("debezium", event("u", row("a"), row("b", weight="much")), ["a", "b"]),
        ("debezium", event("c", after=row("b", weight=-1)), ["b"]),
        ("debezium", event("u", None, row("b")), []),
        ("debezium", event("t"), []),
        ("debezium", [1], []),
    ],
)
def test_the_graphs_of_a_refused_record(format, value, names):
    assert by_tenant(format=format).graphs_of(records(value)) == names
    assert record_decoder(format=format).graphs_of(records(value)) == []


@pytest.mark.parametrize(
    ("path", "values", "header"),
    [
        ("type", [{"type": "add"}, {"type": "remove"}], None),
        ("count", [{"count": 2}, {"count": 3}], None),
        ("@type", [{"@type": "Followed"}, {"@type": "Unfollowed"}], None),
        ("@header.ce_type", [{}, {}], "ce_type"),
        ("@type", [{}, {}], "ce_type"),
    ],
)
def test_the_field_that_names_the_graph_is_not_doubted_as_unread(path, values, header):
    headers = header and [{header: b"link.created"}, {header: b"link.deleted"}]
    run = records(*(EDGE | value for value in values), headers=headers)
    assert record_decoder().notices(run)
    assert record_decoder(graph_field=path).notices(run) == []


def test_what_it_does_not_work_with_is_refused_by_name():
    with pytest.raises(SettingsError, match="--graph-field does not work with --format arrows"):
        by_tenant(format="arrows")
    with pytest.raises(SettingsError, match="--graph-field does not work with a --kind that has a field named graph"):
        Decoder(SimpleNamespace(fields=[Field("graph", "name")]), FormatSettings(graph_field="tenant"))
    with pytest.raises(SettingsError, match="--graph-field and --source-field both read"):
        record_decoder(graph_field="source")
    with pytest.raises(SettingsError, match="--graph-field cannot be -"):
        record_decoder(graph_field="-")


@pytest.mark.parametrize("path", ["tenant", "@key"])
@pytest.mark.parametrize("many", [1, 2, 70])
@pytest.mark.parametrize("marks", [(), ("closed",)])
def test_each_update_has_the_place_of_its_message(path, many, marks):
    batch_of_many = row("a", target=list(range(2, 2 + many)) if many > 1 else 2)
    values = [row("a"), None, row("a", closed=True), row("a", op="update", old_weight=1), row("a"), batch_of_many]
    decoder = record_decoder(graph_field=path, deleted_when=marks)
    runs = [records(*values[:2], keys=[b"a"] * 2), records(*values[2:], keys=[b"a"] * 4)]
    places = decoder.batch(runs, [True, True, True, False, True]).columns["@message"]
    assert places.tolist() == [0, *[1] * (not marks), 2, 2, *[3] * many]
    assert "@message" not in decoder.rows(runs[0])[0].columns


def test_each_change_has_the_place_of_its_event():
    run = records(event("c", after=row("a")), event("m"), event("u", row("a"), row("b")), event("d", row("b")))
    assert by_tenant(format="debezium").batch([run]).columns["@message"].tolist() == [0, 2, 2, 3]


def test_a_schemas_record_or_key_names_the_graph():
    value, key = record("Edge", source="long", target="long", tenant=["null", "string"]), record("Key", shop="int")
    proto = 'syntax = "proto3"; message Edge { int64 source = 1; int64 target = 2; string tenant = 3; }'
    with Registry() as registry:
        in_avro, in_proto = registry.add(value), registry.add(proto, "PROTOBUF") + b"\0\x08\x01\x10\x02"
        values = in_avro + avro(value, EDGE | {"tenant": "a"}), in_proto + b"\x1a\x01b"
        run = records(*values, keys=[registry.add(key) + avro(key, {"shop": shop}) for shop in (7, 8)])
        decoder = by_tenant(schema_registry=registry.url)
        assert graphs(decoder.batch([run])) == graphs(decoder.rows(run)[0]) == [(1, "a"), (1, "b")]
        assert [decoder.graphs_of(records(one)) for one in values] == [["a"], ["b"]]
        for nameless, cause in [(in_avro + avro(value, EDGE), "got null"), (in_proto, "name is empty")]:
            with pytest.raises(InvalidUpdateError, match=cause):
                decoder.batch([records(nameless)])
        by_key = by_tenant(schema_registry=registry.url, graph_field="@key.shop")
        assert graphs(by_key.batch([run])) == [(1, "7"), (1, "8")]
        registry.fault = 503, b"later"
        assert by_tenant(schema_registry=registry.url).graphs_of(records(values[0])) == []


def test_a_decimal_in_connects_wrapper_names_the_graph_by_its_number():
    column = {"field": "tenant", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}
    run = records({"schema": {"fields": [column]}, "payload": row(unscaled(300))})
    assert (graphs(by_tenant().batch([run])), by_tenant().graphs_of(run)) == ([(1, "300")], ["300"])


@pytest.mark.parametrize(
    "command",
    ["sparsify", "sparsify --window 1h", "replay --window 1h --every 1h", "send --transport file --topic in"],
)
def test_the_commands_that_read_files_refuse_it(command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPARSIFLOW_BOOTSTRAP_SERVERS", "topics")
    (tmp_path / "edges.jsonl").write_bytes(as_json(row("a", time=1_700_000_000)))
    assert main([*command.split(), "edges.jsonl", "--graph-field", "tenant"]) == 2
    assert "--graph-field is for `run` and `preview`" in capsys.readouterr().err
