"""Running statistics of a panel's series, from which the network's inputs are read.

At any time they rest on the counts up to it or, for earlier years, up to a year before it. A
logarithm is always that of 1 + a count. A daily series is summed up by its means over seven days,
so that it looks like a weekly one.
"""

import numpy as np

from epicell._neural.forecasting.panel import WEEKS_A_YEAR, Panel, Reals, forward_fill

EARLIER_YEARS = ("last_year", "years_mean", "years_log_mean", "years_max")
LEVELS = ("max", "year_max", "season_max", "quarter", "half_year", "this_year", "usual_year")
SPREADS = ("growth", "slow_growth", "leaders", "slow_leaders", "spread", "height", "height_spread")

_YEAR_DISCOUNT = 0.8  # The weight of an earlier year, relative to the one after it.
_MAX_YEARS = 9
_FUTURE = 64  # The steps past the last count that are kept, for their earlier years.
_SCALE_PERIODS = 104
_NOISE_PERIODS = 12
_SMALL_COUNT = 10  # A place with this count has half a say in the figures across places.


def is_shared(name: str) -> bool:
    """Tell whether a statistic is one for all the places, and so has one column."""
    return name.startswith("all_") or name in (*SPREADS, "n_places")


def steps_per_period(panel: Panel) -> int:
    """Return the steps in the period by which statistics go: a week of days, or else one step."""
    return 7 if panel.is_daily else 1


def periods_per_year(panel: Panel) -> float:
    """Return the periods in a year, or 0 if that is not known."""
    return WEEKS_A_YEAR if panel.is_daily else panel.season


def lagged(values: Reals, steps: int) -> Reals:
    """Return, at each time, the values of some steps earlier."""
    result = np.full(values.shape, np.nan, values.dtype)
    result[steps:] = values[: max(len(values) - steps, 0)]
    return result


def trailing_mean(values: Reals, steps: int) -> Reals:
    """Return the mean of the known values in the last steps, or NaN if there is none."""

    def trailing_sum(terms: Reals) -> Reals:
        sums = terms.cumsum(axis=0, dtype=np.float64)
        sums[steps:] -= sums[: max(len(sums) - steps, 0)].copy()
        return np.asarray(sums)

    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore", divide="ignore"):
        n_known = trailing_sum(is_known)
        return np.where(n_known > 0, trailing_sum(np.where(is_known, values, 0)) / n_known, np.nan)


def trailing_max(values: Reals, steps: int) -> Reals:
    covered = 1
    while covered < steps:
        shift = min(covered, steps - covered)
        values, covered = np.fmax(values, lagged(values, shift)), covered + shift
    return values


def _earlier_years(means: Reals, year: float, period: int) -> list[Reals]:
    """Return the `EARLIER_YEARS`: logarithms that sum up the same time in the years before."""
    lags = period * np.round(year * np.arange(1, _MAX_YEARS + 1)).astype(int)
    if not len(lags := lags[(lags > 0) & (lags < len(means))]):
        return [np.full(means.shape, np.nan)] * len(EARLIER_YEARS)
    years = np.array([lagged(means, lag) for lag in lags])
    weights = _YEAR_DISCOUNT ** np.arange(len(lags))[:, None, None] * ~np.isnan(years)
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    known = np.where(np.isnan(years), 0, years)
    mean, log_mean = (weights * known).sum(axis=0), (weights * np.log1p(known)).sum(axis=0)
    return [np.log1p(years[0]), np.log1p(mean), log_mean, np.log1p(np.fmax.reduce(years))]


def _period_means(values: Reals, period: int) -> Reals:
    return forward_fill(values if period == 1 else trailing_mean(values, period).clip(0))


