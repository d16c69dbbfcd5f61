"""The engine `compartments` as users meet it: its bits, its sizes, and what it refuses."""

import tracemalloc
import warnings

import numpy as np
import pytest
from builders import crowd, refusal, sir

import epicell

JABS = {"at": 10, "every": 2, "move": {"from": "S", "to": "R", "share": 0.1, "where": "age >= 60"}}


def town(people=8000, **changes):
    model = crowd(
        {"from": "S", "to": "I", "rate": "beta * total(I) / N * (1 + (age < 20))"},
        {"from": "I", "to": "R", "after": "gamma(4, 1)"},
        until=30,
        parameters={"beta": 0.4},
        cells={"count": people, "attributes": {"age": {"shares": {"0-19": 0.3, "20-79": 0.7}}}},
        initial={"I": "1%"},
        scenarios={"jabs": {"interventions": {"jabs": JABS}}},
    )
    return model | changes


def run(model, **options):
    return epicell.simulate(model, **{"engine": "compartments", "seed": 1} | options)


def test_threads_batches_and_what_is_recorded_change_no_run():
    whole = run(town(), runs=300, threads=1, scenario="jabs").counts
    assert whole.isel(t=-1).sel(state="R").std() > 0
    assert run(town(), runs=300, threads=3, scenario="jabs").counts.equals(whole)
    later = run(town(), runs=2, first_run=298, scenario="jabs").counts
    assert later.equals(whole.sel(run=[298, 299]))
    split = run(town(), runs=5, by="age", scenario="jabs").dataset
    assert list(split["group"].values) == list(range(80))
    assert (split["counts_by"].sum("group").values == whole.values[:5]).all()
    assert (split["flows_by"].sum("group").values == split["flows"].values).all()


def test_a_scenario_changes_nothing_before_it_starts():
    travel = {"every": 1, "move": {"from": ["S", "R"], "to": "I", "count": 30}}
    model = town(interventions={"travel": travel})
    counts = epicell.compare(model, engine="compartments", runs=20, seed=1).counts
    baseline, jabs = (counts.sel(scenario=name, drop=True) for name in ("baseline", "jabs"))
    assert baseline.equals(run(model, runs=20).counts)
    assert jabs.sel(t=slice(10)).equals(baseline.sel(t=slice(10)))
    assert (jabs.sel(t=11, state="S") < baseline.sel(t=11, state="S")).all()


@pytest.mark.parametrize("name", ["beta", "young"])
def test_a_sweep_makes_the_runs_that_each_point_would(name):
    """Another `beta` only changes a constant, and another `young` the classes."""
    model = town(parameters={"beta": 0.4, "young": 20})
    model["rules"][0]["rate"] = "beta * total(I) / N * (1 + (age < young))"
    values = {"beta": [0.2, 0.5], "young": [10, 50]}[name]
    swept = epicell.sweep(model, vary={name: values}, engine="compartments", runs=3, seed=1)
    alone = [run(model, runs=3, set={name: value}).measures["infections"] for value in values]
    assert swept.table["infections"].tolist() == np.concatenate(alone).tolist()


def test_dask_and_a_checkpoint_give_the_same_bits(here):
    whole = run(town(), runs=4, by="age").dataset
    assert run(town(), runs=4, by="age", workers=1).dataset.equals(whole)
    run(town(), by="age", until=13, checkpoint="kept", checkpoint_every=4)
    assert epicell.resume("kept", model=town(), until=30).dataset.equals(whole.isel(run=[0]))


def test_eight_billion_people_take_the_memory_of_eight_thousand():
    peaks = {}
    for people in (8000, 8000, 8 * 10**9):
        tracemalloc.start()
        counts = run(town(people), by="age", scenario="jabs").counts
        peaks[people] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (counts.sum("state") == people).all()
    assert peaks[8 * 10**9] < 1.2 * peaks[8000]


def with_rule(**keys):
    attributes = {"x": 0, "luck": "uniform(0, 1)", "home": {"groups": {"size": 4}}}
    return crowd({"from": "S", "to": "I"} | keys, cells={"count": 20, "attributes": attributes})


