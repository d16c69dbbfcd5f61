"""The same table gives the same model however it was saved."""

import gzip
import io
import unicodedata

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import crowd, pictures, refusal, sir, values_of
from PIL import Image

import epicell

PEOPLE = "id,age,weight\nAna,30,0.5\nJosé,71,1.25\n007,8,1200.5\n"
FRAME = pd.read_csv(io.StringIO(PEOPLE), dtype={"id": str})
SPANISH = PEOPLE.replace(",", ";").replace(".", ",")


def workbook():
    stream = io.BytesIO()
    FRAME.to_excel(stream, index=False, startrow=2, startcol=1)
    return stream.getvalue()


SAVED = {
    **{
        name: PEOPLE.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "gzip": gzip.compress(PEOPLE.encode()),
    "xlsx": workbook(),
    "windows": PEOPLE.replace("\n", "\r\n"),
    "old mac": PEOPLE.replace("\n", "\r"),
    "tabs": PEOPLE.replace(",", "\t"),
    "spaces": PEOPLE.replace(",", "   "),
    "padded": PEOPLE.replace(",", " , "),
    "semicolons": SPANISH,
    "declared": "sep=;\n" + SPANISH,
    "spaces and decimal commas": SPANISH.replace(";", " "),
    "thousands": SPANISH.replace("1200", "1.200"),
    "quoted thousands": PEOPLE.replace("1200.5", '"1,200.5"'),
    "titles": "People of the town,,\n\n" + PEOPLE + ",,\nSource: the census,,\n",
    "comments": "# id, age and weight\n" + PEOPLE,
    "total": PEOPLE + "Total,109,1202.25\n",
    "capitals": PEOPLE.replace("id,age,weight", "ID, Age ,WEIGHT"),
    "decomposed accents": unicodedata.normalize("NFD", PEOPLE),
    "a stray byte": b"# \xff\n" + PEOPLE.encode(),
    "two header rows": "Person,,Measures\n" + PEOPLE,
    "fenced": f"```csv\n{PEOPLE}```\n",
    "trailing commas": PEOPLE.replace("\n", ",,\n"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_of_people(way, here):
    content = SAVED[way]
    (here / "people").write_bytes(content.encode() if isinstance(content, str) else content)
    model = crowd(cells={"table": "people"})
    assert values_of("age + weight", model).tolist() == [30.5, 72.25, 1208.5]
    assert epicell.simulate(model, cells=True).cells["id"].tolist() == ["Ana", "José", "007"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,age\na,1\nb,2\na,3\n", "people.csv:4: the id 'a' is on line 2 too"),
        ("id,age\na,1\nb,2,3\nc,4\n", "people.csv:3: this row has 3 values"),
        ("id,age\na,1\n,2\n", "people.csv:3: column 'id' is empty"),
        ('id,age\na,1\n"b,2\nc,3\n', "people.csv:3: a quote opens here"),
        ("id;age\na;1.250\nb;2.500\n", "people.csv:2: '1.250' could be a decimal or"),
        ("1,20\n2,30\n", "no header"),
        ("id,age\n", "no rows"),
        ("", "empty"),
    ],
)
def test_a_bad_table(text, words, here):
    (here / "people.csv").write_text(text)
    assert words in refusal(crowd(cells={"table": "people.csv"}))


def test_a_cut_gzip_file(here):
    (here / "people.gz").write_bytes(SAVED["gzip"][:-12])
    assert "cut short" in refusal(crowd(cells={"table": "people.gz"}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_in_any_encoding(encoding, here):
    text = "name: Año\r\nuntil: 3\r\nstates: [sí, no]\r\ncells: {count: 2}\r\n"
    (here / "m.yaml").write_bytes(text.encode(encoding))
    model = epicell.load("m.yaml")
    assert (model.name, model.states) == ("Año", ["sí", "no"])


def network(here, text, **keys):
    (here / "edges.txt").write_text(text)
    return sir(cells=None, contacts={"n": {"network": "edges.txt", **keys}}, initial=None)


@pytest.mark.parametrize(
    ("text", "keys", "header", "cells"),
    [
        ("source,target\na,b\n", {}, True, 2),
        ("contacts\n0,1001\n1001,1002\n", {}, False, 3),
        ("contacts\n001,002\n002,003\n", {}, False, 3),
        ("Origen;Destino\na;b\n", {}, True, 2),
        ("x,y\n1,2\n2,3\n", {}, True, 3),
        ("who,whom,hours\na,b,2\n", {}, True, 2),
        ("ana,luis\neva,juan\n", {}, False, 4),
        ("source,target\nsource,b\n", {}, False, 3),
        ('"","from","to"\n"1","a","b"\n', {}, True, 2),
        ("a b\nc d\n", {}, False, 4),
        ("who,whom\na,b\n", {"header": True}, True, 2),
        ("source,target\na,b\n", {"header": False}, False, 4),
        ("t,who,whom\n1,a,b\n", {"columns": ["who", "whom"]}, True, 2),
        ("% a comment\n1 2\n2 3\n", {}, False, 3),
        ("Ana Gil,Luis Paz\nEva Sol,Ana Gil\n", {}, False, 3),
    ],
)
def test_whether_an_edge_list_has_a_header(text, keys, header, cells, here):
    summary = epicell.check(network(here, text, **keys))
    assert (summary["contacts"]["n"]["header"], summary["cells"]) == (header, cells)


@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ({}, [1, 2, 1]),
        ({"weight": "w"}, [2.5, 6.5, 4]),
        ({"weight": "rows"}, [2, 3, 1]),
        ({"directed": True}, [1, 1, 1]),
        ({"directed": True, "weight": 3}, [0.5, 2, 4]),
    ],
)
def test_weights_and_directions(keys, counts, here):
    model = network(here, "i,j,w\na,b,2\nb,a,0.5\nb,c,4\nc,c,9\n", **keys)
    assert values_of("count(S)", model).tolist() == counts
    assert "dropped 1 self-loop" in epicell.load(model).notes[0]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("i,j,w\na,b,-1\n", {"weight": "w"}, "edges.txt:2: the weight -1 is negative"),
        ("i,j,w\na,b,1\na,c,x\n", {"weight": "w"}, "edges.txt:3: column 'w' holds 'x'"),
        ("i,j,hours\na,b,1\n", {"weight": "hour"}, "Did you mean 'hours'?"),
        ("a,b\nc\nd,e\n", {}, "edges.txt:2: column 2 is empty"),
        ("1 2\n2 3\n3\n", {}, "edges.txt:3: column 2 is empty"),
        ("a,b\n", {"columns": [1, 3]}, "no column 3"),
    ],
)
def test_a_bad_edge_list(text, keys, words, here):
    assert words in refusal(network(here, text, **keys))


