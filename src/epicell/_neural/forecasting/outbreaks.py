"""The built-in mix of outbreaks: two models, each run over wide ranges of its parameters."""

import functools
from typing import Any

import numpy as np

from epicell._neural.forecasting.panel import WEEKS_A_YEAR, Reals

_N_PLACES = 4
_N_YEARS = 12
_N_WAVES = 4  # The sine waves whose sum makes transmission wander.


def log_uniform(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    """Return a number, or `size` of them, between two bounds and uniform on a log scale."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _by_year(stem: str) -> dict[str, Any]:
    """Return a table that reads the parameter `stem`0 in the first year, and so on."""
    return {"by": "t", "values": {round(k * WEEKS_A_YEAR): f"{stem}{k}" for k in range(_N_YEARS)}}


def endemic_model(names: list[str]) -> dict[str, Any]:
    """Return SIRS equations for coupled places, with seasons, new strains and caution.

    Time 0 is midsummer, when each year's strain takes over. `names` are the parameters that vary,
    whose values here are only placeholders.
    """
    places = range(_N_PLACES)
    waves = " + ".join(f"amplitude{k} * sin(frequency{k} * t + phase{k})" for k in range(_N_WAVES))
    derived = {
        "strain": _by_year("strain"),
        "drift": _by_year("drift"),
        "seeding": _by_year("seeding"),
        "everywhere": f"total({', '.join(f'I{p}' for p in places)}) / N",
        "beta": f"r0 * gamma * strain * exp({waves})",
    }
    rules = []
    for p in places:
        season = f"exp(-forcing * cos({2 * np.pi / WEEKS_A_YEAR} * (t - lag{p})))"
        prevalence = f"(1 - mixing) * {_N_PLACES} * total(I{p}) / N + mixing * everywhere"
        local_beta = f"beta * relative_beta{p} * {season}"
        force = f"{local_beta} * ({prevalence}) / (1 + caution * everywhere) + seeding"
        rules += [
            {"from": f"S{p}", "to": f"I{p}", "rate": force},
            {"from": f"I{p}", "to": f"R{p}", "rate": "gamma"},
            {"from": f"R{p}", "to": f"S{p}", "rate": "waning * drift"},
        ]
    return {
        "until": round(_N_YEARS * WEEKS_A_YEAR),
        "states": [f"{letter}{p}" for p in places for letter in "SIR"],
        "infected": [f"I{p}" for p in places],
        "infectious": [f"I{p}" for p in places],
        "parameters": dict.fromkeys(names, 0.5) | derived,
        "cells": {"count": 1000 * _N_PLACES},
        "rules": rules,
        "initial": {f"{letter}{p}": n for p in places for letter, n in (("S", 800), ("R", 200))},
    }


def endemic_parameters(
    rng: np.random.Generator, runs: int, *, is_seasonal: bool
) -> dict[str, Reals]:
    """Return random parameters of `endemic_model` for each run, with time in weeks.

    Without seasons, waves come from changes of behaviour and of strain.
    """
    between = functools.partial(log_uniform, rng, size=runs)
    parameters = {
        "r0": between(1.05, 1.9) if is_seasonal else between(1.05, 2.5),
        "gamma": between(0.5, 2.2) if is_seasonal else between(0.12, 1.5),
        "forcing": between(0.12, 0.45) if is_seasonal else np.zeros(runs),
        "waning": between(1 / 130, 1 / 25) if is_seasonal else between(1 / 300, 1 / 25),
        "mixing": between(0.003, 0.3),
        "caution": between(0.1, 10) if is_seasonal else between(0.5, 200),
    }
    strain_sd, seeding, lag_sd = between(0.02, 0.15), between(1e-6, 5e-4), between(0.3, 3)
    for k in range(_N_YEARS):
        parameters[f"strain{k}"] = np.exp(rng.normal(0, strain_sd))
        parameters[f"drift{k}"] = np.exp(rng.normal(0, 0.4, runs))
        parameters[f"seeding{k}"] = seeding * np.exp(rng.normal(0, 0.8, runs))
    for k in range(_N_WAVES):
        parameters[f"amplitude{k}"] = between(0.01, 0.06) if is_seasonal else between(0.03, 0.22)
        parameters[f"frequency{k}"] = 2 * np.pi / between(7, 150)
        parameters[f"phase{k}"] = rng.uniform(0, 2 * np.pi, runs)
    for p in range(_N_PLACES):
        parameters[f"lag{p}"] = rng.normal(0, lag_sd)
        parameters[f"relative_beta{p}"] = np.exp(rng.normal(0, 0.03, runs))
    return parameters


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
        "r0": between(1.1, 5),
        "gamma": between(0.1, 1.2),
        "sigma": between(0.2, 4),
        "local": rng.uniform(0, 1, runs) ** 0.7,
        "cut": rng.uniform(-0.6, 0.9, runs).clip(0),
        "day": between(8, 80),
        "outside": between(1e-7, 2e-5),
    }
