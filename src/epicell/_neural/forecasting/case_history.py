"""Make a table of cases ready to forecast, or say why it cannot be."""

from dataclasses import dataclass, replace

import numpy as np

from epicell._analysis.nowcast import Nowcast
from epicell._errors import InputError
from epicell._inputs.cases.series import CaseSeries
from epicell._inputs.dates import days_per
from epicell._messages import Message, listing
from epicell._neural.forecasting.panel import WEEKS_A_YEAR, Panel, Reals

_MIN_COUNTS = 3  # A place with fewer gets no forecast.
_FEW_COUNTS = 8  # A place with fewer gets a warning.
_STALE_STEPS = 3  # So does one whose last count is this old.
_TOO_OLD_STEPS = 26  # One whose last count is older gets no forecast.
_NEW_STEPS = 26  # An outbreak with fewer counts above 0 is new, and it is warned of
_FAST_GROWTH, _MIN_GROWING = 3, 20  # if it has grown by this factor, to so many cases.
_MAX_NAMED = 5  # The places that one warning names.
_MAX_COUNTS = 5_000_000  # Of a whole table, for the sake of memory.
_MIN_AUTOCORRELATION = 0.3  # For a pattern to count as periodic.
_MIN_DAYS = 21  # In fewer, the outbreak's own course would pass for a pattern of the week.


@dataclass(frozen=True)
class CaseHistory:
    """A table's counts by time and place, with NaN for those that are missing or negative.

    The times are evenly spaced, from the first that has a count to the last.
    """

    series: CaseSeries
    times: Reals
    places: list[str]
    values: Reals
    notes: list[Message]

    @property
    def totals(self) -> tuple[int, ...]:
        """The positions of the places that sum others."""
        return tuple(k for k, name in enumerate(self.places) if name in self.series.aggregates)

    @property
    def first_day(self) -> int | None:
        """The ordinal of the last day of the first step, if the times are dates."""
        return round(self.series.period_end(self.times[0])) if self.series.is_dated else None

    @property
    def stated_days(self) -> float | None:
        """The days in a step, if the table's dates or its unit say."""
        if self.series.is_dated:
            return self.series.period
        return (days_per(self.series.unit) or 0) * (self.series.period or 1) or None

    def days_per_step(self, season: float | None, known_end: int) -> float:
        """Return the days in a step: as stated, or by the `season`, or guessed from the counts."""
        if self.stated_days or not season:
            return self.stated_days or _guess_days_per_step(self.values[:known_end])
        return 1.0 if season > 360 else 7.0 if round(season) == 52 else 365.25 / season

    def panel(self, season: float | None, known_end: int) -> Panel:
        """Return the counts with their season: the steps in a year.

        If it is not given it comes from the table's unit, or else from the counts before
        `known_end`.
        """
        days = self.days_per_step(season, known_end)
        panel = Panel(self.values, first_day=self.first_day, totals=self.totals)
        if season is None:
            season = 365.25 / days if 7 <= days < 100 else 0.0
            return replace(panel, season=season, is_daily=days == 1 and known_end >= _MIN_DAYS)
        if season > 360 or (days == 1 and not season):
            return replace(panel, is_daily=True, ignores_years=not season)
        if abs(season * days / 365.25 - 1) > 0.02:  # Such a year would put the holidays elsewhere.
            panel = replace(panel, first_day=None)
        return replace(panel, season=WEEKS_A_YEAR if round(season) == 52 else season)

    def endings(self, nowcast: Nowcast) -> Reals:
        """Return the last counts as they may end up, by the nowcast's sample, time and place."""
        rows = np.searchsorted(self.times, nowcast.times - 1e-7)
        is_held = np.isin(nowcast.times.round(9), self.times)
        first = rows[is_held].min(initial=len(self.times) - 1)
        position = {name: k for k, name in enumerate(nowcast.locations)}
        endings = np.tile(self.values[first:], (len(nowcast.samples), 1, 1))
        samples = nowcast.samples[:, is_held][..., [position[name] for name in self.places]]
        endings[:, rows[is_held] - first] = samples
        return np.where(np.isnan(self.values[first:]), np.nan, endings)

    def completed(self, nowcast: Nowcast) -> "CaseHistory":
        """Return the history with the nowcast's medians in place of the last counts."""
        medians = np.quantile(self.endings(nowcast), 0.5, axis=0, method="inverted_cdf")
        return replace(self, values=np.concatenate([self.values[: -len(medians)], medians]))

    def for_forecast(self) -> "CaseHistory":
        """Leave out the places that say too little, and warn of those that say little."""
        values, is_known = self.values, ~np.isnan(self.values)
        n_counts, steps_since_last = is_known.sum(axis=0), is_known[::-1].argmax(axis=0)
        is_too_short, is_stale = n_counts < _MIN_COUNTS, steps_since_last >= _STALE_STEPS
        kept = ~is_too_short & (steps_since_last <= _TOO_OLD_STEPS)
        if not kept.any():
            raise InputError(Message("neural.too-few-counts", self.series.name, least=_MIN_COUNTS))
        n_recent = np.minimum(len(values) - is_known.argmax(axis=0), 24)
        has_gaps = (n_counts >= _FEW_COUNTS) & (2 * is_known[-24:].sum(axis=0) < n_recent)
        recent_low = np.fmin.reduce(values[-8:-1], initial=np.inf) if len(values) > 3 else 0
        has_dropped = (recent_low >= 12) & (recent_low < np.inf) & (values[-1] < recent_low / 4)
        self._warn(kept & self._is_new_and_growing(), Message("forecasts.fast-growth"))
        self._warn(is_too_short, Message("neural.place-too-short", least=_MIN_COUNTS))
        self._warn(~kept & ~is_too_short, Message("neural.place-too-old", steps=_TOO_OLD_STEPS))
        self._warn(kept & (n_counts < _FEW_COUNTS), Message("neural.few-counts", few=_FEW_COUNTS))
        self._warn(kept & is_stale, Message("neural.latest-counts-missing"))
        self._warn(kept & has_gaps & ~is_stale, Message("neural.recent-counts-missing"))
        self._warn(kept & ~(values > 0).any(axis=0), Message("neural.all-counts-zero"))
        self._warn(kept & has_dropped, Message("neural.last-count-low"))
        places = [self.places[k] for k in np.flatnonzero(kept)]
        return replace(self, places=places, values=values[:, kept])

    def _is_new_and_growing(self) -> Reals:
        """Tell which places have multiplied their counts in three steps, for the first time.

        The network has seen most such outbreaks run out of people soon after.
        """
        values = self.values
        if len(values) < 4:
            return np.zeros(values.shape[1], bool)
        has_no_past = (values > 0).sum(axis=0) < _NEW_STEPS
        is_record = values[-1] > np.fmax.reduce(values[:-1])
        is_fast = (values[-1] >= _FAST_GROWTH * values[-4]) & (
            np.diff(values[-4:], axis=0) > 0
        ).all(axis=0)
        return np.asarray(has_no_past & is_record & is_fast & (values[-1] >= _MIN_GROWING))

    def _warn(self, is_affected: Reals, message: Message) -> None:
        """Add a note about some places, if there are any."""
        names = [f"'{self.places[k]}'" for k in np.flatnonzero(is_affected)]
        if len(names) > _MAX_NAMED:
            names[_MAX_NAMED:] = [Message("neural.more-places", count=len(names) - _MAX_NAMED)]
        if names:
            source = self.series.name
            located = Message("neural.in-places", table=source, places=listing(names))
            self.notes.append(message.at(located if len(self.places) > 1 else source))