def test_a_contact_with_someone_who_is_not_in_the_table(here):
    assert "edges.txt:2: this contact has the id '9'" in refusal(
        network(here, "0,1\n1,9\n") | {"cells": {"count": 3}}
    )


def test_a_network_is_the_same_in_any_form_and_order():
    graph = nx.gnm_random_graph(30, 90, seed=1)
    edges = np.array(graph.edges)
    forms = (
        graph,
        nx.to_scipy_sparse_array(graph),
        nx.to_numpy_array(graph),
        nx.to_pandas_adjacency(graph),
        nx.to_pandas_edgelist(graph),
        edges[::-1, ::-1],
    )
    runs = [pictures(sir(cells=None, contacts={"n": {"network": form}})) for form in forms]
    assert all((run == runs[0]).all() for run in runs)
    assert (runs[0][-1] != runs[0][0]).sum() > 5


@pytest.mark.parametrize("form", ["m.csv", "m.png", "array"])
def test_an_attribute_from_a_matrix(form, here):
    matrix = np.array([[0, 255, 30], [40, 50, 0]], np.uint8)
    np.savetxt("m.csv", matrix, "%d", ",")
    Image.fromarray(matrix).save("m.png")
    source = {"file": matrix if form == "array" else form}
    cells = {"grid": [2, 3], "attributes": {"land": source}, "where": "land > 0"}
    assert values_of("land + 1000 * row", crowd(cells=cells)).tolist() == [255, 30, 1040, 1050]
    assert "2 x 3 values, but the cells are 3 x 2" in refusal(crowd(cells=cells | {"grid": [3, 2]}))


@pytest.mark.parametrize(
    "text",
    [
        "S,I,S\nR,S,I\n",
        "0 1 0\n2 0 1\n",
        "SIS\nRSI\n",
        "row,col,state\n0,1,I\n1,0,R\n1,2,I\n",
        "ID;State\n1;I\n3;R\n5;I\n",
    ],
)
def test_initial_states_from_a_file(text, here):
    (here / "first.csv").write_text(text)
    assert pictures(crowd(cells={"grid": [2, 3]}, initial={"file": "first.csv"}))[0].tolist() == [
        0,
        1,
        0,
        2,
        0,
        1,
    ]


def test_a_geotiff_keeps_its_total_and_leaves_out_no_data(here):
    import rasterio

    people = np.array([[0.6, -99999, 2.3], [0.6, 1.5, 0]], np.float32)
    shape = {"width": 3, "height": 2, "count": 1, "dtype": "float32"}
    with rasterio.open(
        "p.tif", "w", nodata=-99999, transform=rasterio.Affine.scale(2, -2), **shape
    ) as raster:
        raster.write(people, 1)
    result = epicell.simulate(
        sir(cells={"population": "p.tif"}, contacts={"n": {"moore": 1}}), cells=True
    )
    assert result.cells[["row", "col"]].to_numpy().tolist() == [
        [0, 0],
        [0, 2],
        [0, 2],
        [1, 0],
        [1, 1],
    ]
    assert result.dataset["pictures"].sum("state").values[0].tolist() == [1, 2, 1, 1]


