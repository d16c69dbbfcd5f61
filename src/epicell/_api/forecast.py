"""Forecast a table of cases."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from epicell import _neural
from epicell._api import options
from epicell._api.case_maps import MapOptions, case_map, column_of_codes
from epicell._api.case_results import CaseResult
from epicell._api.cases import Data
from epicell._api.forecast_setup import Setup, coordinates_of
from epicell._api.nowcast import stored_times
from epicell._api.options import Location
from epicell._api.reference_date import reference_notes, steps_to_reference, time_of
from epicell._api.saved import Seeded
from epicell._api.train import Forecaster
from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.questions import read_series
from epicell._messages import Message, listing, option
from epicell._neural.forecasting.case_history import CaseHistory
from epicell._neural.forecasting.features import MAX_DAILY_HORIZON
from epicell._neural.forecasting.scores import QUANTILES
from epicell._report import forecasts as wording
from epicell._report.figures import plot_chart
from epicell._report.language import Localizer
from epicell._results import tables
from epicell._results.datasets import summary_of
from epicell._results.folders import Writer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_STEPS = 4


class Forecast(CaseResult, Seeded):
    """Quantiles of the counts to come, made by `forecast` or read by `open_result`.

    Example:
        >>> forecast = epicell.forecast("cases.csv")  # doctest: +SKIP
        >>> forecast.dataset["forecast"].dims
        ('horizon', 'location', 'quantile')
    """

    __module__ = "epicell"
    _file = "forecast.nc"

    @property
    def _reference_date(self) -> Any:
        last = self.dataset["time"].values.tolist()[-1]
        return summary_of(self.dataset).get("reference_date", last)

    @property
    def table(self) -> pd.DataFrame:
        """The table in forecast.csv, in the hubverse layout.

        Example:
            >>> forecast.table["output_type_id"].nunique()
            23
        """
        dataset = self.dataset
        rows = dataset["forecast"].to_dataframe(dim_order=["location", "horizon", "quantile"])
        rows = rows.reset_index()
        is_whole = (rows["forecast"] % 1 == 0).all() and rows["forecast"].max() < 2**53
        columns = {
            "reference_date": self._reference_date,
            "target": summary_of(dataset)["target"],
            "horizon": rows["horizon"],
            "target_end_date": rows.get("target_end", rows["target_time"]),
            "location": rows["location"],
            "output_type": "quantile",
            "output_type_id": rows["quantile"],
            "value": rows["forecast"].astype("int64" if is_whole else float),
        }
        return pd.DataFrame(columns)

    def to_dict(self) -> dict[str, Any]:
        """Sum it up as plain data.

        Returns:
            Each place's medians and 90% intervals, and how they were made.

        Example:
            >>> places = forecast.to_dict()["locations"]
        """
        dataset, summary = self.dataset, summary_of(self.dataset)
        levels = dataset["forecast"].sel(quantile=[0.05, 0.5, 0.95]).values.T.tolist()
        return {
            "reference_date": self._reference_date,
            "horizons": dataset["horizon"].values.tolist(),
            "target_end_dates": dataset.get("target_end", dataset["target_time"]).values.tolist(),
            "locations": {
                place: dict(zip(("low", "median", "high"), values, strict=True))
                for place, *values in zip(dataset["location"].values.tolist(), *levels, strict=True)
            },
            **{key: summary[key] for key in ("season", "tuned_on", "net", "notes")},
            "also": summary.get("also", []),
            "revision": summary.get("revision"),
            **({"nowcast": summary["nowcast"]} if "nowcast" in summary else {}),
            "seed": self.seed,
        }

    def plot(
        self, ax: "Axes | None" = None, *, location: str | None = None, lang: str = "en"
    ) -> "Axes":
        """Draw a place's fan chart.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            location: By default, the one with the most cases.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = forecast.plot()
        """
        l10n, places = self._localizer(lang), wording.ranked_places(self.dataset)
        place = places[0] if location is None else str(location)
        options.check_name(place, places, "api.no-location", "location")
        return plot_chart(wording.fan_chart(self.dataset, place, l10n), l10n, ax)

    def _sentences(self, l10n: Localizer) -> list[str]:
        return wording.forecast_sentences(self.dataset, l10n) + wording.method_sentences(l10n)

    def _tables(self) -> dict[str, Writer]:
        return {"forecast.csv": tables.csv_writer(self.table)}

    def __repr__(self) -> str:
        last, n_places = self.dataset["horizon"].values[-1], self.dataset.sizes["location"]
        return f"<epicell.Forecast: to horizon {last}, locations: {n_places}>"


def forecast(
    data: Data,
    *,
    horizon: int | None = None,
    reference_date: object = None,
    also: Data | list[Data] | None = None,
    net: Forecaster | Location | None = None,
    as_of: object = None,
    nowcast: bool = False,
    season: float | None = None,
    target: str = "cases",
    seed: int | None = None,
    map: Location | None = None,
    map_key: str | None = None,
    map_layer: str | None = None,
    map_population: str | None = None,
    progress: Progress | None = None,
    **reading: Unpack[ReadOptions],
) -> Forecast:
    """Forecast each place in a table of cases, as 23 quantiles.

    Args:
        data: Whatever `cases` takes.
        horizon: The last horizon: by default 4, or 3 with a `reference_date`. It may lie 26 steps
            after the last count, or 56 if they are days.
        reference_date: The end of the period that is horizon 0, as a hub counts. The forecast
            starts at the first horizon with no count. By default, the date of the last count.
        also: Another table to learn from, or a list of them. Each is read with no options.
        net: What `train` made. By default the shipped one, and with "none" only the table's past.
        as_of: A date or a time. No later row is used, nor any later version.
        nowcast: Whether to start from what the latest counts will come to, with its uncertainty.
        season: The steps in a year, or 0 for no seasons. By default it follows from the table.
        target: The text of that column in forecast.csv.
        seed: Fixes the tuning and the nowcast. It is 0 by default, so a table gives one forecast.
        map, map_key, map_layer, map_population: Boundaries to draw it on, as for `cases`.
        progress: Is called now and then with the work done and the work in all.
        **reading: How to read the data, as for `cases`.

    Returns:
        The quantiles, by horizon and place.

    Example:
        >>> forecast = epicell.forecast("cases.csv", horizon=2)  # doctest: +SKIP
    """
    _neural.require("forecast")
    first = 1 if reference_date is None else 0
    horizon = first + _USUAL_STEPS - 1 if horizon is None else horizon
    horizon = options.integer("horizon", horizon, first, MAX_DAILY_HORIZON)
    drawn = MapOptions(map, map_key, map_layer, map_population)
    setup = Setup(data, reading, also, net, season, seed)
    if map is not None and not reading.get("location"):
        codes = column_of_codes(drawn, read_series(setup.sheet, reading, as_of), setup.sheet.table)
        reading = reading | {"location": codes} if codes else reading
    origin = setup.read(reading, as_of, nowcast=nowcast)
    history, series = origin.history, origin.history.series
    until, lead, added = None if as_of is None else series.time_of(as_of), 0, dict[str, Any]()
    history.notes.extend(_as_of_notes(history, as_of))
    if reference_date is not None:
        reference = time_of(reference_date, series, "reference_date")
        lead = steps_to_reference(history, reference, MAX_DAILY_HORIZON)
        if lead + horizon == 0:
            raise InputError(Message("forecasts.nothing-ahead", option("horizon")))
        history.notes.extend(reference_notes(history, origin.reports, reference, lead))
        # The other tables must not show horizon 0 either.
        until = min(np.inf if until is None else until, reference - (lead > 0))
        added["reference_date"] = series.format_time(reference)
    ahead = range(1, lead + horizon + 1)
    setup.check_reach(history, ahead[-1], "horizon")
    targets = [series.after(float(history.times[-1]), steps) for steps in ahead]
    borders = xr.Dataset() if map is None else _borders(drawn, history, setup)
    tuned, quantiles = setup.predict(origin, ahead, until, progress)
    variables: dict[str, Any] = {
        "observed": (("time", "location"), origin.reported.values),
        "forecast": (("horizon", "location", "quantile"), quantiles),
    }
    coordinates = coordinates_of(history, history.times, [steps - lead for steps in ahead])
    coordinates["target_time"] = ("horizon", stored_times(series, targets))
    coordinates["target_end"] = (
        "horizon",
        stored_times(series, [series.period_end(t) for t in targets]),
    )
    dataset = xr.Dataset(variables, coordinates).merge(borders)
    if final := origin.nowcast:
        dataset["nowcast"] = _nowcast_quantiles(history.endings(final), dataset)
        added["nowcast"] = {"as_of": series.format_time(final.as_of), "column": final.column}
    dataset.attrs = setup.attributes("forecast", tuned, target=str(target), **added)
    return Forecast(lambda: dataset, inputs=setup.paths)


def _as_of_notes(history: CaseHistory, as_of: object) -> list[Message]:
    """Warn if the last count reaches past `as_of`, or ends a whole step before it."""
    if as_of is None:
        return []
    series, last = history.series, float(history.times[-1])
    now, following = series.time_of(as_of), series.after(last, 1)
    dates = {"last": str(series.format_time(last)), "as_of": str(as_of)}
    if series.dated == "start" and now < following - 1:
        return [Message("api.count-covers-later-days", series.name, **dates)]
    if now >= following and last == series.steps[-1]:
        return [Message("api.forecast-starts-earlier", series.name, **dates)]
    return []


def _borders(drawn: MapOptions, history: CaseHistory, setup: Setup) -> xr.Dataset:
    """Return a map's places, with the position of each among those that are forecast."""
    places = case_map(drawn, history.series, setup.sheet.table)
    digests = {str(path): digest for path, digest in places.files.items()}
    setup.add_inputs([path.resolve() for path in places.files], digests)
    positions, shared = places.positions(history.places)
    history.notes.extend(places.notes)
    if shared:
        history.notes.append(Message("forecasts.same-place", option("map"), names=listing(shared)))
    return places.dataset.assign(place_location=("place", positions))


def _nowcast_quantiles(endings: np.ndarray, dataset: xr.Dataset) -> xr.DataArray:
    """Return what the last counts will come to, from samples of them by time and place."""
    levels = np.moveaxis(np.quantile(endings, QUANTILES, axis=0, method="inverted_cdf"), 0, -1)
    recent = {"recent": dataset["time"].values[-len(levels) :]}
    return xr.DataArray(levels, recent, ("recent", "location", "quantile"))
