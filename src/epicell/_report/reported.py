"""Reported counts and the paths of walks, as charts and sentences."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._analysis.projection import TIME_SLACK, ReportedSeries, observed_series, total_of
from epicell._lazy import xr
from epicell._report import curves, svg
from epicell._report.cards import percentiles
from epicell._report.colours import BLUE
from epicell._report.curves import Chart, Floats
from epicell._report.fit_warnings import series_title
from epicell._report.language import Localizer
from epicell._results.observed_tables import walks_in
from epicell._results.spool import first_runs

MAX_PLACES = 12
_MAX_CHARTS = 12
_MAX_RUNS = 2000
"""More would not move the bands visibly."""
_MAX_DRAWN_AS_STEPS = 200
_HEADROOM = 3


def drawn_runs(dataset: xr.Dataset) -> xr.Dataset:
    """Return as many runs as charts and intervals need."""
    return first_runs(dataset).isel(run=slice(_MAX_RUNS))


def by_observation(series: Sequence[ReportedSeries]) -> list[list[ReportedSeries]]:
    """Put together the places of each observation."""
    parts: dict[object, list[ReportedSeries]] = {}
    for k, each in enumerate(series):
        key = each.record["observation"] if "group" in each.record else k
        parts.setdefault(key, []).append(each)
    return list(parts.values())


def largest(places: Sequence[ReportedSeries]) -> list[ReportedSeries]:
    """Return the places that report the most, if there are several."""
    ranked = sorted(places, key=lambda place: -float(place.counts.sum()))
    return ranked[:MAX_PLACES] if places[1:] else []


def name_of(series: ReportedSeries, l10n: Localizer) -> str:
    """Name a series, with its place or the number of places that it sums."""
    record = series.record
    name = record.get("observation") or series_title(record, l10n)
    if "group" in record:
        return f"{name}, {place_name(series, l10n)}"
    return l10n("observe.all-groups", name=name, n=record["groups"]) if "groups" in record else name


def place_name(series: ReportedSeries, l10n: Localizer) -> str:
    """Name the place of a series."""
    return str(series.record["group"] or l10n("blank"))


def title_of(series: ReportedSeries, l10n: Localizer) -> str:
    """Say that a series is of reported counts, and of how long a period."""
    if not series.record["new"]:
        return l10n("observe.reported-current", name=name_of(series, l10n))
    if math.isclose(series.period, 1):
        return l10n("observe.reported-per-unit", name=name_of(series, l10n))
    period = l10n.duration(series.period)
    return l10n("observe.reported-new", name=name_of(series, l10n), period=period)


def _lines(dataset: xr.Dataset, title: str, colour: str, runs: Floats, l10n: Localizer) -> Any:
    if "scenario" in dataset.dims:
        return curves.scenario_lines(dataset, runs, l10n)
    return [(title, colour, runs)]


def chart(dataset: xr.Dataset, series: ReportedSeries, l10n: Localizer) -> Chart:
    """Return the bands of a series in each scenario, under any data."""
    colour = l10n.summary["colours"].get(series.record["states"][0], BLUE)
    lines = _lines(dataset, name_of(series, l10n), colour, series.counts, l10n)
    drawn = curves.time_chart(title_of(series, l10n), series.times, lines, l10n)
    if series.data:
        is_shown = series.data[0] <= series.times[-1] + TIME_SLACK
        dots = series.data[0][is_shown], series.data[1][is_shown]
        drawn.curves[0] = replace(drawn.curves[0], dots=dots)
        # Far ahead a band can be so wide that it would flatten the data.
        medians = (curve.quantiles[2] for curve in drawn.curves)
        drawn = replace(drawn, ceiling=_HEADROOM * np.concatenate([[1], dots[1], *medians]).max())
    return drawn


def shapes(drawn: Chart, data_end: float | None, size: tuple[int, int], l10n: Localizer) -> Any:
    """Lay out a chart, with what follows the end of any data shaded."""
    if data_end is None or data_end >= drawn.times[-1]:
        return svg.chart_shapes(drawn, l10n, size)
    marks = {l10n("observe.data-end"): data_end, **drawn.marks}
    laid_out = svg.chart_shapes(replace(drawn, marks=marks), l10n, size)
    return laid_out | {"shaded_from": laid_out["marks"][0][0]}


def figure(
    dataset: xr.Dataset, places: list[ReportedSeries], data_end: float | None, l10n: Localizer
) -> dict[str, Any]:
    """Return the chart of an observation, and smaller ones of its largest places."""
    shown, whole = largest(places), chart(dataset, total_of(places), l10n)
    small = [replace(chart(dataset, p, l10n), title=place_name(p, l10n)) for p in shown]
    counts = {"shown": len(shown), "groups": len(places)}
    return {
        "chart": shapes(whole, data_end, svg.WIDE, l10n),
        "places": [shapes(each, data_end, svg.HALF, l10n) for each in small],
        "about": l10n("observe.largest-groups", **counts) if len(places) > MAX_PLACES else "",
    }


def _unfitted(
    dataset: xr.Dataset, projected: Collection[str], l10n: Localizer
) -> list[list[ReportedSeries]]:
    series = observed_series(drawn_runs(dataset), l10n.summary)
    return by_observation([s for s in series if s.record["observation"] not in projected])


def sentences(dataset: xr.Dataset, projected: Collection[str], l10n: Localizer) -> list[str]:
    """Say how much each observation reports, unless it is among the `projected`."""
    texts = []
    for places in _unfitted(dataset, projected, l10n)[:_MAX_CHARTS]:
        series = total_of(places)
        name, is_new = name_of(series, l10n), series.record["new"]
        titles = curves.scenario_titles(dataset, l10n) if "scenario" in dataset.dims else []
        if titles:
            sizes = series.counts.sum(axis=-1) if is_new else series.counts.max(axis=-1)
            pairs = zip(titles, sizes.mean(axis=-1), strict=True)
            means = "; ".join(f"{title} {l10n.number(round(mean))}" for title, mean in pairs)
            code = "observe.scenarios-new" if is_new else "observe.scenarios-current"
            texts.append(l10n(code, name=name, means=means))
            continue
        counts, values = series.counts, {"count": len(series.counts), "name": name}
        when = l10n.date_or_time(percentiles(series.times[counts.argmax(axis=-1)])[1])
        low, peak, high = percentiles(counts.max(axis=-1))
        if not counts.any():
            texts.append(l10n("observe.run-none", name=name))
        elif is_new:
            low, total, high = percentiles(counts.sum(axis=-1))
            values |= {"total": total, "period": l10n.duration(series.period)}
            texts.append(
                l10n("observe.run-new", low=low, high=high, peak=peak, when=when, **values)
            )
        else:
            spread = {"low": low, "high": high}
            texts.append(l10n("observe.run-current", peak=peak, when=when, **spread, **values))
    return texts


def section(dataset: xr.Dataset, projected: Collection[str], l10n: Localizer) -> list[Any]:
    """Return the figure of each observation that is not among the `projected`."""
    parts = _unfitted(dataset, projected, l10n)[:_MAX_CHARTS]
    return [figure(dataset, places, None, l10n) for places in parts]


def walk_charts(dataset: xr.Dataset, l10n: Localizer) -> list[Chart]:
    """Return the bands of each walk's paths, in the scenarios that have it."""
    charts, end = [], float(dataset["t"][-1])
    for name, array in list(walks_in(drawn_runs(dataset)).items())[:_MAX_CHARTS]:
        times, values = np.append(array["t"].values, end), _carried_forward(array.values)
        values = np.concatenate([values, values[..., -1:]], axis=-1)
        if len(times) <= _MAX_DRAWN_AS_STEPS:
            times, values = times.repeat(2)[1:-1], values.repeat(2, axis=-1)[..., :-2]
        is_factor = l10n.summary["walks"].get(name, {}).get("from", 1) is None
        title = l10n("observe.walk-factor", name=name) if is_factor else name
        lines = [x for x in _lines(dataset, title, BLUE, values, l10n) if not np.isnan(x[2]).all()]
        charts.append(curves.time_chart(title, times, lines, l10n))
    return charts


def _carried_forward(values: Floats) -> Floats:
    """Give a scenario its last value at the times when only another's walk takes a step."""
    last = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.take_along_axis(values, np.maximum.accumulate(last, axis=-1), axis=-1)


def walk_shapes(dataset: xr.Dataset, data_end: float | None, l10n: Localizer) -> list[Any]:
    """Lay out the chart of each walk."""
    charts = walk_charts(dataset, l10n)
    return [shapes(each, data_end, svg.HALF if charts[1:] else svg.WIDE, l10n) for each in charts]
