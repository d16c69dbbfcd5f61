"""Tables of people, edge lists and censuses that are easy to misread in silence."""

import unicodedata
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from builders import FAULTS, crowd, refusal, sir

import epicell


def fault(name):
    return epicell.load(FAULTS / "inputs" / name / "m.yaml")


def attribute(model, name):
    cells = model._space.cells
    return cells.as_written(name, cells.numbers(name)).tolist()


def ids(model):
    return list(model._space.cells.roster.ids)


def n_groups(model):
    return len({*model._space.cells.group_labels(("household",)).tolist()} - {-1})


def has_note(model, words):
    """Tell whether a model's notes hold some words or, if none are given, are empty."""
    notes = [note for note in model.notes if ".csv" in note or "different values" in note]
    return words in " ".join(notes) if words else not notes


def people(here, text, **changes):
    (here / "p.csv").write_text(text, "utf-8")
    return crowd(cells={"table": "p.csv"}, **changes)


def network(here, text, cells=None, **keys):
    (here / "e.csv").write_text(text, "utf-8")
    return sir(cells=cells, contacts={"n": {"network": "e.csv", **keys}}, initial=None)


def census(here, text, **keys):
    (here / "c.csv").write_text(text.replace("/", "\n"), "utf-8")
    return crowd(cells={"count": 1000, "attributes": {"a": {"shares": "c.csv", **keys}}})


def test_a_census_with_its_total_first():
    assert Counter(attribute(fault("census-total-row"), "sexo")) == {"Hombres": 490, "Mujeres": 510}


def test_a_census_with_a_band_over_others():
    assert sum(attribute(fault("census-overlapping-bands"), "child")) == 300


def test_households_that_only_look_like_numbers_or_unlike_each_other():
    assert (n_groups(fault("household-1.1-1.10")), n_groups(fault("xlsx-nfd"))) == (2, 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("r-write-table", ["ana", "eva", "luis"]),
        ("edges-2-and-2.0", ["1", "2", "3"]),
        ("commented-header", ["ana", "luis", "eva"]),
    ],
)
def test_three_cells(name, expected):
    assert ids(fault(name)) == expected


def test_a_missing_value_as_a_hub():
    assert has_note(fault("edges-NA-hub"), "e.csv:3: 'NA' was read as one cell, which joins 3")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("stray-quotes", "p.csv:2: a quote opens here and takes in the rows down to line 4"),
        ("matrix-as-network", "write it as a parameter, mixing:"),
    ],
)
def test_what_is_refused(name, words):
    assert words in refusal(FAULTS / "inputs" / name / "m.yaml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Total,1000/x,490/y,510", "c.csv:1: skipped the row of totals"),
        ("s,n/x,490/TOTAL GERAL,1000/y,510", "c.csv:3: skipped the row of totals"),
        ("s,n/Ambos sexos,100/x,49/y,51", "totals"),
        ("s,n/x,49%/y,51%/Total país:,100%", "totals"),
        ("s,n/x,490/Subtotal,490/y,510/Subtotal,510/Total,1000", "skipped 3 rows of totals"),
        ("s,n/Colombia,1000/x,490/y,510", "skipped 'Colombia', which is the sum"),
        ("s,n/x,4900123/Brasil,10000247/y,5100123", "skipped 'Brasil'"),
        ("s,n/Total,1000/x,490/s,n/y,510", "c.csv:4: skipped this row, which repeats the header"),
        ("s,n/Total,2000/x,490/y,510", "the total is 2000, but the rows add up to 1,000"),
        ("s,n/x,490/y,510", ""),
        ("Details,Values/s,n/x,490/y,510", ""),
        ("s,urban,rural,total,note/x,90,400,490,a/y,10,500,510,b", ""),
        (",s,n/1,x,490/2,y,510", ""),
    ],
)
def test_a_total_anywhere_is_not_a_class(text, words, here):
    model = epicell.load(census(here, text))
    assert Counter(attribute(model, "a")) == {"x": 490, "y": 510}
    assert has_note(model, words)


