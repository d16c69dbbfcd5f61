"""An optimisation's findings, as plain data and as the variables of its dataset."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epicell._analysis.optimisation.criteria import mean_interval, share_interval
from epicell._analysis.optimisation.goals import Goal, Trial, text_of
from epicell._analysis.optimisation.stages import Optimum
from epicell._analysis.optimisation.variables import Variables

_ALIKE = 1e-9
"""Objectives that differ by a smaller share are equal."""
_UNFINISHED = 0.1
"""A run that ends with this share of its peak still infected has not seen its outbreak out."""


def _effects(trial: Trial, goal: Goal) -> list[float]:
    """Return the mean of each effect, or with a chance the value that so many runs keep within."""
    if goal.chance is None:
        return list(trial.effects.mean(axis=0))
    worst = len(trial.slack) - max(math.ceil(goal.chance * len(trial.slack) - 1e-9), 1)
    runs = np.argsort(trial.slack, axis=0, kind="stable")[worst]
    return [trial.effects[run, k] for k, run in enumerate(runs)]


def _mean(values: Any) -> float:
    """Return the mean of the runs that have a value."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def variables_of(optimum: Optimum, names: list[str]) -> xr.Dataset:
    """Return the plans that were tried, and the runs by which the chosen one is reported."""
    goal, chosen, trials = optimum.criterion.goal, optimum.chosen, optimum.trials.values()
    measures, shape = list(chosen.trial.measures), (len(trials), len(goal.conditions))
    variables = {
        "plans": (("plan", "parameter"), np.array(list(optimum.trials))),
        "plan_runs": ("plan", [len(trial.objective) for trial in trials]),
        "plan_objective": ("plan", [trial.objective.mean() for trial in trials]),
        "plan_meets": ("plan", [int(not optimum.criterion.score(t).violation) for t in trials]),
        "plan_share": ("plan", [trial.holds.mean() for trial in trials]),
        "plan_effects": (
            ("plan", "condition"),
            np.reshape([_effects(trial, goal) for trial in trials], shape),
        ),
        "plan_means": (
            ("plan", "measure"),
            [[_mean(trial.measures[name]) for name in measures] for trial in trials],
        ),
        "best": ("parameter", list(chosen.plan)),
        "measures": (("run", "measure"), np.column_stack([*chosen.trial.measures.values()]) * 1.0),
    }
    coordinates = {
        "parameter": np.array(names, object),
        "measure": np.array(measures, object),
        "run": np.array(chosen.runs),
    }
    return xr.Dataset(variables, coordinates)


def findings_of(
    optimum: Optimum, variables: Variables, infected: Collection[str]
) -> dict[str, Any]:
    """Return what was asked, and how well the chosen plan answers it."""
    goal, chosen = optimum.criterion.goal, optimum.chosen
    trial, scores = chosen.trial, {p: optimum.criterion.score(t) for p, t in optimum.trials.items()}
    cost = scores[chosen.plan].cost
    rivals = [s.cost for plan, s in scores.items() if plan != chosen.plan and not s.violation]
    low, high = mean_interval(trial.objective)
    return {
        "status": chosen.status,
        "objective": {
            "formula": text_of(goal.objective),
            "sense": "maximise" if goal.is_maximised else "minimise",
            "mean": float(trial.objective.mean()),
            "mean_low": float(low),
            "mean_high": float(high),
        },
        "conditions": _conditions(trial, goal),
        "chance": _chance(trial, goal),
        "at_range_end": variables.ends_reached(np.array(chosen.plan)),
        "equal_plans": sum(math.isclose(other, cost, rel_tol=_ALIKE) for other in rivals),
        "met_in_search": not scores[chosen.plan].violation,
        "attempts": len(optimum.attempts),
        "unfinished": _unfinished(trial, infected),
    }


def _conditions(trial: Trial, goal: Goal) -> list[dict[str, Any]]:
    low, high = mean_interval(trial.effects)
    return [
        {
            "text": condition.text,
            "effect": text_of(condition.effect),
            "operator": condition.operator,
            "limit": float(trial.limits[:, k].mean() if np.ptp(trial.limits[:, k]) else limit),
            "value": float(value),
            "mean": float(trial.effects[:, k].mean()),
            "mean_low": float(low[k]),
            "mean_high": float(high[k]),
            "share": float((trial.slack[:, k] >= 0).mean()),
        }
        for k, (condition, value, limit) in enumerate(
            zip(goal.conditions, _effects(trial, goal), trial.limits[0], strict=True)
        )
    ]


def _chance(trial: Trial, goal: Goal) -> dict[str, float | None] | None:
    """Return the share of the runs in which all the conditions hold, if the runs differ."""
    if not goal.conditions or len(trial.holds) == 1:
        return None
    low, high = share_interval(trial.holds.sum(), len(trial.holds))
    return {"asked": goal.chance, "share": float(trial.holds.mean()), "low": low, "high": high}


def _unfinished(trial: Trial, infected: Collection[str]) -> float:
    """Return the share of the runs that end with their outbreak still under way."""
    left = sum(trial.measures[f"final_{state}"] for state in infected)
    return float(np.mean(left >= np.maximum(_UNFINISHED * trial.measures["peak"], 1)))


def plans_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return plans.csv. A parameter or a measure that has a column's name gets a _ after it."""
    columns = {
        "runs": dataset["plan_runs"].values,
        "objective": dataset["plan_objective"].values,
        "meets": dataset["plan_meets"].values.astype(bool),
        "share": dataset["plan_share"].values,
        "chosen": (dataset["plans"] == dataset["best"]).all("parameter").values,
    }
    for name, means in zip(dataset["measure"].values, dataset["plan_means"].values.T, strict=True):
        columns[f"{name}_" if name in columns else name] = means
    plans = zip(dataset["parameter"].values, dataset["plans"].values.T, strict=True)
    return pd.DataFrame({f"{k}_" if k in columns else k: values for k, values in plans} | columns)
