"""Find how a table's times are spaced."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

MOST_FILLED = 20_000_000
MONTHS = {"month": 1, "quarter": 3, "year": 12}
Reals = NDArray[np.float64]


def find_rhythm(
    times: Reals, is_dated: bool, unit: str, is_list: bool
) -> tuple[str, float | None, Reals]:
    """Return the unit, the period and the complete series of times."""
    gaps = np.round(np.diff(times), 9)
    if is_dated and len(times) > 1 and gaps.min() >= 28 and (months := _months(times)) is not None:
        apart = int(np.gcd.reduce(np.searchsorted(months, times))) if len(times) > 3 else 1
        unit = next((name for name, own in MONTHS.items() if own == apart), "month")
        return unit, 365.25 / 12 * MONTHS[unit], months[:: MONTHS[unit]]
    if not len(gaps):
        return unit, {"week": 7.0, "month": 365.25 / 12}.get(unit, 1.0) if is_dated else 1.0, times
    period = float(gaps.min())
    if is_list or unit in ("week", "month") or (is_dated and np.median(gaps) < 5):
        whole = float(np.gcd.reduce(gaps.astype(np.int64))) if (gaps % 1 == 0).all() else period
        period = whole if whole == 7 and is_dated else min(whole, 1.0)
    unit = {1: "day", 7: "week"}.get(int(period), "") if is_dated else unit
    count = round((times[-1] - times[0]) / period)
    is_even = np.allclose(gaps / period, np.round(gaps / period), 0, 1e-6)
    if not is_even or count > MOST_FILLED or (not is_list and np.median(gaps) > 4 * period):
        return "" if is_dated else unit, None, times
    return unit, period, np.round(times[0] + period * np.arange(count + 1), 9)


def _months(times: Reals) -> Reals | None:
    """Return all the months, if the dates are on one day of each, or on its last."""
    dates = [dt.date.fromordinal(int(time)) for time in times]
    for shift in (0, 1):
        moved = [date + dt.timedelta(shift) for date in dates if date < dt.date.max]
        if len({date.day for date in moved}) == 1 and moved[0].day <= 28:
            first, last = (12 * date.year + date.month - 1 for date in (moved[0], moved[-1]))
            days = [dt.date(k // 12, k % 12 + 1, moved[0].day) for k in range(first, last + 1)]
            return np.array([day.toordinal() - shift for day in days], np.float64)
    return None
