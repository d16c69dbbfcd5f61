"""How a model was understood, as plain data: what `check` prints and a report describes."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from epicell._model import schema, tree
from epicell._model.clock import SLACK
from epicell._model.define import border_of
from epicell._model.definition import Contact, Intervention
from epicell._model.tree import Needs
from epicell._results.engines import EQUATIONS
from epicell._space.bounds import span
from epicell._space.expected import expected_counts
from epicell._space.space import Space
from epicell._space.sums import total_neighbours

ENGINES = ("automaton", *EQUATIONS)
_LONG_STEP = 0.1


def notes_of(space: Space) -> list[str]:
    """Return what the user should know of how the model and its files were read."""
    document, definition = space.cells.document, space.definition
    notes = [*document.all_notes(), *definition.notes, *space.notes]
    counts, ill = expected_counts(space), definition.infected
    moved = {move.target for plan in definition.interventions for move in plan.moves}
    if ill and ill.isdisjoint(moved) and not any(counts[state] for state in ill):
        notes.append(
            f"{document.place(('initial',))}: nobody is infected at the start. Check 'initial'."
        )
    return list(dict.fromkeys(notes))


def summarise(space: Space, spec: schema.Spec, engine: str) -> dict[str, Any]:
    """Describe a model, as an engine would run it."""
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
        "parameters": parameters_of(space, spec),
        "contacts": {name: _layer(space, contact) for name, contact in definition.contacts.items()},
        "impact_rates": list(spec.impact.rates) if spec.impact else [],
        "rules": [rule.model_dump(by_alias=True, exclude_defaults=True) for rule in spec.rules],
        "interventions": {
            item.name: _intervention(space, item) for item in definition.interventions
        },
        "scenarios": list(spec.scenarios),
        "initial": dict(zip(names, expected_counts(space), strict=True)),
        "engine": engine,
        **_equations(space, "mean-field" if engine == "mean-field" else "ode"),
        "long_steps": [] if engine == "ode" else list(long_steps(space)),
        "notes": notes_of(space),
    }


def _equations(space: Space, engine: str) -> dict[str, Any]:
    from epicell._engines.equations.remarks import remarks
    from epicell._engines.equations.strata import NoEquations
    from epicell._engines.equations.symbolic import Symbolic
    from epicell._engines.equations.system import System
    from epicell._engines.equations.typesetting import equations

    found: dict[str, Any] = {"equations": [], "mathml": [], "classes": [], "class_count": 0}
    try:
        system = System(space, engine)
    except NoEquations:
        return found | {"approximations": [{"key": "no_equations", "names": ""}]}
    if not system.unfollowed:
        # SymPy cannot compare 0 / 0, for one.
        with contextlib.suppress(TypeError, ValueError, ArithmeticError):
            found = equations(Symbolic(system))
    return found | {"approximations": remarks(system)}


def parameters_of(space: Space, spec: schema.Spec) -> dict[str, Any]:
    """Return each parameter's number, or else its expression or table as last written."""
    definition = space.definition
    return {
        name: definition.values.get(
            name, written.value or written.model_dump(exclude_defaults=True)
        )
        for name in spec.parameters
        for written in [definition.parameters[name]]
    }


def _layer(space: Space, contact: Contact) -> dict[str, Any]:
    total = total_neighbours(space.cells, space.layers[contact.name])
    found: dict[str, Any] = {
        "kind": contact.spec.kind,
        "mean": total / space.cells.population,
        "total": total,
    }
    if border := border_of(contact.spec):
        found["border"] = border
    if edges := space.cells.roster.edges.get(contact.name):
        found |= {"directed": edges.directed, "weighted": edges.weights is not None}
        if edges.table is not None:
            found |= {"header": bool(edges.table.header), "columns": list(edges.columns)}
    return found


def _intervention(space: Space, intervention: Intervention) -> dict[str, Any]:
    found = intervention.spec.model_dump(by_alias=True, exclude_defaults=True)
    if "set" in found:
        found["set"] = {name: value.get("value", value) for name, value in found["set"].items()}
    clock = space.definition.clock
    if intervention.when is None and intervention.at <= clock.until:
        found["starts"] = float(
            clock.times[min(clock.first_step_from(intervention.at), clock.steps)]
        )
    return found


def long_steps(space: Space) -> Iterator[dict[str, Any]]:
    """Find the states whose rates are fast enough for whole steps to lengthen the stay.

    Rates that follow the outbreak have no one mean stay. Those that vary by cell count at their
    highest.
    """
    definition = space.definition
    step = definition.clock.step
    for number, state in enumerate(definition.states):
        rates = [
            r.value
            for r in definition.rules
            if r.kind == "rate" and number in r.origins and r.value
        ]
        steady = [
            tree.at_start(rate)
            for rate in rates
            if not rate.needs & (Needs.NEIGHBOURS | Needs.TOTALS)
        ]
        rate = sum(span(rate, space.cells)[1] for rate in steady)
        if _LONG_STEP + SLACK < rate * step < math.inf:
            stay = step / -math.expm1(-rate * step)
            yield {
                "state": state.name,
                "rate": rate,
                "mean_in_steps": stay,
                "mean_continuous": 1 / rate,
            }
