"""What one cell sees: its contacts and its impact degrees."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

import epicell
from epicell._studio.editing import edited
from epicell._studio.limits import Refusal
from epicell._studio.requests import Edit
from epicell._studio.tasks import figures
from epicell._studio.tasks.work import Work

_NONE, _MOST_NAMED, _HOPS, _MOST_TO_HOP = 255, 12, 3, 2_000_000


def _spots(work: Work) -> "pd.Index[Any]":
    """Return the cell that each spot of the map shows."""
    work.options(1, engine="automaton")
    result = epicell.simulate(work.model, until=work.about["step"] or 0, seed=0)
    if (layout := result.layout)["kind"] == "pixels":
        raise Refusal("no_single_cells")
    cells = layout["cells"]
    axes = [cells["id"]] if "id" in cells else list(cells.values())[: len(work.about["grid"])]
    if "slice_name" in result.dataset:
        further = [name.strip("()").split(",")[2:] for name in result.dataset["slice_name"].values]
        axes[2:] = np.array(further, int)[axes[2]].T
    index = pd.MultiIndex.from_arrays(axes)
    return index if axes[1:] else index.get_level_values(0)


def _degrees(work: Work, cell: Any) -> "pd.Series[int] | None":
    """With no `impact`, a degree is the number of steps along the one layer, as in the thesis."""
    about = work.about
    if about.get("impact_rates"):
        return work.model.degrees(cell)
    layers = about["contacts"]
    if len(layers) == 1 and sum(own["total"] for own in layers.values()) <= _MOST_TO_HOP:
        impact = {"degrees": {"hops": next(iter(layers))}, "rates": [1] * (_HOPS + 1)}
        with contextlib.suppress(epicell.InputError, Refusal):
            text = edited(work.task.text, [Edit(keys=["impact"], value=impact)])
            return work.load(text).degrees(cell)
    return None


def inspect(work: Work) -> dict[str, Any]:
    spots = _spots(work)
    if work.task.spot >= len(spots):
        raise Refusal("no_single_cells")
    cell = spots[work.task.spot]
    found: dict[str, Any] = {"layers": []}
    for name, others in work.model.contacts(cell).items():
        layer: dict[str, Any] = {"name": name}
        if others is not None:
            layer |= {"count": len(others), "spots": figures.packed(spots.isin(others), "u1")}
            layer["first"] = others[:_MOST_NAMED].tolist()
        found["layers"].append(layer)
    try:
        degrees = _degrees(work, cell)
    except epicell.InputError as error:
        return found | {"no_degrees": work.located(error)}
    if degrees is not None:
        degrees = degrees.clip(upper=_NONE - 1)
        found["degrees"] = figures.packed(degrees.reindex(spots, fill_value=_NONE), "u1")
        found["sizes"] = np.bincount(degrees)
    return found
