"""The result of a nowcast, and its dataset."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from epicell._analysis import nowcast as analysis
from epicell._api import options
from epicell._api.case_maps import CaseMap
from epicell._api.case_results import CaseResult, series_summary
from epicell._api.saved import Seeded
from epicell._inputs.cases.place_names import ALL_PLACES
from epicell._inputs.cases.series import CaseSeries
from epicell._report import nowcasts as wording
from epicell._report.curves import QUANTILES
from epicell._report.figures import plot_chart
from epicell._report.language import Localizer
from epicell._results import tables
from epicell._results.datasets import provenance, summary_of
from epicell._results.folders import Writer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOUNDS = {"median": 0.5, "low": 0.05, "high": 0.95}


class Nowcast(CaseResult, Seeded):
    """What the latest counts will come to: the `nowcast` of `cases`, or read by `open_result`.

    Example:
        >>> nowcast = epicell.cases("list.csv", nowcast=True).nowcast  # doctest: +SKIP
        >>> nowcast.dataset["nowcast"].dims
        ('recent', 'location', 'quantile')
    """

    __module__ = "epicell"
    _file = "nowcast.nc"

    @property
    def table(self) -> pd.DataFrame:
        """The table in nowcast.csv: the counts as `reported`, and their final `median`.

        `low` and `high` bound 90%. For a count that is complete, all four are the same.

        Example:
            >>> list(nowcast.table)
            ['time', 'location', 'reported', 'median', 'low', 'high']
        """
        dataset = self.dataset
        table = dataset["reported"].to_dataframe().reset_index()
        for name, level in _BOUNDS.items():
            values = dataset["reported"].copy()
            values.loc[dataset["recent"].values] = dataset["nowcast"].sel(quantile=level).values
            table[name] = values.values.ravel()
        counts = table[["reported", *_BOUNDS]]
        if not (counts.fillna(0) % 1).any(axis=None) and not (counts > 2**53).any(axis=None):
            table = table.astype(dict.fromkeys(counts, "Int64"))
        if summary_of(dataset)["is_dated"]:
            table["time"] = table["time"].to_numpy(str).astype("datetime64[s]")
        return table

    def to_dict(self) -> dict[str, Any]:
        """Sum it up as plain data.

        Returns:
            For each place, the counts at the recent `times` with their medians and 90% intervals,
            and the same for the `latest` step, or the latest seven if they are days.

        Example:
            >>> latest = nowcast.to_dict()["locations"]["all"]["latest"]
        """
        dataset, summary = self.dataset, summary_of(self.dataset)
        reported, places = dataset["reported"].sel(time=dataset["recent"]), {}
        for place in dataset["location"].values.tolist():
            own = dataset.sel(location=place)
            by_time, latest = (
                {key: own[name].sel(quantile=q).values.tolist() for key, q in _BOUNDS.items()}
                for name in ("nowcast", "latest")
            )
            latest |= {key: own[f"latest_{key}"].item() for key in ("reported", "chance_of_rise")}
            so_far = reported.sel(location=place).values.tolist()
            places[place] = {"reported": so_far, **by_time, "latest": latest}
        return {
            **{key: summary[key] for key in ("as_of", "column", "method", "notes")},
            "times": dataset["recent"].values.tolist(),
            "locations": places,
            "seed": self.seed,
        }

    def plot(
        self, ax: "Axes | None" = None, *, location: str = ALL_PLACES, lang: str = "en"
    ) -> "Axes":
        """Draw a place's counts as reported, and what they will come to.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            location: By default, the total.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = nowcast.plot()
        """
        l10n, places = self._localizer(lang), self.dataset["location"].values.tolist()
        options.check_name(str(location), places, "api.no-location", "location")
        return plot_chart(wording.chart(self.dataset, str(location), l10n), l10n, ax)

    def _sentences(self, l10n: Localizer) -> list[str]:
        return wording.sentences(self.dataset, l10n)

    def _tables(self) -> dict[str, Writer]:
        return {"nowcast.csv": tables.csv_writer(self.table)}

    def __repr__(self) -> str:
        as_of, n_places = summary_of(self.dataset)["as_of"], self.dataset.sizes["location"]
        return f"<epicell.Nowcast: as of {as_of}, locations: {n_places}>"


def quantiles_of(samples: np.ndarray) -> np.ndarray:
    """Return `QUANTILES` along a new last axis. Each is a sample, so counts stay whole."""
    return np.moveaxis(np.quantile(samples, QUANTILES, axis=0, method="inverted_cdf"), 0, -1)


def stored_times(series: CaseSeries, times: Any) -> np.ndarray:
    """Return dates as ISO text, and whole times as integers."""
    shown = [series.format_time(time) for time in times]
    return np.array(shown, object if series.is_dated else None)


def nowcast_dataset(
    series: CaseSeries,
    nowcast: analysis.Nowcast,
    places: CaseMap | None,
    digests: Mapping[str, str],
    seed: int,
) -> xr.Dataset:
    """Return all that a nowcast's files are made from. It ends with the nowcast's last time."""
    wide = series.wide().loc[: nowcast.times[-1]]
    wide[ALL_PLACES] = series.summed()
    wide.loc[nowcast.times, nowcast.locations] = nowcast.reported
    reported = wide[nowcast.locations].to_numpy(np.float64)
    # A day's count says little, so the headline is of a week of them.
    span = 7 if series.is_daily and len(wide) >= 7 else 1
    latest, before = (_final_sums(nowcast, wide, wide.index[::-1][k:][:span]) for k in (0, span))
    rises = np.where(np.isnan(latest - before), np.nan, latest > before).mean(axis=0)
    variables: dict[str, Any] = {
        "reported": (("time", "location"), reported),
        "nowcast": (("recent", "location", "quantile"), quantiles_of(nowcast.samples)),
        "latest": (("location", "quantile"), quantiles_of(latest)),
        "latest_reported": ("location", reported[-span:].sum(axis=0)),
        "latest_chance_of_rise": ("location", rises),
        "before": (("location", "quantile"), quantiles_of(before)),
    }
    coordinates = {
        "time": stored_times(series, wide.index),
        "recent": stored_times(series, nowcast.times),
        "location": np.array(nowcast.locations, object),
        "quantile": QUANTILES,
    }
    summary = {
        **series_summary(series, "nowcast"),
        "aggregates": series.aggregates + series.other_events,
        "as_of": series.format_time(nowcast.as_of),
        "column": nowcast.column,
        "method": nowcast.method,
        "span": span,
        "notes": series.notes,
    }
    attrs = provenance("", digests, seed, {}, summary) | {"kind": "nowcast"}
    dataset = xr.Dataset(variables, coordinates, attrs)
    if places is None:
        return dataset
    return dataset.assign(places.dataset).assign(_by_place(places, nowcast, wide, latest))


def _final_sums(nowcast: analysis.Nowcast, wide: pd.DataFrame, times: pd.Index) -> np.ndarray:
    """Return samples of each location's final cases over some times, or NaN if there are none."""
    complete = wide.loc[times.difference(nowcast.times.tolist()), nowcast.locations].to_numpy()
    sums = nowcast.samples[:, np.isin(nowcast.times, times)].sum(axis=1) + complete.sum(axis=0)
    return np.asarray(sums if len(times) else sums * np.nan)


def _by_place(
    places: CaseMap, nowcast: analysis.Nowcast, wide: pd.DataFrame, latest: np.ndarray
) -> dict[str, Any]:
    """Return the variables of the map, on which one place may hold several locations."""

    def summed(values: np.ndarray) -> np.ndarray:
        return places.by_place(pd.DataFrame(values, columns=nowcast.locations), absent=0).values

    reported = summed(wide[nowcast.locations].to_numpy())
    medians = reported.copy()
    for row, samples in zip(
        wide.index.searchsorted(nowcast.times), nowcast.samples.swapaxes(0, 1), strict=True
    ):
        medians[row] = quantiles_of(summed(samples))[:, QUANTILES.index(0.5)]
    return {
        "place_reported": (("time", "place"), reported),
        "place_median": (("time", "place"), medians),
        "place_latest": (("place", "quantile"), quantiles_of(summed(latest))),
    }
