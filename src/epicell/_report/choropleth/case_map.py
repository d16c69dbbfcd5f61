"""The map of a table of cases, and its table of places."""

import datetime as dt
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from babel.dates import format_date

from epicell._inputs.cases.series import CaseSeries
from epicell._messages.catalogues import LOCALES
from epicell._report import cases as wording
from epicell._report import svg
from epicell._report.choropleth import scales
from epicell._report.choropleth.page import section_of
from epicell._report.choropleth.views import Choropleth, Figure, Reals, Series, rates
from epicell._report.language import Localizer
from epicell._report.pages import render
from epicell._results.place_tables import PER
from epicell._version import __version__

_DATE_TICKS = 3


def _positions(values: Reals) -> tuple[Reals, Reals]:
    """Return each place's first time with a case, and that of its peak, as positions.

    They are infinite for a place with no case, and NaN for one with no data.
    """
    known = np.nan_to_num(values)
    lacking = np.where(np.isnan(values).all(axis=0), np.nan, np.inf)
    has_cases = (known > 0).any(axis=0)
    first, peak = (np.where(has_cases, a.argmax(axis=0), lacking) for a in (known > 0, known))
    return first, peak


def _sums(values: Reals, axis: int) -> Reals:
    return np.where(np.isnan(values).all(axis), np.nan, np.nansum(values, axis))


def places_table(dataset: xr.Dataset, series: CaseSeries) -> pd.DataFrame:
    """Return places.csv, given a dataset whose `cases` are by time and place."""
    values = dataset["cases"].values
    columns: dict[str, Any] = {
        "place": dataset["place"].values,
        "name": dataset["place_name"].values,
    }
    columns["is_on_map"] = dataset["place_shape"].values >= 0
    if not series.is_rate:
        columns["cases"] = _sums(values, 0)
    if "place_people" in dataset:
        people = columns["people"] = dataset["place_people"].values
        columns["cases_per_100000"] = PER * columns["cases"] / np.where(people > 0, people, np.nan)
    columns["peak"] = np.fmax.reduce(values, axis=0)
    for name, positions in zip(("arrival", "peak_time"), _positions(values), strict=True):
        times = (series.steps[int(k)] if np.isfinite(k) else None for k in positions)
        columns[name] = [None if time is None else series.format_time(time) for time in times]
    return pd.DataFrame(columns)


def cases_page(dataset: xr.Dataset, series: CaseSeries, lang: str) -> str:
    """Return report.html: the map, and how the table was read."""
    summary = {"name": PurePath(series.name).name, "unit": series.unit or "step", "start": None}
    l10n = Localizer(lang, summary)
    first, last = (str(series.format_time(time)) for time in series.steps[[0, -1]])
    values = {
        "subtitle": l10n("span", low=first, high=last),
        "places": section(dataset, series, l10n),
        "reading": wording.sentences(series, lang, "terminal"),
        "notes": series.notes,
        "inputs": dataset.attrs["inputs"],
        "version": __version__,
    }
    return render("cases", l10n, values)


def section(dataset: xr.Dataset, series: CaseSeries, l10n: Localizer) -> dict[str, Any]:
    """Return the part of a page that shows the cases by place."""
    sentences = []
    if "place_people" in dataset:
        sentences.append(l10n("places.people-from", **dataset["place_people"].attrs))
    elif not series.is_rate:
        sentences.append(l10n("places.only-counts"))
    if not series.is_rate:
        totals, is_off_map = _sums(dataset["cases"].values, 0), dataset["place_shape"].values < 0
        if lost := np.nansum(totals[is_off_map]):
            sentences.append(l10n("places.cases-off-map", lost=lost, total=np.nansum(totals)))
    choropleth = _choropleth(dataset, series, l10n)
    return section_of(choropleth, l10n("places.cases-title"), sentences, l10n)


def _choropleth(dataset: xr.Dataset, series: CaseSeries, l10n: Localizer) -> Choropleth:
    values, times = dataset["cases"].values, series.steps
    people = dataset["place_people"].values[None] if "place_people" in dataset else None

    def short(time: float) -> str:
        if not series.is_dated:
            return l10n.time(time)
        style = "d MMM" if times[-1] - times[0] < 366 else "MMM y"
        return format_date(dt.date.fromordinal(round(time)), style, LOCALES[l10n.lang])

    def moment(time: float) -> str:
        if not series.is_dated:
            return l10n.moment(time)
        return format_date(dt.date.fromordinal(round(time)), "medium", LOCALES[l10n.lang])

    def view(title: str, about: str, counts: Reals, scale: Any = scales.amounts) -> Series:
        highest = rates(np.fmax.reduce(counts, axis=0)[None, None], people)
        least = 0 if series.is_rate else 1 if people is None else PER / np.nanmax(people)
        legend = title if people is None else l10n("places.title-per-100000", title=title)
        counted = counts if people is None else counts[:, people[0] > 0]
        total = None if series.is_rate else _sums(counted, 1)[None]
        return Series(title, about, counts[None], scale(highest, least, legend, l10n), total)

    def timing(title: str, about: str, positions: Reals) -> Figure:
        used = np.unique(positions[np.isfinite(positions)]).astype(np.intp).tolist()
        labels = {k: (moment(times[k]), short(times[k])) for k in used}
        # Round positions, since the ordinals of dates are no rounder than any others.
        scale = scales.moments(
            positions, np.arange(len(times)), title, lambda k: short(times[int(k)]), no_cases
        )
        return Figure(title, positions[None], about, scale, labels=labels)

    no_cases, (first, peak) = l10n("places.no-cases"), _positions(values)
    figures = [] if people is None else [Figure(l10n("places.people"), people)]
    if series.is_rate:
        views = [view(l10n("places.rates"), l10n("places.rates-about"), values)]
    else:
        so_far = np.where(np.isnan(values).cumprod(axis=0), np.nan, np.nancumsum(values, axis=0))
        views = [
            view(l10n("places.cases"), l10n("places.cases-about"), values),
            view(
                l10n("places.cases-so-far"),
                l10n("places.cases-so-far-about"),
                so_far,
                scales.totals,
            ),
        ]
        figures.append(Figure(l10n("places.cases-in-all"), so_far[-1:]))
        figures.append(timing(l10n("places.first-case"), l10n("places.first-case-about"), first))
    figures.append(timing(l10n("places.peak-time"), l10n("places.case-peak-about"), peak))
    marked = times[np.unique(np.linspace(0, len(times) - 1, _DATE_TICKS + 1).round().astype(int))]
    if not series.is_dated:
        marked = np.array(svg.Axes((times[0], times[-1]), 1, svg.HALF).x_ticks(integer=True))
    ticks = zip(
        np.interp(marked, times, np.arange(len(times))).tolist(), map(short, marked), strict=True
    )
    axis_title = "" if series.is_dated else l10n.axis_title
    return Choropleth(dataset, views, figures, people, [*map(moment, times)], [*ticks], axis_title)
