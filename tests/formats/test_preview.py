"""`sparsiflow preview`, and whether its advice works."""

import shlex

import pytest

from sparsiflow.cli import main
from tests.support.messages import as_json, event
from tests.support.pipeline import Pipeline, flags
from tests.support.registry import Registry
from tests.support.serializers import writer


@pytest.fixture
def folder(topic, tmp_path):
    with Pipeline(topic, tmp_path, transport="file", bootstrap_servers=str(tmp_path / "topics")) as pipeline:
        yield pipeline


@pytest.fixture
def preview(capsys):
    def run(pipeline, *more):
        assert main(["preview", *flags(pipeline.connection), "--input-topic", pipeline.input, *more]) == 0
        return capsys.readouterr().out

    return run


def advice(output):
    return shlex.split(output.partition("Try adding: ")[2].partition("\n")[0])


def test_each_record_stands_beside_its_updates_or_its_refusal(folder, preview):
    edge = {"source": "ada", "target": "bo\x1b[2J\x9b"}
    update = edge | {"op": "update", "old_weight": 1, "weight": 2}
    folder.send([as_json(edge), None, b"\xff\xfe", as_json(update), as_json({"source": list(range(9)), "target": 0})])
    before = {path: path.stat().st_mtime_ns for path in folder.folder.rglob("*") if path.is_file()}
    output = preview(folder, "--output-topic", folder.output, "--state-dir", str(folder.state))
    assert {path: path.stat().st_mtime_ns for path in folder.folder.rglob("*") if path.is_file()} == before
    assert not folder.state.exists()
    assert "".join(output.split("\n")).isprintable()
    for part in ("-> insert source='ada'", "(a null value)", "bytes ff fe\n  -> refused: it is neither", "and 5 more"):
        assert part in output
    assert "Of 5 records: 4 read, as 11 inserts and 1 deletes; 1 refused." in output
    assert not advice(output)


def test_a_late_delete_is_shown_and_its_mark_is_found(folder, preview):
    link = {"from": {"id": 1, "city": "x"}, "to": {"id": 2, "city": "y"}, "total_amount": 2.5}
    folder.send(as_json(link | {"id": at, "type": "follow" if at < 3000 else "unfollow"}) for at in range(3001))
    words = advice(preview(folder))
    assert shlex.join(words) == (
        "--source-field from.id --target-field to.id --weight-field total_amount --op-field type "
        "--op-words follow=insert,unfollow=delete --id-field -"
    )
    output = preview(folder, *words, "--records", "2")
    assert (output.count("-> insert"), output.count("-> delete"), advice(output)) == (1, 1, [])
    assert "Mind: the key type looks like the mark of a delete" in preview(folder, *words[:4])


ROW = {"id": 1, "src": 7, "dst": 9}


@pytest.mark.parametrize(
    ("values", "format"),
    [
        ([{"schema": None, "payload": event("c", after=ROW)}, event("d", {"id": 1})], "--format debezium "),
        ([ROW | {"__deleted": "false"}, ROW | {"__deleted": "true"}], ""),
        ([ROW, None], ""),
    ],
)
def test_a_tables_topic_needs_upsert(folder, preview, values, format):
    folder.send(map(as_json, values), keys=[b"1", b"1"])
    words = advice(preview(folder))
    assert shlex.join(words) == f"{format}--source-field src --target-field dst --upsert"
    output = preview(folder, *words)
    assert "2 read, as 1 inserts and 1 removed rows; 0 refused" in output
    assert "Mind" not in output


def test_an_empty_topic_says_so(folder, preview):
    folder.transport.create(folder.input)
    assert "no records" in preview(folder)


def test_from_avro_in_three_partitions_to_flags_that_run(pipeline, preview, tmp_path):
    pipeline.create_input(3)
    with Registry() as registry:
        write = writer("avro", registry.url, tmp_path)
        pipeline.send([write("ada", "bo", 2, "PAID")[0]])
        pipeline.send([write("bo", "cy", 3, state)[0] for state in ("PAID", "PAID", "UNDONE")], partition=2)
        assert advice(preview(pipeline)) == ["--schema-registry", "URL"]
        output = preview(pipeline, "--schema-registry", registry.url)
        assert '"payer":{"name":"ada"}' in output
        assert "With these flags: 4 read, as 3 inserts and 1 deletes; 0 refused." in output
        assert pipeline.transport.describe(pipeline.output) is None
        words = advice(output)
        guessed = {name[2:].replace("-", "_"): value for name, value in zip(words[::2], words[1::2], strict=True)}
        pipeline.catch_up(schema_registry=registry.url, **guessed)
    assert sorted(pipeline.newest().weight.tolist()) == [2, 3]


def test_the_graphs_of_a_sample_are_counted_and_kept_apart(folder, preview):
    edge = {"from": 1, "to": 2}
    tenants = ["north", "north", 7, "7", "north"]
    folder.send([*(as_json(edge | {"type": tenant}) for tenant in tenants), as_json(edge | {"type": "remove"})])
    output = preview(folder, "--graph-field", "type")
    assert advice(output) == ["--source-field", "from", "--target-field", "to"]
    assert "graphs: 3; with the most updates: 'north' (3), '7' (2), 'remove' (1)" in output
    assert "each of these graphs keeps to one partition" in output
    assert "6 vertices, 3 pairs, total weight 6" in output
    assert "Unsure" not in output
    folder.send([as_json(edge | {"type": "south", "op": "delete"})])
    output = preview(folder, "--graph-field", "type", *advice(output))
    assert "-> insert source=1 target=2 graph='north'\n" in output
    assert "Unsure: 1 deletes match no insert" in output


def test_a_graph_in_two_partitions_is_named(pipeline, preview):
    pipeline.create_input(2)
    for partition, tenants in enumerate([["a", 7], ["b", "7"]]):
        pipeline.send([as_json({"source": 1, "target": 2, "shop": tenants})], partition)
    where = f"{pipeline.input}[0] and {pipeline.input}[1]"
    assert f"graphs in several partitions: 1, such as '7' in {where}" in preview(pipeline, "--graph-field", "shop")