REFUSED = {
    "layer 'near' (moore) needs single cells": sir(),
    "layer 'p' (partnerships)": with_rule(rate="count(I)")
    | {"contacts": {"p": {"partnerships": {"form": 1, "end": 1}}}},
    "'all.met' needs single cells": with_rule(rate="all.met(2, I)")
    | {"contacts": {"all": {"everyone": True}}},
    "'home' deals single cells": with_rule(rate="count(I)")
    | {"contacts": {"home": {"groups": "home"}}},
    "'luck' is drawn for each cell": with_rule(rate="luck"),
    "reads 'id'": with_rule(rate="id"),
    "this draws 'x'": with_rule(rate="x", set={"x": "uniform(0, 1)"}),
    "can set 'x' only from constants": with_rule(rate="x", set={"x": "t"}),
    "rests on 'x', which can change": with_rule(after="x") | {"updates": [{"set": {"x": 1}}]},
    "one draw in a stay": with_rule(after="gamma(2, 1) + exponential(1)"),
    "but not both": with_rule(after="exponential(1 + t)"),
    "can get different stays": with_rule(after="total(I)")
    | {"interventions": {"back": {"move": {"from": "I", "to": "S"}}}},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_needs_single_cells_is_refused_by_name_and_check_says_so(words):
    assert words in refusal(REFUSED[words], engine="compartments")
    engines = epicell.check(REFUSED[words])["engines"]
    assert engines["automaton"] == {"runs": True, "reason": None}
    assert not engines["compartments"]["runs"] and words in engines["compartments"]["reason"]


@pytest.mark.parametrize("option", ["cells", "infections"])
def test_records_of_single_cells_are_refused(option):
    assert f"--{option}" in refusal(town(), engine="compartments", **{option: True})


def test_what_nothing_reads_is_no_obstacle():
    model = with_rule(set={"x": "t + uniform(0, 1)"}) | {
        "contacts": {"net": {"random": {"mean": 2}}}
    }
    assert run(model).counts.sel(state="I").values.tolist() == [[0, 20]]


def test_a_value_out_of_range_stops_the_run_where_cells_meet_it():
    model = crowd(
        {"from": "S", "to": "I", "probability": "t / p"},
        {"from": "I", "to": {"R": "q * t", "S": "1 - q * t"}, "after": "normal(stay, 1)"},
        until=9,
        parameters={"p": 100, "q": 0.1, "stay": 50},
        initial={"I": "first"},
    )
    model["parameters"]["first"] = 10
    for words, changes in {
        "probability -0.5 at t = 1": {"p": -2},
        "can draw a duration that is negative": {"stay": 1},
        "has split 1 at t =": {"stay": 8, "q": 1},
    }.items():
        assert words in refusal(model, engine="compartments", set=changes, runs=50, threads=2)


def test_check_lists_the_engines_in_both_languages(cli):
    english, spanish = (cli("check", "sir", "--lang", lang).stdout for lang in ("en", "es"))
    assert "automaton, ode, mean-field  yes" in english and "'near' (moore) needs" in english
    assert "automaton, ode, mean-field  sí" in spanish and "'near' (moore) necesita" in spanish
    engines = epicell.check(town(8 * 10**9))["engines"]
    assert engines["compartments"]["runs"] and "can be listed" in engines["automaton"]["reason"]


class Stop(Exception):
    pass


def test_slow_runs_hint_at_a_faster_engine_before_they_start(monkeypatch):
    def hints(model, **options):
        with warnings.catch_warnings(record=True, action="always") as shown, pytest.raises(Stop):
            epicell.simulate(model, **options)
        return [str(each.message) for each in shown if each.category is epicell.EpicellWarning]

    def stop(*_):
        raise Stop

    monkeypatch.setattr("epicell._runs.runner.Runner._make_all", stop)
    (hint,) = hints(town(10**6), runs=200)
    assert 'engine="compartments" is much faster' in hint and "only by chance" in hint
    assert hints(town(10**6)) == hints(town(10**6), runs=200, cells=True) == []
    assert hints(sir(cells={"grid": [1000, 1000]}), runs=200) == []
