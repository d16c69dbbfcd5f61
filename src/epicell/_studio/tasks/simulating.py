"""Check, simulate and compare the model as it stands in the page, and find its R0."""

import math
from typing import Any

import numpy as np

import epicell
from epicell._studio.tasks import figures
from epicell._studio.tasks.work import Work

_MOST_MAPS = 6


def check(work: Work) -> dict[str, Any]:
    return {"about": work.about, "notes": work.notes(work.about["notes"])}


def preview(work: Work) -> dict[str, Any]:
    """Make the first run alone. How the model was understood goes ahead, as compiling is slow."""
    work.send(check(work))
    result = epicell.simulate(work.model, **work.options(1))
    counts, about = figures.thinned(result.counts.isel(run=0)), figures.summary(result)
    return {
        "about": about,
        "notes": work.notes(result.notes),
        "spots": figures.spots(result),
        "pictures": figures.pictures(result),
        "t": counts["t"].values,
        "counts": counts.values.T,
    }


def spread(work: Work) -> dict[str, Any]:
    """Make all the runs, and solve the equations if they are asked for."""
    result = epicell.simulate(work.model, **work.options(work.task.runs))
    counts, about = figures.thinned(result.counts), figures.summary(result)
    found = work.told(result) | {
        "t": counts["t"].values,
        "states": about["states"],
        "levels": figures.levels(counts),
    }
    if about["infected"]:
        measures = result.measures[["infections", "peak", "peak_time"]]
        found["measures"] = {
            name: np.quantile(own, figures.LEVELS[::2], method="inverted_cdf")
            for name, own in measures.items()
        }
    if work.task.equations:
        try:
            solved = epicell.simulate(work.model, engine="ode", **work.options(1))
            found["equations"] = solved.counts.isel(run=0).sel(t=counts["t"]).values.T.round(3)
        except epicell.InputError as error:
            found["no_equations"] = work.located(error)
    return found


def compare(work: Work) -> dict[str, Any]:
    names, infected = ["baseline", *work.model.scenarios], work.about["infected"]
    result = epicell.compare(work.model, **work.options(work.task.runs, len(names)))
    shown = [
        epicell.simulate(work.model, scenario=name, **work.options(1))
        for name in names[:_MOST_MAPS]
    ]
    counts = figures.thinned(result.counts)
    curves = [counts.sel(state=infected).sum("state")] * bool(infected)
    curves += [counts.sel(state=state) for state in work.about["states"]]
    return work.told(result) | {
        "about": work.about,
        "names": names,
        "maps": [{"spots": figures.spots(own), "pictures": figures.pictures(own)} for own in shown],
        "t": counts["t"].values,
        "levels": [figures.levels(curve) for curve in curves],
        "table": result.table.to_dict("records"),
    }


def r0(work: Work) -> dict[str, Any]:
    result = epicell.r0(work.model, **work.options(work.task.runs))
    found = work.told(result) | {"numbers": result.to_dict()}
    if "spot_r0" in result.dataset:
        values = result.dataset["spot_r0"].values
        most = max(float(values[np.isfinite(values)].max(initial=0)), 1.1)
        found |= {
            "spots": figures.spots(result),
            "values": figures.packed(np.nan_to_num(values, posinf=math.inf), "f4"),
            "most": most,
        }
    return found
