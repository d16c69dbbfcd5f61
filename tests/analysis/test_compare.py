"""Scenarios are compared run by run."""

import numpy as np
import pandas as pd
import pytest
from builders import sir
from scipy import stats

import epicell

SCENARIOS = {
    "same": {},
    "masks": {"parameters": {"beta": "beta / 2"}},
    "late": {"interventions": {"v": {"at": 10, "move": {"from": "S", "to": "R", "share": "50%"}}}},
}
MODEL = sir(scenarios=SCENARIOS)


@pytest.fixture(scope="module")
def comparison():
    return epicell.compare(MODEL, runs=60, seed=3)


def test_each_scenario_is_the_run_that_it_would_be_alone(comparison):
    for name in ("baseline", *SCENARIOS):
        alone = epicell.simulate(MODEL, scenario=name, runs=60, seed=3)
        assert (comparison.counts.sel(scenario=name) == alone.counts).all()
        pd.testing.assert_frame_equal(comparison.measures.loc[name], alone.measures)


@pytest.mark.parametrize("engine", ["automaton", "ode"])
def test_a_scenarios_warnings_are_kept_and_equations_own_up_to_having_no_chance(engine):
    found = epicell.compare(MODEL, until=8, runs=1, engine=engine)
    assert sum("'v' starts at t = 10, when the run is over" in note for note in found.notes) == 1
    assert ("leave chance out" in found.describe()) == (engine == "ode")
    assert ("on average" in found.describe()) == (engine == "automaton")


def test_the_table_has_paired_intervals(comparison):
    table = comparison.table.set_index(["scenario", "measure"])
    base, masks = (comparison.measures.loc[name, "peak"] for name in ("baseline", "masks"))
    interval = stats.ttest_rel(masks, base).confidence_interval()
    expected = [masks.mean(), *np.quantile(masks, [0.025, 0.975]), (masks - base).mean(), *interval]
    assert table.loc["masks", "peak"].tolist() == pytest.approx(expected)
    assert (table.loc[["baseline", "same"]].filter(like="difference") == 0).all(axis=None)
    assert table.loc["late", "entered_R"]["difference"] > 0


def test_the_measures_follow_their_definitions():
    rules = [{"from": a, "to": b, "after": 2} for a, b in ("SE", "EI", "IS")]
    model = sir(
        states=list("SEI"),
        infected=list("EI"),
        rules=rules,
        cells={"grid": [5]},
        initial={"I": 2},
        until=8,
    )
    assert epicell.simulate(model).measures.iloc[0].to_dict() == {
        "infections": 8,
        "peak": 5,
        "peak_time": 4,
        "final_S": 2,
        "final_E": 3,
        "final_I": 0,
        "entered_S": 7,
        "entered_E": 8,
        "entered_I": 5,
        "peak_S": 3,
        "peak_E": 3,
        "peak_I": 3,
    }


def test_the_sentences_give_the_tables_figures(comparison):
    averted = -comparison.table.set_index(["scenario", "measure"]).loc["masks", "infections"][
        "difference"
    ]
    assert f"“masks” averts {averted:.3g} infections (95% interval" in comparison.describe()
    assert "“same” leaves the number of infections unchanged." in comparison.describe()
    assert "«masks» evita" in comparison.describe(lang="es")


def test_set_changes_the_baseline_and_scenarios_go_on_top():
    compared = epicell.compare(MODEL, scenarios=["masks"], set={"beta": 0.4}, runs=2, seed=1)
    assert (
        compared.counts.sel(scenario="masks")
        == epicell.simulate(sir(), set={"beta": 0.2}, runs=2, seed=1).counts
    ).all()
    assert epicell.check(MODEL, scenario="masks", set={"beta": 0.4})["parameters"]["beta"] == 0.4


def test_files_and_reopening(comparison, here):
    comparison.save("out")
    heads = {
        name: (here / "out" / f"{name}.csv").read_text().split("\n")[0]
        for name in ("compare", "counts", "flows")
    }
    assert heads == {
        "compare": "scenario,measure,mean,low,high,difference,difference_low,difference_high",
        "counts": "scenario,run,t,S,I,R",
        "flows": "scenario,run,t,from,to,cells",
    }
    pd.testing.assert_frame_equal(epicell.open_result("out").table, comparison.table)


