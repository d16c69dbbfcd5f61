"""Decide what a time with no row means: no cases, no report, or a part of the next count."""

import datetime as dt
from dataclasses import replace

import numpy as np

from epicell._errors import InputError
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.frequency import MAX_FILLED_ROWS, first_odd_day
from epicell._inputs.cases.keys import FloatArray
from epicell._inputs.cases.records import Records
from epicell._inputs.columns import Column
from epicell._inputs.tables import Table
from epicell._messages import Message


def with_zeros(records: Records, steps: FloatArray, name: str) -> Records:
    """Add a count of 0 for each time and place that has no row."""
    n_places = records.place.n_distinct
    if len(steps) * n_places > MAX_FILLED_ROWS:
        raise InputError(Message("cases.too-many-zeros", name, times=len(steps), places=n_places))
    values = np.zeros((len(steps), n_places))
    values[np.searchsorted(steps, records.time - 1e-7), records.place.codes] = records.value
    places = np.tile(np.arange(n_places, dtype=np.int32), len(steps))
    place = Column.from_codes(records.place.labels, places)
    return Records(
        np.repeat(steps, n_places), values.ravel(), place, np.zeros_like(places, np.intp), {}
    )


def _days_covered(days: FloatArray) -> FloatArray | None:
    """If reports come on the same few weekdays, return the days that each follows the last by."""
    weekdays = np.unique(days % 7)
    expected = np.isin(np.arange(days[0], days[-1] + 1) % 7, weekdays).sum()
    if not 2 <= len(weekdays) <= 6 or len(days) < 3 * len(weekdays) or len(days) < 0.85 * expected:
        return None
    return np.diff(weekdays, prepend=weekdays[-1] - 7)[np.searchsorted(weekdays, days % 7)]


def seem_carried(records: Records, evidence: Evidence) -> bool:
    """Tell whether daily counts come on fixed weekdays, and hold the days since the last report."""
    days, codes = np.unique(records.time, return_inverse=True)
    if (covered := _days_covered(days)) is None:
        return False
    counts = np.bincount(codes, np.nan_to_num(records.value))
    longest = np.flatnonzero(covered[1:-1] == covered.max()) + 1
    usual = (covered[longest - 1] + covered[longest + 1]).mean() / 2
    ratio, beside = covered.max() / usual, (counts[longest - 1] + counts[longest + 1]).sum() / 2
    # A report after a weekend that holds its cases is larger than those beside it.
    if (ratio > 1.6 or covered.min() == 1) and not counts[longest].sum() > np.sqrt(ratio) * beside:
        return False
    text = Message("evidence.fixed-weekdays", count=len(np.unique(days % 7)))
    evidence.doubt("time", text, {"gaps": "carried"}, {"gaps": "missing"}, has_likelier=True)
    return True


def carried(records: Records, is_dated: bool) -> Records:
    """Let each count cover the time since its place's last one."""
    known = np.flatnonzero(~np.isnan(records.value))
    known = known[np.lexsort((records.time[known], records.place.codes[known]))]
    follows, since = np.diff(records.place.codes[known]) == 0, np.full(len(records), np.nan)
    days = np.unique(records.time)
    if is_dated and (covered := _days_covered(days)) is not None:
        since[known] = (days - covered)[np.searchsorted(days, records.time[known])]
    since[known[1:][follows]] = records.time[known[:-1][follows]]
    return replace(records, since=since)


def odd_date(records: Records, table: Table) -> Message | None:
    """Name the first date of a weekly table that is not on its usual weekday, if just a few are."""
    if (day := first_odd_day(records.time)) is None:
        return None
    line = int(table.lines[records.row[np.argmax(records.time == day)]])
    return Message("cases.odd-date", line=line, date=dt.date.fromordinal(day))
