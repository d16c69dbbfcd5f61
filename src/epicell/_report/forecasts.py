"""What a forecast says: sentences and fan charts."""

import datetime as dt
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from epicell._report import svg
from epicell._report.cards import Card
from epicell._report.colours import BLACK, BLUE
from epicell._report.curves import QUANTILES, Chart, Curve, without_gaps
from epicell._report.language import Localizer
from epicell._results.datasets import summary_of

_MAX_PLACES_IN_WORDS = 3
_NOWCAST_COLOUR = "#d55e00"
_RECENT_STEPS = 8
"""Places are ranked by their cases in this many of the last steps."""


class CaseLocalizer(Localizer):
    """The localizer of a forecast or a backtest, whose times are those of a table of cases.

    A dated table's time 0 is its last date, and its unit is its own step. Months differ in length,
    so a time that the table has keeps the table's date.
    """

    def __init__(self, lang: str, dataset: xr.Dataset) -> None:
        summary = summary_of(dataset)
        is_dated, period = summary["is_dated"], summary["period"]
        start, step = (dataset["time"].values[-1], 1) if is_dated else (None, period)
        calendar = {"start": start, "step": step, "unit": summary["unit"] or "step"}
        super().__init__(lang, summary | calendar)
        if not summary["unit"]:
            self._name_unit("step")
        self.unit_days = period if is_dated else None
        self._dates: dict[float, dt.date] = {}
        for name in ("time", "target_time") if is_dated else ():
            if name in dataset:
                stored = dataset[name].values
                dates = map(dt.date.fromisoformat, stored)
                self._dates |= zip(times_of(stored, self), dates, strict=True)

    def day_of(self, time: float) -> dt.date | None:
        """Return the table's own date for a time, or else one counted from its last."""
        return self._dates.get(time) or super().day_of(time)

    def moment(self, time: float, *, dated: bool = True) -> str:
        """Return the date alone if there is one, since a dated table's times mean nothing."""
        return self.date(time) or super().moment(time, dated=dated)


def times_of(stored: NDArray[Any], l10n: Localizer) -> NDArray[Any]:
    """Return stored times as numbers. Dates count the table's steps from its last."""
    if not l10n.unit_days:
        return stored
    last = dt.date.fromisoformat(l10n.summary["start"])
    days = [(dt.date.fromisoformat(text) - last).days for text in stored]
    return np.array([round(day / l10n.unit_days) for day in days])


def time_in_words(times: xr.DataArray, index: int, l10n: Localizer) -> str:
    """Return one of some stored times in words."""
    return l10n.date_or_time(times_of(times.values, l10n)[index])


def ranked_places(dataset: xr.Dataset) -> list[str]:
    """Return the places, from the one with the most recent cases."""
    recent = np.nansum(dataset["observed"].values[-_RECENT_STEPS:], axis=0)
    return [str(place) for place in dataset["location"].values[np.argsort(-recent, kind="stable")]]


def reported_curve(times: NDArray[Any], counts: NDArray[Any], l10n: Localizer) -> Curve:
    dots = without_gaps(times, counts)
    return Curve(l10n("reported"), BLACK, np.tile(counts, (5, 1)), dots=dots, is_thin=True)


def nowcast_curve(counts: NDArray[Any], quantiles: NDArray[Any], l10n: Localizer) -> Curve:
    """Return a nowcast's fan, which opens from the count before it. `quantiles` are by time."""
    quantiles = quantiles.T.copy()
    if first := int(np.isnan(quantiles[0]).argmin()):
        quantiles[:, first - 1] = counts[first - 1]
    return Curve(l10n("nowcast.expected"), _NOWCAST_COLOUR, quantiles)


def fan_chart(dataset: xr.Dataset, place: str, l10n: Localizer) -> Chart:
    """Return a place's recent counts, and the forecast that fans out from the last of them."""
    is_weekly = 50 < l10n.summary["season"] < 54  # Then the last year's season is shown too.
    n_shown = max(60 if is_weekly else 30, 4 * dataset.sizes["horizon"])
    series = dataset.sel(location=place, quantile=QUANTILES).isel(time=slice(-n_shown, None))
    times = times_of(np.concatenate([series["time"], series["target_time"]]), l10n)
    n_past = series.sizes["time"]
    counts, quantiles = np.full(len(times), np.nan), np.full((5, len(times)), np.nan)
    counts[:n_past], quantiles[:, n_past:] = series["observed"].values, series["forecast"].values.T
    quantiles[:, n_past - 1] = counts[n_past - 1]
    curves = [reported_curve(times, counts, l10n), Curve(l10n("forecast"), BLUE, quantiles)]
    if "nowcast" in series:
        final = np.full((len(times), 5), np.nan)
        final[:n_past] = series["nowcast"].rename(recent="time").reindex(time=series["time"]).values
        quantiles[:, n_past - 1] = final[n_past - 1]
        curves.insert(0, nowcast_curve(counts, final, l10n))
    return Chart(place, times, curves, start=times[0])


