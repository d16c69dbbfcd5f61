"""Single outbreaks on the automaton, over wide ranges of its parameters."""

import functools
from typing import Any

import numpy as np

from epicell._neural.forecasting.panel import Reals


def log_uniform(rng: np.random.Generator, low: Any, high: Any, size: int | None = None) -> Any:
    """Return a number, or `size` of them, between two bounds and uniform on a log scale."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def single_outbreak_model(names: list[str]) -> dict[str, Any]:
    """Return one outbreak on the automaton, among neighbours and strangers, until it is curbed."""
    force = "r0 * gamma * (local * share(I) + (1 - local) * total(I) / N)"
    curbed = f"{force} * (1 - cut / (1 + exp((day - t) / 3))) + outside"
    return {
        "until": 160,
        "states": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "infectious": ["I"],
        "parameters": dict.fromkeys(names, 1),
        "cells": {"grid": [128, 128]},
        "contacts": {"near": {"moore": 2, "border": "periodic"}},
        "rules": [
            {"from": "S", "to": "E", "rate": curbed},
            {"from": "E", "to": "I", "rate": "sigma"},
            {"from": "I", "to": "R", "rate": "gamma"},
        ],
        "initial": {"I": 4},
    }


def single_outbreak_parameters(rng: np.random.Generator, runs: int) -> dict[str, Reals]:
    """Return random parameters of `single_outbreak_model` for each run."""
    between = functools.partial(log_uniform, rng, size=runs)
    return {
        "r0": between(1.1, 8),
        "gamma": between(0.1, 1.4),
        "sigma": between(0.2, 4),
        "local": rng.uniform(-0.5, 1, runs).clip(0) ** 0.7,
        "cut": rng.uniform(-0.6, 0.9, runs).clip(0),
        "day": between(8, 80),
        "outside": between(1e-7, 2e-5),
    }
