"""Set the data of a fit on the time of the runs that come from it, and count those runs alike."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._inputs.dates import days_per
from epicell._lazy import xr
from epicell._results.observed_tables import observed_in
from epicell._space.arrays import Reals
from epicell._space.count_draws import count_quantiles, uniforms

TIME_SLACK = 1e-7
Record = Mapping[str, Any]


@dataclass(frozen=True)
class ReportedSeries:
    """What the runs would report of one series, with any data.

    Attributes:
        record: What it counts: `states`, whether they are `new`, and any `observation` and `group`.
        times: The end of each period.
        counts: By any scenario, run and period.
        data: The times and the values of the counts that were fitted.
        has_noise: Whether the counts hold the noise of reporting, or are only its means.
    """

    record: Record
    times: Reals
    counts: Reals
    data: tuple[Reals, Reals] | None = None
    has_noise: bool = True

    @property
    def period(self) -> float:
        """The length of the last period, which is that of all those after the data."""
        return float(np.diff(self.times[-2:], prepend=0)[-1])


def fitted_series(
    fit: Record | None, unit: str, start: str | None
) -> Iterator[tuple[Record, Reals, Reals]]:
    """Yield each series of a fit with its times and values, on a model's calendar.

    There are none if the model counts time in another unit. A gap is NaN.
    """
    if not fit or not (data := fit["data"])["series"] or not is_same_unit(data["unit"], unit):
        return
    shift = 0.0
    if data["start"] and start and (days := days_per(unit)):
        shift = (dt.date.fromisoformat(data["start"]) - dt.date.fromisoformat(start)).days / days
    for record, series in zip(fit["observed"], data["series"], strict=True):
        times, values = (np.array(series[key], np.float64) for key in ("t", "values"))
        yield record, times + shift, values


def is_same_unit(first: str, second: str) -> bool:
    """Tell whether two units of time are one, however they are spelt."""
    return days_per(first) == days_per(second)


def period_edges(data_times: Reals, end: float, every: float, *, is_incidence: bool) -> Reals:
    """Return the edges of the data's own periods, and of more of their usual length, up to an end.

    `every` is the length if the data have only one time.
    """
    period = float(np.median(np.diff(data_times))) if len(data_times) > 1 else every
    first, last = data_times[0], data_times[-1]
    opening = data_times[1] - first if len(data_times) > 1 else period
    earlier = first - opening - period * np.arange(max(math.ceil(first / period), 1))[::-1]
    later = last + period * np.arange(1, (end - last) / period + 1)
    edges = np.round(np.concatenate([earlier, data_times, later]), 10)
    # A period that ends at time 0 has no arrivals, but it does have a prevalence.
    n_before = np.count_nonzero(edges < (TIME_SLACK if is_incidence else -TIME_SLACK))
    edges = edges[n_before - 1 :] if n_before else np.append(edges[0] - period, edges)
    return np.asarray(edges[edges <= end + TIME_SLACK])


def projected_series(dataset: xr.Dataset, summary: Record) -> list[ReportedSeries]:
    """Return the series of the fit behind some runs, but for those that the runs cannot give."""
    fit, drawn, found = summary.get("posterior", {}).get("fit"), observed_in(dataset), []
    for record, times, values in fitted_series(fit, summary["unit"], summary["start"]):
        if "observation" in record:
            simulated = _as_observed(drawn.get(record["observation"]), record)
        else:
            simulated = _from_states(dataset, summary, record, times)
        if simulated is None:
            continue
        ends, counts, has_noise = simulated
        is_shown = ~np.isnan(values) & (times >= 0)
        if len(ends) > 1 and (times[is_shown] <= ends[-1] + TIME_SLACK).any():
            data = times[is_shown], values[is_shown]
            found.append(ReportedSeries(record, ends, counts, data, has_noise))
    return found


def observed_series(dataset: xr.Dataset, summary: Record) -> list[ReportedSeries]:
    """Return the series of the model's `observe`, one for each group, with no data."""
    found = []
    for name, array in observed_in(dataset).items():
        record = {**summary["observations"][name], "observation": name}
        times, counts = array["t"].values, array.values
        if "group" not in array.dims:
            found.append(ReportedSeries(record, times, counts))
            continue
        for k, group in enumerate(array["group"].values):
            found.append(ReportedSeries(record | {"group": group}, times, counts[..., k]))
    return found


