"""The counts that a forecast is made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[Any]
Indices = NDArray[np.int64]

DAYS_A_YEAR = 365.25
WEEKS_A_YEAR = DAYS_A_YEAR / 7

_MIN_TUNING_TIMES = 40  # A table with fewer times, or
_MIN_TUNING_COUNTS = 100  # fewer counts, is not tuned on.


@dataclass(frozen=True)
class Panel:
    """Counts on even times, with what is known of their calendar, their totals and their revisions.

    Attributes:
        values: The counts by time and place, NaN where missing.
        season: The steps in a year, or 0.
        is_daily: Whether the steps are days. Then `season` is 0, and a year has 365 of them.
        ignores_years: Whether the user has said that a daily series has no seasons.
        first_day: The ordinal of the last day of the first step, if the times are dates.
        totals: The positions of the places that sum others.
        first_reports: For a table with versions, by age, time and place: each count as it stood
            when the table ended `age` steps after it. It is NaN where no version shows that.
    """

    values: Reals
    season: float = 0.0
    is_daily: bool = False
    first_day: int | None = None
    totals: tuple[int, ...] = ()
    first_reports: Reals | None = None
    ignores_years: bool = False


def forward_fill(values: Reals) -> Reals:
    """Carry each place's last known count over its gaps."""
    if not (is_missing := np.isnan(values)).any():
        return values
    rows = np.where(is_missing, 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def n_training_counts(values: Reals) -> int:
    """Return how many counts follow an earlier one, or 0 if that is too little to tune on."""
    n_counts = int(((~np.isnan(values)).sum(axis=0) - 1).clip(0).sum())
    is_enough = len(values) >= _MIN_TUNING_TIMES and n_counts >= _MIN_TUNING_COUNTS
    return n_counts if is_enough and (values > 0).any() else 0
