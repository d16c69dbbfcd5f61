"""Impact degrees, with the worked examples of Ibáñez Huertas's thesis."""

import numpy as np
import pandas as pd
import pytest
from builders import refusal, sir, values_of

import epicell

STATES = np.array([list(row) for row in ["SISSS", "SSSIS", "IISSS", "SSSSS", "ISISS"]])
WORKED = {
    6: ("10123 00023 10121 22224 01210", 5.55, 2.3, 179 / 560),
    21: ("01122 11013 22101 01012 00012", 6.5, 2.1, 161 / 600),
    18: ("33333 32222 32111 32101 32111", 4.45, 1.1, 239 / 1680),
}


def tabled(rows, **changes):
    impact = {"degrees": {"table": rows}, "rates": [0.5, 0.3, 0.25, 0.1, 0.05]}
    return sir(cells={"grid": [5, 5]}, impact=impact, initial={"file": STATES}, **changes)


@pytest.mark.parametrize(
    ("column", "expression"), [(1, "impact(S)"), (2, "impact(I)"), (3, "impact_share(I)")]
)
def test_the_worked_example(column, expression):
    rows = [
        (cell, other, int(g))
        for cell, (text, *_) in WORKED.items()
        for other, g in enumerate(text.replace(" ", ""))
    ]
    found = values_of(expression, tabled(pd.DataFrame(rows, columns=["cell", "other", "degree"])))
    assert found[list(WORKED)] == pytest.approx([row[column] for row in WORKED.values()])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,1,1\n0,2,3", "d.csv:3: the degrees have a gap"),
        ("0,1,1\n0,2,", "d.csv:3: column 'degree' is empty"),
        ("0,1,0.5", "d.csv:2: a degree must be a whole number"),
        ("0,1,1\n0,1,0", "d.csv:3: this pair has another degree"),
        ("0,0,1", "d.csv:2: a cell's degree to itself is 0"),
        ("0,25,1", "d.csv:2: no cell has the id '25'"),
    ],
)
def test_a_bad_table_of_degrees(rows, words, here):
    (here / "d.csv").write_text(f"cell,other,degree\n{rows}\n")
    assert words in refusal(tabled("d.csv"))


def topology(sets):
    impact = {"degrees": {"open_sets": sets}, "rates": [1, 0.5, 0.25]}
    cells = {"table": pd.DataFrame({"id": list("abc")})}
    return sir(cells=cells, contacts=None, rules=[], impact=impact, initial=None)


@pytest.mark.parametrize("implied", [[], [[], ["a", "b", "c"]]])
def test_degrees_from_a_topology(implied):
    model = topology([["a"], ["b"], ["a", "b"], ["a", "c"], *implied])
    assert [epicell.load(model).degrees(cell).tolist() for cell in "abc"] == [
        [0, 1, 1],
        [1, 0, 2],
        [0, 2, 0],
    ]
    assert epicell.load(model).neighbourhoods("b") == [["b"], ["a", "b"], ["a", "b", "c"]]
    assert values_of("impact(S)", model).tolist() == [2, 1.75, 2.25]


@pytest.mark.parametrize(
    ("sets", "words"),
    [([["a"], ["b"]], "{a, b}, the union"), ([["a", "b"], ["a", "c"]], "{a}, the intersection")],
)
def test_a_family_that_is_not_a_topology(sets, words):
    assert words in refusal(topology(sets))


def test_a_neighbour_takes_the_first_layer_that_holds_it():
    degrees = epicell.load("town").degrees(4)
    people = pd.read_csv(epicell.load("town")._document.paths[0])
    expected = np.where(people["household"] == 3, 0, np.where(people["place"] == "offices", 1, 2))
    assert degrees.tolist() == expected.tolist()


@pytest.mark.parametrize("where", ["true", "id != 0"])
def test_hops_are_steps_along_a_layer(where):
    impact = {"degrees": {"hops": "near"}, "rates": [1, 1, 1]}
    model = sir(
        cells={"grid": [9, 9], "where": where}, contacts={"near": {"von_neumann": 1}}, impact=impact
    )
    degrees = epicell.load(model).degrees((4, 4))
    assert degrees.to_dict() == {
        (r, c): g for r in range(9) for c in range(9) if (g := abs(r - 4) + abs(c - 4)) <= 2
    }
    assert degrees.unstack().shape == (5, 5)


def test_degrees_need_a_model_that_has_them_and_a_cell_that_exists():
    with pytest.raises(epicell.InputError, match="no impact degrees"):
        epicell.load("sir").degrees((0, 0))
    with pytest.raises(epicell.InputError, match="no cell has the id '49'"):
        epicell.load("town").degrees(49)


def test_one_hop_reaches_a_whole_group_and_no_more():
    model = sir(
        cells={"count": 6, "attributes": {"home": "id // 3"}},
        contacts={"home": {"groups": "home"}},
        impact={"degrees": {"hops": "home"}, "rates": [1, 0.5, 0.25]},
    )
    assert epicell.load(model).degrees(4).to_dict() == {3: 1, 4: 0, 5: 1}
