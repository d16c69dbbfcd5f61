"""The equations keep apart the cells that the rules tell apart, and the groups that never meet."""

import json
import math

import numpy as np
import pytest
from builders import FAULTS, crowd, finals, refusal, sir
from scipy import integrate, optimize, stats

import epicell

RECOVERY = {"from": "I", "to": "R", "rate": 0.2}
ENGINES = ["ode", "mean-field"]


def infection(rate):
    return {"from": "S", "to": "I", "rate": rate}


def people(*rules, size=10_000, attributes=None, **changes):
    cells = {"count": size, "attributes": attributes or {}}
    return crowd(*rules, cells=cells, **{"until": 150, "initial": {"I": 20}} | changes)


def ever_ill(model, by, **options):
    """Return, by the attribute's value, the cells that have left S by the end."""
    counts = epicell.simulate(model, by=by, **{"engine": "ode"} | options).counts_by
    return counts.isel(run=0, t=-1).sel(state=["I", "R"]).sum("state").to_series()


def final_size(matrix, susceptible, first):
    """Solve the final-size equation. The matrix has the hazard that a whole case puts on a cell."""
    ill = susceptible + first
    for _ in range(3000):
        ill = first + susceptible * -np.expm1(-matrix @ ill)
    return ill


def test_a_table_is_never_looked_up_at_a_mean():
    assert epicell.r0(FAULTS / "age-and-sex.yaml").ode == pytest.approx(2.2189, abs=1e-4)
    matrix = np.kron(0.3 + 6 * np.eye(17), [[1, 1], [0.999, 0.999]]) * 0.04 / 200 / 0.2
    first = np.full(34, 20 / 34)
    found = finals(FAULTS / "age-and-sex.yaml", engine="ode", until=400)
    assert found["R"] == pytest.approx(final_size(matrix, 100 - first, first).sum())


@pytest.mark.parametrize("engine", ENGINES)
def test_thousands_of_classes_are_exact(engine):
    model = people({"from": "S", "to": "R", "rate": "x"}, size=5000, attributes={"x": "id / 1000"})
    result = epicell.simulate(model | {"initial": {}}, engine=engine, until=2)
    assert result.measures["final_S"].item() == pytest.approx(np.exp(-np.arange(5000) / 500).sum())
    assert result.approximations == []


def test_ages_in_hundreds_of_towns():
    mixing = {0: {0: 3, 1: 1}, 1: {0: 1, 1: 2}}
    model = people(
        infection("beta * local.exposure(mix) / 100"),
        RECOVERY,
        size=30_000,
        attributes={"town": "id // 100", "old": "id % 4 > 0"},
        parameters={"beta": "0.1 + town / 1000", "mix": {"by": ["old", "source.old"]}},
        contacts={"local": {"groups": "town"}},
        initial={"I": {"where": "id % 100 == 0"}},
    )
    model["parameters"]["mix"]["values"] = mixing
    hazards = np.array([[3, 1], [1, 2]]) / 100 / 0.2
    found = ever_ill(model, "town", until=600, step=10)
    for town in (50, 299):
        exact = final_size((0.1 + town / 1000) * hazards, np.array([24, 75]), np.array([1, 0]))
        assert found[town] == pytest.approx(exact.sum(), rel=1e-5)
    assert epicell.r0(model).ode == pytest.approx(
        max(np.linalg.eigvals(0.399 * hazards * [25, 75]))
    )
    summary = epicell.check(model)
    assert (summary["class_count"], len(summary["equations"])) == (600, 18)


def test_many_classes_that_are_stiff():
    rules = infection("1e5 * (1 + x)"), {"from": "I", "to": "S", "rate": 1e5}, RECOVERY
    model = people(*rules, size=400, attributes={"x": "id / 400"}, initial=None, until=3)
    x = np.arange(400) / 400
    left = np.exp(-0.2 * 3 * (1 + x) / (2 + x)).sum()
    assert finals(model, engine="ode")["R"] == pytest.approx(400 - left, rel=1e-4)


