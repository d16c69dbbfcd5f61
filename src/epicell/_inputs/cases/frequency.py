"""Infer the frequency of a table's times: daily, weekly, monthly and so on."""

import datetime as dt

import numpy as np

from epicell._inputs.cases.keys import FloatArray

MAX_FILLED_ROWS = 20_000_000
"""The most times, or times and places, to fill in. A mistyped year can ask for far more."""
MONTHS_PER_UNIT = {"month": 1, "quarter": 3, "year": 12}


def infer_frequency(
    times: FloatArray, is_dated: bool, unit: str, is_list: bool
) -> tuple[str, float | None, FloatArray]:
    """Return the unit, the period and the complete series of some sorted, distinct times.

    The period is None if the times are uneven. A line list skips the days without cases, so its
    period is the greatest common divisor of the gaps, and not the smallest of them.
    """
    gaps = np.round(np.diff(times), 9)
    may_be_months = is_dated and len(times) > 1 and gaps.min() >= 28
    if may_be_months and (months := _month_grid(times)) is not None:
        months_apart = int(np.gcd.reduce(np.searchsorted(months, times))) if len(times) > 3 else 1
        unit = {length: name for name, length in MONTHS_PER_UNIT.items()}.get(months_apart, "month")
        return unit, 365.25 / 12 * MONTHS_PER_UNIT[unit], months[:: MONTHS_PER_UNIT[unit]]
    if not len(gaps):
        return unit, {"week": 7.0, "month": 365.25 / 12}.get(unit, 1.0) if is_dated else 1.0, times
    period = float(gaps.min())
    if is_list or unit in ("week", "month") or (is_dated and np.median(gaps) < 5):
        divisor = float(np.gcd.reduce(gaps.astype(np.int64))) if (gaps % 1 == 0).all() else period
        period = divisor if divisor == 7 and is_dated else min(divisor, 1.0)
    unit = {1: "day", 7: "week"}.get(int(period), "") if is_dated else unit
    count = round((times[-1] - times[0]) / period)
    is_even = np.allclose(gaps / period, np.round(gaps / period), 0, 1e-6)
    if not is_even or count > MAX_FILLED_ROWS or (not is_list and np.median(gaps) > 4 * period):
        return "" if is_dated else unit, None, times
    return unit, period, np.round(times[0] + period * np.arange(count + 1), 9)


def _month_grid(times: FloatArray) -> FloatArray | None:
    """Return all the months, if the dates are on one day of each, or on its last."""
    dates = [dt.date.fromordinal(int(time)) for time in times]
    # The last day of a month is the day before a first.
    for shift in (0, 1):
        shifted = [date + dt.timedelta(shift) for date in dates if date < dt.date.max]
        if len({date.day for date in shifted}) == 1 and shifted[0].day <= 28:
            first, last = (12 * date.year + date.month - 1 for date in (shifted[0], shifted[-1]))
            days = [dt.date(k // 12, k % 12 + 1, shifted[0].day) for k in range(first, last + 1)]
            return np.array([day.toordinal() - shift for day in days], np.float64)
    return None


def first_odd_day(dates: FloatArray) -> int | None:
    """Return the first date that is not on the usual weekday, if only a few are not."""
    days = np.unique(dates[~np.isnan(dates)]).astype(np.int64)
    is_usual = days % 7 == np.bincount(days % 7).argmax()
    return None if is_usual.all() or is_usual.mean() < 0.75 else int(days[~is_usual][0])
