"""Random small models that need no single cells, and a test of whether two engines share a law."""

import random

import mixing_regions
import numpy as np
import pandas as pd
from scipy import stats

import epicell

STATES = ["S", "E", "I", "H", "R"]
STAYS = [
    "3",
    "2.5",
    "stay",
    "1 + (age >= 20) + t % 3",
    "gamma(2, 1.5)",
    "abs(normal(1, 2))",
    "poisson(2)",
    "1 + exponential(stay)",
    "uniform(0, 4) if age < 20 else weibull(2, 3)",
    "lognormal(0.5, 0.5) * (1 + dose)",
]
CONDITIONS = [
    "age >= 20",
    "t % 2 == 0",
    "total(I) > 3",
    "time_in_state >= 2",
    "town == 'Alto'",
    "count(I) > 1.01",
    "total(state == I and age < 20) < 4",
    "sex == 'f' or dose > 0",
]
FORCES = [
    ("rate", "beta * count(I)"),
    ("rate", "8 * beta * total(I) / N"),
    ("rate", "6 * beta * share(I, H)"),
    ("rate", "beta * exposure(1 + (source.age > 40) * (age < 20))"),
    ("rate", "beta * count(source.state == I and source.time_in_state < 2) / (1 + dose)"),
    ("probability", "contagion(beta)"),
    ("probability", "contagion(beta * pair)"),
    ("probability", "contagion(beta * profile / (1 + dose), E, I)"),
    ("probability", "contagion(1 if source.state == H else beta / 2, I, H)"),
]
LAYERS = [
    lambda: {"everyone": True},
    lambda: {"groups": "town"},
    lambda: {"groups": "sex"},
    lambda: {"groups": "dose"},
    lambda: mixing_regions.layer("mixing"),
    lambda: mixing_regions.layer("commuting", "away"),
    lambda: mixing_regions.layer("both", "away"),
]
MOVES = [
    {"from": "S", "to": "R", "share": "30%"},
    {"from": ["S", "E"], "to": "R", "count": 3, "where": "age >= 20"},
    {"from": ["E", "I"], "to": "H", "share": 0.5, "where": "count(I) > 0.51"},
    {"from": "S", "count": 4, "set": {"dose": "min(dose + 1, 2)"}},
    {"from": ["I", "H"], "to": "I", "where": "time_in_state >= 1", "count": "total(I) / 2"},
    {"from": "R", "to": "E", "set": {"dose": 1}},
]
TIMINGS = [
    {"at": 2},
    {"at": 1, "every": 2, "lasts": 1},
    {"when": "total(I) >= 0.15 * N", "until": "total(I) < 0.1 * N"},
    {"when": "total(state == E and age < 65) > 1", "lasts": 2},
]