@pytest.mark.parametrize("sd", [0.5, 1.5])
def test_a_rate_with_too_many_values_is_averaged_in_narrow_bins(sd):
    frailty = np.exp(sd * stats.norm.ppf((np.arange(50_000) + 0.5) / 50_000))
    model = people(infection("x * 0.4 * total(I) / N * y"), RECOVERY, size=50_000, until=300)
    model["cells"]["attributes"] = {"x": frailty, "y": frailty**-0.2}
    result = epicell.simulate(model, engine="ode")

    def gap(ill):
        return 20 + 49_980 * -np.expm1(-2 * frailty**0.8 * ill / 50_000).mean() - ill

    exact = optimize.brentq(gap, 1, 50_000)
    assert result.measures["final_R"].item() == pytest.approx(exact, rel=1e-3)
    assert "averaged in bins: x, y" in result.approximations[0]


def test_a_rate_of_zero_is_not_averaged_with_small_ones():
    attributes = {"x": "id % 2 * id / 30000"}
    model = people(infection("x"), size=60_000, attributes=attributes, initial=None)
    assert finals(model, engine="ode", until=1e4, step=1e3)["S"] == pytest.approx(30_000)


def test_nor_is_a_rate_that_only_a_set_gives():
    rules = infection("x"), {"from": "I", "to": "S", "rate": 1, "set": {"x": 1e-5}}
    model = people(*rules, size=30_000, attributes={"x": "(id + 1) / 300"}, initial=None, until=200)
    last = epicell.simulate(model, engine="mean-field").flows.values[0, -1, 0]
    assert last == pytest.approx(30_000 * 1e-5, rel=0.05)


@pytest.mark.parametrize(
    "rate", ["lethal", "0.1 * (x > total(I))", "0.1 * ((x + t) % 7 < 1)", "floor(x * t)"]
)
def test_what_cannot_be_kept_or_averaged_is_refused(rate):
    model = people(
        infection(rate),
        RECOVERY,
        size=30_000,
        attributes={"x": "id / 300"},
        parameters={"lethal": {"by": "x + t", "values": {0: 0.1, 60: 1}}},
        until=2,
    )
    assert "by x, the equations would need more than 20,000" in refusal(model, engine="ode")
    summary = epicell.check(model)
    assert (summary["equations"], summary["approximations"][0]["key"]) == ([], "no_equations")
    numbers = epicell.r0(model | {"interventions": {"a": {"at": 1, "set": {"lethal": 0}}}})
    assert numbers.ode is None


@pytest.mark.parametrize("engine", ENGINES)
def test_towns_that_never_meet(engine):
    found = ever_ill(FAULTS / "two-towns.yaml", "town", engine=engine)
    exact = final_size(np.array([[2.5 / 1000]]), np.array([980]), np.array([20]))
    assert found["B"] == 0
    assert found["A"] == pytest.approx(exact[0], rel=1e-6 if engine == "ode" else 0.01)


def towns(rate, contacts, **changes):
    attributes = {"town": "id // 1000", "home": "id // 4", "job": "id % 500"}
    options = {"contacts": {"local": {"groups": "town"}} | contacts, "size": 2000, "until": 60}
    first = {"I": {"where": "town == 0", "count": 20}}
    return (
        people(infection(rate), RECOVERY, attributes=attributes, initial=first, **options) | changes
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rate", "changes"),
    [
        ("0.3 * local.share(I) + 0.1 * home.count(I)", {}),
        ("0.3 * local.share(I) + 0.1 * (home.count(I) > 1) + home.contagion(0.1)", {}),
        ("impact_share(I)", {"impact": {"degrees": ["home", "local"], "rates": [0.2, 0.4]}}),
    ],
)
def test_households_do_not_carry_the_disease_between_towns(engine, rate, changes):
    found = ever_ill(towns(rate, {"home": {"groups": "home"}}, **changes), "town", engine=engine)
    assert found[1] == 0 and found[0] > 500