@pytest.mark.parametrize(
    ("text", "classes", "words"),
    [
        ("N,300/a,120/b,180/S,700/c,330/d,370", "abcd", "skipped 'N', 'S'"),
        ("a,120/b,180/N,300/c,330/d,370/S,700/P,1000", "abcd", "skipped 'N', 'S', 'P'"),
        ("P,1100/N,300/a,120/b,180/S,700/c,330/d,370/E,100/e,100", "abcde", "'P', 'N', 'S', 'E'"),
        ("a,70313/R,30111/b,12050/c,18061", "abc", "skipped 'R'"),
        ("Todos,2/a,1/b,1", "ab", "skipped 'Todos'"),
        ("a,50/b,30/c,20", "abc", ""),
        ("a,0.5/b,0.27/c,0.23", "abc", ""),
        ("a,2/b,1/c,1", "abc", ""),
        ("a,250/b,250/c,250/d,250", "abcd", ""),
        ("a,600/b,400/c,200", "abc", "'a' equals the sum of other rows, but was kept"),
        ("none,70/partial,20/total,10", ["none", "partial", "total"], ""),
    ],
)
def test_a_sum_is_told_from_a_coincidence(text, classes, words, here):
    model = epicell.load(census(here, text))
    assert {*attribute(model, "a")} == {*classes}
    assert has_note(model, words)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0-4,1/5-9,2/0-9,3/10+,7/10-14,3/15+,4", {}),
        ("Todas las edades,10/Niños,3/0-4,1/5-9,2/10-14,7", {}),
        ("0-5,1/5-10,2/10-15,7", {}),
        ("s,age,n/F,0-9,1/M,0-9,2/Total,0-9,3/F,10+,4/M,10+,3", {"columns": ["age", "n"]}),
    ],
)
def test_bands_count_each_age_once(text, keys, here):
    ages = attribute(epicell.load(census(here, text, **keys)), "a")
    assert sum(age < 10 for age in ages) == 300


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0-14,3/15-64,6/65+,1/18+,6", "c.csv:4: '18+' overlaps '15-64'"),
        ("sex,age,n/F,0-9,1/M,0-9,2", "Say which hold the labels"),
        ("code,name,total/5,a,1/8,b,2", "Say which hold the labels"),
        ("0-9,5/0-4,1/5-9,2", "'0-9' overlaps '0-4'"),
        ("0-64,9/65+,2/80+,1", "'80+' overlaps '65+'"),
    ],
)
def test_a_census_in_doubt_is_refused(text, words, here):
    assert words in refusal(census(here, text))


@pytest.mark.parametrize(
    ("labels", "count", "words"),
    [
        (["1.1", "1.10", "NA", "NA"], 2, "p.csv:3: column 'household' has both '1.1' and '1.10'"),
        (["2E1", "20E0", "3"], 3, "two groups"),
        (["1", "1.0", "1.5"], 2, ""),
        (["Casa 1", "Casa\xa01", "Casa  1", "Casa 1\u200b"], 1, ""),
        (["Casa 1", "casa 1"], 2, "'Casa 1' and 'casa 1' are two different values"),
        (["Casa", "Casa."], 2, "two different values"),
        (["Peña", "Pena"], 2, "two different values"),
    ],
)
def test_the_labels_of_groups(labels, count, words, here):
    text = "id,household\n" + "".join(f"p{k},{label}\n" for k, label in enumerate(labels))
    model = epicell.load(people(here, text, contacts={"home": {"groups": "household"}}))
    assert n_groups(model) == count
    assert has_note(model, words)


def test_accents_in_a_frame_are_composed():
    frame = pd.DataFrame({"household": ["Peña", unicodedata.normalize("NFD", "Peña")]})
    assert n_groups(epicell.load(crowd(cells={"table": frame}))) == 1


