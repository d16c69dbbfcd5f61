"""The inputs of the forecaster's network. None of them rests on a count after the origin.

A stored network depends on every number here and in `statistics`, and on the order of the inputs,
so a change needs a new format version. An offset is in periods: weeks of days, or else steps.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._neural.forecasting.panel import DAYS_A_YEAR, Indices, Panel, Reals
from epicell._neural.forecasting.statistics import (
    EARLIER_YEARS,
    LEVELS,
    SPREADS,
    is_shared,
    panel_statistics,
    periods_per_year,
    steps_per_period,
)

MAX_HORIZON = 26  # The longest that the network is trained for,
MAX_DAILY_HORIZON = 56  # and the same for days.
NEW_YEAR = dt.date(2001, 1, 1).toordinal()

_RECENT = np.arange(-19, 1)  # The offsets from the origin of single periods,
_BLOCKS = np.arange(-100, -16, 4)  # and of the means of four.
_DAYS = np.arange(-13, 1)
_NEAR_ORIGIN = np.array(
    [-12, -8, -5, -3, -2, -1, 0, 1, 2, 4, 7]
)  # Earlier years are read at these,
_NEAR_TARGET = np.array([-6, -3, -1, 0, 1, 3, 6])  # and at these from the target.
_WEEKDAY_WEEKS = 5
_HOLIDAY_DAYS = np.array([-28, -18, -11, -5, 0, 5, 11, 18, 28])  # From New Year's Day.
_MAX_CALENDAR_STEP = 14  # In longer steps, of days, the holidays are lost.
_GREGORIAN_YEAR = 365.2425


class Inputs(NamedTuple):
    """What the network is given for some origins, each with some horizons.

    Attributes:
        history: By origin, what describes the counts up to it.
        targets: By origin and horizon, what describes the time that is forecast.
        anchor: By origin and horizon, the logarithm from which a forecast departs.
    """

    history: Reals
    targets: Reals
    anchor: Reals


class Batch(NamedTuple):
    """Examples to train on.

    Attributes:
        scale: By origin, the logarithm of the mean of the last 104 periods.
        truth: By origin and horizon, the count at the target.
        weight: By origin and horizon, how much it matters. It is 0 if the count is not known.
    """

    inputs: Inputs
    scale: Reals
    truth: Reals
    weight: Reals


def _days_from_new_year(days: Reals) -> Reals:
    half = _GREGORIAN_YEAR / 2
    return np.asarray((days - NEW_YEAR + half) % _GREGORIAN_YEAR - half)


def _holidays(days: Reals) -> Reals:
    """Return how near some dates are to each of `_HOLIDAY_DAYS`, along a new last axis."""
    distances = (_days_from_new_year(days)[..., None] - _HOLIDAY_DAYS) / np.gradient(_HOLIDAY_DAYS)
    return np.asarray(2 * np.exp(-(distances**2)))


def _joined(parts: Sequence[Reals], shape: tuple[int, ...]) -> Reals:
    """Put inputs side by side. A missing one becomes 0, so others must say what is missing."""
    columns = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts]
    joined = np.concatenate(columns, axis=-1, dtype=np.float32)
    return np.clip(np.where(np.isnan(joined), 0, joined), -6, 6)


class Features:
    """The series of some panels laid end to end, so that one index names a place and a time.

    Attributes:
        starts: The index of each series at time 0. Adding a time to it gives that time's.
        lengths: The number of times of each series.
        is_daily: Whether each series is of days.
        longest: The longest horizon of each series. One with no year may be of a few days.
    """

    def __init__(self, panels: Sequence[Panel], max_places: int | None = None) -> None:
        parts = [panel_statistics(panel, max_places) for panel in panels]
        shapes = [part["count"].shape for part in parts]
        # What all of a panel's places share is kept once.
        self._columns = {
            name: np.concatenate([part[name].T.ravel() for part in parts], dtype=np.float32)
            for name in parts[0]
        }

        def by_series(values: Sequence[Any]) -> Reals:
            return np.repeat(values, [n_places for _, n_places in shapes])

        sizes = by_series([n_times for n_times, _ in shapes])
        self.starts = np.cumsum(sizes) - sizes + 1
        self.lengths = by_series([len(panel.values) for panel in panels])
        self.is_daily = by_series([panel.is_daily for panel in panels])
        has_year = by_series([panel.season > 0 for panel in panels])
        self.longest = np.where(has_year, MAX_HORIZON, MAX_DAILY_HORIZON)
        n_times = np.array([n for n, _ in shapes])
        self._to_shared = by_series(np.cumsum(n_times) - n_times + 1) - self.starts
        self._ends = self.starts + sizes - 2
        self._period = by_series([steps_per_period(panel) for panel in panels])
        self._year = by_series([periods_per_year(panel) for panel in panels])
        with np.errstate(divide="ignore"):
            self._step_days = DAYS_A_YEAR / (self._year * self._period)
        first_days = by_series([panel.first_day or np.nan for panel in panels])
        self._first_day = np.where(self._step_days < _MAX_CALENDAR_STEP + 1, first_days, np.nan)

    def counts(self, indices: Indices) -> Reals:
        return self._columns["count"][indices]

    def has_begun(self, indices: Indices) -> NDArray[np.bool_]:
        """Tell whether each place has had a count by then."""
        return np.asarray(self._columns["n_known"][indices] > 0)

    def height(self, indices: Indices) -> Reals:
        """Return the logarithm of the last count over the usual one."""
        return np.asarray(self._columns["level"][indices] - self._columns["scale"][indices])

    def scale(self, indices: Indices) -> Reals:
        """Return the logarithm of the mean of the last 104 periods."""
        return self._columns["scale"][indices]

    def inputs(self, origins: Indices, horizons: Indices, shortfall: Reals | None = None) -> Inputs:
        """Return the inputs of some origins, each scaled to about 1.

        `horizons` has a row of steps for each origin. `shortfall` lowers the logarithm of the last
        count, as late reports do, and has a column for the place and one for the sum of all.
        """
        series = np.searchsorted(self.starts, origins, side="right")[:, None] - 1
        first, last, period = self.starts[series] - 1, self._ends[series], self._period[series]
        year, is_daily = self._year[series], self.is_daily[series]

        def positions(steps: Any) -> Indices:
            return np.asarray(np.clip(origins[:, None] + steps, first, last))

        def at(name: str, indices: Indices = origins[:, None]) -> Reals:
            shift = self._to_shared[series] if is_shared(name) else 0
            return np.asarray(self._columns[name][indices + shift])

        def year_positions(steps: Indices) -> Indices:
            """More than a year ahead, even last year's count is in the future, so it is hidden."""
            return np.where(steps > np.round(year) * period, first, positions(steps))

        n_origins, shape = len(horizons), horizons.shape
        recent_at, blocks_at = positions(_RECENT * period), positions(_BLOCKS * period)
        days_at, origin_at = positions(_DAYS), year_positions(_NEAR_ORIGIN * period)
        near_target = horizons[..., None] + (_NEAR_TARGET * period)[:, None]
        target_at = year_positions(near_target.reshape(n_origins, -1))
        weekdays = self._weekday_effects(positions, is_daily)
        history, targets, levels = [], [], []
        for k, prefix in enumerate(("", "all_")):
            recent, scale = at(prefix + "level", recent_at), at(prefix + "scale")
            if shortfall is not None:
                recent[:, -2:] = (recent[:, -2:] - shortfall[:, k, None] * [0.3, 1]).clip(0)
            levels.append(level := recent[:, -1:])
            history += [(recent[:, :-1] - level) / 1.5, 3 * np.diff(recent[:, -9:])]
            history += [(at(prefix + "block", blocks_at) - scale) / 1.5, level - scale]
            history += [at(prefix + name) - scale for name in LEVELS]
            history += [2 * np.tanh(2 * (level - at(prefix + name))) for name in LEVELS[:3]]
            history += [level / 4 - 1, 1 / (1 + level), at(prefix + "noise") + 1.5]
            days = at(prefix + "step", days_at)
            history += [1.5 * (days - level - np.tile(weekdays, 2)) * is_daily]
            for name in EARLIER_YEARS:
                then = at(prefix + name, origin_at)
                ahead = at(prefix + name, target_at).reshape(*shape, -1)
                history += [(then - scale) / 1.5]
                targets += [(ahead - scale[..., None]) / 1.5]
                targets += [1.5 * (ahead[..., 3:4] - then[:, None, 6:7])]
        history += [4 * at(name, positions(np.array([-1, 0]) * period)) for name in SPREADS]
        n_known = at("n_known")
        history += [np.isnan(at("count", days_at[:, -10:])), np.log1p(n_known) / 2 - 2]
        history += [np.isnan(at("last_year", origin_at[:, ::2])), 4 / (1 + n_known / period)]
        history += [np.clip(n_known / np.maximum(year * period, 1), 0, 6) / 3 * (year > 0)]
        history += [year / 50, is_daily, np.log(np.maximum(at("n_places"), 1)) / 2]
        history += [np.abs(weekdays).mean(axis=1, keepdims=True)]

        step_days = np.where(year > 0, self._step_days[series], 0)
        day = self._first_day[series] + (origins[:, None] - first - 1) * step_days
        target_days = day + horizons * step_days
        n_holidays = (target_days - NEW_YEAR) // _GREGORIAN_YEAR - (
            day - NEW_YEAR
        ) // _GREGORIAN_YEAR
        history += [_holidays(day[:, 0]), ~np.isnan(day)]
        weekday = np.take_along_axis(weekdays, (horizons - 1) % 7, axis=1)
        periods = horizons / period
        is_unknown = np.isnan(at("last_year", target_at).reshape(*shape, -1)[..., ::3])
        of_horizon = [periods / 8 - 1, np.log(periods) - 1, 2 / horizons - 1, weekday, n_holidays]
        targets += [_holidays(target_days), is_unknown, np.stack(of_horizon, axis=-1)]
        anchor = np.maximum(levels[0] + weekday, 0).astype(np.float32)
        return Inputs(_joined(history, (n_origins,)), _joined(targets, shape), anchor)

    def _weekday_effects(self, positions: Any, is_daily: Reals) -> Reals:
        """Return logarithms of the usual share of each weekday, from the one after the origin."""
        if not is_daily.any():
            return np.zeros((len(is_daily), 7), np.float32)
        # A day's share is known three days later.
        latest = np.array([-6, -5, -4, -3, -9, -8, -7])
        steps = latest[:, None] - 7 * np.arange(_WEEKDAY_WEEKS)
        shares = self._columns["weekday"][positions(steps.ravel())].reshape(-1, *steps.shape)
        n_known = (~np.isnan(shares)).sum(axis=-1)
        # With few weeks, the outbreak's own course could pass for a pattern, so shrink it to none.
        prior = 1 / (1 + n_known) ** 2
        means = (np.nansum(shares, axis=-1) + prior) / (n_known + prior)
        effects = np.log(means / means.mean(axis=1, keepdims=True)) * is_daily
        return np.asarray(effects, np.float32)