@pytest.mark.parametrize("engine", ENGINES)
def test_towns_that_are_only_small_groups_never_meet_either(engine):
    contacts = {"home": {"groups": "home"}, "work": {"groups": "job"}}
    model = towns("0.1 * home.count(I) + 0.02 * work.count(I)", {}) | {"contacts": contacts}
    model["cells"]["attributes"]["job"] = "100 * town + id % 1000 % 47"
    found = ever_ill(model, "town", engine=engine)
    assert found[1] == 0 and found[0] > 500


def test_bins_that_would_be_too_wide_are_refused():
    names = "abcdefgh"
    rules = [{"from": "S", "to": "R", "rate": f"{name} * total(S) / N"} for name in names]
    model = people(*rules, attributes=dict.fromkeys(names, "lognormal(0, 1)"))
    with pytest.raises(epicell.InputError, match="no room for classes narrow enough"):
        epicell.equilibria(model)


def test_other_layers_join_towns_as_much_as_they_do():
    """Each job has two people of each town, so a cell meets one of its own and two of the other."""
    model = towns("0.3 * local.share(I) + 0.01 * work.count(I)", {"work": {"groups": "job"}})
    hazards = (0.3 * np.eye(2) + 0.01 * np.array([[1, 2], [2, 1]])) / 1000

    def change(_, y):
        new = y[:2] * (hazards @ y[2:])
        return [*-new, *(new - 0.2 * y[2:])]

    exact = integrate.solve_ivp(change, (0, 60), [980, 1000, 20, 0], rtol=1e-10, atol=1e-10)
    assert ever_ill(model, "town").tolist() == pytest.approx(1000 - exact.y[:2, -1])


def test_a_fit_keeps_towns_apart_too():
    from epicell._engines.equations.ensemble import OdeSolver

    model = towns("beta * local.share(I) + 0.01 * work.count(I)", {"work": {"groups": "job"}})
    model = epicell.load(model | {"parameters": {"beta": 0.1}})
    solver = OdeSolver(model._family({"beta": 0.1}))
    solved = epicell.simulate(model, engine="ode", set={"beta": 0.4}).counts.values
    assert solver.is_compiled
    assert solver(np.array([[0.4]])).counts == pytest.approx(solved, rel=1e-5)


def test_first_cases_that_miss_some_groups_are_warned_of():
    model = towns("0.5 * local.share(I)", {})
    for initial, share in (
        ({"I": 2}, "25%"),
        ({"I": 20}, None),
        ({"I": {"cells": [0, 1999]}}, None),
    ):
        said = epicell.simulate(model | {"initial": initial}, engine="ode").approximations
        assert [f"about {share} of the cells" in text for text in said] == [True] * bool(share)


def test_too_many_groups_are_refused_if_closed_and_otherwise_mixed_with_a_remark():
    rate, attributes = "0.3 * local.share(I) + 0.1 * home.count(I)", {"home": "id // 4"}
    contacts = {"local": {"groups": "town"}, "home": {"groups": "home"}}
    model = people(infection(rate), RECOVERY, size=52 * 250, contacts=contacts, until=2)
    model["cells"]["attributes"] = attributes | {"town": "id // 52"}
    assert "at most 200 groups of town" in refusal(model, engine="mean-field")
    model["rules"][0]["rate"] += " + 0.01 * total(I) / N"
    assert "too many to keep apart" in epicell.simulate(model, engine="mean-field").describe()


def test_cells_that_move_to_a_ward_infect_only_there():
    admit = {"from": "I", "to": "I", "when": "place == 'town'", "set": {"place": "'ward'"}}
    model = people(
        infection("0.5 * local.count(I) / N"),
        admit | {"rate": 0.3},
        RECOVERY,
        attributes={"place": "'town'"},
        contacts={"local": {"groups": "place"}},
    )
    numbers = epicell.r0(model)
    assert (numbers.ode, numbers.population) == (pytest.approx(1), None)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_second_dose_is_reached_through_the_first(engine):
    dose = {"from": "S", "to": "S", "rate": 0.2, "set": {"doses": "doses + 1"}}
    model = people(dose, infection("0 if doses >= 2 else 0.1"), attributes={"doses": 0})
    found = finals(model | {"initial": {}}, engine=engine, until=300)
    assert found["S"] == pytest.approx(10_000 * (2 / 3) ** 2)


