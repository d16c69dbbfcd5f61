"""Each analysis either follows each construct of the model language, or refuses it at its line."""

import re

import numpy as np
import pandas as pd
import pytest
from constructs import MODELS, SIZE, saved

import epicell

pytestmark = pytest.mark.filterwarnings("ignore::epicell.ResultWarning")

# By model: the code of the refusal, and a word of the line that it must point at.
NO_EQUATIONS = {
    "timed": ("equations.has-timed-contacts", "near"),
    "partnerships": ("equations.has-partnerships", "near"),
    "met": ("equations.has-timed-contacts", "near"),
    "met-fixed": ("equations.has-met", "from: S"),
    "total-of-neighbours": ("equations.has-nested-total", "from: S"),
    "clock": ("equations.has-clock", "from: I"),
    "source-clock": ("equations.has-clock", "from: S"),
    "per": ("equations.has-per", "per"),
    "move-set-time": ("equations.cannot-follow", "set"),
}
NO_R0 = {
    "met": ("r0.no-formula", "from: S"),
    "met-fixed": ("r0.no-formula", "from: S"),
    "total-of-neighbours": ("r0.no-formula", "from: S"),
}
CHANGING = ("move-set", "move-set-to", "move-set-time")
"""Half of the cells are protected while the first case is still ill."""
NO_LIKELIHOOD = {
    "partnerships": ("fits.hidden-partners", "near"),
    "met": ("fits.no-exact-likelihood", "from: S"),
    "met-fixed": ("fits.no-exact-likelihood", "from: S"),
    "dealt": ("fits.hidden-attribute", "home"),
    "total": ("fits.no-exact-likelihood", "from: S"),
    "total-of-neighbours": ("fits.no-exact-likelihood", "from: S"),
    "weibull": ("fits.random-stay", "from: I"),
    "poisson": ("fits.random-stay", "from: I"),
    "per": ("fits.no-exact-likelihood", "per"),
    "switch-total": ("fits.no-exact-likelihood", "cut"),
    "move-set": ("fits.hidden-attribute", "safe"),
    "move-set-to": ("fits.hidden-attribute", "safe"),
    "move-set-time": ("fits.hidden-attribute", "safe"),
    "measures": ("fits.no-exact-likelihood", "per"),
}
NO_HISTORY = ("when-time", "timed", "partnerships", "met", "dealt", "per", "move-set-time")
COUNTS = {"t": [2, 4, 6, 8, 10], "ill": [6, 7, 7, 6, 6]}


@pytest.fixture(params=MODELS)
def name(request):
    return request.param


@pytest.fixture
def path(name, tmp_path):
    return saved(MODELS[name], tmp_path)


def assert_points_at(message, path, code, word):
    assert message.code == code
    line = int(re.search(r"model\.yaml:(\d+)", message)[1])
    assert word in path.read_text().splitlines()[line - 1]
    assert epicell.translate(message, "es") != message


def unless_refused(call, path, refusal):
    """Return a call's result or, having checked the refusal that is due, None."""
    if refusal is None:
        return call()
    with pytest.raises(epicell.InputError) as error:
        call()
    assert_points_at(error.value.args[0], path, *refusal)
    return None


@pytest.mark.parametrize("engine", ["ode", "mean-field"])
def test_the_equations_as_engines(name, path, engine):
    refusal = NO_EQUATIONS.get(name)
    if result := unless_refused(lambda: epicell.simulate(path, engine=engine), path, refusal):
        counts = result.counts.values[0]
        assert counts.sum(axis=1) == pytest.approx(SIZE)
        assert 0 < counts[-1, 0] < counts[0, 0]


def test_an_overlay(name, path):
    refusal = NO_EQUATIONS.get(name)
    if result := unless_refused(lambda: epicell.simulate(path, overlay="ode"), path, refusal):
        assert result.dataset["overlay"].sum("state").values == pytest.approx(SIZE)


def test_equilibria(name, path):
    if found := unless_refused(lambda: epicell.equilibria(path), path, NO_EQUATIONS.get(name)):
        assert found.equilibria[0]["shares"]["I"] == 0


@pytest.mark.parametrize("engine", ["automaton", "mean-field"])
def test_check_shows_the_equations_or_says_why_there_are_none(name, path, engine):
    summary = epicell.check(path, engine=engine)
    assert bool(summary["equations"]) == (name not in NO_EQUATIONS)
    assert epicell.describe(summary, lang="es")
    for record in summary["approximations"]:
        if record["key"] == "refused":
            assert_points_at(record["why"], path, *NO_EQUATIONS[name])


