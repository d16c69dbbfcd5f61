"""Work out the measures that a model defines, for each of some finished runs."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from epicell._analysis import count_series
from epicell._engines.base import Engine
from epicell._lazy import xr
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition, Measure
from epicell._model.evaluate import evaluate
from epicell._model.measures import in_dependency_order
from epicell._results import spool
from epicell._results.measures import measures
from epicell._results.recorders.measure_series import MeasureSeries
from epicell._runs.ensembles import ParameterEnsemble, Replicates
from epicell._space.arrays import Reals
from epicell._space.space import Space

Ensemble = Replicates | ParameterEnsemble


def infected_people_of(definition: Definition) -> list[str]:
    """Return the states that `infections` and `peak` count."""
    states = (definition.states[k] for k in sorted(definition.infected))
    return [state.name for state in states if state.is_people]


def omitted_measures(engine: Engine) -> dict[str, Message]:
    """Return a warning for each measure that the engine's results cannot give, by its name."""
    notes = dict[str, Message]()
    if not engine.runs_rules or engine.keeps(MeasureSeries):
        return notes
    definition, document = engine.space.definition, engine.space.cells.document
    for measure in in_dependency_order(definition.measures):
        read = [node.name for node in tree.find(tree.Measure, measure.value) if node.name in notes]
        reason = Message("analysis.reads-omitted", name=read[0]) if read else None
        if measure.kind != "formula":
            reason = count_series.obstacle(definition, measure)
        if reason:
            details = {"name": measure.name, "engine": engine.name, "reason": reason}
            place = document.place(measure.keys)
            notes[measure.name] = Message("analysis.measure-omitted", place, **details)
    return notes


def with_user_measures(core: xr.Dataset, ensemble: Ensemble) -> xr.Dataset:
    """Add `user_measures`, by run, and any series that the engine did not record.

    The dataset's runs have the ensemble's numbers. A value that is not a finite number is missing.
    """
    if not ensemble.engine.runs_rules:
        return core
    space, omitted = ensemble.engine.space, omitted_measures(ensemble.engine)
    kept = [measure for measure in space.definition.measures if measure.name not in omitted]
    if not kept:
        return core
    numbers = range(int(core["run"][0]), int(core["run"][-1]) + 1)
    names = [measure.name for measure in kept if measure.kind != "formula"]
    if names and "measure_series" not in core:
        series = _series_from_counts(core["counts"].values, ensemble, numbers, names)
        core = core.assign(measure_series=(("run", "t", "series"), series))
        core = core.assign_coords(series=np.array(names, object))
    parameters = {}
    if isinstance(ensemble, ParameterEnsemble):
        family: Any = ensemble.family
        parameters = family.values(ensemble.samples(numbers))
    values = _values(core, space, kept, parameters)
    core = core.assign_coords(user_measure=np.array([measure.name for measure in kept], object))
    return core.assign(user_measures=(("run", "user_measure"), values))


def _series_from_counts(
    counts: Reals, ensemble: Ensemble, numbers: range, names: Collection[str]
) -> Reals:
    """Return the series by run, time and name. Runs with equal parameters are taken together."""
    if isinstance(ensemble, Replicates):
        return count_series.series(ensemble.engine.space, counts, names)
    samples = ensemble.samples(numbers)
    firsts = np.flatnonzero((samples[1:] != samples[:-1]).any(axis=1)) + 1
    parts = zip(samples[[0, *firsts]], np.split(counts, firsts), strict=True)
    space_at = ensemble.family.space_at
    return np.concatenate([count_series.series(space_at(s), part, names) for s, part in parts])


def _values(
    core: xr.Dataset, space: Space, kept: list[Measure], parameters: Mapping[str, Any]
) -> Reals:
    """Return a row for each run. `parameters` has those that differ between the runs."""
    definition, known = space.definition, dict[str, Any]()
    if any(measure.kind == "formula" for measure in kept):
        known |= measures(core, infected_people_of(definition))

    def leaf(node: tree.Node, args: list[Any]) -> Any:
        match node:
            case tree.Measure(name):
                return known[name]
            case tree.Parameter(name) if name in parameters:
                return parameters[name]
            case tree.Population():  # A parameter may decide which cells exist.
                return core["counts"].values[:, 0].sum(axis=1).round()
        return space.cells.leaf(node, args)

    for measure in in_dependency_order(kept):
        if measure.kind == "formula":
            value = np.broadcast_to(evaluate(measure.value, leaf), core.sizes["run"])
        else:
            reduce = functools.partial(_reduced, measure, definition.clock.step)
            value = spool.by_run(core["measure_series"], reduce)
        known[measure.name] = np.where(np.isfinite(value), value, np.nan)
    return np.column_stack([known[measure.name] for measure in kept])


def _reduced(measure: Measure, step: float, series: xr.DataArray) -> Any:
    """Return a measure by run. `max` and `min` pass over the times at which it has no value."""
    values = np.ascontiguousarray(series.sel(series=measure.name).values)
    match measure.kind:
        case "max":
            return np.fmax.reduce(values, axis=1)
        case "min":
            return np.fmin.reduce(values, axis=1)
        case "sum":
            return values.sum(axis=1) * step
        case "first":
            holds = np.abs(values) > 0
            return np.where(holds.any(axis=1), series["t"].values[holds.argmax(axis=1)], np.nan)
    return values[:, -1]