def test_one_run_has_no_interval(here):
    single = epicell.compare(MODEL, runs=1, seed=1)
    single.save("out")
    assert single.table["difference_low"].isna().all() and "nan" not in single.describe()


def test_a_model_with_no_scenario():
    with pytest.raises(epicell.InputError, match="no scenario to compare"):
        epicell.compare(sir())


def test_the_conclusions_of_the_thesis():
    systems = (
        epicell.compare("neighbourhoods", runs=100, seed=1).measures.groupby("scenario").mean()
    )
    assert (
        systems["peak_time"]["wide"]
        < systems["peak_time"]["moore"]
        < systems["peak_time"]["baseline"]
    )
    town = epicell.compare("town", runs=500, seed=1).measures.groupby("scenario").mean()
    assert town["infections"]["distancing"] < 49 / 5 < 49 * 0.8 < town["infections"]["baseline"]


def test_a_run_that_ends_too_soon_says_so():
    early, late = (epicell.compare(MODEL, runs=5, seed=1, until=end).describe() for end in (8, 400))
    assert "may only be delayed" in early and "delayed" not in late
    assert (
        "may be still to come"
        in epicell.simulate(MODEL, set={"c": 0, "beta": 1}, until=2).describe()
    )


def test_the_sentences_name_hospital_and_deaths():
    text = epicell.compare("lockdown", runs=10, seed=1, scenarios=["vaccination"]).describe()
    assert (
        "enter In hospital falls" in text and "enter Dead falls" in text and "Recovered" not in text
    )


def test_scenarios_can_be_given_without_the_file(comparison):
    given = {"half": {"beta": "beta / 2"}, "late": None}
    counts = epicell.compare(MODEL, scenarios=given, runs=60, seed=3).counts
    assert np.array_equal(counts, comparison.counts.sel(scenario=["baseline", "masks", "late"]))


def test_the_command_line_takes_such_scenarios_too(cli):
    scenarios = ("low:beta=min(beta, 0.02),alpha=0.1", "distancing", "beta=0")
    words = [f"--scenario={scenario}" for scenario in scenarios]
    assert cli("compare", "town", *words, "--runs=3", "--seed=1", "--no-report").returncode == 0
    counts = epicell.open_result("out").counts
    assert counts["scenario"].values.tolist() == ["baseline", "low", "distancing", "beta=0"]
    alone = epicell.simulate("town", set={"beta": 0.02, "alpha": 0.1}, runs=3, seed=1)
    assert np.array_equal(counts.sel(scenario="low"), alone.counts)


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ({"masks": {"beta": 0}}, "has that name already"),
        ({"baseline": {"beta": 0}}, "has that name already"),
        ({"new": 0.1}, "the parameters that it sets"),
        ({"new": {"betta": 0}}, r'scenarios\["new"\]: .*betta'),
    ],
)
def test_a_bad_scenario_is_explained(scenarios, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.compare(MODEL, scenarios=scenarios)


def test_an_unknown_scenario_is_laid_to_the_argument_that_named_it():
    with pytest.raises(epicell.InputError, match=r"^scenarios: .*Did you mean 'masks'") as error:
        epicell.compare(MODEL, scenarios=["mask"])
    assert epicell.translate(error.value, "en", interface="terminal").startswith("--scenario: ")


def test_a_fault_in_a_run_names_its_scenario():
    scenarios = {"mild": {"c": 0.1}, "ever faster": {"c": "count(S) / 2"}}
    with pytest.raises(epicell.InputError, match=r"probability .* scenario 'ever faster'\.$"):
        epicell.compare(sir(), scenarios=scenarios, runs=2, seed=1)
    with pytest.raises(epicell.InputError, match="probability") as error:
        epicell.compare(sir(), set={"c": "count(S) / 2"}, scenarios=scenarios, runs=2, seed=1)
    assert "scenario" not in str(error.value)
