"""Rows that stand for many cells, and populations that are never listed."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import sir
from mixing_regions import TOWNS, layer

import epicell
from epicell._space.cohorts import apportion, cohorts_of, obstacle_to_cohorts

AGES = {"shares": {"0-19": 0.3, "20-64": 0.55, "65-84": 0.15}}
ATTRIBUTES = {"age": AGES, "sex": {"shares": {"f": 0.51, "m": 0.49}}, "old": "age >= 65"}
ROWS = pd.DataFrame({"id": ["a", "b", "c"], "x": [0, 1, 3], "risk": [1, 2, 4], "n": [30, 0, 50]})


def mixed(cells, rate="0.4 * total(I) / N", **changes):
    rules = [{"from": "S", "to": "I", "rate": rate}, {"from": "I", "to": "R", "rate": 0.2}]
    plain = {"cells": cells, "contacts": None, "parameters": None, "rules": rules}
    return sir(**plain | changes)


def people_in(text, **changes):
    """Load a file with a column of people, and return each row's people and the notes."""
    Path("towns.csv").write_text(text, "utf-8")
    model = epicell.load(mixed({"table": "towns.csv", "people": "people"}, **changes))
    return model._space.cells.row_people.tolist(), " ".join(model.notes)


@pytest.mark.filterwarnings("ignore::epicell.ResultWarning")
@pytest.mark.usefixtures("here")
@pytest.mark.parametrize(
    ("text", "people", "note"),
    [
        ("town,People\na,10\nb,0\nc,7\n", [10, 0, 7], ""),
        ('town,people\na,"1,234"\nb,"12,345,678"\n', [1234, 12_345_678], ""),
        ('town,people\na,"1,234"\nb,56\n', [1234, 56], ""),
        ("town;people\na;1.234.567\nb;8.000\n", [1_234_567, 8000], ""),
        ("town,people\na,1 234\nb,2e3\nc,5.0\n", [1234, 2000, 5], ""),
        ("town,people\na,10.4\nb,20.3\nc,30.3\n", [11, 20, 30], "61 in all"),
        ("town,people\na,10\nb,20\nTotal,30\n", [10, 20], "totals"),
        ("code,town,people\n,TOTAL NACIONAL,30\n1,a,10\n2,b,20\n", [10, 20], "totals"),
        ("town,age,people\na,0,4\na,1,6\na,All ages,10\nb,0,5\nb,Total,5\n", [4, 6, 5], "2 rows"),
        ("town,sex,people\na,total,10\nb,total,20\n", [10, 20], ""),
        ("town,people\nSoma,10\nb,20\n", [10, 20], ""),
        ("town,people\nPeru,60\na,10\nb,20\nc,30\n", [60, 10, 20, 30], "count twice"),
        ("id,age,people\n7,0,4\n7,1,6\n", [4, 6], ""),
        ("town,sex,people\na,M,4\na,F,6\na,Ambos,10\nb,M,1\nb,Ambos,1\n", [4, 6, 1], "2 rows"),
        ("town,sex,people\na,M,4\na,F,6\na,both,3\n", [4, 6, 3], ""),
        (
            "town,age,people\nPeru,0,812\nPeru,1,905\na,0,500\na,1,601\nb,0,312\nb,1,304\n",
            [812, 905, 500, 601, 312, 304],
            "towns.csv:2: the rows of 'Peru' have 1,717 people",
        ),
        (
            "town,people\nNorth,1213\na,512\nb,701\nSouth,1730\nc,823\nd,907\n",
            [1213, 512, 701, 1730, 823, 907],
            "'North', 'South' have 2,943 people",
        ),
        (
            "town,people\na,512\nb,701\nc,823\nd,907\nNorth,1213\nSouth,1730\n",
            [512, 701, 823, 907, 1213, 1730],
            "'North', 'South' have 2,943 people",
        ),
        ("age,people\n0-19,37037\n20-64,61728\n65+,24691\n", [37037, 61728, 24691], ""),
        ("town,Año,people\na,2020,41\na,2021,43\n", [41, 43], "where: Año == 2021"),
        ("town,year,people\na,1,41\na,2,43\n", [41, 43], ""),
        ("town,people\na,50\nb,50\n", [50, 50], ""),
        (
            "fid,town,km2,people\n1,a,2.5,50\n2,b,1.5,7\n3,a,0.1,50\n",
            [50, 7, 50],
            "4: this row rep",
        ),
    ],
)
def test_the_people_of_each_row(text, people, note):
    found, notes = people_in(text)
    assert found == people
    assert note in notes if note else not notes


