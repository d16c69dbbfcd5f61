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
from epicell._inputs.time_labels import TimeLabel, parse_time_label
from epicell._messages import Message

SPREADSHEET_EPOCH = dt.date(1899, 12, 30).toordinal()
_SERIAL_RANGE = (15_000, 75_000)
"""The days from 1941 to 2105, as spreadsheets number them."""
_ONE_DECIMAL = re.compile(r"\d{4}[.,]\d")
RowError = Callable[[int, Message], InputError]
"""Makes the error for an entry of a column, given its index and what is wrong."""


@dataclass(frozen=True)
class Times:
    """Numbers in a `unit` that may be unknown or, if `is_dated`, the ordinals of dates.

    A week or a month has the date of its last day. A missing time is NaN.
    """

    values: NDArray[np.float64]
    is_dated: bool = False
    unit: str = ""
    notes: list[Message] = field(default_factory=list)
    weeks: str = ""
    """The system by which numbered weeks were dated, cdc or iso, if there are any."""
    swapped: str = ""
    """An entry whose day and month were swapped back, if a spreadsheet had swapped any."""


@dataclass(frozen=True)
class TimeOptions:
    """What is known of the times. `order` is day, month or as-stored, and `weeks` is cdc or iso."""

    order: str | None = None
    weeks: str | None = None
    year: int | None = None
    title_year: int | None = None
    """A year in the file's title, for times that have none."""
    likely_weeks: str = "cdc"
    """The system of weeks whose labels do not show their own."""


def label_of(text: str, hint: str) -> TimeLabel | None:
    """Return the time that a text spells, counting the plain numbers that are dates.

    Those are 20240331, 202413, 2024.13 and a spreadsheet's serial numbers. `hint` is the kind of
    time that the column's name suggests.
    """
    if hint == "week" and re.fullmatch(r"(19|20)\d[,. \xa0]\d{3}", text):  # As thousands: 202,413.
        text = text[:3] + text[4:]
    if not (match := re.fullmatch(r"([0-9]{1,8})([.,][0-9]*)?", text)):
        return parse_time_label(text)
    number, is_integer = int(match[1]), not (match[2] or "").strip(".,0")
    if (
        hint in ("week", "month")
        and len(match[1]) == 4
        and re.fullmatch(r"[.,]\d\d?", match[2] or "")
    ):
        return None if is_integer else TimeLabel(hint, number, int(match[2][1:]))
    year, rest = divmod(number, 10 ** max(len(match[1]) - 4, 0))
    if is_integer and 1900 <= year <= 2100:
        if len(match[1]) == 8 and 1 <= rest // 100 <= 12 and 1 <= rest % 100 <= 31:
            return TimeLabel("date", year, *divmod(rest, 100))
        if len(match[1]) == 6 and 1 <= rest <= 53:
            return TimeLabel("month_or_week", year, rest)
    if hint in ("date", "day", "week", "month") and _SERIAL_RANGE[0] <= number <= _SERIAL_RANGE[1]:
        date = dt.date.fromordinal(SPREADSHEET_EPOCH + number)
        return TimeLabel("date", date.year, date.month, date.day)
    if is_integer and hint in ("week", "month"):
        return TimeLabel(hint, 0, number)
    return None


def read_times(
    texts: Sequence[str],
    hint: str,
    years: Sequence[int] | None,
    options: TimeOptions,
    error_at: RowError,
) -> Times:
    """Read a column of times, in which an empty text is missing.

    `years` has a year for each entry that lacks one. Each distinct entry is parsed once, and an
    error points at the first row that has it.
    """
    years = [options.year or 0] * len(texts) if years is None else years
    keys = list(zip(texts, years, strict=True))
    # Going backwards leaves each key with its first row.
    rows = dict(zip(reversed(keys), range(len(keys) - 1, -1, -1), strict=True))
    rows = {key: rows[key] for key in dict.fromkeys(keys) if key[0]}
    # Where week 1 is 2024.01, a 2024.1 is week 10, whose last zero was lost.
    is_padded = any(re.fullmatch(r"\d{4}[.,]0[1-9]", text) for text, _ in rows)
    labels = {
        key: label_of(key[0] + "0" * bool(is_padded and _ONE_DECIMAL.fullmatch(key[0])), hint)
        for key in rows
    }
    if any(labels.values()):
        if stray := next((key for key, label in labels.items() if not label), None):
            raise error_at(rows[stray], Message("inputs.not-a-date", text=stray[0]))
        column = _LabelColumn(hint, options, error_at)
        entries = {
            rows[key]: (key[0], label._replace(year=label.year or key[1]))
            for key, label in labels.items()
            if label
        }
        by_row = column.read(entries)
        values = {key: by_row[row] for key, row in rows.items()}
        scale = column.is_dated, column.unit, column.notes, column.weeks, column.swapped
    else:
        mark, values = decimal_mark(text for text, _ in rows) or ".", {}
        for key, row in rows.items():
            if (number := parse_number(key[0], mark)) is None or not np.isfinite(number):
                raise error_at(row, Message("inputs.not-a-time", text=key[0]))
            values[key] = number
        scale = False, hint if hint in ("day", "year") else "", [], "", ""
    return Times(np.array([values.get(key, np.nan) for key in keys]), *scale)