def test_ages_from_a_census_table(here):
    (here / "census.csv").write_text(
        "Edad;Total\n0-4;1.000.000\n5 a 9;3.000.000\n10+;1.000.000\nTotal;5.000.000\n"
    )
    ages = values_of(
        "age", crowd(cells={"count": 5000, "attributes": {"age": {"shares": "census.csv"}}})
    )
    assert np.bincount((ages // 5).astype(int)).tolist() == [1000, 3000, 1000]
    assert set(ages) == set(range(15))


def test_blank_rows_and_columns_of_a_matrix_hold_their_place(here):
    (here / "people.csv").write_text(",,\n,1,\n,,\n,,1\n")
    cells = epicell.simulate(crowd(cells={"population": "people.csv"}), cells=True).cells
    assert cells[["row", "col"]].to_numpy().tolist() == [[1, 1], [3, 2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("who,whom,to,from\na,b,2,1\n", "add columns: [from, to]"),
        ("id,ego,alter\n1,a,b\n", "add columns: [ego, alter]"),
        (",t,i,j\n0,20,1,2\n", "add columns: [i, j]"),
        ("t,i,j\n20,1,2\n", "add columns: [i, j]"),
        ("0,1,0\n1,0,1\n0,1,0\n", "it is a matrix"),
        ("Ana,b\nANA,c\n", "'Ana' and 'ANA' are two different cells"),
        ("i,j,w\na,b,1\nTotal,,1\n", "edges.txt:3: skipped the row of totals"),
        ("Who met whom\ni,j\na,b\n", "edges.txt:1: skipped 'Who met whom'"),
    ],
)
def test_what_may_be_misread_gets_a_warning(text, words, here):
    assert words in epicell.load(network(here, text)).notes[0]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Contact survey, March 2024\nfrom,to\na,b\nb,c\nSource: ward, 2024\n", {}),
        ("Caso índice;Contacto\nAna;Luis\nLuis;Eva\nTotal;2\n", {}),
        ("Red de contactos\nfrom to h\na b 1,5\nb c 2\n", {"weight": "h"}),
    ],
)
def test_titles_and_totals_of_an_edge_list_are_not_people(text, keys, here):
    (here / "e.csv").write_text(text, "utf-8")
    model = sir(cells=None, contacts={"ties": {"network": "e.csv"} | keys}, initial={"I": 1})
    assert epicell.check(model)["cells"] == 3


@pytest.mark.parametrize(
    "text",
    [
        "source,target\na,b\n",
        "target,source\nb,a\n",
        "hours,Target,Source\n2,b,a\n",
        "Id,Source,Target\n1,a,b\n",
        ",to,from\n0,b,a\n",
        "destino,origen\nb,a\n",
        "id,origen,destino,horas\n1,a,b,2\n",
        ",horas,origen,destino\n0,2,a,b\n",
        "Destino;Fuente\nb;a\n",
        "hasta;desde\nb;a\n",
        "target_id,source_id\nb,a\n",
        "infectado;infector\nb;a\n",
        "day,hours,target,source\n1,2,b,a\n",
        "infectee,day,infector\nb,3,a\n",
        "fuente,contacto,hasta\na,b,9\n",
        "from,to,source,target\na,b,survey,pupils\n",
        "i,j,from,to\na,b,8,9\n",
        "id1,id2,source,target\na,b,survey,pupils\n",
    ],
)
def test_the_titles_of_a_networks_ends_give_its_direction(text, here):
    model = epicell.load(network(here, text, directed=True))
    assert (list(model.contacts("a")["n"]), list(model.contacts("b")["n"])) == ([], ["a"])


def test_a_spreadsheets_error_in_a_population_is_pointed_out(here):
    (here / "people.csv").write_text("1,2\n3,#DIV/0!\n")
    result = epicell.simulate(crowd(cells={"population": "people.csv"}))
    assert result.counts.sel(t=0).sum() == 6
    assert result.notes[0].startswith("people.csv:2: a spreadsheet's error was read as no data")


@pytest.mark.parametrize(
    "text",
    [
        "age,total\n7,30\n9,10\n",
        "Población;Edad\n30;7\n10;9\n",
        "30,7-7\n10,9-9\n",
        "how many,band\n30,7-7\n10,9-9\n",
        "7,30\n9,10\n",
    ],
)
def test_a_census_may_have_its_counts_first(text, here):
    (here / "census.csv").write_text(text, "utf-8")
    model = crowd(cells={"count": 40, "attributes": {"age": {"shares": "census.csv"}}})
    assert sorted(values_of("age", model)) == [7] * 30 + [9] * 10
