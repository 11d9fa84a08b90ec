"""Results as files, judged by other programs' readers and by our own."""

import csv
import json
import os
import random

import networkx
import numpy as np
import pyarrow.parquet as pq
import pytest
import scipy.io
from matplotlib.image import imread

from sparsiflow import Sparsifier
from sparsiflow.files.errors import FileError
from sparsiflow.files.writing import check_output, write_result
from sparsiflow.files.writing.placing import positions
from sparsiflow.settings.files import OutputSettings
from sparsiflow_sketches.errors import SettingsError
from tests.support.files import totals, updates

ORDINARY = ["ann", "n658", "New York", "Zoë", "NA", "O'Brien", "'s-Hertogenbosch", "-7", str(2**63 - 1), "10.0.0.1"]
AT_RISK = ["=1+1", "+49 30", "-x", "@ann", "007", "1e5", "1.50", "2024-01-02", "SEPT2", "TRUE", "'007", "\t=1"]
AWKWARD = ["a,b", "a;b", 'say "hi"', "two\nlines", " padded ", "#tag", "<&>", "source", "Total"]


def graph(edges):
    source, target, weight = zip(*edges, strict=True)
    kind = object if isinstance(source[0], str) else np.int64
    return Sparsifier(np.array(source, kind), np.array(target, kind), np.array(weight, float), {"epsilon": 0.3})


def star(names):
    return [(name, "hub", at + 1 / 3) for at, name in enumerate(names)]


def written(folder, edges, name):
    write_result(graph(edges), OutputSettings(output=str(folder / name)))
    return str(folder / name)


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.mtx", "a.parquet"])
@pytest.mark.parametrize("edges", [star(ORDINARY + AT_RISK + AWKWARD), [(0, -5, 1e-90), (2**63 - 1, 0, 1e90)]])
def test_we_read_back_what_we_write(tmp_path, edges, name):
    assert totals(updates(written(tmp_path, edges, name))) == totals(edges)


def test_random_names_survive_csv(tmp_path):
    rng = random.Random(0)
    for _ in range(200):
        names = ["".join(rng.choices("''\"=+-@#%/`,;| \t\r\n01.eé", k=rng.randrange(1, 5))) for _ in range(6)]
        edges = [(u, v, 1.5) for u, v in zip(names[:3], names[3:], strict=True)]
        assert updates(written(tmp_path, edges, "a.csv")) == edges


def test_only_names_that_a_spreadsheet_would_change_get_an_apostrophe(tmp_path):
    with open(written(tmp_path, star(ORDINARY + AWKWARD + AT_RISK), "a.csv"), newline="", encoding="utf-8") as file:
        assert [row["source"] for row in csv.DictReader(file)] == ORDINARY + AWKWARD + ["'" + name for name in AT_RISK]


def test_networkx_reads_our_graphml(tmp_path):
    edges = star(ORDINARY + AT_RISK + AWKWARD)
    assert totals(networkx.read_graphml(written(tmp_path, edges, "a.graphml")).edges(data="weight")) == totals(edges)


def test_scipy_reads_our_matrix_market(tmp_path):
    matrix = scipy.io.mmread(written(tmp_path, [(1, 3, 0.5), (3, 2, 2)], "a.mtx"))
    assert matrix.toarray().tolist() == [[0, 0, 0.5], [0, 0, 2], [0.5, 2, 0]]


def test_parquet_holds_names_as_they_are(tmp_path):
    table = pq.read_table(written(tmp_path, [("007", "=a", 2)], "a.parquet"))
    assert table.to_pylist() == [{"source": "007", "target": "=a", "weight": 2}]


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    (old := tmp_path / "a.graphml").write_text("old")
    with pytest.raises(FileError, match="control character"):
        write_result(graph(star(["\x1b"])), OutputSettings(output=str(old), report=str(tmp_path / "r.json")))
    assert (os.listdir(tmp_path), old.read_text()) == (["a.graphml"], "old")


def test_a_replaced_file_keeps_its_mode_and_its_link(tmp_path):
    (real := tmp_path / "real.json").touch(0o600)
    (link := tmp_path / "link.json").symlink_to(real)
    write_result(graph(star(["a"])), OutputSettings(output=os.devnull, report=str(link)))
    assert (json.loads(real.read_text()), real.stat().st_mode & 0o777) == ({"epsilon": 0.3}, 0o600)


@pytest.mark.parametrize(
    ("settings", "refusal"),
    [
        ({"output": "in.csv"}, "would overwrite the input"),
        ({"output": "a.csv", "report": "a.csv"}, "would overwrite --output"),
        ({"output": "nowhere/a.csv"}, "does not exist"),
        ({"output": "."}, "is a folder"),
        ({"output": "a.xlsx"}, "cannot write .xlsx"),
        ({"output": "a.mtx"}, "write csv or parquet"),
        ({"plot": "a.gif"}, "--plot must end in"),
        ({"report": "-"}, "both go to stdout"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(tmp_path, monkeypatch, settings, refusal):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SettingsError, match=refusal):
        check_output(OutputSettings(**settings), ["row"], ["in.csv"])


def test_the_picture_shows_the_original_only_where_it_is_known(tmp_path):
    def orange_pixels(original):
        write_result(ring, OutputSettings(output=os.devnull, plot=str(tmp_path / "a.png")), original)
        red, _, blue, _ = imread(tmp_path / "a.png").T
        return (red - blue > 0.4).sum()

    ring = graph([(at, (at + 1) % 30, 1) for at in range(30)])
    assert orange_pixels(None) == 0
    assert orange_pixels(ring) > 100


def test_the_layout_sets_clusters_apart():
    ends = np.array(networkx.barbell_graph(20, 0).edges)
    one, other = positions(40, ends, np.ones(len(ends))).reshape(2, 20, 2)
    assert np.linalg.norm(one.mean(axis=0) - other.mean(axis=0)) > 3 * max(*one.std(axis=0), *other.std(axis=0))
