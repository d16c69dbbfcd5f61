"""Check, simulate and compare the model as it stands in the page, and find its R0."""

import contextlib
import re
from typing import Any

import numpy as np

import epicell
from epicell._studio.tasks import figures
from epicell._studio.tasks.work import Work

_MOST_MAPS, _R0_WORK = 6, 2e9
_QUICK = ("population", "share_above_one", "min", "max")
"""These and the map are shown while the slower numbers are worked out."""
_REMARK = re.compile(r"^%+ *(\w.*)\n#BeginMacro *\((\w+)\)", re.I | re.M)


def check(work: Work) -> dict[str, Any]:
    about = work.about | _macro_remarks(work) | {"engine": work.engine}
    return {"about": about, "notes": work.notes(work.about["notes"])}


def _macro_remarks(work: Work) -> dict[str, Any]:
    """In a CD++ model, the comment above a macro explains its slider."""
    if "cell_devs" not in work.about:
        return {}
    files = (path for path in work.model.files.values() if path.suffix.lower() == ".inc")
    found = _REMARK.findall("\n".join(map(epicell.model_text, files)))
    return {"remarks": {name: text for text, name in found}}


def _map(result: epicell.Result) -> dict[str, Any]:
    spots = figures.spots(result.layout, figures.summary(result)["grid"])
    return {"spots": spots, "pictures": figures.pictures(result)}


def preview(work: Work) -> dict[str, Any]:
    """Make the first run alone. How the model was understood goes ahead, as compiling is slow."""
    work.send(check(work))
    result = epicell.simulate(work.model, **work.options(1))
    counts, about = figures.thinned(result.counts.isel(run=0)), figures.summary(result)
    return {
        "about": about | _macro_remarks(work) | {"engine": work.engine},
        "notes": work.notes(result.notes),
        **(_map(result) if work.engine == "automaton" else {}),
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
        "runs": counts.sizes["run"],
        "engine": work.engine,
        "levels": figures.levels(counts),
    }
    if about["infected"]:
        measures = result.measures[["infections", "peak", "peak_time"]]
        found["measures"] = {
            name: np.quantile(own, figures.LEVELS[::2], method="inverted_cdf")
            for name, own in measures.items()
        }
    if work.task.equations and work.engine == "automaton":
        try:
            solved = epicell.simulate(work.model, **work.options(1, engine="ode"))
            found["equations"] = solved.counts.isel(run=0).sel(t=counts["t"]).values.T.round(3)
        except epicell.InputError as error:
            found["no_equations"] = work.located(error)
    return found


def compare(work: Work) -> dict[str, Any]:
    names, infected = ["baseline", *work.model.scenarios], work.about["infected"]
    fit = work.order.posterior
    result = epicell.compare(work.model, posterior=fit, **work.options(work.task.runs, len(names)))
    shown = [
        epicell.simulate(work.model, scenario=name, posterior=fit, **work.options(1))
        for name in names[:_MOST_MAPS]
        if work.engine == "automaton"
    ]
    counts = figures.thinned(result.counts)
    curves = [counts.sel(state=infected).sum("state")] * bool(infected)
    curves += [counts.sel(state=state) for state in work.about["states"]]
    return work.told(result) | {
        "about": work.about,
        "names": names,
        "maps": list(map(_map, shown)),
        "runs": counts.sizes["run"],
        "engine": work.engine,
        "t": counts["t"].values,
        "levels": [figures.levels(curve) for curve in curves],
        "table": result.table.to_dict("records"),
    }


def r0(work: Work) -> dict[str, Any]:
    """The runs only serve the chance of a large outbreak, so a large model gets fewer."""
    size = work.about["cells"] * max(work.about["until"] / work.about["step"], 1)
    runs = int(np.clip(_R0_WORK / size, 1, work.task.runs))
    result = epicell.r0(work.model, **work.options(runs, engine="automaton"))
    found: dict[str, Any] = {key: getattr(result, key) for key in _QUICK}
    found = {"numbers": {key: "infinite" if own == np.inf else own for key, own in found.items()}}
    with contextlib.suppress(epicell.InputError):  # No cell has an R0, and the findings say why.
        values = (layout := result.layout)["r0"]
        found["spots"] = figures.spots(layout, work.about["grid"])
        found["values"] = figures.packed(values, "f4")
        found["most"] = max(float(values[np.isfinite(values)].max(initial=0)), 1.1)
    work.send({"early": found})
    return found | work.told(result) | {"numbers": result.to_dict(), "runs": runs}