@pytest.mark.parametrize(
    "text",
    [
        "id,age\na,1.5\nid,age\nb,1.50\nID,Age\n",
        "# Made by savetxt\n# id age\n# -----\na,1.5\nb,1.5\n",
        "# who, years\nid,age\na,1.5\nb,1.5\n",
        '"id" "age"\n"1" "a" 1.5\n"7" "b" 1.5\n',
        "id\tage\n1\ta\t1.5\n2\tb\t1.5\n",
        "id,age\na,1.5,x\nb,1.5,y\n",
        'id,age,note\na,1.5,"one, two\nthree"\nb,1.5,\n',
    ],
)
def test_two_people_under_any_header(text, here):
    model = epicell.load(people(here, text))
    assert (ids(model), attribute(model, "age")) == (["a", "b"], [1.5, 1.5])


def test_a_repeated_header_in_another_order_is_refused(here):
    assert "p.csv:3: this row repeats" in refusal(people(here, "id,age\na,1\nage,id\n2,b\n"))


def test_ditto_marks_get_a_warning(here):
    model = epicell.load(people(here, 'id,town,age\na,Lima,1\nb,",2\nc,",3\n'))
    assert has_note(model, "p.csv:3: the lines from here to line 4 look like rows")


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("source,target\n1,2\nsource,target\n2,3\n", {}, "1 2 3"),
        ("x,y\n1,2\nx,y\n2,3\n", {}, "1 2 3"),
        ("i,j\ni,k\ni,j\n", {"header": True}, "i j k"),
        ("from to\n1 a b\n2 b c\n", {}, "a b c"),
        ('"from" "to" "w"\n"1" 7 8 0.5\n"2" 8 9 1\n', {"weight": "w"}, "7 8 9"),
        ("from,to\n1,2,0.5\n2,3,0.5\n", {}, "1 2 3"),
        ("# A graph\n# t who whom\n1 a b\n2 b c\n", {"columns": ["who", "whom"]}, "a b c"),
        ("# my network\n1 2\n2 3\n", {}, "1 2 3"),
        ("1.200e+01,3\n12,0.000e+00\n", {}, "0 3 12"),
        ("100000,1\n2,1e+05\n", {}, "1 2 100000"),
        ("1.0,2.0\n2.0,3.0\n", {}, "1.0 2.0 3.0"),
        ("1,1.0\n1.1,1.10\n1,1.1\n", {}, "1 1.0 1.1 1.10"),
        ("1,2,0.5\n2,3,0.25\n3,1,1.5\n", {}, "1 2 3"),
        ("1.1,1.2\n1.2,2.1\n", {}, "1.1 1.2 2.1"),
        (
            "12345678901234567892,9\n12345678901234567891,a\n",
            {},
            "9 12345678901234567891 12345678901234567892 a",
        ),
    ],
)
def test_the_cells_of_an_edge_list(text, keys, expected, here):
    assert ids(epicell.load(network(here, text, **keys))) == expected.split()


@pytest.mark.parametrize(("listed", "edge"), [("1\n2\n", "1.0,2.0"), ("1.0\n2.0\n", "1,2")])
def test_a_whole_number_finds_its_person_however_it_is_written(listed, edge, here):
    model = epicell.load(network(here, edge, people(here, "id\n" + listed)["cells"]))
    first, second = listed.split()
    assert list(model.contacts(first)["n"]) == [second]


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True])
def test_a_matrix_of_rates_is_not_a_network(header, index, here):
    bands = ["0-4", "5-9", "10-14", "15+"]
    matrix = pd.DataFrame(np.random.default_rng(0).random((4, 4)), bands, bands)
    assert "mixing" in refusal(network(here, matrix.to_csv(header=header, index=index)))


@pytest.mark.parametrize("text", [",a,b,c\na,0,2,1\nb,2,0,0\nc,1,0,0\n", "0,2,1,3\n" * 4])
def test_a_matrix_of_counts_gets_a_warning(text, here):
    assert has_note(epicell.load(network(here, text)), "If it is a matrix")
