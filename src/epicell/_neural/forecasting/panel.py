"""The counts that a forecast is made from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[Any]
Indices = NDArray[np.int64]

WEEKS_A_YEAR = 365.25 / 7


@dataclass(frozen=True)
class Panel:
    """Counts on even times, with what is known of their calendar, their totals and their revisions.

    Attributes:
        values: The counts by time and place, NaN where missing.
        season: The steps in a year, or 0.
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