def forecast_sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Tell the last count and the furthest forecast, for the places with the most cases."""
    places, when, texts = (
        ranked_places(dataset),
        time_in_words(dataset["target_time"], -1, l10n),
        [],
    )
    for place in places[:_MAX_PLACES_IN_WORDS]:
        series = dataset.sel(location=place, quantile=QUANTILES[::2])
        low, median, high = series["forecast"].values[-1]
        last = series["observed"].dropna("time").values[-1]
        text = l10n("forecast-place", when=when, last=last, low=low, median=median, high=high)
        if "nowcast" in series and not np.isnan(final := series["nowcast"].values[-1, 1]):
            figures = {"last": last, "final": final, "low": low, "median": median, "high": high}
            text = l10n("nowcast.forecast-place", when=when, **figures)
        texts.append(f"{place}: {text}" if places[1:] else text)
    if others := places[_MAX_PLACES_IN_WORDS:]:
        texts.append(l10n("forecast-more", number=len(others)))
    if "reference_date" in l10n.summary:
        first, last = dataset["horizon"].values[[0, -1]]
        date = str(l10n.summary["reference_date"])
        texts.append(l10n("forecasts.horizons", date=date, first=first, last=last))
    return texts


def also_sentences(l10n: Localizer) -> list[str]:
    """Say what the other tables gave to learn from."""
    texts = []
    for table in l10n.summary.get("also", ()):
        sizes = {"places": table["places"], "duration": l10n.duration(table["steps"])}
        code = "forecasts.also-until" if table["last"] else "forecasts.also"
        texts.append(l10n(code, name=table["name"], last=table["last"] or "", **sizes))
    return texts


def method_sentences(l10n: Localizer) -> list[str]:
    """Say what the network was trained and tuned on."""
    summary = l10n.summary
    net, duration = summary["net"], l10n.duration(summary["tuned_on"])
    if net:
        training = l10n("net-model" if net["model"] else "net-mix", model=net["model"] or "")
        tuning = l10n("net-tuned" if summary["tuned_on"] else "net-untuned", duration=duration)
        texts = [f"{training} {tuning}"]
    else:
        texts = [l10n("net-none", duration=duration)]
    texts += also_sentences(l10n)
    if revision := summary.get("revision"):
        code = "forecasts.raised" if revision > 1 else "forecasts.lowered"
        texts.append(l10n(code, share=l10n.percent(abs(revision - 1))))
    if summed := summary.get("summed"):
        texts.append(
            l10n("forecasts.summed", name=summed[0])
            if not summed[1:]
            else l10n("forecasts.all-summed")
        )
    if "nowcast" in summary:
        texts.append(l10n("nowcast.in-forecast", name=summary["nowcast"]["column"]))
    if summary["is_guessed"]:
        texts.append(l10n("season-guessed", steps=round(summary["season"])))
    return texts


def forecast_page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what the page of a forecast shows. Its cards are of the place with the most cases."""
    places, n_horizons, cards = ranked_places(dataset), dataset.sizes["horizon"], []
    quantiles = dataset["forecast"].sel(location=places[0], quantile=QUANTILES[::2]).values
    for k in np.unique(np.linspace(0, n_horizons - 1, 4).round().astype(int)):
        (low, median, high), when = quantiles[k], time_in_words(dataset["target_time"], k, l10n)
        title = f"{places[0]} · {when}" if places[1:] else when
        cards.append(Card(title, l10n.number(median), l10n("forecast-range", low=low, high=high)))
    last = time_in_words(dataset["time"], -1, l10n)
    return {
        "subtitle": l10n("forecast-subtitle", when=last, duration=l10n.duration(n_horizons)),
        "cards": cards,
        "sentences": forecast_sentences(dataset, l10n),
        "charts": svg.first_wide([fan_chart(dataset, place, l10n) for place in places], l10n),
        "method": method_sentences(l10n),
    }
