"""The built-in mix of outbreaks: two models, each run over wide ranges of its parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epicell._neural.forecasting.windows import WEEKS_A_YEAR, Reals

PLACES, _YEARS, _WIGGLES = 4, 12, 4
Draws = Mapping[str, Reals]


def _by_year(stem: str) -> dict[str, Any]:
    return {"by": "t", "values": {round(k * WEEKS_A_YEAR): f"{stem}{k}" for k in range(_YEARS)}}


def endemic_model(names: list[str]) -> dict[str, Any]:
    """Return SIRS equations for coupled places, with seasons, new strains and caution.

    Time 0 is midsummer, when each year's strain takes over.
    """
    places = range(PLACES)
    wiggles = " + ".join(f"size{k} * sin(pace{k} * t + phase{k})" for k in range(_WIGGLES))
    derived = {
        "strain": _by_year("strain"),
        "drift": _by_year("drift"),
        "seeding": _by_year("seeding"),
        "everywhere": f"total({', '.join(f'I{p}' for p in places)}) / N",
        "beta": f"r0 * gamma * strain * exp({wiggles})",
    }
    rules = []
    for p in places:
        season = f"exp(-forcing * cos({2 * np.pi / WEEKS_A_YEAR} * (t - lag{p})))"
        near = f"(1 - mixing) * {PLACES} * total(I{p}) / N + mixing * everywhere"
        force = f"beta * own{p} * {season} * ({near}) / (1 + caution * everywhere) + seeding"
        rules += [
            {"from": f"S{p}", "to": f"I{p}", "rate": force},
            {"from": f"I{p}", "to": f"R{p}", "rate": "gamma"},
            {"from": f"R{p}", "to": f"S{p}", "rate": "waning * drift"},
        ]
    return {
        "until": round(_YEARS * WEEKS_A_YEAR),
        "states": [f"{letter}{p}" for p in places for letter in "SIR"],
        "infected": [f"I{p}" for p in places],
        "infectious": [f"I{p}" for p in places],
        "parameters": dict.fromkeys(names, 0.5) | derived,
        "cells": {"count": 1000 * PLACES},
        "rules": rules,
        "initial": {f"{letter}{p}": n for p in places for letter, n in (("S", 800), ("R", 200))},
    }


def _between(luck: np.random.Generator, runs: int) -> Callable[[float, float], Reals]:
    return lambda low, high: np.exp(luck.uniform(np.log(low), np.log(high), runs))


def endemic_draws(luck: np.random.Generator, runs: int, *, is_seasonal: bool) -> Draws:
    """Without seasons, waves come from changes of behaviour and of strain."""
    between = _between(luck, runs)
    found = {
        "r0": between(1.05, 1.9) if is_seasonal else between(1.05, 2.5),
        "gamma": between(0.5, 2.2) if is_seasonal else between(0.12, 1.5),
        "forcing": between(0.12, 0.45) if is_seasonal else np.zeros(runs),
        "waning": between(1 / 130, 1 / 25) if is_seasonal else between(1 / 300, 1 / 25),
        "mixing": between(0.003, 0.3),
        "caution": between(0.1, 10) if is_seasonal else between(0.5, 200),
    }
    strains, seeding, apart = between(0.02, 0.15), between(1e-6, 5e-4), between(0.3, 3)
    for k in range(_YEARS):
        found[f"strain{k}"] = np.exp(luck.normal(0, strains))
        found[f"drift{k}"] = np.exp(luck.normal(0, 0.4, runs))
        found[f"seeding{k}"] = seeding * np.exp(luck.normal(0, 0.8, runs))
    for k in range(_WIGGLES):
        found[f"size{k}"] = between(0.01, 0.06) if is_seasonal else between(0.03, 0.22)
        found[f"pace{k}"] = 2 * np.pi / between(7, 150)
        found[f"phase{k}"] = luck.uniform(0, 2 * np.pi, runs)
    for p in range(PLACES):
        found[f"lag{p}"], found[f"own{p}"] = (
            luck.normal(0, apart),
            np.exp(luck.normal(0, 0.03, runs)),
        )
    return found


def single_model(names: list[str]) -> dict[str, Any]:
    """Return one outbreak on the automaton, among neighbours and strangers, until it is curbed."""
    force = "r0 * gamma * (local * share(I) + (1 - local) * total(I) / N)"
    return {
        "until": 160,
        "states": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "infectious": ["I"],
        "parameters": dict.fromkeys(names, 1),
        "cells": {"grid": [128, 128]},
        "contacts": {"near": {"moore": 2, "border": "periodic"}},
        "rules": [
            {
                "from": "S",
                "to": "E",
                "rate": f"{force} * (1 - cut / (1 + exp((day - t) / 3))) + outside",
            },
            {"from": "E", "to": "I", "rate": "sigma"},
            {"from": "I", "to": "R", "rate": "gamma"},
        ],
        "initial": {"I": 4},
    }


def single_draws(luck: np.random.Generator, runs: int) -> Draws:
    between = _between(luck, runs)
    return {
        "r0": between(1.1, 5),
        "gamma": between(0.1, 1.2),
        "sigma": between(0.2, 4),
        "local": luck.uniform(0, 1, runs) ** 0.7,
        "cut": luck.uniform(-0.6, 0.9, runs).clip(0),
        "day": between(8, 80),
        "outside": between(1e-7, 2e-5),
    }
