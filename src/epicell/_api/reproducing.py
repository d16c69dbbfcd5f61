"""Work out the reproduction numbers of a model."""

import functools
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epicell._analysis.reproduction import over_time as following
from epicell._analysis.reproduction.findings import Study
from epicell._analysis.summary import ENGINES
from epicell._api import options
from epicell._api.base import Cell, Model
from epicell._api.models import ModelSource, load_rules
from epicell._api.reproduction import Reproduction
from epicell._api.rule_models import RuleModel
from epicell._errors import InputError, suggest
from epicell._report.language import phrases
from epicell._results import datasets
from epicell._space.space import Space


def r0(
    model: ModelSource,
    *,
    threshold: str | None = None,
    over_time: bool = False,
    start_at: Cell | None = None,
    engine: str = "automaton",
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Reproduction:
    """Work out the R0 of every cell, and the numbers that sum it up, from the model's rules.

    Args:
        model: A model, or whatever `load` takes.
        threshold: A parameter, to find the value of it at which `population` is 1.
        over_time: Also follow the outbreak from one first case. With `threshold`, also find that
            by simulation.
        start_at: The first case, as an id or a position. By default it is random.
        engine: What follows the outbreak: "automaton", "mean-field" or "ode".
        runs: How many runs each simulation makes. By default, as many as take a few seconds.

    The other options are those of `simulate`.
    """
    variant = load_rules(model, "r0")._variant(scenario=scenario, set=set, until=until, step=step)
    space, engine = variant._space, options.one_of("--engine", engine, ENGINES)
    runs = None if runs is None else options.run_count(runs)
    trials = following.Trials(
        options.seed_or_fresh(seed), options.threads_or_all(threads), runs, progress
    )
    cell = None if start_at is None else variant._number(start_at, "--start-at")
    study = Study(space)
    findings = study.findings
    findings.known["start_at"] = None if cell is None else variant._roster.name_of(cell)
    if threshold is not None:
        _check_parameter(variant, threshold)
        simulated = trials if over_time and engine == "automaton" else None
        study.add_threshold(
            threshold, lambda value: variant.set({threshold: value})._space, cell, simulated
        )
    findings.pending["large_outbreak"] = lambda: following.outbreak_chance(
        study.simulated, cell, trials
    )
    course = _course(variant, study, cell, engine, trials) if over_time else {}
    arrays = functools.partial(_arrays, study, space, course)

    def mapped() -> xr.Dataset:
        if "r0" not in (dataset := arrays()):
            return dataset
        values = datasets.at_spots(space, dataset["r0"].values[0])
        shown = {"spot_r0": ("spot", values, datasets.map_attributes(space))}
        return dataset.assign(datasets.spot_variables(space) | shown)

    def whole() -> xr.Dataset:
        attrs = variant._provenance(trials.seed) | {
            "kind": "r0",
            "findings": json.dumps(findings.complete()),
        }
        return mapped().assign_attrs(attrs)

    return Reproduction(whole, variant._document.paths, findings, arrays, variant._summary, mapped)


def _course(
    model: RuleModel, study: Study, cell: int | None, engine: str, trials: following.Trials
) -> dict[str, Any]:
    """Follow the outbreak, and return its variables."""
    findings = study.findings
    if not study.can_simulate:
        reason = phrases("en")["reasons"][study.reason]
        raise InputError(f"{model._document.name}: there is no R0 to follow. {reason}")
    has_r0 = study.reason in (None, "unusual_start")
    table, count = following.over_time(study.simulated, cell, engine, trials, has_r0=has_r0)
    if not has_r0 and table["replacement"].isna().all():
        findings.known["reasons"]["replacement"] = study.reason
    findings.known["over_time"] = {"engine": engine, "runs": count}
    return {
        "t": datasets.times_of(model._space.definition)[1:],
        "column": np.array(table.columns[1:], object),
        "over_time": (("t", "column"), table.to_numpy()[:, 1:]),
    }


def _arrays(study: Study, space: Space, course: dict[str, Any]) -> xr.Dataset:
    if not study.is_defined:
        return xr.Dataset(course)
    individual = study.individual
    order = np.argsort(np.negative(individual.means), kind="stable")
    numbers = np.array([individual.numbers[k] for k in order])
    ways = {"way": np.array([individual.ways[k].name for k in order], object)}
    return xr.Dataset(
        course | ways | datasets.cell_variables(space) | {"r0": (("way", "cell"), numbers)}
    )


def _check_parameter(model: Model, name: str) -> None:
    numbers = [key for key, value in model.parameters.items() if isinstance(value, float)]
    if name not in numbers:
        raise InputError(
            f"--threshold: '{name}' is not a parameter that is one number. {suggest(name, numbers)}"
        )
