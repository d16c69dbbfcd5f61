"""Fits to counts over time, by the equations and by the automaton."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import sir
from outbreaks import RATES, counts_of, holds, mixed, noisy
from scipy import stats

import epicell
from epicell._analysis.fitting.count_likelihood import negative_binomial_logpmf
from epicell._analysis.fitting.mcmc import sample_posterior
from epicell._analysis.fitting.priors import Priors, read_prior
from epicell._engines.equations.ensemble import OdeSolver
from epicell._engines.native import cache

BOTH = {"beta": (0, 3), "gamma": (0, 2)}
QUICK = {"seed": 1, "runs": 12_000}


@pytest.fixture(scope="module")
def data():
    table = counts_of(mixed(), engine="ode")
    return table.assign(I=noisy(table["I"]), new=noisy(table["new"], 2), R=noisy(table["R"], 3))


def said(found, words):
    return [warning for warning in found.warnings if words in warning]


@pytest.mark.parametrize(
    "name", ["sir", "seir", "mseir", "backward", "lockdown", "alert", "sir-vital", "two-classes"]
)
def test_the_compiled_equations_are_the_engines(name):
    model = epicell.load(name)._variant(until=40)
    typical = {k: v for k, v in model.parameters.items() if isinstance(v, float) and 0 < v < 1}
    samples = np.outer([1, 0.8], list(typical.values()))
    solver = OdeSolver(model._family(typical))
    outcome = solver(samples)
    for k, draw in enumerate(samples):
        plain = epicell.simulate(model, engine="ode", set=dict(zip(typical, draw, strict=True)))
        scale = 1e-5 * float(plain.counts[0, 0].sum())
        assert outcome.counts[k] == pytest.approx(plain.counts[0].values, abs=scale)
        assert outcome.flows[k] == pytest.approx(plain.flows[0].values, abs=scale)


def test_the_compiled_equations_follow_classes_times_and_first_counts():
    model = epicell.load(
        mixed(
            parameters={
                "base": 0.8,
                "beta": {"by": "group", "values": {"young": "2 * base", "old": "base"}},
                "gamma": 0.3,
                "day": 8,
                "first": 10,
            },
            cells={"count": 5000, "attributes": {"group": {"shares": {"young": 0.3, "old": 0.7}}}},
            initial={"I": "first"},
            interventions={
                "shots": {"at": "day", "move": {"from": "S", "to": "R", "share": "30%"}},
                "care": {"when": "total(I) > 500", "set": {"gamma": 0.6}},
            },
        )
    )
    solver = OdeSolver(model._family({"base": 0.8, "day": 8, "first": 10}))
    assert solver.is_compiled
    samples = np.array([[0.5, 3, 20], [0.9, 11, 4]])
    for counts, (base, day, first) in zip(solver(samples).counts, samples, strict=True):
        plain = epicell.simulate(model.set(base=base, day=day, first=first), engine="ode")
        assert counts == pytest.approx(plain.counts[0].values, abs=0.05)


def test_the_noise_is_negative_binomial():
    counts, mean, k = np.array([0, 3, 700]), np.array([0.5, 9, 650]), 4.2
    assert negative_binomial_logpmf(counts, mean, k) == pytest.approx(
        stats.nbinom.logpmf(counts, k, k / (k + mean))
    )


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ((1, 5), stats.uniform(1, 4)),
        ("-1 : 1e2", stats.uniform(-1, 101)),
        ("loguniform(0.01,1)", stats.loguniform(0.01, 1)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("gamma(2,3)", stats.gamma(2, scale=3)),
        ("beta(2,5)", stats.beta(2, 5)),
        ("exponential(4)", stats.expon(scale=4)),
        ("normal(2,1):0:inf", stats.truncnorm(-2, np.inf, 2, 1)),
    ],
)
def test_a_prior_is_the_distribution_that_it_names(text, distribution):
    shares = np.array([0.01, 0.3, 0.9])
    assert read_prior(text, "").quantile(shares) == pytest.approx(distribution.ppf(shares))


def test_the_sampler_finds_a_known_posterior():
    priors = Priors(p=read_prior("beta(2,3)", ""), rate=read_prior("gamma(2,1)", ""))

    def likelihood(values):
        return stats.binom.logpmf(7, 40, values[:, 0]) + stats.poisson.logpmf(30, 10 * values[:, 1])

    sample = sample_posterior(likelihood, priors, 1, 100_000, None)
    distributions = stats.beta(9, 36), stats.gamma(32, scale=1 / 11)
    for samples, distribution in zip(
        priors.values_at(sample.positions).T, distributions, strict=True
    ):
        assert stats.kstest(samples, distribution.cdf).statistic < 0.05
    assert max(sample.diagnostics["rhat"].values()) < 1.01


@pytest.mark.parametrize(
    "observe",
    [
        pytest.param({"I": "I"}, marks=pytest.mark.slow),
        pytest.param({"I": "I", "R": "R"}, marks=pytest.mark.slow),
        {"new": "new:I", "I": "I"},
    ],
    ids=str,
)
def test_the_equations_recover_their_parameters(data, observe):
    found = epicell.fit(mixed(), data, estimate=BOTH, observe=observe, seed=1, runs=30_000)
    beta, gamma = found.parameters.values()
    assert holds(beta, 0.8) and holds(gamma, 0.3) and holds(found.r0, 0.8 / 0.3)
    assert beta["high"] - beta["low"] < 0.1
    ratios = found.posterior["beta"] / found.posterior["gamma"]
    assert found.r0["low"] == pytest.approx(ratios.quantile(0.025), rel=1e-3)
    assert not said(found, "identified") + said(found, "presses") + said(found, "outside")


@pytest.mark.slow
def test_first_counts_and_the_share_reported_can_be_estimated():
    model = mixed(parameters={"beta": 0.8, "gamma": 0.3, "first": 25}, initial={"I": "first"})
    table = counts_of(model, engine="ode")
    table["new"] = noisy(0.4 * table["new"], k=500)
    estimate = {"beta": "0:3", "first": "1:200"}
    options = {"estimate": estimate, "observe": {"new": "new:I"}, **QUICK}
    found = epicell.fit(model, table, reporting="0:1", **options).parameters
    assert holds(found["first"], 25) and holds(found["reporting"], 0.4)
    assert found["reporting"]["high"] < 0.45
    assert holds(epicell.fit(model, table, reporting=0.4, **options).parameters["first"], 25)


def test_weekly_dated_cases_are_summed_over_their_weeks_and_gaps_are_not_zeros():
    model = mixed(start="2024-01-06", until=70, parameters={"beta": 0.5, "gamma": 0.3})
    weekly = counts_of(model, engine="ode")["new"].to_numpy().reshape(10, 7).sum(axis=1)
    table = pd.DataFrame({"año": 2024, "semana": range(2, 12), "casos": weekly.round()})
    table.loc[3, "casos"] = np.nan
    found = epicell.fit(
        model, table.drop(5), estimate={"beta": (0, 2)}, observe={"casos": "new:I"}, **QUICK
    )
    assert found.parameters["beta"]["median"] == pytest.approx(0.5, abs=0.003)
    assert found.to_dict()["agreement"]["points"] == 8
    assert "long after" not in str(found.notes)


def test_it_warns_of_what_the_data_cannot_tell(data):
    def fit(model, **estimate):
        return epicell.fit(model, data, estimate=estimate, observe={"I": "I"}, **QUICK)

    assert said(fit(mixed(), beta="0:0.7"), "beta presses on the end of its range, at 0.7")
    idle = mixed(
        states=["S", "I", "R", "D"],
        rules=[*RATES, {"from": "R", "to": "D", "rate": "late"}],
        parameters={"beta": 0.8, "gamma": 0.3, "late": 0.1},
    )
    found = fit(idle, beta="0:3", late="0:1")
    assert said(found, "late is not identified") and not said(found, "beta")
    product = mixed(parameters={"a": 1, "b": 1, "beta": "a * b", "gamma": 0.3})
    assert said(fit(product, a="0:5", b="0:5"), "a and b are not identified apart")
    short = epicell.fit(mixed(), data, estimate=BOTH, observe={"I": "I"}, seed=1, runs=500)
    assert said(short, "--runs")


def test_the_automaton_recovers_its_parameters_with_one_kernel(monkeypatch):
    model, kernels, load = sir(until=30), set(), cache.load
    table = counts_of(model, seed=5)
    monkeypatch.setattr(cache, "load", lambda text, *rest: kernels.add(text) or load(text, *rest))
    options = {"estimate": {"beta": "0:0.5", "c": "0:1"}, "observe": {"I": "I", "R": "R"}, **QUICK}
    found = epicell.fit(model, table, threads=2, **options)
    beta, c = found.parameters.values()
    assert holds(beta, 0.1) and holds(c, 0.2) and holds(found.r0, 4)
    assert beta["high"] - beta["low"] < 0.06 and c["high"] - c["low"] < 0.08
    assert len(kernels) == 1 and found.to_dict()["method"] == "abc"
    assert found.posterior.equals(epicell.fit(model, table, threads=1, **options).posterior)


def test_the_automaton_finds_a_posterior_that_is_known_exactly():
    """Each of 200 cells leaves with the chance p, and 30 did: p is beta(31, 171)."""
    model = mixed(
        until=1,
        cells={"count": 200},
        parameters={"p": 0.5},
        rules=[{"from": "S", "to": "I", "probability": "p"}],
        initial=None,
    )
    table = pd.DataFrame({"day": [0, 1], "I": [0, 30]})
    found = epicell.fit(
        model, table, estimate={"p": (0, 1)}, observe={"I": "I"}, engine="automaton", **QUICK
    )
    assert stats.kstest(found.posterior["p"], stats.beta(31, 171).cdf).statistic < 0.07


def test_data_that_the_automaton_cannot_make_get_a_warning():
    table = pd.DataFrame({"day": range(1, 21), "I": [10, 200] * 10})
    found = epicell.fit(sir(), table, estimate={"beta": (0, 1)}, observe={"I": "I"}, **QUICK)
    assert said(found, "no simulation looks like") and said(found, "outside the 95% band")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimate": {"betta": "0:1"}}, "Did you mean 'beta'"),
        ({"estimate": {}}, "name a parameter and its range"),
        ({"estimate": {"beta": "5:1"}}, "lower number first"),
        ({"estimate": {"beta": "0.5"}}, "Write a range as 0:5"),
        ({"estimate": {"beta": "lognorm(0,1)"}}, "Did you mean 'lognormal'"),
        ({"estimate": {"beta": "gamma(2)"}}, "gamma(shape, scale)"),
        ({"estimate": {"beta": "-2:-1"}}, "rule S -> I"),
        ({"observe": {"ill": "I"}}, "no column or location 'ill'"),
        ({"observe": {"I": "X"}}, "'X' is not a state"),
        ({"observe": {"new": "new:S"}}, "no rule leads into S"),
        ({"observe": None}, "say what the data are"),
        ({"reporting": 1.5}, "reporting: "),
        ({"never": 0}, "never: "),
        ({"engine": "mean-field"}, "engine: "),
    ],
)
def test_a_mistake_is_named_with_its_fix(data, options, words):
    with pytest.raises(epicell.InputError) as error:
        epicell.fit(mixed(), data, **{"estimate": BOTH, "observe": {"I": "I"}} | QUICK | options)
    assert words in str(error.value)


def test_the_command_writes_a_model_that_runs_from_anywhere(cli, data, monkeypatch):
    Path("in").mkdir()
    Path("in/people.csv").write_text("id\n" + "\n".join(f"p{k}" for k in range(5000)))
    Path("in/flu.yaml").write_text(
        "# Keep me.\nuntil: 20\nstates: [S, I, R]\ninfected: [I]\n"
        "parameters: {beta: 2, gamma: 1}\ncells: {table: people.csv}\n"
        f"rules: {json.dumps(RATES)}\ninitial: {{I: 10}}\n"
    )
    data.to_csv("in/cases.csv", sep=";", index=False)
    flags = "--observe I=I --estimate beta=0:3 --set gamma=0.3 --seed 1 --runs 8000 --json -o fit"
    found = json.loads(cli("fit", "in/flu.yaml", "in/cases.csv", *flags.split()).stdout)
    beta = found["parameters"]["beta"]
    assert holds(beta, 0.8) and found["diagnostics"]["rhat"]["beta"] < 1.1
    assert pd.read_csv("fit/posterior.csv")["beta"].median() == pytest.approx(beta["median"], 1e-3)
    assert Path("fit/fitted.yaml").read_text().startswith("# Keep me.")
    assert epicell.open_result("fit").parameters["beta"] == beta
    monkeypatch.chdir("in")
    fitted = epicell.load("../fit/fitted.yaml")
    assert fitted.parameters == pytest.approx({"beta": beta["median"], "gamma": 0.3}, 1e-5)
    assert cli("run", "../fit/fitted.yaml", "--posterior", "../fit", "-o", "../fit").returncode == 0
    assert Path("../fit/posterior.csv").exists() and Path("../fit/counts.csv").exists()


@pytest.mark.parametrize(("name", "options"), [("week_start", {}), ("date", {"dated": "start"})])
def test_weeks_may_be_dated_by_their_first_day_and_places_are_summed(name, options):
    model = mixed(start="2024-01-06", until=70, parameters={"beta": 0.5, "gamma": 0.3})
    half = counts_of(model, engine="ode")["new"].to_numpy().reshape(10, 7).sum(axis=1) // 2
    sundays = pd.date_range("2024-01-07", periods=10, freq="7D")
    table = pd.DataFrame({name: sundays, "North": half, "South": half})
    options = options | {"estimate": {"beta": (0, 2)}, "observe": {"cases": "new:I"}, **QUICK}
    found = epicell.fit(model, table, **options)
    assert found.parameters["beta"]["median"] == pytest.approx(0.5, abs=0.003)
    assert any("--engine ode" in note for note in epicell.simulate(model, posterior=found).notes)


def test_a_first_count_is_whole_so_that_every_draw_is_a_model():
    model = mixed(parameters={"beta": 0.8, "gamma": 0.3, "first": 1}, initial={"I": "first"})
    table = counts_of(model, engine="ode").round()
    found = epicell.fit(model, table, estimate=BOTH | {"first": "0:9"}, observe={"I": "I"}, **QUICK)
    assert {*found.posterior["first"]} == {1} and holds(found.r0, 0.8 / 0.3)


@pytest.mark.parametrize(
    ("attribute", "is_compiled"), [("1 + id % 2", True), ("0.5 + id / 5000", False)]
)
def test_a_fit_solves_conditions_updates_and_moves_as_the_engine_does(attribute, is_compiled):
    """Attributes of too many values are averaged in bins, which only SciPy's solver can do."""
    when = "t < 3 or (t > 5 and not cautious == 1)"
    model = mixed(
        cells={"count": 5000, "attributes": {"risk": attribute, "cautious": 0}},
        rules=[RATES[0] | {"rate": "risk * beta * total(I) / N", "when": when}, RATES[1]],
        updates=[{"when": "t > 6 and state == S", "set": {"cautious": 1}}] * is_compiled,
        interventions={"doses": {"at": 4, "move": {"from": "S", "to": "R", "count": 500}}},
        until=10,
    )
    solver = OdeSolver(epicell.load(model)._family({"beta": 0.8}))
    plain = epicell.simulate(model, engine="ode", set={"beta": 0.6}).counts.values
    assert solver.is_compiled == is_compiled
    assert solver(np.array([[0.6]])).counts == pytest.approx(plain, abs=0.05)


def test_a_fit_by_simulation_allows_for_a_known_reporting_share():
    """Half of the cells fall ill in one step, and a fifth of those are reported."""
    rules = [{"from": "S", "to": "I", "probability": "beta"}]
    model = mixed(rules=rules, parameters={"beta": 0.1}, initial=None, until=3)
    data = {"t": [1, 2, 3], "ill": [500, 750, 875]}
    options = {"observe": {"ill": "I"}, "estimate": {"beta": (0, 1)}, "reporting": 0.2}
    found = epicell.fit(model, data, **options, engine="automaton", runs=3000, seed=1)
    assert found.parameters["beta"]["median"] == pytest.approx(0.5, abs=0.03)
