"""Rows and the paper's engine through `sparsiflow sparsify`."""

import json

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.rows_honesty import true_error
from sparsiflow.cli import main
from tests.support.sketches import matrix
from tests.support.updates import laplacian
from tests.support.updates import true_error as graph_error

MATRIX = matrix(900)
LIVE = np.arange(900) % 4 > 0


@pytest.fixture(autouse=True)
def updates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [f"insert,{row}" for row in range(900)] + [f"delete,{row}" for row in np.flatnonzero(~LIVE)]
    (tmp_path / "rows.csv").write_text("\n".join(["op,row", *lines]))
    np.save("m.npy", MATRIX)
    sp.save_npz("m.npz", sp.csr_array(MATRIX))
    np.savetxt("m.txt", MATRIX)
    np.savetxt("m.csv", np.c_[np.arange(900), MATRIX], delimiter=";")


def sparsify(stream, *flags):
    assert main(["sparsify", stream, "-o", "out.csv", "--report", "report.json", "--seed", "1", *flags]) == 0
    with open("report.json") as report:
        return np.genfromtxt("out.csv", delimiter=",", names=True, dtype=None), json.load(report)


@pytest.mark.parametrize(
    "flags",
    [
        ["m.npy"],
        ["m.npz"],
        ["m.txt"],
        ["m.csv", "--dictionary-options", "separator=semicolon columns=2-3"],
        [f"python:{__name__}:MATRIX"],
        ["m.npy", "--max-edges", "9"],
        ["m.npy", "--engine", "paper"],
    ],
    ids=" ".join,
)
def test_rows(flags):
    out, report = sparsify("rows.csv", "--epsilon", "0.6", "--dictionary", *flags)
    assert out.dtype.names == ("row", "weight")
    assert LIVE[out["row"]].all()
    assert len(out) == 9 if "--max-edges" in flags else len(out) < 150
    assert report["error"] == pytest.approx(true_error(MATRIX, LIVE * 1, out["row"], out["weight"]), abs=1e-6)
    assert report["meets_epsilon"]
    assert (report.get("engine") == "paper") == ("paper" in flags)


def test_a_graph_by_the_papers_engine():
    nx.write_edgelist(nx.complete_graph(70), "edges.txt", data=False)
    out, report = sparsify("edges.txt", "--engine", "paper", "--epsilon", "0.6")
    error = graph_error(70 * np.eye(70) - 1, laplacian(70, out["source"], out["target"], out["weight"]))
    assert (report["engine"], report["error"]) == ("paper", pytest.approx(error))
    assert 0 < error <= 0.6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["rows.csv", "--dictionary", "short.npy"], "row 100 is not in the dictionary"),
        (["rows.csv", "--dictionary", "python:no_such_module:rows"], "No module named 'no_such_module'"),
        (["rows.csv", "--kind", "rows"], "give --dictionary"),
        (["path.txt", "--engine", "paper"], "at most 512 vertices"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(arguments, cause, tmp_path, capsys):
    np.save("short.npy", MATRIX[:100])
    nx.write_edgelist(nx.path_graph(5000), "path.txt", data=False)
    assert main(["sparsify", *arguments, "-o", "out.csv"]) != 0
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()
