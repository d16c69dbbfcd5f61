"""Estimate the reproduction number over time from a table of cases."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from epicell._analysis.nowcast import INCOMPLETE
from epicell._analysis.renewal.places import Panel
from epicell._analysis.renewal.table import Method, estimate_all
from epicell._api import options, rt_setup
from epicell._api.case_maps import CaseMap, MapOptions, case_map
from epicell._api.case_results import CaseResult, series_summary
from epicell._api.cases import Data, open_data
from epicell._api.options import Location
from epicell._engines.progress import Progress
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.place_names import ALL_PLACES
from epicell._messages import Message, listing, option
from epicell._report import rt as wording
from epicell._report import rt_charts
from epicell._report.language import Localizer
from epicell._results import tables
from epicell._results.datasets import provenance, summary_of
from epicell._results.folders import Writer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_WINDOW = 366


class Rt(CaseResult):
    """The reproduction number by time and location, made by `rt` or read by `open_result`.

    Example:
        >>> cases = {"day": range(1, 13), "cases": [5, 7, 6, 9, 12, 11, 15, 19, 18, 25, 31, 33]}
        >>> result = epicell.rt(cases, interval="influenza")
        >>> result.dataset["rt"].dims
        ('time', 'location', 'quantile')
    """

    __module__ = "epicell"
    _file = "rt.nc"

    @property
    def table(self) -> pd.DataFrame:
        """The table in rt.csv. Its numbers are NaN where the data are too few.

        Example:
            >>> list(result.table)[:7]
            ['time', 'location', 'mean', 'median', 'low', 'high', 'above_one']
        """
        table = wording.rt_table(self.dataset)
        if summary_of(self.dataset)["is_dated"]:
            return table.astype({"time": "datetime64[s]"})
        return table

    def to_dict(self) -> dict[str, Any]:
        """Sum it up as plain data.

        Returns:
            Each location's latest Rt and its `trend`, and how they were estimated.

        Example:
            >>> result.to_dict()["locations"]["all"]["trend"]
            'growing'
        """
        dataset, summary = self.dataset, summary_of(self.dataset)
        latest = wording.latest_table(dataset).astype(object)
        given = {
            name: summary[name] | {key: float(x) for key, x in dataset[name].attrs.items()}
            for name in ("interval", "delay")
        }
        return {
            "locations": latest.where(latest.notna(), None).to_dict("index"),
            **{key: summary[key] for key in ("method", "window", "imported", "nowcast")},
            **given,
            "notes": summary["notes"],
        }

    def plot(
        self, ax: "Axes | None" = None, *, location: str = ALL_PLACES, lang: str = "en"
    ) -> "Axes":
        """Draw a location's Rt, with its 50% and 95% intervals.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            location: By default, the total.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = result.plot()
        """
        locations = self.dataset["location"].values.tolist()
        options.check_name(str(location), locations, "api.no-location", "location")
        return rt_charts.plot(self.dataset, str(location), self._localizer(lang), ax)

    def _sentences(self, l10n: Localizer) -> list[str]:
        return wording.findings(self.dataset, l10n) + wording.assumptions(self.dataset, l10n)

    def _tables(self) -> dict[str, Writer]:
        return {"rt.csv": tables.csv_writer(wording.rt_table(self.dataset))}

    def __repr__(self) -> str:
        first, last = self.dataset["time"].values[[0, -1]]
        return f"<epicell.Rt: {first} to {last}, locations: {self.dataset.sizes['location']}>"


def rt(
    data: Data,
    *,
    interval: Any = None,
    delay: Any = None,
    window: int | None = None,
    imported: str | None = None,
    as_of: object = None,
    nowcast: bool = False,
    seed: int | None = None,
    map: Location | None = None,
    map_key: str | None = None,
    map_layer: str | None = None,
    progress: Progress | None = None,
    **reading: Unpack[ReadOptions],
) -> Rt:
    """Estimate Rt and the growth of cases, for each place in a table and for their total.

    Args:
        data: Whatever `cases` takes.
        interval: The generation interval in days, which must be given: a distribution such as
            "gamma(4, 0.65)" or "gamma(mean=2.6, sd=1.3)", a disease such as "measles", a table of
            days and shares, or a list of shares from day 0.
        delay: The days from infection to the table's date, in the same forms. By default, none.
        window: Use the method of Cori and others (2013), over so many days. By default, a smooth
            renewal model is fitted.
        imported: The column of imported cases, or "COLUMN=LABEL" for their rows, or "none". By
            default, a column or a label that is called so.
        as_of: A date or a time. No later row is used, nor any later version.
        nowcast: Whether to allow for the cases that are still to be reported.
        seed: Fixes the nowcast. It is 0 by default, so the same table gives the same result.
        map, map_key, map_layer: The boundaries on which the report draws Rt, as for `cases`.
        progress: Is called now and then with the work done and the work in all.
        **reading: How to read the data, as for `cases`.

    Returns:
        The posterior of Rt by time and location.

    Example:
        >>> cases = {"week": range(1, 7), "cases": [410, 300, 205, 150, 96, 64]}
        >>> epicell.rt(cases, interval="gamma(4, 1.5)").to_dict()["locations"]["all"]["trend"]
        'falling'
    """
    generation, lag = rt_setup.read_interval(interval), rt_setup.read_delay(delay)
    notes = [*generation.notes, *lag.notes]
    if window is not None:
        window = options.integer("window", window, 1, _MAX_WINDOW)
        notes += [Message("rt.delay-unused", option("delay"))] * (delay is not None)
        lag = rt_setup.read_delay(None)
    seed = options.seed_or_fresh(0 if seed is None else seed)
    drawn, opened = MapOptions(map, map_key, map_layer), open_data(data, reading)
    panel, imports = rt_setup.read_panel(
        opened.sheet, reading, as_of, imported, drawn, nowcast=bool(nowcast), seed=seed
    )
    if window is not None:
        rt_setup.check_window(window, panel.calendar)
    series, files = panel.series, generation.files | lag.files
    places = None if map is None else case_map(drawn, series, opened.sheet.table)
    dataset, warnings = estimate_all(panel, Method(generation.shares, lag.shares, window), progress)
    if places:
        dataset, unmapped = _on_map(dataset, places, panel)
        files, warnings = files | places.files, [*warnings, *unmapped]
    disease = generation.disease
    summary = {
        **series_summary(series, "renewal"),
        "period": series.period or 1,
        "step_days": float(np.median(panel.calendar.lengths)),
        "method": "cori" if window else "smooth",
        "window": window,
        "interval": {
            "given": generation.text,
            "source": disease and disease.source,
            "is_serial": disease and disease.is_serial,
        },
        "delay": {"given": lag.text},
        "imported": imports,
        "nowcast": panel.nowcast is not None,
        "looks_incomplete": any(note.code in INCOMPLETE for note in series.notes),
        "has_delays": series.has_delays,
        "aggregates": [*series.aggregates, *series.other_events],
        "notes": [*series.notes, *notes, *warnings],
    }
    digests = opened.digests | {str(path): digest for path, digest in files.items()}
    dataset.attrs = provenance("", digests, seed, {}, summary) | {"kind": "rt"}
    return Rt(lambda: dataset, inputs=[*opened.paths, *(path.resolve() for path in files)])


def _on_map(dataset: xr.Dataset, places: CaseMap, panel: Panel) -> tuple[xr.Dataset, list[Message]]:
    """Add the borders, and each place's position among the locations.

    Rt cannot be added up, so a place that several locations match has none, which is -1.
    """
    positions, shared = places.positions(panel.locations)
    notes = [note for note in places.notes if note.code != "places.several-populations"]
    if shared:
        notes.append(Message("rt.same-place", option("map"), names=listing(shared)))
    borders = places.dataset.drop_vars("place_people", errors="ignore")
    return dataset.merge(borders.assign(place_location=("place", positions))), notes
