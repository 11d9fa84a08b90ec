"""METIS, GraphML, GML and Pajek are read, and the field's other formats are refused by name."""

import gzip

import networkx as nx
import pytest

from sparsiflow import cli
from sparsiflow.files.errors import FileError
from sparsiflow.files.text import source
from tests.support.files import saved, totals, updates

WEIGHTED = totals([(1, 2, 5), (2, 4, 3)])
NAMED = totals([("Zoë", "b c", 2.5), ("b c", "007", 1)])
GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}<graph edgedefault="directed">{}</graph></graphml>'
KEY = '<key id="k" for="edge" attr.name="{}" attr.type="{}">{}</key>'


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.graph", "% note\n4 2 001\n2 5\n1 5 4 3\n\n% more\n2 3\n", WEIGHTED),
        ("a.metis", "4 2 11 2\n8 8 2 5\n8 8 1 5 4 3\n8 8\n8 8 2 3\n\n\n", WEIGHTED),
        ("a.graph.gz", gzip.compress(b"4 2 111\r\n1 1 2 5\r\n1 1 1 5 4 3\r\n1 1\r\n1 1 2 3"), WEIGHTED),
        ("ring.txt", "3 3\n2 3\n1 3\n1 2\n", totals([(1, 2, 1), (2, 3, 1), (1, 3, 1)])),
        ("a.net", "% note\n*Vertices 4\n*Arcs\n1 2 5 c Blue\n*Edges\n2 4 1\n4 2 2\n", WEIGHTED),
        ("a.net", '*Network x\n*Vertices 3\n1 "Zoë" 0.1 0.2\n2 "b c"\n3 007\n*Edges\n1 2 2.5\n*Arcslist\n2 3\n', NAMED),
        ("a.net", '*vertices 4\n1 "x"\n2 "x"\n4 "y"\n*edges\n1 2 5\n2 4 3\n', WEIGHTED),
        (
            "a.gml",
            'Creator "igraph"\nVersion 1\ngraph\n[\n node [ id 1 ] node [ id 2 ] node [ id 4 ]\n'
            "edge [ source 1 target 2 value 5 ] edge [ source 2 target 4 value 1 ]"
            " edge [ source 2 target 4 value 2 ] ]",
            WEIGHTED,
        ),
        (
            "a.xml",
            "<?xml version='1.0'?><!-- note -->"
            + GRAPHML.format(
                KEY.format("Weight", "double", "<default>1.5</default>"),
                '<edge id="e" source="1" target="2"><data key="k">5</data></edge>'
                + '<edge source="2" id="e" target="4"/>' * 2,
            ),
            WEIGHTED,
        ),
    ],
)
def test_a_graph_file_gives_its_edges(tmp_path, name, content, expected):
    assert totals(updates(saved(tmp_path, content, name))) == expected


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, nx.write_pajek])
def test_what_networkx_writes(tmp_path, write):
    write(nx.Graph([("Zoë", "b c", {"weight": 2.5, "colour": "red"}), ("b c", "007", {})]), tmp_path / "graph")
    assert totals(updates(str(tmp_path / "graph"))) == NAMED


def test_our_own_graphml_comes_back(tmp_path):
    path = saved(tmp_path, "source,target,weight\nZoë,b c,2.5\nb c,007,1\n")
    assert cli.main(["sparsify", path, "-o", str(tmp_path / "out.graphml")]) == 0
    assert totals(updates(str(tmp_path / "out.graphml"))) == NAMED


def test_graphml_is_read_in_the_encoding_that_it_declares(tmp_path):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>' + GRAPHML.format("", '<edge source="Zoë" target="b"/>')
    assert updates(saved(tmp_path, text.encode("latin-1"))) == [("Zoë", "b", 1)]


def test_metis_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 64)
    graph = nx.gnm_random_graph(60, 90, seed=1)
    text = "60 90\n" + "".join(" ".join(str(other + 1) for other in graph[vertex]) + "\n" for vertex in range(60))
    assert totals(updates(saved(tmp_path, text, "a.graph"))) == totals((u + 1, v + 1, 1) for u, v in graph.edges)


def test_an_attribute_is_judged_as_a_column_is(tmp_path):
    edge = '<edge source="1" target="2"><data key="k">5</data></edge>'
    path = saved(tmp_path, GRAPHML.format(KEY.format("capacity", "int", ""), edge))
    with pytest.raises(FileError, match="'capacity' may be the weight"):
        updates(path)
    assert updates(path, columns="source,target,weight") == [("1", "2", 5)]


@pytest.mark.parametrize(
    ("name", "content", "refusal"),
    [
        ("a.graph", "3 2\n2\n1 3\n", "line 1: .*promises 2 edges.*--columns"),
        ("a.graph", "3 1\n2\n3\n\n", "not listed alike at both its ends"),
        ("a.graph", "3 1\n2\n9\n\n", "line 3: '9' is not neighbours from 1 to 3"),
        ("a.graph", "1 2\n2 3\n3 4\n", "line 3: .*--columns"),
        ("a", "*Vertices 2\n*Matrix\n0 1\n1 0\n", r"line 2: .*'\*Matrix' is not read"),
        ("a", "*Vertices 2\n*Edges\n1 2 -1\n", "edge 1: weight -1 is negative"),
        ("a", "graph [ node [ id 1 ] edge [ source 1", "not valid GML"),
        ("a", GRAPHML.format("", "<edge")[:-9], "not valid GraphML"),
        ("a", GRAPHML.format("", "</graph><graph>"), "several graphs"),
        ("a", '<?xml version="1.0"?>\n<gexf></gexf>', "GEXF"),
        ("a", '/* note */ strict graph "my net" {\n1 -- 2\n}', "DOT"),
        ("a", "# 1\n2 5\n# 2\n4 3\n", "LGL"),
        ("a", "1 ann\n2 bob\n#\n1 2\n", "TGF"),
        ("a.sif", "1 binds 2\n", "SIF"),
        ("a", "dl n=3 format=edgelist1\ndata:\n1 2\n", "UCINET"),
        ("a", "nodedef>name\n1\nedgedef>node1,node2\n1,2\n", "GDF"),
        ("a", "<http://a> <http://p> <http://b> .\n", "RDF"),
        ("a", "-- dump\nINSERT INTO edges VALUES (1, 2);\n", "SQL dump"),
        ("a", "#x.py\n# GMT Mon Jan 1\n# \n1 2 3\n2 3 4\n", "neighbours"),
        ("a.hgr", "2 3\n1 2\n2 3\n", "hypergraph"),
        ("a.g6", "Bw\n", "graph6"),
        ("a", b"ORC\x11\0\0", "ORC"),
        ("a", b"ARROW1\0\0", "Arrow"),
        ("a", b"SQLite format 3\0", "SQLite"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, name, content, refusal):
    with pytest.raises(FileError, match=refusal):
        updates(saved(tmp_path, content, name))


@pytest.mark.parametrize("text", ["# train\n1 2\n# test\n2 3\n", "graph theory\ntheory proof\n", "dl n\nORC FEA1\n"])
def test_an_edge_list_that_only_resembles_one_is_read(tmp_path, text):
    assert len(updates(saved(tmp_path, text))) == 2
