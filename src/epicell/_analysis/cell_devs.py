"""How a Cell-DEVS model was understood, as the plain data that `summary` gives for the others."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from epicell._cdpp.grammar import written
from epicell._cdpp.space import CellSpace
from epicell._engines.cell_devs.scales import States, choose_states, foreseen
from epicell._model.colours import codes_of, fill_colours, ramp
from epicell._results.engines import CELL_DEVS

_ORDERED = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
"""Stops of viridis, which reads in order under colour blindness."""
_UNDEFINED, _OFF_PALETTE = "#8c8c8c", "#d9d9d9"
_MOST_DISTINCT = 7


def title_of(space: CellSpace) -> str:
    return space.remarks.name or f"{space.name} ({PurePath(space.file).name})"


def foresee(space: CellSpace, until: int | None) -> dict[str, Any]:
    """Describe a model before it runs, with the states that its files give away."""
    states = choose_states(foreseen(space), space.palette)
    classes = np.where(
        np.isnan(space.initial),
        len(states.names),
        np.searchsorted(states.edges, space.initial, "right"),
    )
    first = np.bincount(classes, minlength=len(states.names))
    return describe(space, states, range(len(first)), first.tolist()) | {"until": until}


def describe(
    space: CellSpace, states: States, kept: Sequence[int], first: Sequence[int]
) -> dict[str, Any]:
    """Describe a model by some of its classes of values, each with its cells at the start."""
    remarks, every = space.remarks, [*states.names, "?"]
    names = [every[k] for k in kept]
    labels = {states.class_of(value): label for value, label in remarks.labels.items()}
    ill = {states.class_of(value) for value in remarks.infected}
    infected = [place for place, k in enumerate(kept) if k in ill]
    shades = [[*states.shades, _UNDEFINED][k] for k in kept]
    if any(states.shades) and shades.count(None) == 1:
        colours = [shade or _OFF_PALETTE for shade in shades]
    elif states.values and shades.count(None) <= _MOST_DISTINCT:
        colours = fill_colours(shades, infected)
    else:
        ordered = codes_of(ramp(_ORDERED, len(kept)))
        colours = [shade or spare for shade, spare in zip(shades, ordered, strict=True)]
    sizes = [int(np.count_nonzero(space.zones == k)) for k in range(len(space.transitions))]
    return {
        "name": title_of(space),
        "description": remarks.description,
        "cells": space.size,
        "grid": list(space.shape),
        "step": None,
        "unit": remarks.unit,
        "start": None,
        "states": names,
        "labels": {every[k]: labels.get(k, every[k]) for k in kept},
        "colours": dict(zip(names, colours, strict=True)),
        "infected": [names[place] for place in infected],
        "parameters": space.parameters,
        "initial": dict(zip(names, first, strict=True)),
        "engine": CELL_DEVS,
        "notes": list(space.sources.notes),
        "cell_devs": {
            "space": space.name,
            "delay": "inertial" if space.is_inertial else "transport",
            "border": "periodic" if space.is_wrapped else "closed",
            "neighbours": [written(offset) for offset in space.neighbours],
            "random": bool(space.terms.draws),
            "sections": {
                own.name: {"cells": size, "rules": [rule.text for rule in own.rules]}
                for own, size in zip(space.transitions, sizes, strict=True)
            },
        },
        **{key: {} for key in ("contacts", "interventions")},
        **{key: [] for key in ("rules", "scenarios", "equations", "approximations", "long_steps")},
    }
