"""The inputs of a network of version 1. None of them rests on a count after the origin.

A logarithm is always that of 1 + a count.
"""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicell._neural.forecasting.panel import Indices, Panel, Reals, forward_fill

MAX_HORIZON = 26  # The longest that the network is trained for.
_PADDING = (112, 160)  # Missing steps round each series, so that no offset reaches into another.
_RECENT = np.arange(-23, 1)  # The offsets from the origin of single counts,
_BLOCKS = np.arange(-100, -20, 4)  # and of the means of four.
_NEAR_ORIGIN = np.array([-12, -8, -5, -3, -2, -1, 0, 2])  # Earlier years are read at these offsets,
_NEAR_TARGET = np.arange(-6, 7, 2)  # and at these from the target.
_YEAR_DISCOUNT = 0.8  # The weight of an earlier year, relative to the one after it.
_EARLIER_YEARS = ("last_year", "years_mean", "years_log_mean", "years_max")


class Batch(NamedTuple):
    """Examples to train on, a row for each.

    Attributes:
        level: The logarithm of the last known count, from which a forecast departs.
        scale: The logarithm of the mean of the last 104 steps.
        truth: The count at the target.
    """

    inputs: Reals
    level: Reals
    scale: Reals
    truth: Reals


def _trailing_mean(values: Reals, steps: int) -> Reals:
    return pd.DataFrame(values).rolling(steps, min_periods=1).mean().to_numpy()


def _earlier_years(values: Reals, season: float) -> list[Reals]:
    """Return the `_EARLIER_YEARS`: logarithms that sum up the same time in up to nine years."""
    n_years = min(len(values) / season, 10) if season else 0
    lags = np.round(season * np.arange(1, n_years)).astype(int)
    if not len(lags):
        return [np.full(values.shape, np.nan)] * len(_EARLIER_YEARS)
    years = np.full((len(lags), *values.shape), np.nan)
    for year, lag in zip(years, lags, strict=True):
        year[lag:] = values[: len(values) - lag]
    weights = _YEAR_DISCOUNT ** np.arange(len(lags))[:, None, None] * ~np.isnan(years)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    known = np.nan_to_num(years)
    mean, log_mean = (weights * known).sum(axis=0), (weights * np.log1p(known)).sum(axis=0)
    return [np.log1p(years[0]), np.log1p(mean), log_mean, np.log1p(np.fmax.reduce(years))]


def _statistics(values: Reals, season: float) -> dict[str, Reals]:
    """Return running statistics of some series, as logarithms by time and place.

    At any time they rest on the counts up to it or, for earlier years, up to a year before it.
    """
    filled, year = forward_fill(values), round(season) or 52
    earlier = dict(zip(_EARLIER_YEARS, _earlier_years(filled, season), strict=True))
    return earlier | {
        "level": np.log1p(filled),
        "block": np.log1p(_trailing_mean(filled, 4)),
        "scale": np.log1p(_trailing_mean(values, 104)),
        "this_year": np.log1p(_trailing_mean(filled, year)),
        "max": np.log1p(np.fmax.accumulate(values)),
        "usual_year": np.log1p(_trailing_mean(np.expm1(earlier["years_mean"]), year)),
    }


def _panel_columns(panel: Panel) -> dict[str, Reals]:
    """Return all that the inputs are read from, by place and padded time.

    Statistics of the sum of all the panel's places have the prefix "all_".
    """
    values = np.pad(panel.values, (_PADDING, (0, 0)), constant_values=np.nan)
    filled = forward_fill(values)
    n_places = (~np.isnan(filled)).sum(axis=1, keepdims=True)
    has_total = (n_places > 0) & ~np.isnan(values).all(axis=1, keepdims=True)
    total = np.where(has_total, np.nansum(filled, axis=1, keepdims=True), np.nan)
    columns = _statistics(values, panel.season)
    columns |= {f"all_{name}": column for name, column in _statistics(total, panel.season).items()}
    columns |= {
        "scale": np.where(np.isnan(columns["scale"]), columns["level"], columns["scale"]),
        "count": values,
        "weekday_effect": (np.log1p(values) - _trailing_mean(np.log1p(values), 7)) * panel.is_daily,
        "n_known": np.cumsum(~np.isnan(values), axis=0),
        "n_places": n_places,
        "season": np.array(panel.season),
        "is_daily": np.array(panel.is_daily),
    }
    return {
        name: np.broadcast_to(column, values.shape).T.astype(np.float32)
        for name, column in columns.items()
    }


