"""R0 with layers of places and bands, and on cohorts, against the matrix of all pairs of people."""

import numpy as np
import pandas as pd
import pytest
from mixing_regions import TOWNS, layer, residents, weights

import epicell
from epicell._analysis.reproduction import next_generation, transmission

PEOPLE = residents(80)
WEIGHTS, DOSE = weights(PEOPLE), PEOPLE["dose"].to_numpy()
STAY = 1 / -np.expm1(-0.25)
KINDS = pd.DataFrame(
    {"town": np.repeat(TOWNS, 3), "age": [5, 30, 70] * 4, "n": [90, 200, 60, 0] * 3}
).assign(dose=lambda table: 1 + table["age"] / 100)


def region(rate="beta * count(I)", **changes):
    return {
        "until": 30,
        "states": ["S", "I", "R"],
        "infected": ["I"],
        "parameters": {"beta": 0.1},
        "cells": {"table": PEOPLE},
        "contacts": {"day": layer()},
        "rules": [{"from": "S", "to": "I", "rate": rate}, {"from": "I", "to": "R", "rate": 0.25}],
        "initial": {"I": 1},
    } | changes


def radius(matrix):
    return np.linalg.eigvals(matrix).real.max()


def offspring(rates):
    """Return the chance that each column infects each row in a step, times its steps."""
    return STAY * -np.expm1(-rates) * (1 - np.eye(len(rates)))