def test_where_chooses_among_totals_and_years(here):
    where = "sex == 'Total' and year == 2021"
    rows = "F,2020,4", "M,2020,6", "Total,2020,10", "F,2021,5", "M,2021,7", "Total,2021,12"
    Path("t.csv").write_text("\n".join(["sex,year,people", *rows]))
    summary = epicell.check(mixed({"table": "t.csv", "people": "people", "where": where}))
    assert (summary["cells"], summary["notes"]) == (12, [])


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("town,people\na,10\nb,-3\n", r"towns.csv.*3.*'-3'"),
        ("town,people\na,10\nb,\n", r"towns.csv.*3"),
        ("town,people\na,10\nb,NA\n", r"towns.csv.*3.*'NA'"),
        ("town,people\na,40%\nb,60%\n", "not a number of people"),
        ("town,people\na,12.345\nb,980\n", "decimal"),
        ("town,people\na,0\nb,0\n", "makes 0 cells"),
        ("town,people\na,9e11\nb,9e11\n", "1,000,000,000,000"),
        ("town,peeple\na,10\n", "peeple"),
    ],
)
def test_what_is_not_a_number_of_people_is_refused(text, error):
    with pytest.raises(epicell.InputError, match=error):
        people_in(text)


@pytest.mark.parametrize(
    "changes",
    [{"initial": {"I": {"cells": [1]}}}, {"contacts": {"net": {"network": np.array([[0, 1]])}}}],
)
def test_single_cells_of_a_row_cannot_be_named(changes):
    with pytest.raises(epicell.InputError, match="have no ids"):
        epicell.load(mixed({"table": ROWS, "people": "n"}, **changes))


def test_the_automaton_runs_the_rows_as_the_same_people_written_out():
    listed = ROWS.loc[ROWS.index.repeat(ROWS["n"])].rename(columns={"id": "town"})
    changes = {"rate": "0.2 * risk * total(I) / N"}
    counted = epicell.load(mixed({"table": ROWS, "people": "n"}, **changes))
    models = pickle.loads(pickle.dumps(counted)), epicell.load(mixed({"table": listed}, **changes))
    assert np.array_equal(*(model._roster.sites for model in models))
    first, second = (epicell.simulate(model, seed=1, runs=3, by="risk") for model in models)
    assert first.flows.sum() > 20
    assert (first.counts_by.values == second.counts_by.values).all()


def test_cohorts_cross_the_rows_with_each_value_of_the_shares():
    cells = {"table": ROWS, "people": "n", "attributes": ATTRIBUTES, "where": "risk > 1"}
    cohorts = cohorts_of(epicell.load(mixed(cells))._space.cells)
    cells, weights = cohorts.cells, cohorts.cells.weights
    assert (cells.size, cells.population, cohorts.row_people.tolist()) == (170, 50, [0, 0, 50])
    assert cohorts.dealt["age"][1].tolist() == [15, 28, 7]
    assert np.bincount(cells.numbers("age").astype(int), weights) == pytest.approx(
        np.repeat([15 / 20, 28 / 45, 7 / 20], [20, 45, 20])
    )
    assert cells.total(cells.numbers("old")) == pytest.approx(7)
    assert set(cells.as_written("id", cells.numbers("id"))) == {"c"}


@pytest.mark.slow
def test_categories_have_the_sizes_that_the_automaton_deals():
    shares = dict(zip("abcdef", [0.125, 0.125, 0.25, 0.0, 0.3, 0.2], strict=True))
    for size in (1, 4, 5, 12, 101):
        model = mixed({"count": size, "attributes": {"k": {"shares": shares}}}, initial={"I": 1})
        dealt = epicell.simulate(model, by="k", seed=1).counts_by.isel(run=0, t=0).sum("state")
        expected = zip(shares, apportion(shares.values(), size).tolist(), strict=True)
        assert dealt.to_series().to_dict() == {name: n for name, n in expected if n}


