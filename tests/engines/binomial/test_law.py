"""The engine `compartments` has the automaton's law."""

import numpy as np
import pandas as pd
import pytest
from builders import crowd
from countable_models import assert_one_law, countable_model
from scipy import stats

import epicell

FAST = (1,)


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.slow] * (seed not in FAST)) for seed in range(40)],
)
def test_generated_models(seed):
    assert_one_law(countable_model(seed), runs=10_000)


def test_the_comparison_notices_a_law_that_is_slightly_off():
    model = countable_model(FAST[0])
    other = model | {"parameters": model["parameters"] | {"beta": 0.066}}
    with pytest.raises(AssertionError):
        assert_one_law(model, runs=10_000, theirs=other)


@pytest.mark.slow
def test_a_table_of_individuals_with_named_cases_and_degrees_of_impact():
    people = pd.DataFrame({"id": list("abcdefghijkl"), "home": [*"xxxyyyzz", "", "", "w", "w"]})
    people["work"] = [1, 2, 1, 1, 2, np.nan, 2, 2, 1, 1, 2, 1]
    model = crowd(
        {"from": "S", "to": "I", "rate": "0.3 * impact(I) + impact_share(I)"},
        {"from": "I", "to": "R", "after": "1 + work if work > 0 else 1"},
        until=6,
        cells={"table": people, "where": "id != 'l'"},
        contacts={"home": {"groups": "home"}, "work": {"groups": "work"}},
        impact={"degrees": ["home", "work"], "rates": [1, 0.3]},
        initial={"I": {"cells": ["a"]}, "R": 2},
        interventions={"shut": {"per": "home", "when": "total(I) > 1", "move": MOVE}},
        measures={"ill": {"max": "total(state == S and count(I) > 1)"}},
    )
    assert_one_law(model, runs=40_000, by="home")


MOVE = {"from": "S", "to": "R", "share": 0.5}


@pytest.mark.parametrize(
    ("stay", "law"),
    [
        ("gamma(a, 1.5)", stats.gamma(3, scale=1.5)),
        ("1 + weibull(2, a)", stats.weibull_min(2, 1, 3)),
        ("lognormal(1, 0.4)", stats.lognorm(0.4, scale=np.e)),
        ("exponential(a)", stats.expon(scale=3)),
        ("abs(normal(a, 2))", stats.foldnorm(1.5, scale=2)),
        ("12 - uniform(a, 9)", stats.uniform(3, 6)),
        ("poisson(a)", stats.poisson(3)),
    ],
)
def test_a_drawn_stay_is_rounded_to_whole_steps(stay, law):
    """Among a trillion cells, each step's share is known to a millionth."""
    size, rule = 10**12, {"from": "S", "to": "R", "after": stay}
    model = crowd(rule, size=size, until=15, step=0.5, parameters={"a": 3})
    left = epicell.simulate(model, engine="compartments", seed=1).counts.sel(run=0, state="R")
    expected = law.cdf(left["t"].values[1:] + 0.25)
    error = np.sqrt(expected * (1 - expected) / size)
    assert (np.abs(left.values[1:] / size - expected) <= 5 * error + 1e-9).all()


@pytest.mark.parametrize(("density", "n_bands"), [(0.1, 1), (0.1, 18), (0.9, 1), (0.9, 3)])
def test_the_weights_of_sparse_and_dense_flows(density, n_bands):
    """With so many cells, one step's infections give each class's hazard to a thousandth."""
    rng, n_places = np.random.default_rng(1), 14
    flows = rng.random((n_places, n_places)) * (rng.random((n_places, n_places)) < density)
    matrix = rng.uniform(0, 3 / n_bands, (n_bands, n_bands))
    place, band = np.divmod(np.arange(n_places * n_bands), n_bands)
    people, is_ill = rng.integers(10**9, 3 * 10**9, len(place)), rng.random(len(place)) < 0.3
    table = {
        "place": place,
        "band": band,
        "people": people,
        "ill": 1 * is_ill,
        "k": range(len(band)),
    }
    listed = pd.DataFrame(np.argwhere(flows), columns=["from", "to"]).assign(n=flows[flows > 0])
    layer = {"commuting": {"flows": listed, "by": "place", "away": "0.2 + place / 20"}}
    layer |= {"mixing": {"matrix": matrix, "by": "band", "bands": 1}} if n_bands > 1 else {}
    model = crowd(
        {"from": "S", "to": "I", "rate": "count(I)"},
        cells={"table": pd.DataFrame(table), "people": "people"},
        contacts={"day": layer},
        initial={"I": {"where": "ill"}},
    )
    infected = epicell.simulate(model, engine="compartments", by="k", seed=1).dataset["flows_by"]

    away, total = (0.2 + np.arange(n_places) / 20)[:, None], flows.sum(axis=1, keepdims=True)
    shares = np.divide(flows, total, out=np.eye(n_places), where=total > 0)
    time = (1 - away) * np.eye(n_places) + away * shares
    ill, everyone = (time.T @ x.reshape(n_places, -1) for x in (people * is_ill, people))
    hazard = time @ (ill / everyone) @ (matrix.T if n_bands > 1 else np.eye(1))
    expected = people * ~is_ill * -np.expm1(-hazard.ravel())
    assert (np.abs(infected.values[0, 1, :, 0] - expected) <= 5 * np.sqrt(expected)).all()
