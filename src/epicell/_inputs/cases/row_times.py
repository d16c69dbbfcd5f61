"""Read the times of a table's rows, from one column or from several."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import epiweeks
import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.keys import FloatArray, combine
from epicell._inputs.cases.sheet import NUMBER, TIME, Sheet, kind_of
from epicell._inputs.columns import Column, factorize
from epicell._inputs.dates import as_datetime64
from epicell._inputs.tables import Table, fold_name
from epicell._inputs.time_labels import MONTHS
from epicell._inputs.times import TimeOptions, Times, label_of, read_times
from epicell._messages import Message

Years = NDArray[np.int32]
_TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d.*")
_MAX_WITH_CLOCK = 5000


def years_in(table: Table, column: int) -> Years:
    """Return a column of years, with 0 where one is missing."""
    return np.nan_to_num(table.numbers(column, blanks=True)).clip(0, 9999).astype(np.int32)


def read_entries(
    table: Table, texts: Column, hint: str, years: Years | None, calendar: TimeOptions, *, top: bool
) -> Times:
    """Read each distinct entry once. Errors name its row, or the header if it is at the `top`."""
    if texts.n_distinct > _MAX_WITH_CLOCK:  # Times of day make nearly every entry distinct.
        texts = Column.from_codes([_TIME_OF_DAY.sub("", t) for t in texts.labels], texts.codes)
    rows, codes = factorize(texts.codes if years is None else combine(texts.codes, years))
    entries = ["" if vocabulary.is_unknown(text) else text for text in texts.take(rows)]

    def error_at(entry: int, message: Message) -> InputError:
        if top:
            return InputError(Message("cases.in-header", table.name, problem=message))
        return table.error(rows[entry], message)

    by_entry = None if years is None else years[rows].tolist()
    times = read_times(entries, hint, by_entry, calendar, error_at)
    return replace(times, values=times.values[codes])


def row_times(
    table: Table, roles: Mapping[str, int], calendar: TimeOptions, dates: FloatArray | None = None
) -> Times:
    """Return each row's time. Rows with none are numbered from 1.

    `roles` are as `TimeColumnFinder` gives them. `dates` are the rows' dates from another column.
    """
    if not roles:
        return Times(np.arange(1.0, len(table) + 1))
    if "day" in roles:
        parts = [table.columns[roles[role]] for role in ("year", "month", "day")]
        rows, codes = factorize(combine(*(part.codes for part in parts)))
        texts = [
            f"{y}-{MONTHS.get(fold_name(m), m)}-{d}" if y and m and d else ""
            for y, m, d in zip(*(part.take(rows) for part in parts), strict=True)
        ]
        joined = Column.from_codes(texts, codes)
        return read_entries(table, joined, "date", None, calendar, top=False)
    column = roles.get("time", roles.get("year", 0))
    years = years_in(table, roles["year"]) if roles.keys() >= {"time", "year"} else None
    hint = vocabulary.time_hint(table.header[column]) if table.header else ""
    if years is not None and hint not in ("week", "month", "date"):
        hint = "week"
    elif hint in ("", "time"):
        hint = "date"
    if years is not None and hint == "week":
        years = _years_of_weeks(table.columns[column], years, dates)
    return read_entries(table, table.columns[column], hint, years, calendar, top=False)


def _years_of_weeks(column: Column, years: Years, dates: FloatArray | None) -> Years:
    """Give the week that spans New Year its own year, where rows have the year of their day."""
    labels = [label_of(text, "week") for text in column.labels]
    weeks = np.array([label.first if label else 0 for label in labels])[column.codes]
    if dates is not None:
        months = as_datetime64(np.nan_to_num(dates), "M")
        year, month = np.divmod(months.astype(np.int64) + 12 * 1970, 12)
        is_last, is_first = (weeks >= 52) & (month == 0), (weeks == 1) & (month == 11)
        return np.where(year == years, years - is_last + is_first, years).astype(np.int32)

    def has_53(year: int) -> bool:
        return any(epiweeks.Year(year, system).totalweeks() == 53 for system in ("cdc", "iso"))

    with_53 = [year for year in np.unique(years[weeks == 53]).tolist() if 2 < year < 9999]
    # Had the year run to its end, it would have a week 52 as well.
    ended = set(np.unique(years[weeks == 52]).tolist())
    strays = [year for year in with_53 if has_53(year - 1) > has_53(year) and year not in ended]
    return np.asarray(years - ((weeks == 53) & np.isin(years, strays)), np.int32)


def column_times(
    sheet: Sheet,
    table: Table,
    columns: Sequence[int],
    year_column: int | None,
    calendar: TimeOptions,
    context: str,
) -> Times:
    """Return the time of each count, row after row, in a table that has a column for each time.

    `context` is the text round the header, which may say that plain numbers are weeks.
    """
    names = [sheet.names[k] or str(n + 1) for n, k in enumerate(columns)]
    above, years = sheet.years_above(), None
    if year_column is not None:
        years = np.repeat(years_in(table, year_column), len(columns))
    elif above:
        years = np.tile(np.array([above[k] for k in columns], np.int32), len(table))
    is_weekly = years is not None or calendar.weeks or re.search("week|semana", fold_name(context))
    is_monthly = years is not None and len(names) == 12 and not calendar.weeks
    hint = "month" if is_monthly else "week" if is_weekly else "date"
    texts = Column.from_codes(names, np.tile(np.arange(len(names), dtype=np.int32), len(table)))
    return read_entries(table, texts, hint, years, calendar, top=True)


def tentative_times(sheet: Sheet, roles: Mapping[str, int], calendar: TimeOptions) -> Times | None:
    """Return the times of all the rows as evidence, passing over what is no time.

    They are None if the columns cannot be read.
    """
    key = ("times", *roles.items(), calendar)
    if key not in sheet.cache:
        columns, sheet.cache[key] = list(sheet.table.columns), None
        for k in roles.values():
            if columns[k].n_distinct <= _MAX_WITH_CLOCK:
                texts = [t if kind_of(t) in (NUMBER, TIME) else "" for t in columns[k].labels]
                columns[k] = Column.from_codes(texts, columns[k].codes)
        with contextlib.suppress(InputError):
            sheet.cache[key] = row_times(replace(sheet.table, columns=columns), roles, calendar)
    times: Times | None = sheet.cache[key]
    return times


def dates_in(sheet: Sheet, column: int, calendar: TimeOptions) -> FloatArray | None:
    """Return a column's days as ordinals, or None if it holds something else."""
    times = tentative_times(sheet, {"time": column}, calendar)
    return times.values if times and times.is_dated and times.unit == "day" else None
