"""Networks in GraphML, GEXF, GML and Pajek."""

import gzip
from pathlib import Path

import networkx as nx
import pytest
from builders import FAULTS, crowd

import epicell
from epicell._inputs import graphs

WRITERS = [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek]


def load(text=None, cells=None, **keys):
    if text is not None:
        Path("g").write_bytes(text.encode() if isinstance(text, str) else text)
    return epicell.load(crowd(cells=cells, contacts={"n": {"network": "g", **keys}}))


def arcs(model):
    """Return the weight with which each cell can infect another, by their ids."""
    cells, (layer,) = model._space.cells, model._space.layers.values()
    pairs, name = layer.neighbours(cells, cells.existing), cells.roster.name_of
    rows = zip(pairs.source, pairs.cell, pairs.distance, strict=True)
    return {f"{name(source)}>{name(cell)}": weight for source, cell, weight in rows}


def ids(model):
    return sorted(model._space.cells.roster.ids)


def codes(model):
    return [note.code for note in model.notes if note.code.startswith("graphs.")]


@pytest.mark.parametrize(
    ("folder", "expected"),
    [
        ("network-gml", {"0>1", "1>0"}),
        ("network-graphml", {"1>2", "2>1"}),
        ("network-net", {"ana>bo", "bo>ana", "bo>cy", "cy>bo"}),
    ],
)
def test_the_smallest_files(folder, expected):
    assert arcs(epicell.load(FAULTS / "inputs" / folder / "m.yaml")).keys() == expected


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("write", WRITERS)
def test_what_networkx_writes_keeps_its_nodes_weights_and_direction(here, write, kind):
    graph = kind()
    graph.add_node("alone")
    graph.add_weighted_edges_from(
        [("José P", "007", 2.5), ("José P", "007", 1.0), ("7", "007", 1e-5)]
    )
    write(graph, "g")
    expected = {"José P>007": 3.5, "7>007": 1e-5}
    expected |= {} if graph.is_directed() else {"007>José P": 3.5, "007>7": 1e-5}
    model = load(gzip.compress(Path("g").read_bytes()), weight="weight")
    assert (arcs(model), ids(model), codes(model)) == (
        expected,
        ["007", "7", "José P", "alone"],
        [],
    )
    assert arcs(load(weight="rows"))["José P>007"] == 2
    assert codes(load()) == ["graphs.weights-unused"]


@pytest.mark.parametrize("write", WRITERS)
def test_a_layers_direction_is_never_at_odds_with_the_files_in_silence(here, write):
    write(nx.DiGraph([("a", "b")]), "g")
    model = load(directed=False)
    assert (arcs(model).keys(), codes(model)) == ({"a>b", "b>a"}, ["graphs.direction-dropped"])
    write(nx.Graph([("a", "b")]), "g")
    with pytest.raises(epicell.InputError, match="have no direction"):
        load(directed=True)


@pytest.mark.parametrize("write", WRITERS)
def test_nodes_are_a_table_of_cells(here, write):
    graph = nx.Graph([("a", "b")])
    graph.add_nodes_from([("b", {"age": "70"}), ("a", {"age": "5"}), ("c", {"age": "80"})])
    write(graph, "g")
    model = load(cells={"table": "g", "where": "age < 75"})
    assert model._space.cells.numbers("age").tolist() == [5, 70, 80]
    assert arcs(model).keys() == {"a>b", "b>a"}


def test_nodes_are_matched_with_a_table_by_label_or_else_by_id(here):
    text = 'graph [directed 1 node [id 0 label "1"] node [id 1 label "2"] edge [source 0 target 1]]'
    for rows, arc, notes in [("2\n1\n0", "1>2", []), ("1\n0", "0>1", ["graphs.matched-by"])]:
        Path("p.csv").write_text(f"id\n{rows}\n")
        model = load(text, cells={"table": "p.csv"})
        assert (list(arcs(model)), codes(model)) == ([arc], notes)
    Path("p.csv").write_text("id\n2\n5\n")
    with pytest.raises(epicell.InputError, match="'1'"):
        load(cells={"table": "p.csv"})