def case_history(series: CaseSeries, max_steps: int | None = None) -> CaseHistory:
    """Return a series' counts on even times, with no more than its last `max_steps`."""
    series = series.whole_periods()
    name, table = series.name, series.table
    notes = [note for note in series.notes if note.code != "cases.negative-counts"]
    if not series.period:
        odd_dates = [note for note in notes if note.code == "cases.odd-date"]
        raise InputError(odd_dates[0] if odd_dates else Message("neural.uneven-times", name))
    if n_long := int((is_long := series.covers_several_steps()).sum()):
        if 2 * n_long >= table["value"].count():
            raise InputError(Message("neural.counts-cover-several", name))
        notes.append(Message("neural.long-counts-dropped", name, count=n_long))
        table = table[~is_long]
    if n_negative := int((table["value"] < 0).sum()):
        if 2 * n_negative >= table["value"].count():
            raise InputError(Message("neural.mostly-negative", name))
        notes.append(Message("neural.negatives-dropped", name, count=n_negative))
    table = table[table["value"] >= 0].round({"time": 9})
    if table.empty:
        raise InputError(Message("neural.all-counts-missing", name))
    times = series.steps.round(9)
    times = times[(times >= table["time"].min()) & (times <= table["time"].max())]
    if times[-1] < series.steps[-1].round(9):
        notes.append(Message("neural.ends-early", name, time=series.format_time(times[-1])))
    times, n_places = times[-(max_steps or len(times)) :], table["location"].nunique()
    if len(times) * n_places > _MAX_COUNTS:
        sizes = {"times": len(times), "places": n_places, "limit": _MAX_COUNTS}
        raise InputError(Message("neural.too-many-counts", name, **sizes))
    wide = table.pivot(index="time", columns="location", values="value").reindex(times)
    return CaseHistory(series, times, list(wide.columns), wide.to_numpy(np.float64), notes)


def _guess_days_per_step(values: Reals) -> float:
    """Take a period of 7 steps to mean days, one of 12 to mean months, and none to mean weeks."""
    changes = np.diff(np.log1p(np.nansum(values, axis=1)))

    def autocorrelation(lag: int) -> float:
        if len(changes) < 4 * lag or not changes.any():
            return 0.0
        return float(changes[lag:] @ changes[:-lag] / (changes @ changes))

    for period, days in ((7, 1.0), (12, 365.25 / 12)):
        # A smooth curve is correlated at every lag, so the period must stand out from its half.
        if autocorrelation(period) - max(autocorrelation(period // 2), 0) > _MIN_AUTOCORRELATION:
            return days
    return 7.0
