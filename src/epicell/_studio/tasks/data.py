"""Read a file of cases, fit the model to it, and forecast it."""

from typing import Any

import numpy as np

import epicell
from epicell._studio.limits import check_work
from epicell._studio.tasks.context import TaskContext, enter_folder
from epicell._studio.tasks.plot_data import QUANTILES, summary

_MAX_PLACES = 300
_MAX_DRAWN = 6
_MAX_TIMES = 3000
_SHOWN_ROWS = 8
_MIN_PAST_STEPS = 60


def cases(context: TaskContext) -> dict[str, Any]:
    """Return how a table of cases was read, its first rows, and its largest places' curves."""
    try:
        series = epicell.cases(enter_folder(context.task.data), **context.request.reading)
    except epicell.AmbiguousTableError as error:
        (question,) = _questions(error.questions, context)
        return {
            "problem": context.message(error) | {"text": question["text"], "question": question}
        }
    facts, table = series.to_dict(), series.table[["time", "location", "value"]]
    if is_dated := table["time"].dtype.kind == "M":
        table = table.assign(time=table["time"].dt.strftime("%Y-%m-%d"))
    places = table.groupby("location")["value"].sum().sort_values(ascending=False).index
    drawn = table[table["location"].isin(places[:_MAX_DRAWN])]
    wide = drawn.pivot(index="time", columns="location", values="value").tail(_MAX_TIMES)
    return (
        context.findings(series)
        | {
            "facts": facts,
            "questions": _questions(facts["questions"], context),
            "notes": context.notes(
                series.notes[len(facts["questions"]) :]
            ),  # Questions come first.
            "is_dated": is_dated,
            "places": places[:_MAX_PLACES].tolist(),
            "rows": table.head(_SHOWN_ROWS).to_numpy(),
            "t": wide.index.tolist(),
            "counts": [wide[place].to_numpy() for place in places[:_MAX_DRAWN]],
        }
    )


def _questions(questions: list[dict[str, Any]], context: TaskContext) -> list[dict[str, Any]]:
    return [
        question | {"text": context.message(question["text"])["text"]} for question in questions
    ]


def fit(context: TaskContext) -> dict[str, Any]:
    """Fit the model, and return the estimates, with the first series and its bands."""
    request, model = context.request, context.model
    # Without contacts the equations are fitted, and the number of cells does not matter.
    check_work(context.summary, 1 if context.summary["contacts"] else 0)
    result = epicell.fit(
        model,
        enter_folder(context.task.data),
        estimate=request.estimate,
        observe=request.observe,
        reporting=request.reporting,
        runs=request.effort,
        seed=request.seed,
        progress=context.progress,
        **request.reading,
    )
    dataset = result.dataset
    first = dataset.isel(point=dataset["point_series"].values == 0)
    return context.findings(result) | {
        "about": summary(result),
        "parameters": result.parameters,
        "r0": result.r0,
        **{key: result.to_dict()[key] for key in ("modes", "typical")},
        "warnings": len(result.warnings),
        "t": first["point_t"].values,
        "observed": first["observed"].values,
        "levels": first["predicted"].values,
    }


def forecast(context: TaskContext) -> dict[str, Any]:
    """Forecast a table, and return each place's recent counts and its quantiles to come."""
    request = context.request
    result = epicell.forecast(
        enter_folder(context.task.data),
        horizon=request.horizon,
        seed=request.seed,
        progress=context.progress,
        **request.reading,
    )
    recent = result.dataset.isel(time=slice(-max(_MIN_PAST_STEPS, 4 * request.horizon), None))
    order = np.argsort(-np.nansum(recent["observed"].values, axis=0), kind="stable")
    recent = recent.isel(location=order[:_MAX_PLACES]).sel(quantile=list(QUANTILES))
    return context.findings(result) | {
        "places": recent["location"].values,
        "t": recent["time"].values,
        "ahead": recent["target_time"].values,
        "observed": recent["observed"].values.T,
        "levels": recent["forecast"].transpose("location", "quantile", "horizon").values,
    }
