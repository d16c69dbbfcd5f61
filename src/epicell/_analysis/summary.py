"""How a model was understood, as plain data: what `check` prints and a report describes."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from epicell._analysis.engine_support import continuous_engine
from epicell._analysis.equation_cache import Identity, described_equations
from epicell._engines.base import Engine
from epicell._messages import Message
from epicell._model import schema, tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._model.definition import Intervention, Measure, Observation, Walk
from epicell._model.tree import Needs
from epicell._space.bounds import interval
from epicell._space.initial_means import expected_counts
from epicell._space.space import Space

_LONG_STEP = 0.1
"""A rate times the step above this lengthens a stay by more than about 5%."""
_MAX_REPORTED_FLOWS = 150
_MAX_REPORTED_TERMS = 30_000
"""Equations of either size take SymPy a few seconds, and are far too long to read in a report."""
_CLASSES_SHOWN = 6
_FOLLOWS_OUTBREAK = Needs.NEIGHBOURS | Needs.TOTALS
OMITTED_EQUATIONS: dict[str, Any] = {"equations": [], "equations_omitted": True}


def notes_of(space: Space) -> list[str]:
    """Return what the user should know of how the model and its files were read."""
    document, definition = space.cells.document, space.definition
    notes = [*document.all_notes(), *definition.notes, *space.notes]
    counts, infected = expected_counts(space), definition.infected
    moved = {move.target for plan in definition.interventions for move in plan.moves}
    if infected and infected.isdisjoint(moved) and not any(counts[state] for state in infected):
        notes.append(Message("analysis.no-first-case", document.place(("initial",))))
    return list(dict.fromkeys(notes))


def summarise(
    space: Space, spec: schema.Spec, engine: type[Engine], notes: list[str]
) -> dict[str, Any]:
    """Describe a model as an engine would run it, but for its equations."""
    definition, roster = space.definition, space.cells.roster
    clock, names = definition.clock, [state.name for state in definition.states]
    return {
        "name": definition.name,
        "description": spec.description,
        "cells": space.cells.population,
        "grid": list(roster.shape) or None,
        "until": clock.until,
        "step": clock.step,
        "unit": clock.calendar.unit,
        "start": clock.calendar.start and clock.calendar.start.isoformat(),
        "states": names,
        "labels": {state.name: state.label for state in definition.states},
        "colours": {state.name: state.colour for state in definition.states},
        "infected": [names[state] for state in sorted(definition.infected)],
        "not_people": [state.name for state in definition.states if not state.is_people],
        "parameters": parameters_of(space, spec),
        "walks": {walk.name: _walk(space, walk) for walk in definition.walks},
        "observations": {each.name: _observation(each, spec) for each in definition.observations},
        "groups": {
            name: attribute.groups.model_dump(exclude_defaults=True)
            for name, attribute in spec.cells.attributes.items()
            if attribute.groups
        },
        "contacts": {name: space.describe_layer(name) for name in space.layers},
        "impact_rates": list(spec.impact.rates) if spec.impact else [],
        "rules": [rule.model_dump(by_alias=True, exclude_defaults=True) for rule in spec.rules],
        "interventions": {p.name: _intervention(space, p) for p in definition.interventions},
        "measures": {measure.name: _measure(measure, spec) for measure in definition.measures},
        "scenarios": list(spec.scenarios),
        "initial": dict(zip(names, expected_counts(space), strict=True)),
        "engine": engine.name,
        "long_steps": [] if engine.is_continuous else _long_steps_with_remedy(space),
        "notes": notes,
    }


def equations_of(
    space: Space, engine: type[Engine], *, if_small: bool = False, identity: Identity | None = None
) -> dict[str, Any]:
    """Return the equations that go with an engine: its own, or else the differential ones.

    SymPy is slow, so `summarise` leaves them out. With `if_small`, equations that are too large
    for a report are not built, and `equations_omitted` says so. Those of a model that has an
    `identity` are cached.
    """
    from epicell._engines.compartments.approximations import approximations_of
    from epicell._engines.compartments.limits import NoEquations
    from epicell._engines.compartments.system import CompartmentSystem

    is_continuous = engine.is_continuous or not engine.solves_equations
    with contextlib.suppress(NoEquations):  # `describe_equations` says why there are none.
        if if_small:
            system = CompartmentSystem(space, is_continuous=is_continuous)
            # Each transition of each class that is shown may read every compartment.
            shown = len(system.transitions) * min(system.shape[0], _CLASSES_SHOWN)
            terms = shown * math.prod(system.shape)
            if shown > _MAX_REPORTED_FLOWS or terms > _MAX_REPORTED_TERMS:
                return OMITTED_EQUATIONS | {"approximations": approximations_of(system)}
    return described_equations(space, identity, is_continuous=is_continuous)


def parameters_of(space: Space, spec: schema.Spec) -> dict[str, Any]:
    """Return each parameter's number, or else its expression or table as last written."""
    values, written = space.definition.values, space.definition.parameters
    return {name: values.get(name, as_written(written[name])) for name in spec.parameters}


