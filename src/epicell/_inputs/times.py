"""Read a column of times. What one entry leaves open, the rest of the column often settles."""

import calendar
import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import epiweeks
import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.numbers import decimal_mark, parse_number
from epicell._inputs.stamps import Stamp, read_stamp

_SPREADSHEET_ZERO = dt.date(1899, 12, 30).toordinal()
_SERIALS = (15_000, 75_000)
"""The days from 1941 to 2105, as spreadsheets number them."""
Blame = Callable[[int, str], InputError]


@dataclass(frozen=True)
class Times:
    """Numbers in a `unit` that may be unknown or, if `is_dated`, the ordinals of dates.

    A week or a month has the date of its last day. A missing time is NaN.
    """

    values: NDArray[np.float64]
    is_dated: bool = False
    unit: str = ""
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Calendar:
    """What the user said of the times. `order` is day or month, and `weeks` is cdc or iso."""

    order: str | None = None
    weeks: str | None = None
    year: int | None = None
    title_year: int | None = None
    """A year in the file's title, for times that have none."""


def stamp_of(text: str, hint: str) -> Stamp | None:
    """Also read the plain numbers that are dates. `hint` is what the column's name suggests."""
    if not (found := re.fullmatch(r"([0-9]{1,8})([.,][0-9]*)?", text)):
        return read_stamp(text)
    number, is_whole = int(found[1]), not (found[2] or "").strip(".,0")
    year, rest = divmod(number, 10 ** max(len(found[1]) - 4, 0))
    if is_whole and 1900 <= year <= 2100:
        if len(found[1]) == 8 and 1 <= rest // 100 <= 12 and 1 <= rest % 100 <= 31:
            return Stamp("date", year, *divmod(rest, 100))
        if len(found[1]) == 6 and 1 <= rest <= 53:
            return Stamp("pair", year, rest)
    if hint in ("date", "day", "week", "month") and _SERIALS[0] <= number <= _SERIALS[1]:
        date = dt.date.fromordinal(_SPREADSHEET_ZERO + number)
        return Stamp("date", date.year, date.month, date.day)
    if is_whole and hint in ("week", "month"):
        return Stamp(hint, 0, number)
    return None


def read_times(
    texts: Sequence[str], hint: str, years: Sequence[int] | None, said: Calendar, blame: Blame
) -> Times:
    """Read texts, of which the empty ones are missing. `years` serves those that have none."""
    keys = list(zip(texts, [said.year or 0] * len(texts) if years is None else years, strict=True))
    rows = dict(zip(reversed(keys), range(len(keys) - 1, -1, -1), strict=True))
    rows = {key: rows[key] for key in dict.fromkeys(keys) if key[0]}
    stamps = {key: stamp_of(key[0], hint) for key in rows}
    if any(stamps.values()):
        if odd := next((key for key, stamp in stamps.items() if not stamp), None):
            raise blame(
                rows[odd], f"'{odd[0]}' is not a date or a week, as the others are. Correct it."
            )
        column = _Column(hint, said, blame)
        known = {
            rows[key]: (key[0], stamp._replace(year=stamp.year or key[1]))
            for key, stamp in stamps.items()
            if stamp
        }
        by_row = column.read(known)
        found, shape = {key: by_row[row] for key, row in rows.items()}, column.shape()
    else:
        mark, found = decimal_mark(text for text, _ in rows) or ".", {}
        for key, row in rows.items():
            if (number := parse_number(key[0], mark)) is None or not np.isfinite(number):
                raise blame(
                    row, f"'{key[0]}' is not a time. Write a number, or a date as 2024-03-31."
                )
            found[key] = number
        shape = False, hint if hint in ("day", "year") else "", []
    return Times(np.array([found.get(key, np.nan) for key in keys]), *shape)