class Features:
    """The series of some panels laid end to end, so that one index names a place and a time.

    Attributes:
        starts: The index of each place at time 0. Adding a time to it gives that time's.
    """

    def __init__(self, panels: Sequence[Panel]) -> None:
        parts = [_panel_columns(panel) for panel in panels]
        self._columns = {
            name: np.concatenate([part[name].ravel() for part in parts]) for name in parts[0]
        }
        sizes = np.array([len(series) for part in parts for series in part["count"]])
        self.starts = np.cumsum(sizes) - sizes + _PADDING[0]

    def counts(self, indices: Indices) -> Reals:
        return self._columns["count"][indices]

    def has_begun(self, indices: Indices) -> NDArray[np.bool_]:
        """Tell whether each place has had a count by then."""
        return np.asarray(self._columns["n_known"][indices] > 0)

    def level(self, indices: Indices) -> Reals:
        """Return the logarithm of the last known count."""
        return self._columns["level"][indices]

    def batch(self, origins: Indices, horizons: Indices) -> Batch:
        scale, truth = self._columns["scale"][origins], self.counts(origins + horizons)
        return Batch(self.inputs(origins, horizons), self.level(origins), scale, truth)

    def inputs(self, origins: Indices, horizons: Indices) -> Reals:
        """Return a row for each origin and its horizon, with each input scaled to about 1."""
        horizon = horizons[:, None]

        def at(name: str, offsets: Any = 0) -> Reals:
            return np.asarray(self._columns[name][origins[:, None] + offsets])

        season, n_known = at("season"), at("n_known")
        near_target = horizon + np.append(_NEAR_TARGET, [-1, 1])
        offsets = np.hstack([np.tile(_NEAR_ORIGIN, (len(origins), 1)), near_target])
        # More than a year ahead, even last year's count is in the future. Adding NaN hides it.
        mask = np.where(offsets > np.round(season), np.nan, 0).astype(np.float32)
        parts = []
        for prefix in ("", "all_"):
            level, scale = at(prefix + "level"), at(prefix + "scale")
            recent = at(prefix + "level", _RECENT)
            parts += [(recent[:, :-1] - level) / 1.5, 2 * np.diff(recent[:, -9:])]
            parts += [(at(prefix + "block", _BLOCKS) - scale) / 1.5, level - scale]
            parts += [at(prefix + name) - scale for name in ("max", "this_year", "usual_year")]
            parts += [level / 4 - 1, 1 / (1 + level)]
            parts += [(at(prefix + name, offsets) + mask - scale) / 1.5 for name in _EARLIER_YEARS]
        # The effects of the origin's weekday and of the target's, over the last four weeks.
        for latest in (0, -(-horizon % 7)):
            effects = at("weekday_effect", latest - np.arange(0, 28, 7))
            with warnings.catch_warnings(action="ignore"):  # The mean of no counts is NaN.
                parts.append(2 * np.nanmean(effects, axis=1, keepdims=True))
        # A missing input becomes 0, so these say what is missing and how much history there is.
        parts += [np.isnan(at("count", _RECENT[-12:])), np.log1p(n_known) / 2 - 2]
        parts += [np.isnan(at("last_year", offsets[:, ::2]) + mask[:, ::2])]
        parts += [np.clip(n_known / np.maximum(season, 1), 0, 6) / 3 * (season > 0), season / 50]
        parts += [at("is_daily"), np.log(np.maximum(at("n_places"), 1)) / 2]
        parts += [horizon / 8 - 1, np.log(horizon) - 1.5, 2 / horizon - 1]
        return np.clip(np.nan_to_num(np.hstack(parts, dtype=np.float32)), -6, 6)
