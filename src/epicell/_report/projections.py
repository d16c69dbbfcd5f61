"""What runs from a posterior say of their fit: its data, its reporting share and its warnings."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from epicell._report import curves, svg
from epicell._report.curves import Chart, Curve, Floats
from epicell._report.fit_warnings import drift_texts, series_title, warning_texts
from epicell._report.language import Localizer
from epicell._results.spool import first_runs

_Series = Mapping[str, Any]
_MAX_RUNS = 2000
"""More would not move the bands visibly."""
_TIME_SLACK = 1e-9


def _fit_of(l10n: Localizer) -> dict[str, Any]:
    """Return the record of the fit that the runs come from. It is empty if there is none."""
    return dict(l10n.summary.get("posterior", {}).get("fit") or {})


def _fit_localizer(l10n: Localizer) -> Localizer:
    """Return a localizer with the fit's calendar, which need not be the projection's."""
    data = _fit_of(l10n)["data"]
    calendar = {key: data[key] for key in ("unit", "start") if key in data}
    fit_l10n = Localizer(l10n.lang, {**l10n.summary, **calendar})
    fit_l10n.interface = l10n.interface
    return fit_l10n


def sentences(l10n: Localizer) -> list[str]:
    """Say what was fitted, and how the counts of the runs differ from the reported ones."""
    if not (posterior := l10n.summary.get("posterior")):
        return []
    fit = _fit_of(l10n)
    replaced, texts = posterior.get("replaced", []), []
    if used := [name for name in posterior["parameters"] if name not in replaced]:
        texts.append(l10n("posterior", names=", ".join(used), draws=posterior["draws"]))
    if replaced:
        texts.append(l10n("decisions.samples-replaced", names=replaced))
    texts.append(_data_sentence(fit, _fit_localizer(l10n)) if fit else l10n("projection-no-fit"))
    if share := posterior.get("reporting"):
        kind = "estimated" if share["low"] < share["high"] else "set" if share["low"] < 1 else "all"
        percents = {key: l10n.percent(value) for key, value in share.items()}
        texts.append(l10n(f"projection-share-{kind}", **percents))
    if fit:
        texts += drift_texts(fit["agreement"], fit["observed"], l10n)
        if not fit["is_checked"]:
            texts.append(l10n("projection-unchecked"))
    return texts


def _data_sentence(fit: Mapping[str, Any], l10n: Localizer) -> str:
    titles = [series_title(series, l10n) for series in fit["observed"]]
    times = [time for series in fit["data"]["series"] for time in _observations(series)[0].tolist()]
    source = fit["data"].get("file") or l10n("projection-table")
    if not times:
        return l10n("projection-data-undated", source=source, series=titles)
    span = {"first": l10n.date_or_time(min(times)), "last": l10n.date_or_time(max(times))}
    return l10n("projection-data", source=source, series=titles, points=len(times), **span)


def warnings(l10n: Localizer) -> list[str]:
    """Return the warnings of the fit, after a sentence that says whose they are."""
    if not (fit := _fit_of(l10n)) or not fit["warning_codes"]:
        return []
    texts = warning_texts(fit["warning_codes"], fit["observed"], _fit_localizer(l10n))
    return [l10n("projection-warned"), *texts]


def page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what a page shows of the fit that its runs come from."""
    return {
        "warnings": warnings(l10n),
        "charts": svg.side_by_side(charts(dataset, l10n), l10n),
        "notes": [l10n.translate(note) for note in _fit_of(l10n).get("notes", ())],
    }


def _observations(series: _Series) -> tuple[Floats, Floats]:
    return curves.without_gaps(*(np.array(series[key], np.float64) for key in ("t", "values")))


def charts(dataset: xr.Dataset, l10n: Localizer) -> list[Chart]:
    """Return each series of the data, over the part of the runs' counts that would be reported.

    A series is left out if the model has not its states, or its times cannot be placed.
    """
    fit = _fit_of(l10n)
    if not fit or not fit["data"]["series"] or _fit_localizer(l10n).unit != l10n.unit:
        return []
    shift, starts = 0.0, (fit["data"]["start"], l10n.summary["start"])
    if all(starts) and l10n.unit_days:
        fit_start, run_start = map(dt.date.fromisoformat, starts)
        shift = (fit_start - run_start).days / l10n.unit_days
    dataset, drawn = first_runs(dataset).isel(run=slice(_MAX_RUNS)), []
    shares = np.array(l10n.summary["posterior"]["reporting_by_run"])
    shares = shares[dataset["run"].values % len(shares), None]
    for series, data in zip(fit["observed"], fit["data"]["series"], strict=True):
        if not {*series["states"]} <= {*l10n.summary["states"]}:
            continue
        times, counts = _simulated(dataset, series, np.array(data["t"], np.float64) + shift)
        data_times, values = _observations(data)
        data_times = data_times + shift
        is_shown = (data_times >= 0) & (data_times <= times.max(initial=-1) + _TIME_SLACK)
        if len(times) > 1 and is_shown.any():
            dots = data_times[is_shown], values[is_shown]
            first, *others = _curves(dataset, series, shares * counts, l10n)
            title = series_title(series, l10n)
            drawn.append(Chart(title, times, [replace(first, dots=dots), *others]))
    return drawn


def _simulated(dataset: xr.Dataset, series: _Series, data_times: Floats) -> tuple[Floats, Floats]:
    """Return times, and each run's value of a series at them.

    Arrivals are summed over the data's own periods, which go on at their usual length after the
    data end. The cumulative arrivals are interpolated, as a period need not end on a step.
    """
    times, states = dataset["t"].values.astype(float), series["states"]
    if not series["new"]:
        kept = curves.thinned(len(times))
        return times[kept], dataset["counts"].isel(t=kept).sel(state=states).values.sum(axis=-1)
    if len(data_times) < 2:
        return times[:0], times[:0]
    period = np.median(np.diff(data_times))
    later = np.arange(data_times[-1] + period, times[-1] + period, period)
    edges = np.concatenate([[2 * data_times[0] - data_times[1]], data_times, later])
    edges = edges[(edges > -period) & (edges <= times[-1] + _TIME_SLACK)]
    is_inward = np.isin(dataset["to"].values, states) & ~np.isin(dataset["from"].values, states)
    cumulative = dataset["flows"].values[..., is_inward].sum(axis=-1).cumsum(axis=-1)
    at_edges = np.apply_along_axis(lambda run: np.interp(edges, times, run), -1, cumulative)
    return edges[1:], np.diff(at_edges, axis=-1)


def _curves(dataset: xr.Dataset, series: _Series, reported: Floats, l10n: Localizer) -> list[Curve]:
    """Return a curve of the reported counts for each scenario, or the one of a run."""
    if "scenario" in dataset.dims:
        return curves.quantile_curves(curves.scenario_lines(dataset, reported, l10n))
    colour = l10n.summary["colours"][series["states"][0]]
    return curves.quantile_curves([(series_title(series, l10n), colour, reported)])
