"""Runs that take their parameters from a posterior."""

import numpy as np
import pandas as pd
import pytest
from builders import sir
from outbreaks import mixed

import epicell
from epicell._api.posterior import read_posterior

AGES = {"grid": [20, 20], "attributes": {"age": "row * 4"}}
MODELS = {
    "a rule": sir(parameters={"x": 1, "beta": "x / 10", "c": 0.2}),
    "a long table": sir(
        cells=AGES,
        parameters={
            "x": 1,
            "c": 0.2,
            "beta": {"by": "age", "values": {5 * k: f"x * {k + 1} / 80" for k in range(16)}},
        },
    ),
    "a first count": sir(
        parameters={"x": 1, "beta": 0.1, "c": 0.2}, initial={"I": "floor(10 * x)"}
    ),
    "a radius": sir(parameters={"x": 1, "beta": 0.1, "c": 0.2}, contacts={"near": {"moore": "x"}}),
    "a weight": sir(
        parameters={"x": 1, "beta": 0.1, "c": 0.2},
        contacts={"air": {"distance": {"within": 3, "weight": "d ** -x"}}},
    ),
    "an attribute": sir(
        parameters={"x": 1, "c": 0.2},
        cells={"grid": [20, 20], "attributes": {"beta": "x * row / 200"}},
    ),
    "an intervention": sir(
        parameters={"x": 1, "beta": 0.1, "c": 0.2},
        interventions={"care": {"at": "4 * x", "set": {"c": "x / 4"}}},
    ),
}
DRAWS = pd.DataFrame({"x": [1.0, 2.0, 3.5], "dispersion": 9.0})


@pytest.mark.parametrize("engine", ["automaton", "ode"])
@pytest.mark.parametrize("name", MODELS)
def test_each_run_is_the_run_of_its_draw(name, engine):
    model, options = epicell.load(MODELS[name]), {"seed": 3, "engine": engine}
    counts = epicell.simulate(model, posterior=DRAWS, runs=3, **options).counts.values
    samples = read_posterior(DRAWS, model).for_runs(3, range(3))[:, 0]
    assert sorted(samples) == [1, 2, 3.5]
    for run, x in enumerate(samples):
        alone = epicell.simulate(model.set(x=x), first_run=run, **options)
        # The equations of a posterior have a solver of their own, at the same tolerance.
        slack = 1e-6 if engine == "ode" else 0
        assert counts[run] == pytest.approx(alone.counts[0].values, rel=0, abs=slack)


def test_a_run_is_the_same_alone_and_on_any_threads():
    options = {"posterior": DRAWS, "seed": 3}
    counts = epicell.simulate(MODELS["a rule"], runs=9, threads=2, **options).counts
    assert counts.equals(epicell.simulate(MODELS["a rule"], runs=9, threads=1, **options).counts)
    assert counts[7:8].equals(
        epicell.simulate(MODELS["a rule"], runs=1, first_run=7, **options).counts
    )


def test_scenarios_share_the_draws_and_go_on_top_of_them():
    scenarios = {
        "same": {"parameters": {"beta": "beta"}},
        "half": {"parameters": {"beta": "beta / 2"}},
    }
    samples = pd.DataFrame({"beta": np.linspace(0.7, 1.5, 20)})
    counts = epicell.compare(mixed(scenarios=scenarios), posterior=samples, runs=20, seed=1).counts
    assert (counts.sel(scenario="same") == counts.sel(scenario="baseline")).all()
    halved = epicell.simulate(mixed(), posterior=samples / 2, runs=20, seed=1).counts
    assert (counts.sel(scenario="half") == halved).all()


def test_the_posterior_of_another_model_is_refused(here):
    with pytest.raises(epicell.InputError, match="Use a fit of this model"):
        epicell.simulate(sir(), posterior=DRAWS)
    with pytest.raises(epicell.InputError, match=r"posterior\.csv"):
        epicell.simulate(sir(), posterior=here)


def test_a_comparison_is_as_unsure_as_the_fit_however_many_its_runs():
    model = mixed(scenarios={"half": {"parameters": {"beta": "beta / 2"}}})
    samples = pd.DataFrame({"beta": np.linspace(0.7, 1.5, 100)})
    found = epicell.compare(model, posterior=samples, runs=100, seed=1, engine="ode")
    row = found.table.set_index(["scenario", "measure"]).loc["half", "final_S"]
    gaps = np.diff(found.counts.sel(state="S")[..., -1], axis=0)
    assert row["difference_high"] - row["difference_low"] > 0.9 * np.ptp(gaps)


@pytest.mark.parametrize(
    "text",
    [
        "BETA,Reporting\n0.1,0.5\n0.3,0.25\n",
        ",beta,reporting\n0,0.1,0.5\n1,0.3,0.25\n",
        ",Unnamed: 0,beta,reporting\n0,0,0.1,0.5\n1,1,0.3,0.25\n",
        "beta,reporting,remarks\n0.1,0.5,low\n0.3,0.25,\n",
    ],
)
def test_samples_are_read_however_a_spreadsheet_or_pandas_saved_them(text, here):
    (here / "samples.csv").write_text(text)
    posterior = read_posterior("samples.csv", epicell.load(sir()))
    assert (posterior.names, posterior.samples.tolist()) == (["beta"], [[0.1], [0.3]])
    assert posterior.reporting.tolist() == [0.5, 0.25]


def test_one_parameter_is_read_after_the_row_numbers_of_pandas(here):
    pd.DataFrame({"beta": [0.1, 0.3]}).to_csv("samples.csv")
    assert read_posterior("samples.csv", epicell.load(sir())).samples.tolist() == [[0.1], [0.3]]


def test_one_parameter_is_read_with_decimal_commas(here):
    (here / "samples.csv").write_text("beta\r\n0,0425\r\n0,3\r\n", "utf-8-sig")
    samples = read_posterior("samples.csv", epicell.load(sir())).samples
    assert samples.tolist() == [[0.0425], [0.3]]


def test_parameters_that_differ_only_in_case_keep_their_own_columns():
    model = epicell.load(sir(parameters={"beta": "B * 0.1", "B": 1, "b": 1, "c": "b * 0.2"}))
    assert read_posterior({"b": [1.0, 2.0]}, model).names == ["b"]
    with pytest.raises(epicell.InputError, match="gamma"):
        read_posterior({"b": [1.0, 2.0], "gamma": [1.0, 2.0]}, model)
