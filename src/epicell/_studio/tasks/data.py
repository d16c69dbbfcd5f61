"""Read a file of cases, fit the model to it, and forecast it."""

from typing import Any

import numpy as np

import epicell
from epicell._studio.tasks.figures import LEVELS, summary
from epicell._studio.tasks.work import Work, enter

_MOST_PLACES, _MOST_DRAWN, _MOST_TIMES, _SHOWN_ROWS, _PAST = 300, 6, 3000, 8, 60


def cases(work: Work) -> dict[str, Any]:
    found = epicell.cases(enter(work.order.data), **work.task.reading)
    table = found.table
    if is_dated := table["time"].dtype.kind == "M":
        table = table.assign(time=table["time"].dt.strftime("%Y-%m-%d"))
    places = table.groupby("location")["value"].sum().sort_values(ascending=False).index
    drawn = table[table["location"].isin(places[:_MOST_DRAWN])]
    wide = drawn.pivot(index="time", columns="location", values="value").tail(_MOST_TIMES)
    return work.told(found) | {
        "facts": found.to_dict(),
        "is_dated": is_dated,
        "places": places[:_MOST_PLACES].tolist(),
        "rows": table.head(_SHOWN_ROWS).to_numpy(),
        "t": wide.index.tolist(),
        "counts": [wide[place].to_numpy() for place in places[:_MOST_DRAWN]],
    }


def fit(work: Work) -> dict[str, Any]:
    task, model = work.task, work.model
    work.options(1, engine="automaton" if work.about["contacts"] else "ode")
    result = epicell.fit(
        model,
        enter(work.order.data),
        estimate=task.estimate,
        observe=task.observe,
        reporting=task.reporting,
        runs=task.effort,
        seed=task.seed,
        progress=work.progress,
        **task.reading,
    )
    dataset = result.dataset
    first = dataset.isel(point=dataset["point_series"].values == 0)
    return work.told(result) | {
        "about": summary(result),
        "parameters": result.parameters,
        "r0": result.r0,
        **{key: result.to_dict()[key] for key in ("modes", "typical")},
        "warnings": len(result.warnings),
        "t": first["point_t"].values,
        "observed": first["observed"].values,
        "levels": first["predicted"].values,
    }


def forecast(work: Work) -> dict[str, Any]:
    task = work.task
    result = epicell.forecast(
        enter(work.order.data),
        horizon=task.horizon,
        seed=task.seed,
        progress=work.progress,
        **task.reading,
    )
    recent = result.dataset.isel(time=slice(-max(_PAST, 4 * task.horizon), None))
    order = np.argsort(-np.nansum(recent["observed"].values, axis=0), kind="stable")
    recent = recent.isel(location=order[:_MOST_PLACES]).sel(quantile=list(LEVELS))
    return work.told(result) | {
        "places": recent["location"].values,
        "t": recent["time"].values,
        "ahead": recent["target_time"].values,
        "observed": recent["observed"].values.T,
        "levels": recent["forecast"].transpose("location", "quantile", "horizon").values,
    }