def _of_series(values: Reals, year: float, period: int) -> dict[str, Reals]:
    """Return the statistics of each series by itself."""
    means, n_year = _period_means(values, period), round(year) or 52

    def log_mean(of: Reals, periods: int) -> Reals:
        return np.asarray(np.log1p(trailing_mean(of, periods * period).clip(0)))

    level, scale = np.log1p(means), log_mean(values, _SCALE_PERIODS)
    earlier = dict(zip(EARLIER_YEARS, _earlier_years(means, year, period), strict=True))
    bends = level - 2 * lagged(level, period) + lagged(level, 2 * period)
    return earlier | {
        "level": level,
        "step": np.log1p(forward_fill(values)),
        "scale": np.where(np.isnan(scale), level, scale),
        "block": log_mean(means, 4),
        "max": np.fmax.accumulate(level),
        "year_max": trailing_max(level, n_year * period),
        "season_max": trailing_max(level, 16 * period),
        "quarter": log_mean(means, 13),
        "half_year": log_mean(means, 26),
        "this_year": log_mean(means, n_year),
        "usual_year": log_mean(np.expm1(earlier["years_mean"]), n_year),
        "noise": np.log(trailing_mean(np.abs(bends), _NOISE_PERIODS * period).clip(0) + 0.02),
    }


def _across_places(values: Reals, period: int) -> dict[str, Reals]:
    """Return the `SPREADS`: how the typical place is growing, and those that are furthest on."""
    means = _period_means(values, period)
    level = np.log1p(means)
    height = level - np.log1p(trailing_mean(means, _SCALE_PERIODS * period).clip(0))
    growth, slow_growth = level - lagged(level, period), (level - lagged(level, 3 * period)) / 3
    size = means + lagged(means, period)
    weights = size / (size + 2 * _SMALL_COUNT) + 0.01

    def mean(terms: Reals, weights: Reals = weights) -> Reals:
        weights = np.where(np.isnan(terms + weights), 0, weights)
        with np.errstate(invalid="ignore"):
            total = np.nansum(terms * weights, axis=1, keepdims=True)
            return np.asarray(total / weights.sum(axis=1, keepdims=True))

    # Places are judged by their height some periods ago, or noise would make leaders seem to grow.
    leading = weights * np.exp(2 * lagged(height, 3 * period).clip(-4, 4))
    figures = [mean(growth), mean(slow_growth), mean(growth, leading), mean(slow_growth, leading)]
    figures += [mean(np.abs(slow_growth - figures[1])), mean(height) / 4]
    figures += [mean(np.abs(height - mean(height))) / 2]
    return dict(zip(SPREADS, figures, strict=True))


def _weekday_shares(values: Reals) -> Reals:
    """Return each day's count over the mean of the week round it."""
    # A mean that is centred on the day is not misled by growth. It is known three days later.
    centred = np.full(values.shape, np.nan)
    centred[:-3] = trailing_mean(values, 7)[3:]
    return np.asarray((values + 0.5) / (centred.clip(0) + 0.5))


def panel_statistics(panel: Panel, max_places: int | None) -> dict[str, Reals]:
    """Return the statistics by time and place, for the first `max_places`.

    Time 0 is the step before the panel's first, and the times go on past its last. Statistics of
    the sum of the places have the prefix "all_".
    """
    period, year = steps_per_period(panel), periods_per_year(panel)
    future = _FUTURE + 6 * period
    padded = np.pad(panel.values, ((1, future), (0, 0)), constant_values=np.nan)
    parts, values = np.delete(padded, panel.totals, axis=1), padded[:, :max_places]
    filled = forward_fill(parts)
    is_reported = ~np.isnan(parts).all(axis=1, keepdims=True)
    total = np.where(is_reported, np.nansum(filled, axis=1, keepdims=True), np.nan)
    both = _of_series(np.hstack([values, total]), year * (not panel.ignores_years), period)
    statistics = {name: columns[:, :-1] for name, columns in both.items()}
    statistics |= {f"all_{name}": columns[:, -1:] for name, columns in both.items()}
    return (
        statistics
        | _across_places(parts, period)
        | {
            "count": values,
            "weekday": _weekday_shares(values)
            if panel.is_daily
            else np.ones(values.shape, np.float32),
            "n_known": np.cumsum(~np.isnan(values), axis=0),
            "n_places": (~np.isnan(filled)).sum(axis=1, keepdims=True),
        }
    )
