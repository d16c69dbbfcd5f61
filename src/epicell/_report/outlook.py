"""The reported counts to expect after the data of a fit, as a table."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from epicell._analysis.projection import TIME_SLACK, ReportedSeries, total_of
from epicell._lazy import xr
from epicell._report import curves, reported
from epicell._report.cards import Card, percentiles
from epicell._report.curves import Floats
from epicell._report.language import Localizer

_PERIODS_AHEAD = 4
_DAYS_AHEAD = 7
"""Shorter periods are listed for so many days."""
_MAX_ROWS = 8
_MAX_CARDS = 3


@dataclass(frozen=True)
class Table:
    """Texts in rows under a header, after a sentence."""

    lead: str
    header: list[str]
    rows: list[list[str]]

    def lines(self) -> list[str]:
        """Return it as text, in columns."""
        cells = [self.header, *self.rows] if self.rows else []
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        padded = ([cell.ljust(n) for cell, n in zip(row, widths, strict=True)] for row in cells)
        return [self.lead, *(("  " + "   ".join(row)).rstrip() for row in padded)]


def data_end(places: list[ReportedSeries]) -> float:
    """Return the time of the last count that any of some series has."""
    return max(float(place.data[0][-1]) for place in places if place.data)


def _ahead(series: ReportedSeries, end: float) -> list[int]:
    return np.flatnonzero(series.times > end + TIME_SLACK).tolist()


def _cells(counts: Floats, l10n: Localizer) -> list[str]:
    """Return the median and the range of nine runs in ten, for each scenario."""
    texts = []
    for runs in np.atleast_2d(counts):
        low, median, high = (l10n.number(round(value)) for value in percentiles(runs))
        texts.append(f"{median} ({l10n('span', low=low, high=high)})" if len(runs) > 1 else median)
    return texts


def _datum(series: ReportedSeries, time: float, l10n: Localizer) -> str:
    times, values = series.data or (np.empty(0), np.empty(0))
    found = values[np.abs(times - time) < TIME_SLACK]
    return l10n.number(found[0]) if len(found) else ""


def tables(dataset: xr.Dataset, places: list[ReportedSeries], l10n: Localizer) -> list[Table]:
    """Return the next periods of an observation, after the last that has data, and its places."""
    series, end = total_of(places), data_end(places)
    title, last = reported.title_of(series, l10n), l10n.date_or_time(end)
    if not (ahead := _ahead(series, end)):
        return [Table(l10n("observe.outlook-none", title=title, last=last), [], [])]
    days = series.period * (l10n.unit_days or math.inf)
    shown = ahead[: min(max(_PERIODS_AHEAD, round(_DAYS_AHEAD / days)), _MAX_ROWS)]
    rows = [
        [
            l10n.date_or_time(series.times[k]),
            _datum(series, series.times[k], l10n),
            *_cells(series.counts[..., k], l10n),
        ]
        for k in range(max(shown[0] - 1, 0), shown[-1] + 1)
    ]
    if (is_new := series.record["new"]) and ahead[1:]:
        label = l10n("observe.outlook-sum", last=l10n.date_or_time(series.times[-1]))
        rows.append([label, "", *_cells(series.counts[..., ahead].sum(axis=-1), l10n)])
    is_comparison = "scenario" in dataset.dims
    names = curves.scenario_titles(dataset, l10n) if is_comparison else [l10n("observe.expected")]
    time = l10n("observe.period-ending" if is_new else "observe.counted-on")
    lead = l10n("observe.outlook", count=dataset.sizes["run"], title=title, last=last)
    found = [Table(lead, [time, l10n("observe.in-data"), *names], rows)]
    if largest := reported.largest(places):
        rows = [
            [
                reported.place_name(place, l10n),
                _datum(place, end, l10n),
                *_cells(place.counts[..., ahead[0]], l10n),
            ]
            for place in largest
        ]
        code = "observe.outlook-largest" if places[len(largest) :] else "observe.outlook-by-group"
        when = l10n.date_or_time(series.times[ahead[0]])
        lead = l10n(code, when=when, shown=len(largest), groups=len(places))
        found.append(Table(lead, ["", l10n("observe.last-count"), *names], rows))
    return found


def cards(places: list[ReportedSeries], l10n: Localizer) -> list[Card]:
    """Return the last count of one model's observation, and those that are expected next."""
    series, end = total_of(places), data_end(places)
    if series.counts.ndim > 2 or not (ahead := _ahead(series, end)):
        return []
    is_of_days = series.record["new"] and series.period * (l10n.unit_days or 0) != 1
    code = "observe.card-new" if is_of_days else "observe.card-current"
    period, found = l10n.duration(series.period), []
    if last := _datum(series, end, l10n):
        title = l10n(code, period=period, when=l10n.date_or_time(end))
        found.append(Card(title, last, l10n("observe.card-last")))
    for k in ahead[:_MAX_CARDS]:
        low, median, high = map(round, percentiles(series.counts[:, k]))
        detail = l10n("observe.expected")
        if len(series.counts) > 1:
            detail = f"{detail}. {l10n('card-range', low=low, high=high)}"
        title = l10n(code, period=period, when=l10n.date_or_time(series.times[k]))
        found.append(Card(title, l10n.number(median), detail))
    return found
