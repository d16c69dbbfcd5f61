"""Make a table of cases ready to forecast, or say why it cannot be."""

from dataclasses import dataclass, replace

import numpy as np

from epicell._errors import InputError, listing
from epicell._inputs.cases.series import Series
from epicell._inputs.dates import days_per
from epicell._neural.forecasting.windows import FARTHEST, WEEKS_A_YEAR, Panel, Reals

LEAST_COUNTS = 3
_FEW, _STALE, _MOST_NAMED, _MOST_COUNTS = 8, 3, 5, 5_000_000
_PERIODIC = 0.3
_WEEKS_SEEN = 21
"""In fewer days, the outbreak's own course would pass for a pattern of the week."""


@dataclass(frozen=True)
class History:
    """Even steps, from the first with a count to the last. Negative counts are missing."""

    series: Series
    times: Reals
    places: list[str]
    values: Reals
    notes: list[str]

    def panel(self, season: float | None, known: int) -> Panel:
        """Take the steps in a year from the dates, or else guess from the first `known` counts."""
        series = self.series
        days = days_per(series.unit)
        days = series.period if series.is_dated else days and days * (series.period or 1)
        days = days or _guessed_days(self.values[:known])
        if season is None:
            return Panel(
                self.values, 365.25 / days * (7 <= days < 100), days == 1 and known >= _WEEKS_SEEN
            )
        is_daily = season > 360 or (days == 1 and not season)
        return Panel(
            self.values, {52: WEEKS_A_YEAR}.get(round(season), season) * (not is_daily), is_daily
        )

    def _note(self, chosen: Reals, text: str) -> None:
        names = [f"'{place}'" for place in np.array(self.places)[chosen]]
        if more := names[_MOST_NAMED:]:
            names[_MOST_NAMED:] = [f"{len(more):,} more"]
        if names:
            where = f", in {listing(names)}" if len(self.places) > 1 else ""
            self.notes.append(f"{self.series.name}{where}: {text}")

    def for_forecast(self) -> "History":
        """Leave out the places that say too little, and warn of those that say little."""
        is_known = ~np.isnan(self.values)
        counts, silence = is_known.sum(axis=0), is_known[::-1].argmax(axis=0)
        kept = (counts >= LEAST_COUNTS) & (silence <= FARTHEST)
        if not kept.any():
            raise InputError(
                f"{self.series.name}: a forecast needs {LEAST_COUNTS} counts or more of one place, "
                "some of them recent. Add data, or see with 'epicell cases' how it was read."
            )
        self._note(counts < LEAST_COUNTS, f"no forecast, with under {LEAST_COUNTS} counts.")
        self._note(
            ~kept & (counts >= LEAST_COUNTS), f"no forecast, with no count in {FARTHEST} steps."
        )
        self._note(
            kept & (counts < _FEW),
            f"there are under {_FEW} counts, so the forecast is a rough guess.",
        )
        self._note(
            kept & (silence >= _STALE),
            "the latest counts are missing, so the forecast starts from older ones.",
        )
        span = len(is_known) - is_known.argmax(axis=0)
        is_gappy = (counts >= _FEW) & (2 * is_known[-24:].sum(axis=0) < np.minimum(span, 24))
        self._note(
            kept & is_gappy & (silence < _STALE),
            "most recent counts are missing, so the forecast is less sure.",
        )
        self._note(
            kept & ~(self.values > 0).any(axis=0),
            "every count is 0, so nothing shows what an outbreak would be like.",
        )
        usual = np.fmin.reduce(self.values[-8:-1], initial=np.inf) if len(self.values) > 3 else 0
        self._note(
            kept & (usual >= 12) & (usual < np.inf) & (self.values[-1] < usual / 4),
            "the last count is far below those before it. If it is incomplete, leave it out with "
            "--as-of.",
        )
        places = [place for place, is_kept in zip(self.places, kept, strict=True) if is_kept]
        return History(self.series, self.times, places, self.values[:, kept], self.notes)


def history_of(series: Series, longest: int | None = None) -> History:
    series = replace(series, name=series.name.removesuffix(", row"))
    name, notes = series.name, [note for note in series.notes if "negative counts" not in note]
    if not series.period:
        raise InputError(
            f"{name}: its times are not evenly spaced, so there is no next one to forecast. Sum "
            "the cases by day, week or month."
        )
    table = series.table
    if negative := int((table["value"] < 0).sum()):
        if 2 * negative >= table["value"].count():
            raise InputError(
                f"{name}: half of its counts or more are negative. Name a column of cases with "
                "--value."
            )
        notes.append(f"{name}: negative counts were taken as missing: {negative:,}.")
    table = table[table["value"] >= 0].assign(time=lambda own: own["time"].round(9))
    if table.empty:
        raise InputError(f"{name}: every count is missing. Name a column of cases with --value.")
    steps = series.steps.round(9)
    steps = steps[(steps >= table["time"].min()) & (steps <= table["time"].max())]
    if steps[-1] < series.steps[-1].round(9):
        notes.append(
            f"{name}: it has no count after {series.shown(steps[-1])}, so that is its end."
        )
    steps = steps[-(longest or len(steps)) :]
    if len(steps) * (places := table["location"].nunique()) > _MOST_COUNTS:
        raise InputError(
            f"{name}: {len(steps):,} times in {places:,} places are over {_MOST_COUNTS:,} counts. "
            "Keep some with --where, or choose larger places with --location."
        )
    wide = table.pivot(index="time", columns="location", values="value").reindex(steps)
    return History(series, steps, list(wide.columns), wide.to_numpy(np.float64), notes)


def _guessed_days(values: Reals) -> float:
    """A pattern that repeats every 7 steps is of days, and every 12 of months. Else, weeks."""
    changes = np.diff(np.log1p(np.nansum(values, axis=1)))

    def echo(lag: int) -> float:
        if len(changes) < 4 * lag or not changes.any():
            return 0.0
        return float(changes[lag:] @ changes[:-lag] / (changes @ changes))

    for lag, days in ((7, 1.0), (12, 365.25 / 12)):
        if min(echo(lag), echo(lag) - echo(lag // 2)) > _PERIODIC:
            return days
    return 7.0
