"""Runs of the equations from a posterior are compiled, and are what each sample gives alone."""

import pandas as pd
import pytest

import epicell
from epicell._engines.equations.ensemble import OdeSolver
from epicell._engines.equations.solution import Solution

MODEL = {
    "until": 20,
    "states": ["S", "I", "R", "D"],
    "infected": ["I"],
    "parameters": {"beta": 0.1, "first": 5, "day": 3, "gap": 2, "fatal": 0.1, "mild": 0.9},
    "cells": {"grid": [20, 20]},
    "contacts": {"near": {"moore": 1}},
    "rules": [
        {"from": "S", "to": "I", "probability": "contagion(beta)"},
        {"from": "I", "to": "R", "after": 9},
        {"from": "I", "to": {"D": "fatal", "R": "mild"}, "rate": 0.1, "when": "t > 4"},
    ],
    "initial": {"I": "first"},
    "interventions": {
        "jabs": {"at": "day", "every": "gap", "move": {"from": "S", "to": "R", "share": "5%"}}
    },
}
# Both samples' times fall in the same steps at first, and drift apart later.
SAMPLES = pd.DataFrame(
    {"beta": [0.08, 0.12], "first": [3, 9], "day": [2.2, 2.7], "gap": [2.1, 2.9]}
).assign(fatal=0.1, mild=0.9)


@pytest.mark.parametrize("engine", ["ode", "mean-field"])
def test_each_run_is_its_sample_solved_alone(engine, monkeypatch):
    model, solutions, start = epicell.load(MODEL), [], Solution._start
    with monkeypatch.context() as patch:
        patch.setattr(Solution, "_start", lambda *args: solutions.append(start(*args)))
        runs = epicell.simulate(model, engine=engine, posterior=SAMPLES, runs=4, seed=1).dataset
    assert len(solutions) == 1  # That of the summary, at the typical values.
    last = epicell.simulate(model, engine=engine, posterior=SAMPLES, runs=1, first_run=3, seed=1)
    assert (last.counts[0].values == runs["counts"][3].values).all()
    runs = runs.sortby(runs["counts"].sel(state="I").isel(t=0))
    for run, sample in zip((0, -1), SAMPLES.to_dict("records"), strict=True):
        alone = epicell.simulate(model.set(**sample), engine=engine).dataset
        for name in ("counts", "flows"):
            assert runs[name][run].values == pytest.approx(alone[name][0].values, abs=1e-4)


@pytest.mark.parametrize("wrong", [{"beta": 1.5}, {"gap": 0}, {"fatal": 0.3}, {"first": 999}])
def test_a_sample_that_does_not_load_is_refused_alike(wrong):
    model = epicell.load(MODEL)
    with pytest.raises(epicell.InputError) as alone:
        epicell.simulate(model.set(**wrong), engine="ode")
    samples = pd.concat([SAMPLES, SAMPLES, SAMPLES[:1].assign(**wrong)], ignore_index=True)
    with pytest.raises(epicell.InputError) as among:
        epicell.simulate(model, engine="ode", posterior=samples, runs=5)
    assert among.value.code == alone.value.code


def test_a_sample_that_fails_on_the_way_is_solved_once(monkeypatch):
    rules = [*MODEL["rules"], {"from": "R", "to": "S", "rate": "beta * (10 - t)"}]
    solved, start = [], Solution._start
    monkeypatch.setattr(Solution, "_start", lambda *args: solved.append(start(*args)))
    with pytest.raises(epicell.InputError, match="rate"):
        epicell.simulate(MODEL | {"rules": rules}, engine="ode", posterior=SAMPLES, runs=4)
    assert len(solved) == 1


def test_a_fit_gives_each_sample_its_own_times():
    model = epicell.load(MODEL)
    solver = OdeSolver(model._family(dict(SAMPLES.mean())))
    alone = epicell.simulate(model.set(**SAMPLES.iloc[1]), engine="ode").counts[0].values
    assert solver(SAMPLES.to_numpy()).counts[1] == pytest.approx(alone, abs=1e-3)
