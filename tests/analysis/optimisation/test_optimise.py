"""`optimise` on models whose best plans are known."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import crowd, sir
from scipy import optimize, stats

import epicell

CUT = {"vary": {"cut": "0:1"}, "minimise": "cut", "seed": 1}


def coins(risk="p * (1 - cut)", **changes):
    """A thousand cells, of which each is infected with some chance: a binomial count."""
    rule, parameters = {"from": "S", "to": "I", "probability": risk}, {"p": 0.5, "cut": 0, "x": 0}
    return crowd(rule, size=1000, **{"parameters": parameters} | changes)


def chance_of_at_most(cases, cut, p=0.5):
    return stats.binom.cdf(cases, 1000, p * (1 - cut))


def test_the_least_cut_that_holds_the_peak_to_a_tenth(cli):
    # With nearly all susceptible, the peak's share is 1 - (1 + log R) / R.
    exact = 1 - optimize.brentq(lambda r: 1 - (1 + np.log(r)) / r - 0.1, 1, 3) / 3
    assert exact == pytest.approx(0.4327, abs=5e-5)
    rules = [
        {"from": "S", "to": "I", "rate": "(1 - cut) * 0.6 * total(I) / N"},
        {"from": "I", "to": "R", "rate": 0.2},
    ]
    model = crowd(*rules, size=100_000, until=160, parameters={"cut": 0}, initial={"I": 1})
    Path("sir.yaml").write_text(json.dumps(model))
    words = "--vary", "cut=0:1", "--minimize", "cut", "--such-that", "peak <= 0.1 * N"
    printed = json.loads(cli("optimize", "sir.yaml", *words, "--engine", "ode", "--json").stdout)
    # A plan has four digits, and the peak is read once a day, which lowers it by under 0.05%.
    assert printed["best"]["cut"] == pytest.approx(exact, abs=2e-4)
    assert printed["feasible"] and 9990 < printed["measures"]["peak"]["mean"] <= 10_000
    assert printed["advice"].startswith(f"Choose cut = {printed['best']['cut']}.")
    pd.testing.assert_frame_equal(epicell.open_result("out").table, pd.read_csv("out/plans.csv"))


@pytest.mark.parametrize("engine", ["automaton", "compartments"])
def test_a_chance_is_met_with_little_to_spare(engine):
    found = epicell.optimise(
        coins(), such_that="infections <= 300", chance="90%", engine=engine, **CUT
    )
    data = found.to_dict()
    assert found.feasible and 0.9 <= chance_of_at_most(300, found.best["cut"]) < 0.995
    assert data["chance"]["low"] >= 0.9 and data["first_run"] >= found.table["runs"].max() == 200
    numbers = {"first_run": data["first_run"], "runs": data["runs"]}
    again = epicell.simulate(coins(), set=found.best, seed=1, engine=engine, **numbers).measures
    pd.testing.assert_frame_equal(found.measures, again, check_dtype=False, check_index_type=False)
    assert data["chance"]["share"] == (again["infections"] <= 300).mean()


def test_without_a_chance_it_holds_on_average_and_says_so():
    found = epicell.optimise(coins(), such_that="300 >= infections", **CUT)
    # The margin is about 0.14 of a run's standard deviation, which is 0.029 of the cut.
    assert 0.4 <= found.best["cut"] <= 0.412
    assert "only on average: a limit was broken in 4" in found.describe()


def test_several_parameters_and_conditions_and_the_greatest():
    model = coins("p * (1 - cut) * (1 - x)", measures={"saved": "10 - cut - 2 * x"})
    conditions = ["infections <= 100", "0.1 <= cut < 0.6 and x <= 0.9"]
    vary = {"cut": (0, 1), "x": "0:1", "p": [0.5]}
    found = epicell.optimise(
        model, vary=vary, maximise="saved", such_that=conditions, runs=50, seed=1
    )
    assert (
        found.best == pytest.approx({"cut": 0.6, "x": 0.51, "p": 0.5}, abs=0.02)
        and found.best["cut"] < 0.6
    )
    assert len(found.to_dict()["conditions"]) == 4 and found.feasible


def test_days_and_counts_are_whole():
    jabs = {"at": "day", "every": 1, "move": {"from": "S", "to": "R", "count": "doses"}}
    model = coins(0, until=10, parameters={"day": 0, "doses": 0}, interventions={"jabs": jabs})
    options = {"minimise": "doses + 8 * (10 - day)", "such_that": "final_R >= 200", "runs": 2}
    found = epicell.optimise(model, vary={"day": "0:9", "doses": "0:300"}, seed=1, **options)
    assert found.best == {"day": 5, "doses": 40}
    assert (found.table[["day", "doses"]] % 1 == 0).all(axis=None)


def test_a_plan_is_shown_without_marks_for_thousands():
    options = {"vary": {"x": [1590, 2000, 3000]}, "minimise": "x", "engine": "mean-field"}
    assert epicell.optimise(coins(), **options).describe(lang="es").startswith("Elija x = 1590.")


def test_when_no_plan_will_do(cli):
    Path("m.yaml").write_text(json.dumps(coins()))
    words = "--vary", "cut=0:0.3", "--minimise", "cut", "--such-that", "infections < 300"
    done = cli("optimise", "m.yaml", *words, "--runs", 20, "--seed", 1)
    assert done.returncode == 0 and "only the nearest" in done.stderr
    assert done.stdout.startswith("No plan was found that keeps infections < 300 on average.")
    assert "cut is at the high end" in done.stdout
    data = epicell.open_result("out").to_dict()
    assert (data["best"], data["feasible"], data["status"]) == ({"cut": 0.3}, False, "not-met")
    assert data["at_range_end"] == {"cut": "high"}


def test_a_chance_too_close_to_call_is_not_claimed():
    assert chance_of_at_most(520, 0) == pytest.approx(0.9, abs=0.003)
    goal = {"minimise": "x", "such_that": "infections <= 520", "chance": 0.9}
    found = epicell.optimise(coins(), vary={"x": [0, 1]}, seed=1, **goal)
    assert (found.feasible, found.to_dict()["status"]) == (False, "unconfirmed")
    assert found.describe().startswith("No plan was confirmed") and "neither" in found.describe()
    assert "only the two values 0 and 1" in found.notes[-2]


def test_a_posterior_lies_beneath_the_scenario_and_the_plan_above_it():
    model = coins(scenarios={"half": {"parameters": {"p": "p / 2", "cut": 0.99}}})
    options = {"such_that": "infections <= 300", "chance": "90%", "runs": 100, "scenario": "half"}
    found = epicell.optimise(model, posterior={"p": [0.4, 1.0]}, **options, **CUT)
    chance = np.mean([chance_of_at_most(300, found.best["cut"], p) for p in (0.2, 0.5)])
    assert found.feasible and 0.9 <= chance < 0.995


def test_a_scenario_that_replaces_the_samples_is_not_said_to_carry_them():
    model = coins(scenarios={"fixed": {"parameters": {"p": 0.3}}})
    found = epicell.optimise(model, posterior={"p": [0.4, 1.0]}, scenario="fixed", runs=2, **CUT)
    assert "api.samples-replaced" in [note.code for note in found.notes]
    assert "None of the samples of p" in found.describe() and "takes p" not in found.describe()


def test_the_report_says_how_to_repeat_the_plan(show):
    model = coins(scenarios={"a b": {"parameters": {"x": 1}}})
    options = {"engine": "mean-field", "set": {"p": "0.1 * 4"}, "until": 2, "scenario": "a b"}
    page = show(epicell.optimise(model, **options, **CUT))
    assert page.locator("#outcome code").inner_text() == (
        "--engine mean-field --scenario 'a b' --set 'p=0.1 * 4' --set cut=0 --until 2"
    )
    assert "The engine was 'mean-field'" in page.locator("footer").inner_text()


def test_the_nearest_plan_says_what_it_would_need():
    options = {"vary": {"cut": "0:0.3"}, "such_that": "infections <= 100", "chance": 0.9}
    found = epicell.optimise(coins(), runs=20, **CUT | options)
    needed = np.sort(found.measures["infections"])[179]
    assert f"at most {needed:.0f} in 90% of them" in found.describe()


def test_what_never_happens_counts_as_late():
    model = coins(until=3, measures={"full": {"first": "total(I) > 300"}})
    found = epicell.optimise(model, such_that="full > 3", chance=0.5, runs=50, **CUT)
    assert found.best["cut"] == pytest.approx(1 - (1 - 0.7 ** (1 / 3)) / 0.5, abs=0.01)
    assert "never happens" in found.notes[-1] and "may still be going" in found.describe()


def test_plans_with_no_objective_are_passed_over():
    found = epicell.optimise(coins(), vary={"x": "-1:1"}, minimise="sqrt(x)", runs=1, seed=1)
    assert found.best == {"x": 0} and "passed over" in found.notes[-1]


def test_the_report(show):
    model = coins(measures={"cost": {"value": "100 * cut", "label": "<b>Cost</b>"}})
    options = CUT | {"minimise": "cost", "such_that": "infections <= 300", "chance": "80%"}
    found = epicell.optimise(model, runs=30, **options)
    page = show(found, lang="es")
    advice = page.locator("#findings p").first.inner_text()
    assert advice.startswith(f"Elija cut = {found.best['cut']}.".replace("0.", "0,"))
    assert "«<b>Cost</b>»" in advice
    chart = page.locator("#plans > svg")
    assert chart.locator("circle").count() == len(found.table) + 1
    limit, chosen = chart.locator(".mark"), chart.locator(".chosen")
    assert 0 < float(limit.get_attribute("x1")) - float(chosen.get_attribute("cx")) < 40
    x, y = found.plot().lines[0].get_data()
    assert len(x) > 20 and (np.diff(x) > 0).all() and (np.diff(y) < 0).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"minimise": None}, "just one of"),
        ({"maximize": "peak"}, "just one of"),
        ({"minimise": "infectons"}, "Did you mean 'infections'"),
        ({"minimise": "p"}, "same under every plan"),
        ({"minimise": "total(I)"}, "goes under 'measures'"),
        ({"minimise": "sqrt(-1 - cut)"}, "no value in some run of every plan"),
        ({"such_that": "peak = 3"}, "such_that"),
        ({"such_that": "peak == 3"}, "not an inequality"),
        ({"such_that": "peak <= 10%"}, r"0\.1 \* N"),
        ({"such_that": "peak < 9", "chance": "100%"}, "always holds"),
        ({"such_that": "peak < 9", "chance": 0.99, "fresh_runs": 100}, "368 at the least"),
        ({"chance": 0.9}, "Add one with"),
        ({"vary": {}}, "from 1 to 10"),
        ({"vary": {"cut": "1:0"}}, "lower number first"),
        ({"vary": {"cut": "beta(1,2)"}}, "no prior"),
        ({"vary": {"cut": "0:2"}}, r"at cut=2"),
        ({"set": {"cut": 0.1}}, "Keep only one"),
        ({"posterior": {"cut": [0.1]}}, "posterior gives"),
    ],
)
def test_a_bad_question_is_explained(options, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.optimise(coins(), **CUT | {"runs": 2} | options)


def test_what_an_engine_cannot_serve_is_refused_by_name():
    with pytest.raises(epicell.InputError, match="Cell-DEVS"):
        epicell.optimise("std-devs", vary={"beta1": "0:1"}, minimise="peak")
    model = sir(measures={"long": {"max": "total(time_in_state > 3)"}})
    with pytest.raises(epicell.InputError, match=r"'long'.*choose another engine"):
        epicell.optimise(model, vary={"beta": "0:1"}, minimise="long", engine="ode")