@pytest.mark.parametrize(
    ("attribute", "named"),
    [
        ("uniform(0, 1)", "'u' is drawn"),
        ({"groups": {"size": 4}}, "'u' deals"),
        ("id % 2", "'id'"),
        ({"shares": {"0-9999999": 1}}, "'u' makes more than"),
    ],
)
def test_an_attribute_that_cohorts_lack_is_named_only_if_it_is_read(attribute, named):
    cells = {"count": 100, "attributes": {"u": attribute, "v": "u + 1"}}
    listed = epicell.load(mixed(cells))._space.cells
    assert obstacle_to_cohorts(listed) is None
    assert named in obstacle_to_cohorts(listed, ["v"])
    with pytest.raises(epicell.InputError, match=named):
        cohorts_of(listed).cells.attribute("v")


def test_too_many_cells_to_list_are_refused_with_the_way_out():
    cells = {"count": 8 * 10**9, "attributes": {"u": "uniform(0, 1)"}}
    with pytest.raises(epicell.InputError, match='engine="compartments"'):
        epicell.simulate(mixed(cells))
    with pytest.raises(epicell.InputError, match="'u' is drawn"):
        epicell.simulate(mixed(cells, "u * total(I) / N"), engine="ode")


def test_small_groups_of_a_table_are_listed_for_r0():
    homes = pd.DataFrame({"home": range(300), "n": 2})
    cells = {"table": homes, "people": "n", "attributes": {"age": AGES}}
    model = mixed(cells, "0.1 * count(I) * (age < 20)", contacts={"home": {"groups": "home"}})
    numbers = epicell.r0(model)
    assert len(numbers.cells) == 600
    assert numbers.max == pytest.approx(np.expm1(-0.1) / np.expm1(-0.2))


def world(size, kind):
    """A model whose shares do not depend on its size."""
    towns = pd.DataFrame({"town": TOWNS, "n": np.array([4, 2, 1, 1]) * size // 8})
    cells = {"table": towns, "people": "n"} if kind == "people" else {"count": size}
    return mixed(
        cells | {"attributes": ATTRIBUTES},
        "0.05 * (1 + old) * (day.count(I) + all.count(I) / N + same.share(I))",
        contacts={
            "day": layer("both" if kind == "people" else "mixing"),
            "all": {"everyone": True},
            "same": {"groups": "sex"},
        },
        initial={"I": {"where": "age < 20 and sex == 'f'", "count": size // 1000}},
    )


@pytest.mark.parametrize("kind", ["count", "people"])
def test_eight_billion_are_never_listed(kind, tmp_path):
    """An array by person would be refused, and one by thousand people would show in the memory."""
    small = epicell.simulate(world(8000, kind), engine="ode", by="age").counts_by.values
    epicell.check(world(8000, kind))  # This imports what the rest needs.
    tracemalloc.start()
    model = epicell.load(world(8 * 10**9, kind))
    result, numbers = epicell.simulate(model, engine="ode", by="age"), epicell.r0(model)
    assert numbers.spectral == pytest.approx(numbers.ode * 0.2 / -np.expm1(-0.2), 1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8 * 10**6
    assert result.counts_by.values / 10**6 == pytest.approx(small, 1e-6, 1e-9)
    assert epicell.check(model)["initial"] == {"S": 7_992_000_000, "I": 8_000_000, "R": 0}
    result.save(tmp_path)
    assert "8,000,000,000" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_billions_are_followed_from_one_case_by_counting():
    numbers = epicell.r0(mixed({"count": 10**10}, until=250), over_time=True, runs=400, seed=1)
    assert numbers.to_dict()["over_time"]["engine"] == "compartments"
    # A case lives one step more with chance exp(-0.2), and infects a Poisson number in each.
    dies_out, stays = 0.0, np.exp(-0.2)
    for _ in range(500):
        spared = np.exp(0.4 * (dies_out - 1))
        dies_out = (1 - stays) * spared / (1 - stays * spared)
    assert numbers.large_outbreak["chance"] == pytest.approx(1 - dies_out, abs=4 * 0.5 / 400**0.5)


def test_a_named_first_case_of_a_count_is_spread_over_its_cohorts():
    model = mixed({"count": 10**10, "attributes": ATTRIBUTES}, initial={"I": {"cells": [0, 9]}})
    first = epicell.simulate(model, engine="ode", by="sex").counts_by.sel(state="I", t=0)
    assert first.values[0] == pytest.approx([1.02, 0.98])