MIXED = {"a>b": 2, "b>c": 1, "c>b": 1}
ODD_FILES = {
    "graphml with defaults, nesting, a repeated edge id and mixed directions": (
        """<!-- by hand --><graphml xmlns:xsi="x">
        <key id="w" attr.name="weight" attr.type="int"><default>1</default></key>
        <key id="age" for="node" attr.type="int"/><graph edgedefault="undirected">
        <node id="a"><data key="age">NA</data><port name="p"/></node>
        <node id="box"><graph><node id="b"/><node id="c"/>
        <edge source="b" target="c"/></graph></node>
        <edge id="e" source="a" target="b" directed="true"/>
        <edge id="e" source="a" target="b" directed="true"/></graph></graphml>""",
        MIXED,
    ),
    "graphml from igraph, in UTF-16": (
        """<?xml version="1.0" encoding="UTF-8"?><graphml>
        <key id="v_name" for="node" attr.name="name"/><graph edgedefault="directed">
        <node id="n0"><data key="v_name">a</data></node>
        <node id="n1"><data key="v_name">b</data></node>
        <edge source="n0" target="n1"><data key="weight">2</data></edge>
        </graph></graphml>""".encode("utf-16"),
        {"a>b": 2},
    ),
    "graphml in a declared encoding": (
        """<?xml version="1.0" encoding="windows-1251"?><graphml><graph edgedefault="directed">
        <edge source="я" target="b"><data key="weight">2</data></edge></graph></graphml>""".encode(
            "cp1251"
        ),
        {"я>b": 2},
    ),
    "gexf 1.3, dynamic, with mixed directions": (
        """<gexf xmlns="http://gexf.net/1.3" version="1.3">
        <graph mode="dynamic" timeformat="dateTime">
        <attributes class="edge"><attribute id="key" title="key" type="bigdecimal"/></attributes>
        <nodes><node id="a" start="2020-01-01T00:00:00"/><node id="b"/><node id="c"/></nodes><edges>
        <edge source="a" target="b" type="directed" weight="2"/>
        <edge source="b" target="c"><attvalues><attvalue for="key" value="1"/></attvalues></edge>
        </edges></graph></gexf>""",
        MIXED,
    ),
    "gml with repeated edges and labels, and what igraph writes": (
        """Creator "igraph"\nVersion 1\n# a comment\ngraph\n[ directed 1 comment "two\nlines ]"
        node [ id 0 label "x" _pos NaN graphics [ x 1 fill "#ff0000" ] ] node [ id 1 label "x" ]
        edge [ source 0 target 1 weight 5e-01 key 0 ]
        edge [ source 0 target 1 weight 1 key 0 ] ]""",
        {"0>1": 1.5},
    ),
    "pajek with comments and both kinds of edge": (
        '% x\r\n*Network y\r\n*Vertices 3\r\n1 "a" 0.1 0.2 box\r\n2 b\r\n\r\n3 "c"\r\n'
        '*Arcs :1 "likes"\r\n1 2 2 c Blue\r\n% z\r\n*Edges\r\n2 3 c Red\r\n',
        MIXED,
    ),
    "pajek with lists and no labels": (
        "*vertices 4\n*Arcslist\n1 2 3\n*Edgeslist\n3 4\n",
        {"1>2": 1, "1>3": 1, "3>4": 1, "4>3": 1},
    ),
    "pajek from 0, with a repeated label": (
        '*Vertices 3\n0 "x"\n1 "x"\n*Arcs\n0 2\n',
        {"0>2": 1},
    ),
    "pajek's matrix": ("*Vertices 2\n*Matrix\n0 0.5\n0 0\n", {"1>2": 0.5}),
    "pajek's symmetric matrix": ("*Vertices 2\n*Matrix\n0 3\n3 0\n", {"1>2": 3, "2>1": 3}),
    "pajek's matrix of two modes": ("*Vertices 3 1\n*Matrix\n0 2\n", {"1>3": 2, "3>1": 2}),
}


@pytest.mark.parametrize("name", ODD_FILES)
def test_files_that_networkx_alone_refuses_or_misreads(here, name):
    text, expected = ODD_FILES[name]
    model = load(text, weight="weight")
    assert arcs(model) == expected
    assert "box" not in ids(model)
    assert codes(model) == ["graphs.times-ignored"] * ("dynamic" in name)


def test_a_pajek_project_gives_its_partition_and_its_first_network(here):
    network = "*Network a\n*Vertices 2\n*Arcs\n1 2\n"
    text = network + "*Partition sex.clu\n*Vertices 2\n1\n2\n" + network.replace("1 2", "2 1")
    model = load(text, cells={"table": "g"})
    assert (set(arcs(model)), codes(model)) == ({"1>2"}, ["graphs.first-graph"])
    assert model._space.cells.numbers("sex").tolist() == [1, 2]


PAIR = "graph [ node [ id 1 ] node [ id 2 ]\nedge [ source 1 target 2 hours -1 ] ]"


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ('<!DOCTYPE g [\n<!ENTITY a "b">]><graphml>&a;</graphml>', {}, "g:2: its XML defines an"),
        ("<gexf>\n<graph><nodes>", {}, "g:2: its XML is damaged"),
        ("<graphml><graph><hyperedge/></graph></graphml>", {}, "g: it has hyperedges"),
        ('<gexf><graph><node id="a"/><node id="a"/></graph></gexf>', {}, "g: two nodes have"),
        (PAIR[:-2], {}, "g:2: the file ends before"),
        (PAIR.replace("target 2", "target 3"), {}, "g:2: an edge ends at '3'"),
        (PAIR, {"weight": "hour"}, "Did you mean 'hours'?"),
        (PAIR, {"weight": "hours"}, "g: the edge from '1' to '2' has '-1' as its 'hours'"),
        (PAIR, {"columns": [1, 2]}, "'columns' is for tables"),
        ("*Vertices 2\n*Edges\n1 3\n", {}, "g:3: an edge ends at '3'"),
        ("*Vertices 2\n*Matrix\n0 1 0\n", {}, "g:2: this matrix has 3 values"),
        ("*Vertices 2\n*Events\nTI 1\n", {}, "g:2: the section *events"),
        ("*Vertices 99999999999999\n", {}, "GiB of memory"),
    ],
)
def test_errors(here, text, keys, words):
    with pytest.raises(epicell.InputError) as error:
        load(text, **keys)
    assert words in str(error.value)


def test_the_limit_of_size(here, monkeypatch):
    monkeypatch.setattr(graphs, "MAX_GRAPH_BYTES", 2**20)
    with pytest.raises(epicell.InputError, match="g: this graph holds more than 1 MiB"):
        load(PAIR + " " * 2**20)
