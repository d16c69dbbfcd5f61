"""Models and made-up data for the tests of fitting."""

import numpy as np
import pandas as pd
from builders import sir

import epicell

RATES = [
    {"from": "S", "to": "I", "rate": "beta * total(I) / N"},
    {"from": "I", "to": "R", "rate": "gamma"},
]


def mixed(**changes):
    model = {
        "until": 30,
        "cells": {"count": 5000},
        "contacts": None,
        "parameters": {"beta": 0.8, "gamma": 0.3},
        "rules": RATES,
        "initial": {"I": 10},
    }
    return sir(**model | changes)


def field(**changes):
    """A grid whose cases stay ill for three steps, so that their onsets tell every state."""
    rules = [
        {"from": "S", "to": "I", "probability": "contagion(beta)"},
        {"from": "I", "to": "R", "after": 3},
    ]
    return sir(**{"until": 12, "parameters": {"beta": 0.12}, "rules": rules} | changes)


def counts_of(model, seed=1, **options):
    """Return one run's counts by time, with the new cases in `new`."""
    result = epicell.simulate(model, seed=seed, **options)
    table = result.counts[0].to_pandas()
    table["new"] = result.flows[0, :, 0].values
    return table.iloc[1:].rename_axis(index="day", columns=None).reset_index()


def noisy(means, seed=1, k=50):
    return np.random.default_rng(seed).negative_binomial(k, k / (k + np.asarray(means)))


def states_of(model, seed=1, **options):
    """Return one run's states, by step and cell."""
    return epicell.simulate(model, seed=seed, **options).dataset["pictures"].values


def onsets_of(states, **columns):
    """Return the step at which each cell was first in each of some states."""
    seen = {name: states == state for name, state in (columns or {"onset": 1}).items()}
    return pd.DataFrame(
        {name: np.where(own.any(axis=0), own.argmax(axis=0), np.nan) for name, own in seen.items()}
    ).reset_index(names="id")


def holds(estimate, truth):
    """Tell whether the truth is within 1.7 times the reach of a 95% interval."""
    median = estimate["median"]
    low, high = (median + 1.7 * (estimate[end] - median) for end in ("low", "high"))
    return low <= truth <= high


def zika(**changes):
    """A plain SIR of the outbreak in Girardot, Colombia."""
    model = {
        "start": "2015-10-19",
        "until": 100,
        "cells": {"count": 102_000},
        "parameters": {"beta": 0.5, "gamma": 0.2, "first": 306},
        "initial": {"I": "first"},
    }
    return mixed(**model | changes)


def chain(**changes):
    """Two stages in a row, whose rates give the same counts of the last if they change places."""
    return {
        "until": 30,
        "states": ["E", "P", "I"],
        "infected": ["E", "P", "I"],
        "infectious": ["I"],
        "parameters": {"a": 1, "b": 0.1},
        "cells": {"count": 100_000},
        "rules": [{"from": "E", "to": "P", "rate": "a"}, {"from": "P", "to": "I", "rate": "b"}],
    } | changes