class _Column:
    """Entries are a text and its stamp, by the first row that has it."""

    def __init__(self, hint: str, said: Calendar, blame: Blame) -> None:
        self.hint, self.said, self.blame = hint, said, blame
        self.is_dated, self.unit, self.remarks = True, "", list[str]()

    def shape(self) -> tuple[bool, str, list[str]]:
        return self.is_dated, self.unit, self.remarks

    def read(self, entries: dict[int, tuple[str, Stamp]]) -> dict[int, float]:
        day_first, pair = self._is_day_first(entries), self._pair_kind(entries)
        stamps = {}
        for row, (_, stamp) in entries.items():
            if stamp.kind == "either":
                month, day = stamp[2:][:: -1 if day_first else 1]
                stamp = Stamp("date", stamp.year, month, day)
            stamps[row] = stamp._replace(kind=pair) if stamp.kind == "pair" else stamp
        kinds = {"day" if s.second else s.kind.replace("iso", "week") for s in stamps.values()}
        self.unit = kinds.pop() if len(kinds) == 1 else ""
        if not any(s.year for s in stamps.values()) and not any(s.second for s in stamps.values()):
            numbers = self._numbered(stamps)
            if not self.said.title_year or self.unit == "day" or max(numbers.values()) > 53:
                self.is_dated = False
                return numbers
        if not any(stamp.year for stamp in stamps.values()) and (year := self.said.title_year):
            stamps = {row: stamp._replace(year=year) for row, stamp in stamps.items()}
            self.remarks.append(f"the year {year} was taken from the title. --year can change it.")
        system, found = self._week_system(list(stamps.values())), {}
        for row, stamp in stamps.items():
            if not stamp.year:
                raise self.blame(row, f"'{entries[row][0]}' has no year. Give it with --year.")
            try:
                found[row] = float(_date(stamp, system).toordinal())
            except (ValueError, OverflowError):
                raise self.blame(
                    row, f"'{entries[row][0]}' is not in the calendar. Correct it."
                ) from None
        return found

    def _is_day_first(self, entries: dict[int, tuple[str, Stamp]]) -> bool:
        unclear = {row: entry for row, entry in entries.items() if entry[1].kind == "either"}
        if self.said.order or not unclear:
            return self.said.order == "day"
        by_day = [row for row, (_, stamp) in unclear.items() if stamp.first > 12]
        by_month = [row for row, (_, stamp) in unclear.items() if stamp.second > 12]
        if by_day and by_month:
            raise self.blame(
                max(by_day[0], by_month[0]),
                f"'{unclear[by_day[0]][0]}' has the day first and '{unclear[by_month[0]][0]}' the "
                "month. Write all the dates in one way.",
            )
        swappable = [row for row, (_, stamp) in unclear.items() if stamp.first != stamp.second]
        if swappable and not by_day and not by_month:
            raise self.blame(
                swappable[0],
                f"'{unclear[swappable[0]][0]}' is ambiguous: no date shows whether the day or the "
                "month comes first. Add --date-order day-first or --date-order month-first.",
            )
        return bool(by_day)

    def _pair_kind(self, entries: dict[int, tuple[str, Stamp]]) -> str:
        pairs = [entry for entry in entries.values() if entry[1].kind == "pair"]
        if self.hint in ("week", "month") or not pairs:
            return self.hint
        if self.said.weeks or any(stamp.first > 12 for _, stamp in pairs):
            return "week"
        if len({stamp.year for _, stamp in pairs}) == 1:
            self.remarks.append(
                f"'{pairs[0][0]}' was read as a month. For a week, add --weeks cdc or --weeks iso."
            )
        return "month"

    def _week_system(self, stamps: list[Stamp]) -> str:
        weeks = [s for s in stamps if s.kind in ("week", "iso") and 1 < s.year < 9999]
        system = self.said.weeks or ("iso" if any(s.kind == "iso" for s in weeks) else "cdc")

        def surplus(name: str) -> list[int]:
            lasts = {s.year for s in weeks if s.first == 53}
            return sorted(y for y in lasts if epiweeks.Year(y, name).totalweeks() < 53)

        if not self.said.weeks and surplus(system) and not surplus(other := _OTHER[system]):
            self.remarks.append(
                f"{surplus(system)[0]} has a week 53, so the weeks are {_NAMES[other]}."
            )
            return other
        if years := surplus(system):
            self.remarks.append(
                f"{years[0]} has 52 weeks, so its week 53 is the next year's first."
            )
        return system

    def _numbered(self, stamps: dict[int, Stamp]) -> dict[int, float]:
        """Count on past New Year, where a season's weeks run up to the last and start again."""
        numbers, year = [s.first for s in stamps.values()], {"week": 52, "month": 12}.get(self.unit)
        drops = [k for k in range(1, len(numbers)) if numbers[k] < numbers[k - 1]]
        if year and len(drops) == 1 and numbers[-1] < numbers[0] and numbers[drops[0]] == 1:
            last = numbers[drops[0] - 1]
            if last in (year, 53) and numbers[0] - numbers[-1] > (self.unit == "week"):
                numbers[drops[0] :] = [number + last for number in numbers[drops[0] :]]
                self.remarks.append(
                    f"the {self.unit}s start again after {last}, and were counted on."
                )
        return dict(zip(stamps, map(float, numbers), strict=True))


_OTHER = {"cdc": "iso", "iso": "cdc"}
_NAMES = {"cdc": "epidemiological ones, from Sunday", "iso": "ISO's, from Monday"}


def _date(stamp: Stamp, system: str) -> dt.date:
    kind, year, first, second = stamp
    if kind == "date":
        return dt.date(year, first, second)
    if kind == "month":
        return dt.date(year, first, calendar.monthrange(year, first)[1])
    if kind == "day" or not 1 <= first <= 53:
        raise ValueError
    start = epiweeks.Week(year, 1, system).startdate()
    return start + dt.timedelta(7 * (first - 1) + (second or 7) - 1)