def test_ageing_is_exact():
    model = people(
        {"from": "S", "to": "R", "when": "age >= 60"},
        size=80,
        attributes={"age": "id"},
        updates=[{"set": {"age": "age + 1"}}],
        initial=None,
        until=30,
    )
    counts = epicell.simulate(model, engine="mean-field").counts.sel(run=0, state="R")
    assert counts.values[1:].tolist() == pytest.approx(list(range(20, 50)))


def test_a_set_that_draws_is_followed_and_one_that_reads_the_time_is_refused():
    rules = [
        {"from": "S", "to": "I", "rate": 1, "set": {"grave": "uniform(0, 1) < 0.3"}},
        {"from": "I", "to": "R", "rate": "grave"},
    ]
    model = people(*rules, attributes={"grave": 0}, initial=None, until=40)
    assert finals(model, engine="ode")["R"] == pytest.approx(3000)
    rules[0]["set"] = {"grave": "t"}
    assert "cannot follow the changes to grave" in refusal(model, engine="ode")
    with pytest.raises(epicell.InputError, match="cannot follow"):
        epicell.equilibria(model)


def test_a_change_of_household_is_refused():
    isolate = {"from": "I", "to": "I", "rate": 1, "set": {"home": "-1 - id"}}
    model = towns("0.3 * local.share(I) + home.count(I)", {"home": {"groups": "home"}})
    model["rules"].append(isolate)
    assert "cannot follow the changes to home" in refusal(model, engine="ode")


def test_check_shows_the_time(cli):
    summary = json.loads(cli("check", FAULTS / "seasons.yaml", "--json").stdout)
    assert f"amp*sin({2 * math.pi / 365:.6g}*t) + 1" in summary["equations"][1]
    model = sir(
        parameters={"beta": {"by": "t", "values": {0: 0.1, 9: 0}}, "c": "0.2 + (t > 5) / 4"}
    )
    shown = epicell.check(model)["equations"][1]
    assert "beta(t)" in shown and "t > 5" in shown
    assert epicell.r0(FAULTS / "seasons.yaml").formula == "20*beta"


@pytest.mark.parametrize(
    "layer", [{"moore": 1}, {"moore": "1 + (row == 9)"}, {"random": {"mean": 3}}, {"distance": {}}]
)
def test_a_layer_of_pairs_joins_towns_by_the_pairs_that_it_has(layer):
    model = people(
        infection("0.3 * local.share(I) + 0.002 * near.count(I)"),
        RECOVERY,
        contacts={"local": {"groups": "town"}, "near": layer},
        initial={"I": {"where": "town == 0", "count": 5}},
        until=40,
    ) | {"cells": {"grid": [20, 10], "attributes": {"town": "row // 10"}}}
    loaded, pairs = epicell.load(model), np.zeros((2, 2))
    for row, col in np.ndindex(20, 10):
        for other, _ in loaded.contacts((row, col))["near"]:
            pairs[row // 10, other // 10] += 1
    hazards = (0.3 * np.eye(2) + 0.002 * pairs / 100) / 100

    def change(_, y):
        new = y[:2] * (hazards @ y[2:])
        return [*-new, *(new - 0.2 * y[2:])]

    exact = integrate.solve_ivp(change, (0, 40), [95, 100, 5, 0], rtol=1e-10, atol=1e-10)
    assert ever_ill(model, "town").tolist() == pytest.approx(100 - exact.y[:2, -1])


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        ("exponential(2)", stats.expon(scale=2)),
        ("normal(1, 0.5)", stats.norm(1, 0.5)),
        ("lognormal(0.2, 0.4)", stats.lognorm(0.4, scale=math.exp(0.2))),
    ],
)
def test_a_draw_that_a_rule_sets_has_its_own_law(draw, law):
    rules = [
        {"from": "S", "to": "I", "set": {"load": draw}},
        {"from": "I", "to": "R", "when": "load > 1.3"},
    ]
    model = people(*rules, attributes={"load": 0}, initial=None, until=2)
    assert finals(model, engine="mean-field")["R"] == pytest.approx(1e4 * law.sf(1.3), abs=50)
