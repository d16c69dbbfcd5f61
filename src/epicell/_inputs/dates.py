"""Calendar dates, and their relation to a model's time."""

import calendar
import datetime as dt
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._messages import Message

EPOCH = dt.date(1970, 1, 1).toordinal()
"""The ordinal of the day from which NumPy counts."""
# By the unit's length in days.
_UNIT_NAMES = {
    1 / 86_400_000: "millisecond milisegundo ms",
    1 / 24: "hour hora",
    1.0: "day día dia",
    7.0: "week semana",
    14.0: "fortnight quincena",
    365.25 / 12: "month mes meses",
    365.25 / 4: "quarter trimestre",
    365.25: "year año",
}


def as_datetime64(ordinals: NDArray[Any], unit: str) -> NDArray[Any]:
    """Return the ordinals of dates as NumPy's days (D), months (M), years (Y) or seconds (s)."""
    days = np.asarray(ordinals - EPOCH).astype("datetime64[D]")
    return days.astype(f"datetime64[{unit}]")


def days_per(unit: str) -> float | None:
    """Return the length in days of a unit named in English or Spanish, if it has one."""
    name = unit.casefold()
    for days, names in _UNIT_NAMES.items():
        if {name, name.removesuffix("s")} & set(names.split()):
            return days
    return None


def parse_date(value: object) -> dt.date | None:
    """Return the date that `value` is, or that it spells year first, or else None.

    A ValueError, whose argument is a `Message`, refuses a date that is impossible or ambiguous.
    """
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    match = re.fullmatch(r"(\d{4})([-/])(\d\d?)\2(\d\d?)([T ]00:00(:00)?Z?)?", str(value).strip())
    if match:
        year, month, day = int(match[1]), int(match[3]), int(match[4])
        if not year:
            raise ValueError(Message("inputs.year-zero"))
        if not 1 <= month <= 12:
            raise ValueError(Message("inputs.month-out-of-range"))
        if not 1 <= day <= calendar.monthrange(year, month)[1]:
            raise ValueError(Message("inputs.day-out-of-range"))
        return dt.date(year, month, day)
    if re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", str(value).strip()):
        raise ValueError(Message("inputs.day-or-month-first"))
    return None
