"""What a report says and draws of the measures that a model defines.

Nothing here knows whether more is better. A measure may be missing in some runs, as a `first` is
when it never happens, and then each figure says which runs it rests on.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import xr
from epicell._report import curves, differences, svg
from epicell._report.cards import Card, percentiles
from epicell._report.colours import BLUE
from epicell._report.language import Localizer
from epicell._results.measures import user_measures
from epicell._results.spool import first_runs

MAX_DRAWN = 12
"""Any later measures get their sentences and their rows, but no figures."""


def title(name: str, l10n: Localizer) -> str:
    """Return a measure's label, or else its name."""
    return str(l10n.summary["measures"][name]["label"])


def is_time(name: str, l10n: Localizer) -> bool:
    """Tell whether a measure is the time at which something first happens."""
    return bool(l10n.summary.get("measures", {}).get(name, {}).get("kind") == "first")


def presence_kind(name: str, l10n: Localizer) -> str:
    """Return the stem of the phrases that say in which runs a measure is not missing."""
    return "happens" if is_time(name, l10n) else "has-value"


def definitions(l10n: Localizer) -> dict[str, str]:
    """Say what each measure is."""
    return {
        name if spec["label"] == name else f"{spec['label']} ({name})": l10n(
            f"defined-{spec['kind']}", formula=spec["formula"]
        )
        for name, spec in l10n.summary.get("measures", {}).items()
    }


def _known(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values[~np.isnan(values)])


def _presence(name: str, known: int, runs: int, l10n: Localizer) -> str:
    """Say in how many runs a measure has a value."""
    kind = presence_kind(name, l10n)
    if not known:
        return l10n(f"never-{kind}", count=runs, measure=title(name, l10n))
    return l10n(f"in-some-{kind}", measure=title(name, l10n), known=known, runs=runs)


def run_sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Tell each measure's value, or its mean and its spread."""
    return [_run_sentence(name, values, l10n) for name, values in user_measures(dataset).items()]


def _run_sentence(name: str, values: NDArray[Any], l10n: Localizer) -> str:
    known, label = _known(values), title(name, l10n)
    if not len(known):
        return _presence(name, 0, len(values), l10n)
    low, median, high = percentiles(known)
    if is_time(name, l10n):
        if len(values) == 1:
            return l10n("happens-on", measure=label, when=l10n.on(median))
        spread = l10n("happens-among", when=l10n.on(median), low=low, high=high)
    else:
        numbers = {"mean": known.mean(), "low": low, "high": high}
        if len(known) < len(values):
            spread = l10n("measure-among", **numbers)
        elif known.min() == known.max():
            return l10n("measure-is", count=len(values), measure=label, value=median)
        else:
            return l10n("measure-spread", measure=label, **numbers)
    return f"{_presence(name, len(known), len(values), l10n)} {spread}"


def _card(name: str, values: NDArray[Any], l10n: Localizer) -> Card:
    known, label = _known(values), title(name, l10n)
    if not len(known):
        return Card(label, l10n("card-never") if is_time(name, l10n) else "–")
    low, median, high = percentiles(known)
    detail = l10n("card-range", low=low, high=high) if len(values) > 1 else ""
    if len(known) < len(values):
        detail = l10n("in-runs", known=len(known), runs=len(values))
    is_moment = is_time(name, l10n)
    return Card(
        label, l10n.moment(median, dated=False) if is_moment else l10n.number(median), detail
    )


def cards(dataset: xr.Dataset, l10n: Localizer) -> list[Card]:
    """Return the median of each of the first measures, as a headline number."""
    return [_card(*entry, l10n) for entry in [*user_measures(dataset).items()][:MAX_DRAWN]]


def charts(dataset: xr.Dataset, l10n: Localizer) -> list[dict[str, Any]]:
    """Lay out the course of each measure that is taken over time, in a run or a comparison."""
    if "measure_series" not in dataset or dataset.sizes["t"] < 2:
        return []
    names, series = dataset["series"].values[:MAX_DRAWN], first_runs(dataset["measure_series"])
    if dataset.sizes["run"] == 1:  # A share of one run would say no more than its sentence.
        names = names[[not is_time(name, l10n) for name in names]]
    return [svg.chart_shapes(_chart(dataset, series, name, l10n), l10n) for name in names]


def _chart(dataset: xr.Dataset, series: xr.DataArray, name: str, l10n: Localizer) -> curves.Chart:
    spec, values = l10n.summary["measures"][name], series.sel(series=name).values
    values, phrase = np.where(np.isfinite(values), values, np.nan), "course"
    if spec["kind"] == "sum":
        values, phrase = values.cumsum(axis=-1) * l10n.summary["step"], "course-sum"
    elif spec["kind"] == "first":
        has_happened = np.maximum.accumulate(np.abs(values) > 0, axis=-1)
        values, phrase = 100 * has_happened.mean(axis=-2, keepdims=True), "course-first"
    heading = l10n(phrase, measure=spec["label"], formula=spec["formula"])
    lines = [(spec["label"], BLUE, values)]
    if "scenario" in dataset.dims:
        lines = curves.scenario_lines(dataset, values, l10n)
    return curves.time_chart(heading, dataset["t"].values, lines, l10n)


def effects(
    dataset: xr.Dataset, rows: Mapping[str, Any], baseline: Mapping[str, Any], l10n: Localizer
) -> list[str]:
    """Say how a scenario changes each measure, given its rows of the table and the baseline's."""
    runs = dataset.sizes["run"]
    return [_effect(rows[name], baseline[name], runs, l10n) for name in user_measures(dataset)]


def _effect(row: dict[str, Any], baseline: dict[str, Any], runs: int, l10n: Localizer) -> str:
    name, pairs = row["measure"], row["pairs"]
    label, kind = title(name, l10n), presence_kind(name, l10n)
    if pairs == runs:
        return _change(row, l10n)
    counts = {"known": row["runs"], "runs": runs, "base": baseline["runs"]}
    text = l10n(f"against-{kind}", measure=label, **counts)
    if pairs < 2:
        return text
    return f"{text} {l10n('in-pairs', pairs=pairs, change=_change(row, l10n))}"


def _change(row: dict[str, Any], l10n: Localizer) -> str:
    """Tell the mean difference within the pairs of runs."""
    label = title(row["measure"], l10n)
    if differences.is_significant(row):
        if is_time(row["measure"], l10n):
            duration = l10n.duration(abs(row["difference"]))
            return differences.change(
                row, "sooner", "later", l10n, measure=label, duration=duration
            )
        return differences.change(row, "measure-falls", "measure-rises", l10n, measure=label)
    if row["difference_low"] < row["difference_high"]:
        return differences.unclear_change(row, "measure-unclear", l10n, measure=label)
    return l10n("measure-same", measure=label)