def countable_model(seed):
    """Return a model that mixes stays, splits, changes of attributes and interventions."""
    rng = random.Random(seed)

    def maybe(chance, **keys):
        return keys if rng.random() < chance else {}

    def pace():
        kind = rng.choice(["after", "after", "rate", "probability"])
        values = {
            "after": stays,
            "rate": ["0.4", "0.2 + age / 100", "0.1 * (1 + time_in_state)"],
            "probability": ["0.3", "0.7", "0.2 + 0.3 * dose"],
        }
        return {kind: rng.choice(values[kind])} | maybe(0.3, when=rng.choice(CONDITIONS))

    interventions = {}
    for name in ["first", "second"][: rng.randint(1, 2)]:
        changes = [{"beta": "beta / 4"}, {"away": 0.05}] + [{"stay": 1}] * (name == "first")
        plan = rng.choice(TIMINGS) | maybe(0.5, per="town") | {"set": rng.choice(changes)}
        interventions[name] = plan | maybe(0.8, move=rng.sample(MOVES, rng.randint(1, 2)))
    updates = [
        {"when": "state == I and t % 2 == 1", "set": {"dose": "min(dose + 1, 2)"}},
        {"when": "sex == 'm' and total(E) > 2", "set": {"dose": 0}},
    ][: rng.choice([0, 0, 1, 2])]
    moves = [move for plan in interventions.values() for move in plan.get("move", [])]
    is_dose_kept = not updates and all("to" in move for move in moves)
    stays = [stay for stay in STAYS if is_dose_kept or "dose" not in stay]
    split = rng.choice([{"H": 0.3, "R": 0.7}, {"H": "age / 100", "I": 0.1, "R": "0.9 - age / 100"}])
    rules = [{"from": "S", "to": "E", kind: force} for kind, force in rng.sample(FORCES, 2)]
    rules += [
        {"from": "E", "to": "I", **pace()},
        {"from": "I", "to": split, **pace()},
        {"from": ["I", "H"], "to": "R", **pace(), **maybe(0.5, set={"dose": "min(dose + 1, 2)"})},
        {"from": ["H", "R"], "to": "S", **pace()},
    ]
    contacts = {
        name: layer() | maybe(0.4, when=rng.choice(["t % 3 > 0", "age < 65", "state != H"]))
        for name, layer in zip("ab", rng.sample(LAYERS, rng.randint(1, 2)), strict=False)
    }
    return {
        "until": 8,
        "step": rng.choice([1, 1, 0.5]),
        "states": STATES,
        "infected": ["E", "I", "H"],
        "infectious": ["I"],
        "parameters": {
            "beta": 0.06,
            "away": 0.4,
            "stay": 3,
            "profile": {"by": "source.time_in_state", "values": {0: 2, 2: 0.5}},
            "pair": {
                "by": ["age", "source.age"],
                "values": {0: {0: 3, 20: 1}, 20: {0: 0.5, 20: 1.5}},
            },
        },
        "cells": {
            "table": pd.DataFrame({"town": mixing_regions.TOWNS, "people": [16, 11, 7, 2]}),
            "people": "people",
            "attributes": {
                "age": {"shares": {"18-21": 0.4, "40-41": 0.35, "64-65": 0.25}},
                "sex": {"shares": {"f": 0.55, "m": 0.45}},
                "dose": 0,
            },
        },
        "contacts": contacts,
        "rules": rules,
        "updates": updates,
        "initial": {"I": {"where": "age >= 20", "count": 3}, "E": "10%"},
        "interventions": interventions,
        "measures": {
            "young": {"max": "total(state == I and age < 20)"},
            "spent": {"sum": "total(beta < 0.06) + total(dose > 0) * t"},
        },
    }


def statistics(model, engine, runs, by):
    """Return, by name, arrays with a row for each run: all that is recorded, and some products."""
    dataset = epicell.simulate(model, engine=engine, runs=runs, seed=7, by=by).dataset
    counts = dataset["counts"].values.astype(float)
    found = {name: dataset[name].values for name in ("counts", "flows", "measure_series")}
    found |= {"squares": counts**2, "lagged": counts[:, 1:, :, None] * counts[:, :-1, None, :]}
    for level in dataset["group"].values:
        of_level = dataset.sel(group=level)
        found |= {f"{name} {level}": of_level[name].values for name in ("counts_by", "flows_by")}
    return found


def assert_one_law(model, runs, by="town", theirs=None):
    """Compare the means of two engines. An honest model fails less than once in 10,000."""
    ours = statistics(model, "compartments", runs, by)
    theirs = statistics(theirs or model, "automaton", runs, by)
    limit = stats.norm.isf(1e-4 / 2 / sum(values[0].size for values in theirs.values()))
    for name in {*ours, *theirs}:
        a, b = ours.get(name, np.zeros((runs, 1))), theirs.get(name, np.zeros((runs, 1)))
        error = np.sqrt((a.var(axis=0) + b.var(axis=0)) / runs)
        excess = np.abs(a.mean(axis=0) - b.mean(axis=0)) - limit * error
        worst = np.unravel_index(excess.argmax(), excess.shape)
        assert excess.max() <= 1e-9, (name, worst, a.mean(axis=0)[worst], b.mean(axis=0)[worst])
