"""The equations with layers of places and bands, against plain programs on every pair of people."""

import numpy as np
import pandas as pd
import pytest
from mixing_regions import MATRIX, TOWNS, layer, residents, weights
from scipy.integrate import solve_ivp

import epicell
from epicell._analysis import equilibria
from epicell._engines.equations.ensemble import OdeSolver

PEOPLE = residents(60)
IS_FIRST = (PEOPLE["town"] == "Bajo").to_numpy()
UNTIL = 12


def region(rate="beta * count(I)", contacts=None, **changes):
    return {
        "until": UNTIL,
        "states": ["S", "I", "R"],
        "infected": ["I"],
        "parameters": {"beta": 0.1, "out": 0.3},
        "cells": {"table": PEOPLE},
        "contacts": contacts or {"day": layer(away="out")},
        "rules": [{"from": "S", "to": "I", "rate": rate}, {"from": "I", "to": "R", "rate": 0.25}],
        "initial": {"I": {"where": "town == 'Bajo'", "count": 2}},
    } | changes


def plain(force, engine):
    """Return S, I and R by time, with an equation for each person. `force` takes t and I."""
    infected = 2 * IS_FIRST / IS_FIRST.sum()
    history = [np.array([1 - infected, infected, 0 * infected])]

    def slope(t, y, day):
        s, i, _ = y.reshape(3, -1)
        new = s * force(day, i)
        return np.ravel([-new, new - 0.25 * i, 0.25 * i])

    for day in range(UNTIL):
        s, i, r = history[-1]
        if engine == "ode":
            y = solve_ivp(slope, (0, 1), history[-1].ravel(), args=(day,), rtol=1e-11, atol=1e-13).y
            history.append(y[:, -1].reshape(3, -1))
        else:
            new, over = s * -np.expm1(-force(day, i)), i * -np.expm1(-0.25)
            history.append(np.array([s - new, i + new - over, r + over]))
    return np.sum(history, axis=2)


BOTH, YOUNG, DOSE = weights(PEOPLE), (PEOPLE["age"] < 40).to_numpy(), PEOPLE["dose"].to_numpy()
BY_TOWN = {"by": "town", "values": dict(zip(TOWNS, [0.1, 0.9, 0.5, 0], strict=True))}
CASES = {
    "mixing": (
        region(contacts={"day": layer("mixing")}),
        lambda _, i: 0.1 * weights(PEOPLE, "mixing") @ i,
    ),
    "commuting": (
        region("count(I)", {"day": layer("commuting")}),
        lambda _, i: weights(PEOPLE, "commuting") @ i,
    ),
    "both": (region(), lambda _, i: 0.1 * BOTH @ i),
    "share": (region("share(I)"), lambda _, i: BOTH @ i / BOTH.sum(axis=1)),
    "not linear": (region("0.3 * sqrt(count(I))"), lambda _, i: 0.3 * np.sqrt(BOTH @ i)),
    "of both ends": (
        region("exposure(beta * abs(dose - source.dose), I)"),
        lambda _, i: 0.1 * (BOTH * np.abs(DOSE[:, None] - DOSE)) @ i,
    ),
    "when": (
        region(contacts={"a": layer(when="age < 40 and t < 5"), "b": layer("commuting")}),
        lambda t, i: (
            0.1 * ((t < 5) * YOUNG * (BOTH @ (i * YOUNG)) + weights(PEOPLE, "commuting") @ i)
        ),
    ),
    "lockdown": (
        region(interventions={"stay": {"at": 3, "set": {"out": 0}}}),
        lambda t, i: 0.1 * (BOTH if t < 3 else weights(PEOPLE, away=0)) @ i,
    ),
    "away by town": (
        region(parameters={"beta": 0.1, "out": BY_TOWN}),
        lambda _, i: 0.1 * weights(PEOPLE, away=[0.1, 0.9, 0.5, 0]) @ i,
    ),
}


@pytest.mark.parametrize("engine", ["ode", "mean-field"])
@pytest.mark.parametrize("case", CASES)
def test_the_counts_are_those_of_an_equation_for_each_person(case, engine):
    model, force = CASES[case]
    result = epicell.simulate(model, engine=engine)
    # The square root's infinite slope at 0 costs both solvers some digits.
    assert result.counts.values[0] == pytest.approx(plain(force, engine), abs=1e-6)
    assert result.approximations == []


def test_those_who_move_house_change_the_weights():
    move = {"from": ["S", "I", "R"], "where": "town == 'Alto'", "set": {"town": "'Delta'"}}
    model = region(interventions={"flood": {"at": 4, "move": move}})
    later = weights(PEOPLE.replace("Alto", "Delta"))
    expected = plain(lambda t, i: 0.1 * (BOTH if t < 4 else later) @ i, "mean-field")
    assert epicell.simulate(model, engine="mean-field").counts.values[0] == pytest.approx(expected)


def test_other_layers_do_not_carry_infection_between_places():
    people = PEOPLE.assign(home=PEOPLE["town"] + (PEOPLE.index % 5).astype(str))
    model = region(contacts={"day": layer(away=0), "home": {"groups": "home"}})
    result = epicell.simulate(model | {"cells": {"table": people}}, engine="ode", by="town")
    recovered = result.counts_by.sel(state="R").values[0, -1]
    assert (recovered > 0).tolist() == [town == "Bajo" for town in TOWNS]


