"""Several files and folders of parts, as Spark, Hive and `split` leave them."""

import gzip

import pyarrow as pa
import pytest

from sparsiflow.files.errors import FileError
from tests.support.files import parquet, saved, totals, updates

GRAPH = totals([(5, 7, 2), (7, 9, 3)])
LINE = '{"source": %d, "target": %d, "weight": %d}\n'
FOLDERS = {
    "spark": {
        "_SUCCESS": "",
        "._SUCCESS.crc": b"crc\0",
        "_committed_17": '{"added": ["part-0.csv"]}',
        "part-0.csv": "src,dst,weight\n5,7,2\n",
        "part-1.csv": "src,dst,weight\n",
        "part-2.csv.gz": gzip.compress(b""),
        "part-3.csv.gz": gzip.compress(b"src,dst,weight\n7,9,3\n"),
    },
    "parquet": {
        "_common_metadata": b"PAR1",
        "a.parquet": parquet(src=pa.array([], pa.null()), dst=pa.array([], pa.null())),
        "b.parquet": parquet(src=[5, 7], dst=[7, 9], weight=[2, 3]),
    },
    "hive": {"dt=2026-01-01/000000_0": "5\x017\x012\n", "dt=2026-01-02/000000_0": "7\x019\x013\n"},
    "manifests": {"0_part_00": "5|7|2\n7|9|3\n", "manifest": "{\n}", "q.csv.metadata": b"\0", "README.md": "Edges"},
    "header in the first part": {"part-9": "weight,source,target\n2,5,7\n", "part-10": "3,7,9\n"},
    "empty cells in a later part": {"a": "weight,source,target,note\n2,5,7,x\n", "b": "3,7,9,\n"},
    "by source": {"src=5/p.csv": "dst,weight\n7,2\n", "src=7/p.parquet": parquet(dst=[9], weight=[3])},
    "by source, in JSON": {"source=5/p": '{"target": 7, "weight": 2}', "source=7/p": '{"target": 9, "weight": 3}'},
    "by weight": {"weight=2/p": "u,v\n5,7\n", "weight=3/p": "7 9\n"},
    "by op": {"op=I/p": "5 7 2\n7 9 3\n1 2 1\n", "op=D/p": "1 2 1\n"},
    "by op, in JSON": {
        "_change_type=insert/p": LINE * 3 % (5, 7, 2, 7, 9, 3, 1, 2, 1),
        "_change_type=delete/p": LINE % (1, 2, 1),
    },
    "by a flag": {"is_deleted=false/p": "u,v,w\n5,7,2\n7,9,3\n1,2,1\n", "is_deleted=true/p": "u,v,w\n1,2,1\n"},
    "by plain names": {"inserts/p": "5 7 2\n7 9 3\n1 2 1\n", "deletes/p": "p edge 2 1\ne 1 2\n"},
    "by other keys": {"type=d/n=100/source=web/p": "u,v,w\n5,7,2\n", "action=click/weight=9/p": "u,v,w\n7,9,3\n"},
    "its own op first": {
        "op=delete/p": "op,u,v,w\nadd,5,7,2\n",
        "op=delete/q": '{"op": "add", ' + LINE[1:] % (7, 9, 3),
    },
}


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_is_its_parts(tmp_path, name):
    for path, content in FOLDERS[name].items():
        saved(tmp_path, content, f"in/{path}")
    assert totals(updates(str(tmp_path / "in"))) == GRAPH


def test_parts_that_a_shell_has_listed(tmp_path):
    paths = [saved(tmp_path, content, name) for name, content in FOLDERS["spark"].items() if name[0] != "."]
    assert totals(updates(paths)) == GRAPH


def test_columns_can_name_a_key_of_the_folders(tmp_path):
    saved(tmp_path, "payee\nbob\n", "in/payer=Ann%2FLee/p.csv")
    assert updates(str(tmp_path / "in"), columns="source=payer,target=payee") == [("Ann/Lee", "bob", 1)]


@pytest.mark.parametrize(
    ("other", "refusal"),
    [
        ("_delta_log/0.json", "a Delta table"),
        ("metadata/v1.metadata.json", "an Iceberg table"),
        (".hoodie/x", "a Hudi table"),
        ("delete_delta_0000002_0000002_0000/bucket_0", "transactional Hive"),
        ("_temporary/0/part-1", "has not finished"),
        ("src=5/p", "no header says which columns are left"),
    ],
)
def test_a_folder_whose_files_are_not_its_rows_is_refused(tmp_path, other, refusal):
    saved(tmp_path, "5 7\n", "in/part-0")
    saved(tmp_path, "7 9\n", f"in/{other}")
    with pytest.raises(FileError, match=refusal):
        updates(str(tmp_path / "in"))


@pytest.mark.parametrize(("name", "refusal"), [("_SUCCESS", "no file of data"), ("part-0", "is empty")])
def test_a_folder_without_data_is_refused(tmp_path, name, refusal):
    saved(tmp_path, "", f"in/{name}")
    with pytest.raises(FileError, match=refusal):
        updates(str(tmp_path / "in"))


@pytest.mark.parametrize("names", [("xaa", "xab"), ("edges-1.csv", "edges-2.csv")])
def test_a_header_holds_for_the_rest_of_a_series(tmp_path, names):
    paths = [saved(tmp_path, "n,from,to\n2,5,7\n", names[0]), saved(tmp_path, "3,7,9\n", names[1])]
    assert totals(updates(paths)) == totals(updates(paths, columns="source=from,target=to,weight=n")) == GRAPH


def test_another_file_without_a_header_is_asked_about_only_if_the_readings_differ(tmp_path):
    second = saved(tmp_path, "7,9,3\n", "more.csv")
    with pytest.raises(FileError, match=r"more\.csv, line 1: there is no header.*--columns weight,source,target"):
        updates([saved(tmp_path, "weight,source,target\n2,5,7\n"), second])
    assert totals(updates([saved(tmp_path, "target,source,weight\n5,7,2\n"), second])) == GRAPH
    assert totals(updates([saved(tmp_path, "op,source,target\nadd,5,7\nadd,5,7\n"), second])) == GRAPH
