"""Endemic diseases in made-up countries, with places, ages, seasons and school holidays.

Time is in days from the low season. A disease is the sum of a few strains, each a run of its own.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._neural.forecasting.outbreaks import log_uniform
from epicell._neural.forecasting.panel import DAYS_A_YEAR, Reals

N_PLACES = 12
N_AGES = 3  # Children, adults and older people.
N_STRAINS = 3
_N_YEARS = 10

_AGES = {0: "22%", 1: "61%", 2: "17%"}
# Contacts by age, in proportion. With schools open, their sum has a leading eigenvalue of about 1.
_EVERYDAY = [[0.25, 0.42, 0.04], [0.15, 0.62, 0.07], [0.05, 0.25, 0.25]]
_AT_SCHOOL = [[0.58, 0.04, 0.0], [0.015, 0.0, 0.0], [0.0, 0.0, 0.0]]
_AT_FEASTS = [[0.1, 0.3, 0.2], [0.11, 0.3, 0.2], [0.26, 0.7, 0.3]]


def _noise(start: str, weeks: float) -> str:
    """Return an expression of `t` that wanders, with a variance of about 1 and a memory of `weeks`.

    It joins evenly spaced points by lines. The sine of a square stands in for each point's random
    height, since a draw would differ from person to person.
    """
    position = f"(t / {7 * weeks} + {start})"
    left, right = (f"sin(floor({position} + {k}) ^ 2)" for k in (0, 1))
    return f"1.7 * ({left} * (1 - {position} % 1) + {right} * ({position} % 1))"


def country_model(rng: np.random.Generator, names: list[str]) -> dict[str, Any]:
    """Return an SEIRS model of a random country. `names` are the parameters that vary."""
    sizes = np.exp(rng.normal(0, 0.8, N_PLACES))
    shares = sizes / sizes.sum()
    sites = rng.random((N_PLACES, 2))
    distances = np.linalg.norm(sites[:, None] - sites, axis=-1)
    trips = sizes / (distances + 0.1) ** 2  # A gravity model.
    flows = [[i, j, float(trips[i, j])] for i in range(N_PLACES) for j in range(N_PLACES)]

    def layer(matrix: list[list[float]]) -> dict[str, Any]:
        return {
            "mixing": {"matrix": matrix, "by": "age", "bands": [*_AGES]},
            "commuting": {"flows": flows, "by": "place", "away": "away"},
        }

    def by_year(stem: str) -> dict[str, Any]:
        starts = {round(k * DAYS_A_YEAR): f"{stem}{k}" for k in range(_N_YEARS)}
        return {"by": "t", "values": starts}

    def by_place(values: Reals) -> dict[str, Any]:
        return {"by": "place", "values": dict(enumerate(values.tolist()))}

    wander = "fast * fast_noise + slow * slow_noise + local * (place_noise + region_noise)"
    season = f"-forcing * cos({2 * np.pi / DAYS_A_YEAR} * (t - delay - shift - lag * south))"
    derived = {
        "strain": by_year("strain"),
        "seeding": by_year("seeding"),
        "shift": by_year("shift"),
        "south": by_place(3.5 * (sites[:, 0] - 0.5)),
        "region": by_place(2 * (sites[:, 0] > 0.5) + (sites[:, 1] > 0.5)),
        "fast_noise": _noise("start", 2),
        "slow_noise": _noise("strain_start", 17),
        "place_noise": _noise("strain_start + 83 * place", 8),
        "region_noise": _noise("start + 251 * region", 11),
        "day": f"(t - new_year + {1.5 * DAYS_A_YEAR}) % {DAYS_A_YEAR} - {DAYS_A_YEAR / 2}",
        "is_break": "day >= -break_before and day < break_after",
        "beta": f"r0 * gamma * strain * exp({season} + {wander})",
        "contacts": (
            "(1 - rest * is_break) * everyday.count(I) + (1 - closure * is_break) * school.count(I)"
            " + feasting * (day >= -8 and day < 1) * feasts.count(I)"
        ),
    }
    force = "beta * contacts / (1 + caution * total(I) / N) + seeding"
    return {
        "until": round(_N_YEARS * DAYS_A_YEAR),
        "states": ["S", "I", "R"],
        "infected": ["I"],
        "parameters": dict.fromkeys(names, 0.5) | derived,
        "cells": {
            "count": int(log_uniform(rng, 1e7, 3e8)),
            "attributes": {
                "place": {"shares": dict(enumerate(shares.tolist()))},
                "age": {"shares": _AGES},
                "stratum": f"{N_AGES} * place + age",
            },
        },
        "contacts": {
            "everyday": layer(_EVERYDAY),
            "school": layer(_AT_SCHOOL),
            "feasts": layer(_AT_FEASTS),
        },
        "rules": [
            {"from": "S", "to": "I", "rate": force},
            {"from": "I", "to": "R", "rate": "gamma"},
            {"from": "R", "to": "S", "rate": f"waning + drift * (t % {DAYS_A_YEAR} < 20)"},
        ],
        "initial": {"R": "20%"},
    }


def disease_parameters(rng: np.random.Generator, n_diseases: int) -> dict[str, Reals]:
    """Return random parameters of `country_model`, for each strain of each disease in turn.

    Those without seasons have waves that come from changes of behaviour and of strain.
    """

    def shared(values: Any) -> Reals:
        return np.asarray(np.repeat(values, N_STRAINS))

    def between(low: Any, high: Any) -> Reals:
        return shared(log_uniform(rng, low, high, n_diseases))

    def uniform(low: float, high: float) -> Reals:
        return shared(rng.uniform(low, high, n_diseases))

    runs = n_diseases * N_STRAINS
    normal = functools.partial(rng.normal, 0, size=runs)
    is_seasonal, is_slow = uniform(0, 1) < 0.72, uniform(0, 1) < 0.2

    def by_kind(seasonal: Any, other: Any) -> Reals:
        return np.asarray(np.where(is_seasonal, seasonal, other))

    has_break = uniform(0, 1) < np.where(is_slow, 0.3, 0.85)
    # Most seasons peak in the northern winter, some in the southern, and the rest at any time.
    region = uniform(0, 1)
    new_year = np.where(region < 0.65, uniform(140, 195), uniform(0, DAYS_A_YEAR))
    parameters = {
        "is_seasonal": 1.0 * is_seasonal,
        "new_year": new_year,
        "break_before": uniform(6, 12),
        "break_after": uniform(3, 10),
        "closure": has_break * uniform(0.25, 0.95),
        "rest": has_break * uniform(0, 0.12),
        "feasting": has_break * uniform(-0.1, 0.4).clip(0),
        "r0": by_kind(between(0.9, 1.3), between(1.05, 2.2))
        * np.where(is_slow, between(1, 1.6), 1),
        "gamma": np.where(is_slow, between(0.04, 0.15), between(0.17, 0.5)),
        "forcing": by_kind(between(0.09, 0.35) * np.where(is_slow, 1.8, 1), between(0.005, 0.1)),
        "waning": by_kind(between(1 / 3000, 1 / 200), between(1 / 1500, 1 / 120)),
        "drift": by_kind(between(0.01, 0.2), 0) * np.where(is_slow, 0.2, 1),
        "caution": by_kind(between(0.1, 25), between(1, 300)),
        "away": between(0.003, 0.2),
        "delay": np.tile(np.arange(N_STRAINS), n_diseases) * uniform(-10, 30).clip(0),
        "lag": between(3, 25),
        "fast": between(0.01, 0.06),
        "slow": by_kind(between(0.015, 0.09), between(0.05, 0.25)),
        "local": between(0.015, 0.08),
        "start": uniform(0, 3000),
        "strain_start": rng.uniform(0, 3000, runs),
    }
    strain_sd, seeding = between(0.03, 0.13), between(5e-8, 4e-5)
    shift_sd = between(3, 22)
    strength = np.exp(normal(0.04))
    for k in range(_N_YEARS):
        parameters[f"strain{k}"] = strength * np.exp(normal(strain_sd))
        parameters[f"seeding{k}"] = seeding * np.exp(normal(0.8))
        parameters[f"shift{k}"] = shift_sd * (shared(rng.normal(0, 1, n_diseases)) + normal(0.6))
    return parameters


@dataclass(frozen=True)
class Disease:
    """One endemic disease in a country.

    Attributes:
        cases: Its cases by day and place, with a mean of 1.
        new_year: The days from the first to New Year's Day.
    """

    cases: Reals
    new_year: int
    is_seasonal: bool


def as_diseases(
    infections: Reals, parameters: Mapping[str, Reals], rng: np.random.Generator
) -> Iterator[Disease]:
    """Add up strains and ages into cases. `infections` are by run, day and stratum."""
    strains = infections.reshape(-1, N_STRAINS, infections.shape[1], N_PLACES, N_AGES)
    for k, by_strain in enumerate(strains):
        # Surveillance sees mostly children, as clinics do, or older people, as hospitals do.
        by_age = np.exp(rng.normal(0.3, 1) * np.array([-0.5, 0, 1.3]))
        weights = np.exp(rng.normal(0, 0.5, N_STRAINS)) * [
            1,
            rng.random() < 0.8,
            rng.random() < 0.5,
        ]
        # A strain is milder in some years than in others.
        severity = np.exp(rng.normal(0, log_uniform(rng, 0.15, 0.6), (N_STRAINS, _N_YEARS)))
        years = np.arange(infections.shape[1]) / DAYS_A_YEAR - 0.5
        held = np.floor(years) + ((years % 1 - 0.4) / 0.2).clip(0, 1)
        by_day = [
            w * np.interp(held, range(_N_YEARS), s) for w, s in zip(weights, severity, strict=True)
        ]
        cases = np.einsum("sdp,sd->dp", by_strain @ by_age, by_day)
        cases /= cases.mean(axis=0) + 1e-9
        new_year, is_seasonal = (parameters[n][k * N_STRAINS] for n in ("new_year", "is_seasonal"))
        yield Disease(cases.astype(np.float32), round(new_year), bool(is_seasonal))
