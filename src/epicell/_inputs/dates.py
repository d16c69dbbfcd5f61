"""Calendar dates, and their relation to a model's time."""

import datetime as dt
import re

_DAYS = {
    1 / 86_400_000: "millisecond milisegundo ms",
    1 / 24: "hour hora",
    1.0: "day día dia",
    7.0: "week semana",
    14.0: "fortnight quincena",
    365.25 / 12: "month mes meses",
    365.25 / 4: "quarter trimestre",
    365.25: "year año",
}


def days_per(unit: str) -> float | None:
    """Return the length in days of a unit named in English or Spanish, if it has one."""
    name = unit.casefold()
    for days, names in _DAYS.items():
        if {name, name.removesuffix("s")} & set(names.split()):
            return days
    return None


def parse_date(value: object) -> dt.date | None:
    """Return the date that `value` is, or spells year first. Raise ValueError if it is not real."""
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    found = re.fullmatch(r"(\d{4})([-/])(\d\d?)\2(\d\d?)([T ]00:00(:00)?Z?)?", str(value).strip())
    if found:
        return dt.date(int(found[1]), int(found[3]), int(found[4]))
    if re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", str(value).strip()):
        raise ValueError("day and month could be swapped")
    return None