class _LabelColumn:
    """Turns a column's labels into times, settling what they leave open for all of them at once.

    Its `entries` are a text and its label, by the first row that has it.
    """

    def __init__(self, hint: str, options: TimeOptions, error_at: RowError) -> None:
        self.hint, self.options, self.error_at = hint, options, error_at
        self.is_dated, self.unit, self.notes = True, "", list[Message]()
        self.weeks = self.swapped = ""

    def read(self, entries: dict[int, tuple[str, TimeLabel]]) -> dict[int, float]:
        """Return each entry's date as an ordinal, or its plain number if none has a year."""
        day_first, pair = self._is_day_first(entries), self._month_or_week(entries)
        labels, swapped = {}, self._swapped_rows(entries, day_first)
        for row, (_, label) in entries.items():
            if row in swapped:
                label = label._replace(first=label.second, second=label.first)
            if label.kind == "ambiguous":
                month, day = label[2:][:: -1 if day_first else 1]
                label = TimeLabel("date", label.year, month, day)
            labels[row] = label._replace(kind=pair) if label.kind == "month_or_week" else label
        kinds = {"day" if label.second else label.kind for label in labels.values()}
        units = {"week" if kind == "iso" else kind for kind in kinds}
        self.unit = units.pop() if len(units) == 1 else ""
        if not any(label.year or label.second for label in labels.values()):
            numbers = self._week_numbers(labels)
            if not self.options.title_year or self.unit == "day" or max(numbers.values()) > 53:
                self.is_dated = False
                return numbers
        if not any(label.year for label in labels.values()) and (year := self.options.title_year):
            labels = {row: label._replace(year=year) for row, label in labels.items()}
            self.notes.append(Message("inputs.year-from-title", year=year))
        system, ordinals = self._week_system(list(labels.values())), {}
        for row, label in labels.items():
            if not label.year:
                raise self.error_at(row, Message("inputs.no-year", text=entries[row][0]))
            try:
                ordinals[row] = float(_last_day(label, system).toordinal())
            except (ValueError, OverflowError):
                message = Message("inputs.not-in-calendar", text=entries[row][0])
                raise self.error_at(row, message) from None
        return ordinals

    def _is_day_first(self, entries: dict[int, tuple[str, TimeLabel]]) -> bool:
        """Tell the order of dates such as 3/4/2024, from one with a number above 12."""
        ambiguous = {row: entry for row, entry in entries.items() if entry[1].kind == "ambiguous"}
        if self.options.order in ("day", "month") or not ambiguous:
            return self.options.order == "day"
        by_day = [row for row, (_, label) in ambiguous.items() if label.first > 12]
        by_month = [row for row, (_, label) in ambiguous.items() if label.second > 12]
        if by_day and by_month:
            examples = {"day_first": entries[by_day[0]][0], "month_first": entries[by_month[0]][0]}
            message = Message("inputs.mixed-date-orders", **examples)
            raise self.error_at(max(by_day[0], by_month[0]), message)
        swappable = [row for row, (_, label) in ambiguous.items() if label.first != label.second]
        if swappable and not by_day and not by_month:
            message = Message("inputs.ambiguous-date", text=entries[swappable[0]][0])
            raise self.error_at(swappable[0], message)
        return bool(by_day)

    def _swapped_rows(self, entries: dict[int, tuple[str, TimeLabel]], day_first: bool) -> set[int]:
        """Find the dates whose day and month a spreadsheet swapped.

        One that expects the other order turns 3/4 into the wrong date, and leaves 13/4 as text. So
        every date that is stored as one has a day up to 12, and every text has a day above it.
        """
        stored = {row: label for row, (_, label) in entries.items() if label.kind == "date"}
        typed = [label for _, label in entries.values() if label.kind == "ambiguous"]
        moved = [row for row, label in stored.items() if label.first != label.second]
        if (
            self.options.order == "as-stored"
            or not (moved and typed)
            or any(label.second > 12 for label in stored.values())
            or any(max(label.first, label.second) <= 12 for label in typed)
        ):
            return set()
        months = {(label.year, label.second if day_first else label.first) for label in typed}
        as_stored = {(label.year, label.first) for label in stored.values()}
        swapped_back = {(label.year, label.second) for label in stored.values()}
        if len(months | swapped_back) > len(months | as_stored):
            return set()
        self.swapped = entries[moved[0]][0]
        return set(moved)

    def _month_or_week(self, entries: dict[int, tuple[str, TimeLabel]]) -> str:
        """Tell whether 2024-03 is a month or a week."""
        pairs = [entry for entry in entries.values() if entry[1].kind == "month_or_week"]
        if self.hint in ("week", "month") or not pairs:
            return self.hint
        if self.options.weeks or any(label.first > 12 for _, label in pairs):
            return "week"
        if len({label.year for _, label in pairs}) == 1:
            self.notes.append(Message("inputs.read-as-month", text=pairs[0][0]))
        return "month"

    def _week_system(self, labels: list[TimeLabel]) -> str:
        """Return cdc (MMWR weeks, from Sunday) or iso (ISO 8601 weeks, from Monday).

        The two disagree on which years have a week 53, so such a week can show which was used.
        """
        weeks = [week for week in labels if week.kind in ("week", "iso") and 1 < week.year < 9999]
        is_iso = any(week.kind == "iso" for week in weeks)
        system = self.options.weeks or ("iso" if is_iso else self.options.likely_weeks)
        self.weeks = system if weeks else ""
        long_years = sorted({week.year for week in weeks if week.first == 53})

        def years_without_53(name: str) -> list[int]:
            return [year for year in long_years if epiweeks.Year(year, name).totalweeks() < 53]

        if years := years_without_53(system):
            other = "iso" if system == "cdc" else "cdc"
            if not self.options.weeks and not years_without_53(other):
                code = "inputs.week-53-is-iso" if other == "iso" else "inputs.week-53-is-cdc"
                self.notes.append(Message(code, year=years[0]))
                self.weeks = other
                return other
            self.notes.append(Message("inputs.week-53-carried", year=years[0]))
        return system

    def _week_numbers(self, labels: dict[int, TimeLabel]) -> dict[int, float]:
        """Count on past New Year, where a season's weeks run up to the last and start again."""
        numbers = [label.first for label in labels.values()]
        per_year = {"week": 52, "month": 12}.get(self.unit)
        drops = [k for k in range(1, len(numbers)) if numbers[k] < numbers[k - 1]]
        if per_year and len(drops) == 1 and numbers[-1] < numbers[0] and numbers[drops[0]] == 1:
            last = numbers[drops[0] - 1]
            if last in (per_year, 53) and numbers[0] - numbers[-1] > (self.unit == "week"):
                numbers[drops[0] :] = [number + last for number in numbers[drops[0] :]]
                code = "inputs.weeks-restart" if self.unit == "week" else "inputs.months-restart"
                self.notes.append(Message(code, last=last))
        return dict(zip(labels, map(float, numbers), strict=True))


def _last_day(label: TimeLabel, system: str) -> dt.date:
    """Return a date, or the last day of a month or of a week."""
    kind, year, first, second = label
    if kind == "date":
        return dt.date(year, first, second)
    if kind == "month":
        return dt.date(year, first, calendar.monthrange(year, first)[1])
    if kind == "day" or not 1 <= first <= 53:
        raise ValueError
    start = epiweeks.Week(year, 1, system).startdate()
    return start + dt.timedelta(7 * (first - 1) + (second or 7) - 1)
