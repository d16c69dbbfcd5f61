"""ABC against exact posteriors. `pytest -m slow -s` on this file prints the manual's figures."""

import numpy as np
import pandas as pd
import pytest
from outbreaks import counts_of, mixed, noisy
from scipy.stats import binom

import epicell

QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}
TOP = 3  # Of the flat priors.


def exact_beta(table, size, first):
    """Return beta's posterior in a well-mixed outbreak, whose steps are binomial draws."""
    susceptible, ill = np.r_[size - first, table["S"]][:-1], np.r_[first, table["I"]][:-1]
    grid = np.linspace(0.001, TOP, 6000)
    chances = -np.expm1(-grid[:, None] * ill / size)
    log_likelihood = binom.logpmf(table["new"], susceptible, chances).sum(axis=1)
    mass = np.exp(log_likelihood - log_likelihood.max())
    below = (mass.cumsum() - mass / 2) / mass.sum()
    return {key: np.interp(level, below, grid) for key, level in QUANTILES.items()}


def compared(size, first, seeds, dispersion=None):
    """Fit each outbreak that reaches a fifth of the people, and set it against the exact answer."""
    model, rows = mixed(cells={"count": size}, initial={"I": first}), []
    for seed in seeds:
        beta, gamma = np.random.default_rng(seed).uniform([0.5, 0.15], [1, 0.35]).tolist()
        table = counts_of(model, seed, set={"beta": beta, "gamma": gamma})
        if table["new"].sum() < size / 5:
            continue
        exact = exact_beta(table, size, first)
        if dispersion:
            table[["I", "new"]] = noisy(table[["I", "new"]], seed, dispersion)
        fit = epicell.fit(
            model,
            table,
            estimate={"beta": (0, TOP), "gamma": (0, TOP)},
            observe={"I": "I", "new": "new:I"},
            engine="automaton",
            runs=8000,
            seed=100_000 + seed,
            threads=1,
        )
        found = fit.parameters["beta"]
        error = found["median"] / exact["median"] - 1
        holds = found["low"] <= beta <= found["high"]
        rows.append(
            {
                "bias": error,
                "error": abs(error),
                "width": (found["high"] - found["low"]) / (exact["high"] - exact["low"]),
                "holds": holds,
                "warns": bool(fit.warnings),
                "misses_in_silence": not (holds or fit.warnings),
            }
        )
    means = pd.DataFrame(rows).mean()
    print(size, dispersion, len(rows), means.round(3).to_dict())
    return means


def test_a_small_outbreak_is_not_estimated_too_high():
    means = compared(100, 2, range(12))
    assert abs(means["bias"]) < 0.045 and means["error"] < 0.06 and means["width"] < 1.25


def test_the_manuals_school_is_near_its_exact_posterior():
    """A particle filter that follows these counts exactly gives 0.065 (0.047 to 0.087)."""
    table = counts_of("network", 3, set={"beta": 0.06})
    options = {"estimate": {"beta": (0, 0.3)}, "observe": {"I": "I"}, "runs": 8000}
    fits = [epicell.fit("network", table, seed=seed, **options) for seed in range(4)]
    medians = [fit.parameters["beta"]["median"] for fit in fits]
    assert np.mean(medians) == pytest.approx(0.065, rel=0.15)
    assert [fit.warnings for fit in fits] == [[]] * 4


def test_an_unusual_outbreak_is_warned_of_until_enough_runs_reach_it():
    rules = [
        {"from": "S", "to": "I", "rate": "beta * total(I) / N"},
        {"from": "I", "to": "R", "probability": 1},
    ]
    people = {"cells": {"count": 100_000}, "initial": {"I": 20}}
    model = mixed(until=25, parameters={"beta": 1.7}, rules=rules, **people)
    table = counts_of(model, 70)  # By chance it starts slowly.
    exact = exact_beta(table, 100_000, 20)
    options = {"estimate": {"beta": (0, 4)}, "observe": {"new": "new:I"}, "engine": "automaton"}
    few = epicell.fit(model, table, runs=500, seed=1, **options)
    assert few.parameters["beta"]["high"] < exact["low"]
    assert any("no simulation looks like" in warning for warning in few.warnings)
    more = epicell.fit(model, table, runs=4000, seed=3, **options)
    assert not any("no simulation looks like" in warning for warning in more.warnings)
    assert {key: more.parameters["beta"][key] for key in exact} == pytest.approx(exact, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "first", "error"), [(100, 2, 0.06), (2000, 5, 0.012)])
def test_estimates_are_near_the_exact_ones(size, first, error):
    means = compared(size, first, range(1000, 1100))
    assert means["error"] < error and means["width"] < 1.2 and means["holds"] > 0.88


@pytest.mark.slow
@pytest.mark.parametrize(("size", "first", "dispersion"), [(100, 2, 10), (2000, 5, 20)])
def test_data_that_are_noisier_than_the_model_often_get_a_warning(size, first, dispersion):
    means = compared(size, first, range(1000, 1100), dispersion)
    assert means["warns"] > 0.3 and means["misses_in_silence"] < 0.4
