"""The measures that sum a run up, such as its infections and its peak."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import xr
from epicell._results.spool import blocks

LARGE_SHARE = 0.1
"""An outbreak is large when its infections reach this share of the population."""
Z_95 = 1.959964
"""The standard normal quantile of 97.5%."""


def prevalence(dataset: xr.Dataset, infected: Collection[str]) -> NDArray[Any]:
    """Return the cells infected, by run and time."""
    is_infected = _among(dataset["state"], infected)
    return np.asarray(dataset["counts"].values[..., is_infected].sum(axis=-1))


def incidence(dataset: xr.Dataset, infected: Collection[str]) -> NDArray[Any]:
    """Return the entries into the infected states from outside them, by run and time."""
    inward = _among(dataset["to"], infected) & ~_among(dataset["from"], infected)
    return np.asarray(dataset["flows"].values[..., inward].sum(axis=-1))


def _among(names: xr.DataArray, chosen: Collection[str]) -> NDArray[np.bool_]:
    return np.array([name in chosen for name in names.values], np.bool_)


def infected_people(summary: Mapping[str, Any]) -> list[str]:
    """Return a model's infected states, without those of mosquitoes and the like."""
    return [state for state in summary["infected"] if state not in summary.get("not_people", ())]


def n_people(summary: Mapping[str, Any]) -> int:
    """Return the cells that start as people, or all the cells if none does."""
    others = sum(summary["initial"][state] for state in summary.get("not_people", ()))
    return int(round(summary["cells"] - others) or summary["cells"])


def user_measures(dataset: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Return the measures that the model defines, by run. One that is missing is NaN."""
    names = dataset["user_measure"].values if "user_measures" in dataset else ()
    return {name: dataset["user_measures"].values[..., k] for k, name in enumerate(names)}


def measures(dataset: xr.Dataset, infected: Collection[str]) -> dict[str, NDArray[Any]]:
    """Return each measure, by run: the built-in ones, and then the model's own."""
    parts = [_measures(block, infected) for block in blocks(dataset[["counts", "flows"]])]
    joined = {name: np.concatenate([part.pop(name) for part in parts], -1) for name in [*parts[0]]}
    return joined | user_measures(dataset)


def _measures(dataset: xr.Dataset, infected: Collection[str]) -> dict[str, NDArray[Any]]:
    cases, states = prevalence(dataset, infected), dataset["state"].values
    moved, targets = dataset["flows"].values.sum(axis=-2), dataset["to"]
    finals, peaks = (
        dataset["counts"].values[..., -1, :].copy(),
        dataset["counts"].values.max(axis=-2),
    )
    return {
        "infections": incidence(dataset, infected).sum(axis=-1),
        "peak": cases.max(axis=-1),
        "peak_time": dataset["t"].values[cases.argmax(axis=-1)],
        **{f"final_{name}": finals[..., k] for k, name in enumerate(states)},
        **{f"entered_{name}": moved[..., _among(targets, [name])].sum(axis=-1) for name in states},
        **{f"peak_{name}": peaks[..., k] for k, name in enumerate(states) if name != "time"},
    }


@dataclass(frozen=True)
class Outbreaks:
    """The share of runs with at least `infections`, and its 95% interval (Wilson 1927).

    `unfinished` is the share that had fewer when time ran out, but still had cases.
    """

    infections: int
    chance: float
    low: float
    high: float
    unfinished: float


def large_outbreaks(
    infections: NDArray[Any], still_infected: NDArray[Any], population: int
) -> Outbreaks:
    """Return the chance that infections reach a tenth of the population. Arrays are by run."""
    least = math.ceil(LARGE_SHARE * population - 1e-9)
    runs, chance = len(infections), float(np.mean(infections >= least))
    correction = Z_95**2 / runs
    centre = (chance + correction / 2) / (1 + correction)
    half = math.sqrt(correction * (chance * (1 - chance) + correction / 4)) / (1 + correction)
    low, high = round(centre - half, 12) + 0.0, round(centre + half, 12)
    unfinished = float(np.mean((infections < least) & (still_infected >= 0.5)))
    return Outbreaks(least, chance, low, high, unfinished)


def large_outbreaks_in(by_measure: Mapping[str, Any], summary: Mapping[str, Any]) -> Outbreaks:
    """Return the same from the measures of a model's runs."""
    still_infected = sum(np.asarray(by_measure[f"final_{state}"]) for state in summary["infected"])
    infections = np.asarray(by_measure["infections"])
    return large_outbreaks(infections, np.asarray(still_infected), n_people(summary))