NEXT_DOOR = np.abs(np.subtract.outer(*[np.arange(80)] * 2)) == 1
IS_HOME = np.equal.outer(*[np.arange(80) // 4] * 2)
CASES = {
    "plain": (region(), 0.1 * WEIGHTS),
    "of both ends": (
        region("beta * age / 40 * exposure(source.dose, I)"),
        0.1 * PEOPLE["age"].to_numpy()[:, None] / 40 * WEIGHTS * DOSE,
    ),
    "when": (
        region(contacts={"a": layer(when="dose > 1"), "b": layer("mixing")}),
        0.1 * (WEIGHTS * np.outer(DOSE > 1, DOSE > 1) + weights(PEOPLE, "mixing")),
    ),
    "with homes": (
        region(
            cells={"table": PEOPLE, "attributes": {"home": "id // 4"}},
            contacts={"day": layer(), "home": {"groups": "home"}},
        ),
        0.1 * (WEIGHTS + IS_HOME),
    ),
    "with a network": (
        region(
            cells={"table": PEOPLE.rename_axis("id")},
            contacts={"day": layer(), "net": {"network": np.argwhere(np.triu(NEXT_DOOR))}},
        ),
        0.1 * (WEIGHTS + NEXT_DOOR),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_cell_has_the_r0_of_the_matrix(case):
    model, rates = CASES[case]
    numbers, matrix = epicell.r0(model), offspring(rates)
    assert numbers.cells["r0"].to_numpy() == pytest.approx(matrix.sum(axis=0))
    assert numbers.spectral == pytest.approx(radius(matrix))
    by_town = pd.Series(matrix.sum(axis=0)).groupby(PEOPLE["town"])
    assert numbers.places["town"].tolist() == TOWNS
    assert numbers.places["r0"].tolist() == pytest.approx(by_town.mean().tolist())
    assert numbers.places["people"].tolist() == by_town.size().tolist()
    if "with" not in case:
        assert numbers.ode == pytest.approx(radius(rates) / 0.25)


@pytest.fixture
def many_classes(monkeypatch):
    monkeypatch.setattr(transmission, "_MAX_CLASS_KINDS", 0)


@pytest.mark.usefixtures("many_classes")
@pytest.mark.parametrize("case", ["plain", "of both ends", "when"])
def test_many_classes_take_the_risk_as_linear_and_say_by_how_much_that_errs(case):
    model, rates = CASES[case]
    numbers, linear = epicell.r0(model), STAY * rates * (1 - np.eye(80))
    assert numbers.cells["r0"].to_numpy() == pytest.approx(linear.sum(axis=0), 1e-6)
    assert numbers.spectral == pytest.approx(radius(linear), 1e-6)
    (note,) = (x for x in numbers._findings["approximations"] if "error" in x)
    error = 100 * (1 - offspring(rates).sum(axis=0) / linear.sum(axis=0)).max()
    assert error / 2 < int(note["error"]) < error + 1


@pytest.mark.usefixtures("many_classes")
def test_many_classes_have_no_r0_with_a_rule_far_from_linear():
    numbers = epicell.r0(region("beta * (count(I) > 0)"), runs=1)
    assert numbers.population is None
    assert "far from proportional" in numbers.reasons["population"]


ON_COHORTS = {
    "places": region(),
    "groups": region("dose * 0.001 * count(I) + total(I) / N", contacts={"a": {"groups": "town"}}),
    "share": region("share(I)", initial={"I": 1, "R": {"where": "age > 50", "share": 0.5}}),
    "total": region("total(state == I and age > 20) / total(age > 20)"),
    "jabs": region(
        interventions={"jab": {"move": {"from": "S", "to": "R", "where": "town == 'Alto'"}}}
    ),
}


@pytest.mark.parametrize("case", ON_COHORTS)
def test_cohorts_give_what_the_same_people_do_one_by_one(case):
    people = KINDS.loc[KINDS.index.repeat(KINDS["n"])]
    models = [
        ON_COHORTS[case] | {"cells": cells}
        for cells in ({"table": KINDS, "people": "n"}, {"table": people})
    ]
    counted, listed = (epicell.r0(m, over_time=True, engine="mean-field") for m in models)
    assert counted.cells["people"].sum() == len(people) > len(counted.cells)
    for key in ("population", "min", "max", "share_above_one", "spectral", "ode"):
        assert getattr(counted, key) == pytest.approx(getattr(listed, key), 1e-7), key
    pd.testing.assert_frame_equal(counted.over_time, listed.over_time, rtol=1e-5)
    pd.testing.assert_frame_equal(counted.places, listed.places)
    for engine in ("ode", "mean-field"):
        counts = [epicell.simulate(m, engine=engine, by="town").counts_by.values for m in models]
        assert counts[0] == pytest.approx(counts[1], abs=1e-6)


@pytest.mark.parametrize(("most", "tolerance"), [(100, 1e-4), (10, 2e-3)])
def test_r_of_t_is_the_radius_among_those_still_susceptible(monkeypatch, most, tolerance):
    """A large matrix has 0.1% from its solver, and as much from the times that are skipped."""
    monkeypatch.setattr(next_generation, "_MAX_IN_MATRIX", most)
    model = region(initial={"I": 1})
    table = epicell.r0(model, over_time=True, engine="ode").over_time
    counts = epicell.simulate(model, engine="ode", by="id").counts_by.sel(state="S").values[0]
    expected = [radius(left[:, None] * 0.4 * WEIGHTS) for left in counts[1:]]
    assert table["replacement"].tolist() == pytest.approx(expected, tolerance)


def test_the_threshold_makes_r0_one():
    model = region(cells={"table": KINDS, "people": "n"})
    beta = epicell.r0(model, threshold="beta").threshold
    assert epicell.r0(model, set={"beta": beta}).population == pytest.approx(1)


@pytest.mark.parametrize(("gain", "is_defined"), [(0.001, True), (0.5, False)])
def test_cohorts_have_r0_only_if_their_attributes_change_slowly(gain, is_defined):
    cells = {"table": KINDS, "people": "n", "attributes": {"masked": 0}}
    rules = region("beta * count(I) * (1 - masked)")["rules"]
    rules.append({"from": "S", "to": "S", "rate": gain, "set": {"masked": 1}})
    assert (epicell.r0(region(cells=cells, rules=rules)).max is not None) == is_defined


def test_the_first_case_cannot_be_named_among_people():
    with pytest.raises(epicell.InputError, match="no ids"):
        _ = epicell.r0(region(cells={"table": KINDS, "people": "n"}), start_at=3).large_outbreak


def test_the_places_are_stored_and_told(tmp_path):
    numbers = epicell.r0(region(cells={"table": KINDS, "people": "n"}), runs=10)
    numbers.save(tmp_path, lang="es")
    opened = epicell.open_result(tmp_path)
    for name, table in (("r0_places", opened.places), ("r0", opened.cells)):
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / f"{name}.csv"), table, check_dtype=False
        )
    assert list(opened.cells) == ["town", "age", "people", "r0"]
    bars = numbers.plot().patches
    assert sum(bar.get_height() for bar in bars) == KINDS["n"].sum()
    highest = numbers.places.set_index("town")["r0"].idxmax()
    assert f" en {highest}." in (tmp_path / "report.html").read_text("utf-8")