def total_of(parts: list[ReportedSeries]) -> ReportedSeries:
    """Return the sum over an observation's places. It has data where all of them have."""
    first, data = parts[0], None
    if len(parts) == 1:
        return first
    if known := [part.data for part in parts if part.data]:
        times, place = np.unique(np.concatenate([t for t, _ in known]), return_inverse=True)
        sums = np.bincount(place, np.concatenate([values for _, values in known]))
        is_complete = np.bincount(place) == len(parts)
        data = times[is_complete], sums[is_complete]
    record = {key: value for key, value in first.record.items() if key != "group"}
    counts = sum((part.counts for part in parts[1:]), first.counts)
    return ReportedSeries(record | {"groups": len(parts)}, first.times, counts, data)


def _as_observed(array: xr.DataArray | None, record: Record) -> tuple[Reals, Reals, bool] | None:
    """Return what the runs drew of an observation: in one group, or summed over all."""
    if array is None:
        return None
    counts = array.values
    if "group" in record:
        groups = array["group"].values.tolist() if "group" in array.dims else []
        if record["group"] not in groups:
            return None
        counts = counts[..., groups.index(record["group"])]
    elif "group" in array.dims:
        counts = counts.sum(axis=-1)
    return array["t"].values, counts, True


def _from_states(
    dataset: xr.Dataset, summary: Record, record: Record, data_times: Reals
) -> tuple[Reals, Reals, bool] | None:
    """Return the counts of a series that the fit's own options described, and not the model.

    Each run has its sample's reporting share. The noise has the median of the fit's dispersion.
    """
    if not {*record["states"]} <= {*summary["states"]} or len(data_times) < 2:
        return None
    posterior, runs = summary["posterior"], dataset["run"].values
    shares = np.array(posterior["reporting_by_run"])
    ends, counts = true_counts(dataset, record, data_times)
    means = shares[runs % len(shares), None] * counts
    if (noise := posterior["fit"].get("noise")) is None:
        return ends, means, False
    estimate = noise.get(f"dispersion_{record['column']}") or noise.get("dispersion")
    k = np.array(float(estimate["median"]) if estimate else np.inf)
    numbers = range(int(runs[0]), int(runs[-1]) + 1)
    levels = uniforms(int(dataset.attrs["seed"]), record["column"], numbers, len(ends), [""])
    return ends, count_quantiles(levels[..., 0], means, k).astype(np.float64), True


def true_counts(dataset: xr.Dataset, record: Record, data_times: Reals) -> tuple[Reals, Reals]:
    """Return the ends of periods like the data's, and all that each run has in them.

    Cumulative arrivals are interpolated, as a period need not end on a step.
    """
    times, states, is_new = dataset["t"].values.astype(float), record["states"], record["new"]
    edges = period_edges(data_times, times[-1], 1.0, is_incidence=is_new)
    if is_new:
        is_entry = np.isin(dataset["to"].values, states) & ~np.isin(dataset["from"].values, states)
        by_step = dataset["flows"].values[..., is_entry].sum(axis=-1).cumsum(axis=-1)
    else:
        by_step = dataset["counts"].sel(state=states).values.sum(axis=-1)
    if len(edges) < 2:
        return edges[:0], by_step[..., :0]
    at_edges = np.apply_along_axis(lambda run: np.interp(edges, times, run), -1, by_step)
    return edges[1:], np.diff(at_edges, axis=-1) if is_new else at_edges[..., 1:]