def test_a_share_away_that_leaves_its_range_is_refused():
    with pytest.raises(epicell.InputError, match=r"away.*1\.1"):
        epicell.simulate(region(contacts={"day": layer(away="t / 10")}), engine="mean-field")


@pytest.mark.parametrize("engine", ["ode", "mean-field"])
def test_the_flows_of_each_place_account_for_its_counts(engine):
    jab = {"at": 2, "move": {"from": "S", "to": "R", "share": 0.3, "where": "age > 50"}}
    result = epicell.simulate(region(interventions={"jab": jab}), engine=engine, by="town")
    flows, counts = result.flows_by, result.counts_by
    assert flows.sum("town").values == pytest.approx(result.flows.values)
    into_r = flows.isel(transition=(flows["to"] == "R").values).sum("transition").cumsum("t")
    assert into_r.values == pytest.approx(counts.sel(state="R").values, abs=1e-8)


def test_the_equations_show_each_weight():
    sizes = pd.DataFrame({"age": [10, 30, 70], "n": [100, 200, 50]})
    model = region(contacts={"day": layer("mixing")}, cells={"table": sizes, "people": "n"})
    summary = epicell.check(model | {"initial": {"I": 1}}, engine="ode")
    a, b, c = MATRIX[0] / sizes["n"]
    assert summary["equations"][0] == f"dS_1/dt = -beta*S_1*({a}*I_1 + {b}*I_2 + {c}*I_3)"
    layers = {"a": layer(), "b": layer(), "c": layer(when="t < 3")}
    first = epicell.check(region("dose * count(I)", layers), engine="ode")["equations"][0]
    assert all(f"{name}.count(I)" in first for name in layers)


@pytest.mark.parametrize(("name", "is_compiled"), [("beta", True), ("out", False)])
def test_a_fit_solves_the_same_equations(name, is_compiled):
    solver = OdeSolver(epicell.load(region())._family({name: 0.2}))
    expected = epicell.simulate(region(), engine="ode", set={name: 0.15}).counts.values
    assert solver.is_compiled == is_compiled
    assert solver(np.array([[0.15]])).counts == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("engine", "beta", "waning"),
    [("mean-field", 0.1, 0.05), ("ode", 0.01, 0.05), ("ode", 0.1, None)],
)
def test_a_large_system_has_the_equilibria_that_a_full_search_finds(
    monkeypatch, engine, beta, waning
):
    model = region(contacts={"day": layer("mixing")}, initial={"I": 1}, parameters={"beta": beta})
    model["rules"] += [{"from": "R", "to": "S", "rate": waning}] * bool(waning)
    monkeypatch.setattr(equilibria, "_STARTS", 0)
    expected = epicell.equilibria(model, engine=engine).equilibria[: 2 if waning else 1]
    monkeypatch.setattr(equilibria, "_MAX_COMPARTMENTS", 5)
    result = epicell.equilibria(model, engine=engine)
    for found, point in zip(result.equilibria, expected, strict=True):
        assert found["shares"] == pytest.approx(point["shares"], abs=1e-7)
        assert found["stable"] == (None if point["shares"]["I"] else point["stable"])
        assert found["isolated"] == point["isolated"]
    assert ("unstable" in result.describe()) == (beta == 0.1)
    assert "no eigenvalues" in result.to_dict()["approximations"][-1]
    with pytest.raises(epicell.InputError, match="up to 5 compartments"):
        epicell.equilibria(model, vary={"beta": [0.1]})


def test_new_york(shared):
    path = shared / "outbreaks/new-york.yaml"
    flows = epicell.simulate(path, engine="ode").flows.isel(run=0, transition=0)
    assert float(flows.sum()) == pytest.approx(15_536_541, abs=1)
    assert float(flows.sel(t=slice(60)).sum()) == pytest.approx(918_756, abs=1)
    assert epicell.r0(path).ode == pytest.approx(2, abs=1e-6)


def test_colombia(shared):
    path = shared / "outbreaks/colombia-ages.yaml"
    flows = epicell.simulate(path, engine="ode").flows.isel(transition=0)
    assert float(flows.sum()) == pytest.approx(39_381_392, abs=1)
    assert epicell.r0(path).ode == pytest.approx(2.120396, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "scenario", "infections", "error", "oldest"),
    [
        ("new-york", None, 16_677_800, 70, None),
        ("colombia-ages", None, 42_326_800, 200, 0.56464),
        ("colombia-ages", "schools", 39_820_600, 200, 0.54721),
    ],
)
def test_the_mean_field_is_the_mean_of_large_populations(
    shared, name, scenario, infections, error, oldest
):
    path, by = shared / f"outbreaks/{name}.yaml", oldest and "age"
    result = epicell.simulate(path, engine="mean-field", scenario=scenario, by=by)
    # Four standard errors, and the rounding of the figure.
    assert float(result.flows.isel(transition=0).sum()) == pytest.approx(
        infections, abs=4 * error + 50
    )
    if oldest:
        last = result.counts_by.isel(run=0, t=-1).sel(age=slice(75, None)).sum("age")
        assert float(1 - last.sel(state="S") / last.sum()) == pytest.approx(oldest, abs=1e-4)