def test_a_report_needs_no_equations(name, path, tmp_path):
    epicell.simulate(path, seed=1).save(tmp_path / "out", lang="es")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert ('id="equations"' in page) == (name not in NO_EQUATIONS)


def test_r0(name, path, tmp_path):
    numbers = epicell.r0(path, threshold="beta", over_time=True, runs=20, seed=1)
    numbers.save(tmp_path / "out", lang="es")
    reasons = epicell.open_result(tmp_path / "out").reasons
    assert numbers.large_outbreak["runs"] == 20
    assert numbers.over_time["infected"].iloc[0] > 0
    if name in NO_R0:
        assert_points_at(reasons["population"], path, *NO_R0[name])
    elif name in CHANGING:
        assert reasons["population"].code == reasons["ode"].code == "reasons.changing"
        return
    else:
        assert numbers.population > 0
    if name in NO_EQUATIONS:
        assert_points_at(reasons["ode"], path, *NO_EQUATIONS[name])
    else:
        assert numbers.ode > 0


def test_r0_over_time_by_the_equations(name, path):
    numbers = unless_refused(
        lambda: epicell.r0(path, over_time=True, engine="ode"), path, NO_EQUATIONS.get(name)
    )
    if numbers:
        assert np.isfinite(numbers.over_time["cumulative"]).all()


def fit_counts(path, engine):
    options = {"observe": {"ill": "I"}, "estimate": {"beta": (0, 0.24)}, "seed": 1, "runs": 500}
    return epicell.fit(path, COUNTS, engine=engine, **options)


@pytest.mark.slow
def test_a_fit_of_the_equations(name, path):
    if fit := unless_refused(lambda: fit_counts(path, "ode"), path, NO_EQUATIONS.get(name)):
        assert 0 < fit.parameters["beta"]["median"] < 0.24


@pytest.mark.slow
def test_a_fit_by_simulation(name, path):
    assert (fit_counts(path, "automaton").r0 is None) == (name in (*NO_R0, *CHANGING))


def history(path):
    """Return the states of one run, by time and cell."""
    return epicell.simulate(path, seed=3).dataset["pictures"].values


def test_a_fit_of_event_times(name, path):
    states = history(path)
    times = {
        column: np.where((states >= k).any(axis=0), (states >= k).argmax(axis=0), np.nan)
        for k, column in ((1, "ill"), (2, "well"))
    }
    options = {"infected_at": "ill", "entered": {"R": "well"}, "observed_until": 12}
    options |= {"estimate": {"beta": (0, 0.24)}, "seed": 1, "runs": 500}
    data = pd.DataFrame({"id": range(SIZE), **times})
    refusal = NO_LIKELIHOOD.get(name)
    if fit := unless_refused(lambda: epicell.fit(path, data, **options), path, refusal):
        assert fit.parameters["beta"]["low"] < 0.1 < fit.parameters["beta"]["high"]


@pytest.mark.parametrize("name", NO_HISTORY)
def test_a_history_does_not_show_contacts_that_change(name, path):
    pytest.importorskip("jax")
    times, cells = np.indices((states := history(path)).shape).reshape(2, -1)
    table = pd.DataFrame({"id": cells, "t": times, "state": np.array([*"SIR"])[states.ravel()]})
    refusal = "neural.contacts-not-in-history", "near"
    unless_refused(lambda: epicell.learn(path, history=table), path, refusal)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["when-time", "timed", "partnerships", "dealt", "clock", "per"])
def test_a_rule_that_was_learnt_from_runs_gives_the_same_outbreaks(name, path):
    rule = epicell.learn(path, seed=1)
    true, learned = (
        epicell.simulate(path, learned=given, runs=2000, seed=1).counts.mean("run").values
        for given in (None, rule)
    )
    assert learned == pytest.approx(true, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["partnerships", "per", "measures"])
@pytest.mark.parametrize("engine", ["automaton", "ode"])
def test_training(name, path, engine):
    refusal = NO_EQUATIONS.get(name) if engine == "ode" else None
    options = {"runs": 16, "steps": 1, "engine": engine, "seed": 1}
    if forecaster := unless_refused(lambda: epicell.train(path, **options), path, refusal):
        assert np.isfinite(forecaster.to_dict()["loss"])
