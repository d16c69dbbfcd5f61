"""A model's own measures, `peak_STATE`, and states that are not people."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from builders import STORED, crowd

import epicell

MEASURES = {
    "cost": "price * bed_days + infections / N",
    "beds": {"max": "total(I)", "label": "Beds <in use>"},
    "fewest": {"min": "total(S)"},
    "left": {"last": "total(S) - 150"},
    "bed_days": {"sum": "total(I)"},
    "full_on": {"first": "total(I) > limit"},
    "wait": "full_on - 1",
}


def town(measures=MEASURES, **changes):
    rules = [
        {"from": "S", "to": "I", "rate": "beta * total(I) / N"},
        {"from": "I", "to": "R", "rate": 0.1},
    ]
    keys = {"parameters": {"beta": 0.3, "price": 2, "limit": 55}, "initial": {"I": 2}}
    return crowd(*rules, size=200, until=60, step=0.5, measures=measures, **keys | changes)


def by_hand(counts, price=2, limit=55):
    """Work the measures out from counts by run, time and state."""
    well, ill = counts[..., 0], counts[..., 1]
    bed_days = ill[:, :-1].sum(axis=1) / 2
    full_on = np.array([next(iter(np.flatnonzero(run > limit) / 2), np.nan) for run in ill])
    cost = price * bed_days + (well[:, 0] - well[:, -1]) / 200
    columns = cost, ill.max(axis=1), well.min(axis=1), well[:, -1] - 150, bed_days, full_on
    return np.column_stack([*columns, full_on - 1])


@pytest.fixture(scope="module")
def result():
    return epicell.simulate(town(), runs=30, seed=1)


@pytest.mark.parametrize("engine", ["automaton", "ode", "mean-field"])
def test_each_kind_of_measure(engine):
    result = epicell.simulate(town(), runs=30, seed=1, engine=engine)
    assert list(result.measures)[9:] == ["peak_S", "peak_I", "peak_R", *MEASURES]
    np.testing.assert_allclose(result.measures[list(MEASURES)], by_hand(result.counts.values))
    assert (result.measures["peak_I"] == result.measures["beds"]).all()


def test_a_first_says_in_how_many_runs_it_happened(result, cli):
    times = result.measures["full_on"].dropna()
    assert 0 < len(times) < 30
    assert f"“full_on” happens in {len(times)} of the 30 runs." in result.describe()
    assert f"«full_on» ocurre en {len(times)} de las 30" in result.describe(lang="es")
    Path("m.yaml").write_text(yaml.safe_dump(town(), sort_keys=False))
    printed = json.loads(cli("run", "m.yaml", "--runs", 30, "--seed", 1, "--json").stdout)
    figures = printed["measures"]["full_on"]
    assert (figures["mean"], figures["runs"]) == (pytest.approx(times.mean()), len(times))
    printed = json.loads(cli("run", "m.yaml", "--set", "limit=500", "--json").stdout)
    never = printed["measures"]["wait"]
    assert never == {"mean": None, "low": None, "high": None, "runs": 0}


def test_measures_are_stored_and_resumed(result, here):
    result.save("out")
    pd.testing.assert_frame_equal(epicell.open_result("out").measures, result.measures)
    assert "Beds &lt;in use&gt;" in (page := Path("out/report.html").read_text())
    assert "<in use>" not in page and "nan" not in page
    epicell.simulate(town(), seed=1, until=20, checkpoint="kept", checkpoint_every=7).save("kept")
    resumed = epicell.resume("kept", until=60, model=town())
    pd.testing.assert_frame_equal(resumed.measures, result.measures[:1])


def test_an_old_result_gains_the_peaks_of_its_states():
    old = epicell.open_result(STORED / "run-1.nc")
    peaks = old.measures[[f"peak_{state}" for state in old.counts["state"].values]]
    assert np.array_equal(peaks, old.counts.max("t"))


def test_a_comparison_leaves_missing_runs_out_and_says_so(here):
    scenarios = {"slow": {"beta": 0.27}, "dear": {"price": 5}, "never": {"limit": 500}}
    comparison = epicell.compare(town(), scenarios=scenarios, runs=30, seed=1)
    base, slow = (by_hand(counts) for counts in comparison.counts.values[:2])
    table = comparison.table.set_index(["scenario", "measure"])
    assert table.loc[("dear", "cost"), "difference"] == pytest.approx(3 * base[:, 4].mean())
    row, gaps = table.loc["slow", "full_on"], (slow - base)[:, 5]
    assert (row["runs"], row["pairs"]) == (np.isfinite(slow[:, 5]).sum(), np.isfinite(gaps).sum())
    assert row["difference"] == pytest.approx(np.nanmean(gaps)) and 1 < row["pairs"] < 30
    assert row["difference_low"] < row["difference"] < row["difference_high"]
    assert f"In the {row['pairs']:.0f} pairs of runs" in comparison.describe()
    assert "“cost” is higher by" in comparison.describe() and not comparison.notes
    comparison.save("out", lang="es")
    assert "never,full_on,,,,,,,0,0\n" in Path("out/compare.csv").read_text()
    assert "nan" not in Path("out/report.html").read_text().replace("terminan", "")
    pd.testing.assert_frame_equal(epicell.open_result("out").table, comparison.table)


def test_the_equations_show_a_small_change_in_a_small_measure():
    model = town({"share": "price * 1e-9"})
    table = epicell.compare(model, scenarios={"dear": {"price": 3}}, engine="ode").table
    assert table["difference"].iloc[-1] == pytest.approx(1e-9, rel=1e-6, abs=0)


@pytest.mark.parametrize("engine", ["automaton", "ode"])
def test_each_point_of_a_sweep_has_its_own_parameters(engine, here):
    vary, options = {"price": [1, 7], "limit": [50, 60, 500]}, {"runs": 10, "seed": 1}
    sweep = epicell.sweep(town(), vary=vary, engine=engine, **options)
    counts = epicell.simulate(town(), engine=engine, **options).counts.values
    for (price, limit), rows in sweep.table.groupby(["price", "limit"]):
        np.testing.assert_allclose(rows[list(MEASURES)], by_hand(counts, price, limit))
    assert "“full_on” happens in 0% to" in sweep.describe()
    assert sweep.to_dict()["correlations"]["cost"]["price"] > 0.8
    sweep.save("out")
    assert "nan" not in Path("out/report.html").read_text()
    assert sweep.plot(measure="left", parameter="price").get_ylim()[0] < -100


def test_each_run_from_a_posterior_has_its_own_parameters():
    model = town({"rate": "beta", "lowest": {"min": "beta"}})
    data = pd.DataFrame({"t": [10, 20, 30], "I": [12, 45, 58]})
    fit = epicell.fit(
        model, data, observe={"I": "I"}, estimate={"beta": "0.1:0.6"}, engine="ode", seed=1
    )
    for engine in ("automaton", "ode"):
        runs = epicell.simulate(model, posterior=fit, runs=6, first_run=3, engine=engine).measures
        assert runs["rate"].nunique() > 1 and (runs["rate"] == runs["lowest"]).all()


def test_the_equations_know_when_an_intervention_is_in_force():
    measures = {"shut": {"sum": "total(beta < 0.2)"}, "since": {"first": "beta < 0.2"}}
    model = town(measures, interventions={"shut": {"at": 10, "lasts": 4, "set": {"beta": 0.1}}})
    exact, solved = (epicell.simulate(model, engine=e).dataset for e in ("automaton", "ode"))
    assert solved["user_measures"].values[0] == pytest.approx([800, 10.5])
    np.testing.assert_allclose(solved["measure_series"], exact["measure_series"])


@pytest.mark.parametrize(
    ("measure", "reason"),
    [({"max": "total(id < 9)"}, "more than their states"), ({"sum": "total(R)"}, "just after")],
)
def test_what_counts_cannot_give_is_left_out_by_name(measure, reason):
    measures = {"hard": measure, "twice": "2 * hard", "beds": {"max": "total(I)"}}
    jab = {"jab": {"at": 5, "move": {"from": "S", "to": "R", "share": 0.5}}}
    result = epicell.simulate(town(measures, interventions=jab), engine="ode")
    assert list(result.measures)[-2:] == ["peak_R", "beds"]
    first, second = (note for note in result.notes if "left out" in note)
    assert "'hard'" in first and reason in first and "'twice'" in second


def test_a_state_that_is_not_people_is_left_out_of_the_headlines(here):
    others = {"people": False}
    model = crowd(
        {"from": "S", "to": "I", "when": "t == 0 and total(V) > 0"},
        {"from": "I", "to": "R"},
        {"from": "M", "to": "V"},
        size=1000,
        until=3,
        states={"S": {}, "I": {}, "R": {}, "M": others, "V": others},
        infected=["I", "V"],
        initial={"M": 900, "V": 50},
    )
    result = epicell.simulate(model, runs=2)
    row = result.measures.iloc[0]
    assert list(row[["infections", "peak", "entered_V", "peak_V"]]) == [50, 50, 900, 950]
    assert result.large_outbreak["infections"] == 5
    for words in ("0 infected in a population of 50", "100% of the population", "other cells"):
        assert words in result.describe()
    assert epicell.sweep(model | {"parameters": {"x": 1}}, vary={"x": [1]}).table["peak"][0] == 50


def test_a_measure_that_never_happens_in_a_sweep(here):
    sweep = epicell.sweep(town(), vary={"limit": [500, 600], "price": [1, 2]}, runs=2)
    sweep.save("out", lang="es")
    assert "“full_on” happens in none of the runs." in sweep.describe()
    assert sweep.to_dict()["correlations"]["full_on"] == {"limit": None, "price": None}
    assert Path("out/sweep.csv").read_text().endswith(",,\n")
    assert "full_on" in sweep.plot(measure="full_on").get_title(loc="left")


@pytest.mark.slow
def test_workers_give_the_same_measures():
    options = {"vary": {"price": [1, 7], "beta": [0.2, 0.3]}, "runs": 7, "seed": 1}
    here, there = (epicell.sweep(town(), workers=n, **options).table for n in (None, 2))
    pd.testing.assert_frame_equal(here, there, check_exact=True)
