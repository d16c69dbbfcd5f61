"""The map of a forecast by place, and of the change that it expects."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epicell._report.choropleth import scales
from epicell._report.choropleth.page import section_of
from epicell._report.choropleth.scales import Scale
from epicell._report.choropleth.views import Choropleth, Figure, Reals, Series, rates
from epicell._report.forecasts import time_in_words, times_of
from epicell._report.language import Localizer
from epicell._results.place_tables import PER

# The classes are fixed, so that a colour means the same in next week's report.
_CHANGE_BREAKS = (-50.0, -25.0, -10.0, 10.0, 33.0, 100.0)
_CHANGE_COLOURS = ("#08519c", "#4292c6", "#b7d7ea", "#f3efe4", "#fbc286", "#dd5536", "#8e1b3d")
_MIN_PAST_STEPS = 8
_TICKS = 4


def _compared_step(dataset: xr.Dataset, l10n: Localizer) -> int:
    """Return the time, from the end, to set the last forecast beside. Days need its weekday."""
    is_daily = l10n.summary["season"] > 360 or (l10n.unit_days or 0) == 1
    back = -dataset.sizes["horizon"] % 7 if is_daily else 0
    return -1 - min(back, dataset.sizes["time"] - 1)


def section(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return the part of a page that shows the places. It opens at the furthest forecast."""
    positions = dataset["place_location"].values
    people = dataset["place_people"].values[None] if "place_people" in dataset else None

    def by_place(values: Reals) -> Reals:
        return np.where(positions >= 0, values[..., positions], np.nan)[None]

    past = dataset["observed"].values.copy()
    if "nowcast" in dataset:
        past[-dataset.sizes["recent"] :] = dataset["nowcast"].sel(quantile=0.5).values
    step = _compared_step(dataset, l10n)
    base = by_place(pd.DataFrame(past).ffill().to_numpy()[step])
    shown = slice(-max(_MIN_PAST_STEPS, dataset.sizes["horizon"]), None)
    low, median, high = (
        dataset["forecast"].sel(quantile=[0.05, 0.5, 0.95]).values.transpose(2, 0, 1)
    )
    counts = by_place(np.concatenate([past[shown], median]))

    title = l10n("forecast")
    legend = title if people is None else l10n("places.title-per-100000", title=title)
    least = 0 if (median % 1).any() else 1 if people is None else PER / np.nanmax(people)
    highest = rates(by_place(median.max(axis=0))[None], people)
    scale = scales.totals(highest, least, legend, l10n)
    series = [Series(title, l10n("forecasts.map-about"), counts, scale)]

    when, since = (
        time_in_words(dataset["target_time"], -1, l10n),
        time_in_words(dataset["time"], step, l10n),
    )
    last = [by_place(levels[-1]) for levels in (median, low, high)]
    change = [(100 * (each / np.where(base > 0, base, np.nan) - 1)).round() for each in last]
    title = l10n("forecasts.change")
    scale = Scale(title, _CHANGE_BREAKS, [*map(l10n.signed, _CHANGE_BREAKS)], _CHANGE_COLOURS)
    about = l10n("forecasts.change-about", since=since, when=when)
    figures = [
        Figure(l10n("forecasts.cases-for", when=when), last[0], low=last[1], high=last[2]),
        Figure(title, change[0], about, scale, change[1], change[2]),
    ]

    times = times_of(np.concatenate([dataset["time"][shown], dataset["target_time"]]), l10n)
    moments = [l10n.moment(time) for time in times.tolist()]
    moments[-len(median) :] = [
        l10n("forecasts.map-moment", when=m) for m in moments[-len(median) :]
    ]
    marked = np.unique(np.linspace(0, len(times) - 1, _TICKS).round().astype(int)).tolist()
    ticks = [(k, l10n.date(times[k], "d MMM") or l10n.time(times[k])) for k in marked]
    axis_title = "" if l10n.summary["is_dated"] else l10n.axis_title
    choropleth = Choropleth(
        dataset, series, figures, people, moments, ticks, axis_title, opens_at=len(times) - 1
    )
    remarks = []
    if people is not None:
        remarks.append(l10n("places.people-from", **dataset["place_people"].attrs))
    elif least:
        remarks.append(l10n("places.only-counts"))
    return section_of(choropleth, l10n("forecasts.map-title"), remarks, l10n)