def as_written(parameter: schema.Parameter) -> Any:
    """Return a parameter's expression or table, as plain data."""
    return parameter.value or parameter.model_dump(exclude_defaults=True)


def _walk(space: Space, walk: Walk) -> dict[str, Any]:
    """Describe a walk. Its first value is None if that differs between cells."""
    first = tree.at_start(walk.value) if walk.is_one_number else None
    return {
        "from": first and float(space.cells.value(first)),
        "every": walk.starts[1],
        "sd": float(space.cells.value(walk.sd)),
    }


def _observation(observation: Observation, spec: schema.Spec) -> dict[str, Any]:
    written = spec.observe[observation.name]
    return {
        "states": [name for k, name in enumerate(spec.states) if k in observation.states],
        "new": observation.is_incidence,
        "every": observation.every,
        "by": observation.by,
        **{key: getattr(written, key) for key in ("reporting", "delay", "dispersion")},
    }


def _measure(measure: Measure, spec: schema.Spec) -> dict[str, str]:
    written = spec.measures[measure.name]
    return {"label": measure.label, "kind": measure.kind, "formula": getattr(written, written.kind)}


def _intervention(space: Space, intervention: Intervention) -> dict[str, Any]:
    """Describe an intervention as it was written, with the time of its start if that is fixed."""
    entry = intervention.spec.model_dump(by_alias=True, exclude_defaults=True)
    if "set" in entry:
        entry["set"] = {name: value.get("value", value) for name, value in entry["set"].items()}
    clock = space.definition.clock
    if intervention.when is None and intervention.at <= clock.until:
        first_step = min(clock.first_step_from(intervention.at), clock.steps)
        entry["starts"] = float(clock.times[first_step])
    return entry


def long_steps(space: Space) -> Iterator[dict[str, Any]]:
    """Find the states whose rates are fast enough for whole steps to lengthen the stay.

    Rates that follow the outbreak have no one mean stay. Those that vary by cell count at their
    highest.
    """
    definition = space.definition
    step = definition.clock.step
    for number, state in enumerate(definition.states):
        exits = [r for r in definition.rules if r.kind == "rate" and number in r.origins]
        steady = [r.value for r in exits if r.value and not r.value.needs & _FOLLOWS_OUTBREAK]
        rate = sum(interval(tree.at_start(rate), space.cells)[1] for rate in steady)
        if _LONG_STEP + STEP_TOLERANCE < rate * step < math.inf:
            stays = {"mean_in_steps": step / -math.expm1(-rate * step), "mean_continuous": 1 / rate}
            yield {"state": state.name, "rate": rate, **stays}


def _long_steps_with_remedy(space: Space) -> list[dict[str, Any]]:
    stays = list(long_steps(space))
    engine = continuous_engine(space) if stays else None
    return [stay | {"exact_engine": engine} for stay in stays] if engine else stays


def fitted_equations_notes(space: Space) -> list[Message]:
    """Warn if runs in whole steps would not follow a model that was fitted in continuous time."""
    if not any(long_steps(space)):
        return []
    name, step = space.cells.document.name, space.definition.clock.step
    if engine := continuous_engine(space):
        return [Message("continuous.steps-unlike-fit", name, step=step, engine=engine)]
    return [Message("analysis.steps-unlike-fit", name, step=step)]
