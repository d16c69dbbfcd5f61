"""Counts by time and place, with nothing counted twice and nothing missing taken for zero."""

import contextlib
import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epicell._errors import InputError
from epicell._inputs.cases import words
from epicell._inputs.cases.options import Reading
from epicell._inputs.cases.records import Records
from epicell._inputs.cases.rhythm import MONTHS, MOST_FILLED, Reals, find_rhythm
from epicell._inputs.cases.shape import find_shape
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.cases.totals import KEYS, find_aggregates, sum_rows, without_totals
from epicell._inputs.dates import parse_date


@dataclass(frozen=True)
class Series:
    """`table` has time, location and value. A time is a number, or the ordinal of a date.

    `steps` has every time that a complete series would have, and `period` is the time that a count
    covers, if they are evenly spaced. `aggregates` are the locations that sum the others.
    """

    name: str
    table: pd.DataFrame
    is_dated: bool
    unit: str
    period: float | None
    steps: Reals
    aggregates: list[str]
    about: dict[str, Any]
    notes: list[str]
    dated: str = ""
    """Whether a date is the start or the end of its period. It is empty if nothing says."""

    def wide(self) -> pd.DataFrame:
        """Return a row for each step and a column for each location."""
        found = self.table.pivot(index="time", columns="location", values="value")
        return found.reindex(self.steps)

    def summed(self) -> "pd.Series[float]":
        """Sum the places. Where nearly all report each time, one that does not leaves a gap."""
        parts = self.table[~self.table["location"].isin(self.aggregates)]
        groups, places = parts.groupby("time")["value"], parts["location"].nunique()
        is_panel = len(parts) >= 0.9 * places * groups.ngroups
        return groups.sum().where(groups.count() == (places if is_panel else groups.size()))

    def time_of(self, as_of: object) -> float:
        return _last_time(as_of, self.is_dated)

    def after(self, time: float, steps: int) -> float:
        """Return the time that comes some steps after one of the series."""
        assert self.period
        if not self.is_dated:
            return round(time + steps * self.period, 9)
        date = dt.date.fromordinal(round(time))
        if date.year > dt.MAXYEAR - 1 - steps * self.period / 365:
            raise InputError(
                f"{self.name}: the calendar ends too soon after {date}. Is it mistyped?"
            )
        if self.unit not in MONTHS:
            return time + steps * self.period
        shift = int(all(dt.date.fromordinal(int(own) + 1).day == 1 for own in self.steps))
        date += dt.timedelta(shift)  # The ends of months are a day before their firsts.
        year, month = divmod(12 * date.year + date.month - 1 + steps * MONTHS[self.unit], 12)
        return dt.date(year, month + 1, min(date.day, 28)).toordinal() - shift

    def shown(self, time: float) -> str | float:
        if self.is_dated:
            return dt.date.fromordinal(round(time)).isoformat()
        return int(time) if float(time).is_integer() else float(time)


def read_series(sheet: Sheet, said: Reading, as_of: object = None) -> Series:
    """Read the counts, as if the table had no row later than `as_of`."""
    shape = find_shape(sheet, said)
    records = Records(
        sheet, shape, said, None if as_of is None else lambda own: _last_time(as_of, own)
    )
    remarks, name = shape.remarks, sheet.table.name.removesuffix(", row")
    frame, last = _rows_until(records, as_of, name, remarks)
    frame = without_totals(frame, shape.groups, remarks)
    table = sum_rows(frame, shape.layout, [sheet.title(k) for k in shape.groups], remarks)
    unit, period, steps = find_rhythm(
        np.unique(table["time"]), records.times.is_dated, records.times.unit, shape.layout == "list"
    )
    if said.get("cumulative"):
        table = _differences(table, steps)
    elif any(words.is_running(sheet.names[k]) for k in shape.values):
        remarks.append(
            "the counts seem to be running totals. --cumulative makes new cases of them."
        )
    if (said.get("gaps") or ("zero" if shape.layout == "list" else "missing")) == "zero":
        if period and unit not in MONTHS and last - steps[-1] < MOST_FILLED:
            more = np.arange(1, (last - steps[-1]) / period + 1e-9)
            steps = np.append(steps, np.round(steps[-1] + period * more, 9))
        table = _with_zeros(table, steps, name)
    elif gaps := len(steps) - table["time"].nunique():
        remarks.append(
            f"times with no row were read as missing: {gaps:,}. If they had no cases, add --gaps "
            "zero."
        )
    remarks += _doubts(table, records.times.is_dated)
    aggregates = find_aggregates(table)
    remarks += [
        f"'{place}' is the sum of the others, so totals leave it out." for place in aggregates
    ]
    titles = [sheet.title(k) for k in shape.values]
    is_dropped = shape.layout == "wide" and not all(map(words.is_total, titles))
    about = {
        "layout": shape.layout,
        "time": [sheet.title(k) for k in sorted(shape.time.values())],
        "location": [sheet.title(k) for k in shape.places],
        "value": [title for title in titles if not (is_dropped and words.is_total(title))],
    }
    notes = [*sheet.table.notes, *(f"{name}: {remark}" for remark in remarks)]
    return Series(
        name,
        table,
        records.times.is_dated,
        unit,
        period,
        steps,
        aggregates,
        about,
        list(dict.fromkeys(notes)),
        "end" if records.times.unit in ("week", "month") else _dated(said, about, unit, steps),
    )


def _rows_until(
    records: Records, as_of: object, name: str, remarks: list[str]
) -> tuple[pd.DataFrame, float]:
    """Return the rows that have a time no later than `as_of`, and that time."""
    frame = records.frame
    if (undated := frame["time"].isna()).all():
        raise InputError(f"{name}: no row has a time. Name their column with --time.")
    if lost := frame["value"][undated].sum():
        remarks.append(f"counts with no time were left out: {lost:,.10g} in all.")
    last = _last_time(as_of, records.times.is_dated)
    if not (is_kept := frame["time"] <= last).any():
        raise InputError(f"--as-of {as_of}: {name} has no row that early. Give a later time.")
    return frame[is_kept], last


def _doubts(table: pd.DataFrame, is_dated: bool) -> Iterator[str]:
    leaps = np.diff(times := np.unique(table["time"]))
    if is_dated and len(leaps) > 1 and leaps.max() > max(730, leaps.sum() / 2):
        a, b = (dt.date.fromordinal(int(t)) for t in times[leaps.argmax() :][:2])
        yield f"nothing lies between {a} and {b}. Is one of them mistyped?"
    if negative := int((table["value"] < 0).sum()):
        yield f"negative counts were kept: {negative:,}."


def _last_time(as_of: object, is_dated: bool) -> float:
    if as_of is None:
        return math.inf
    with contextlib.suppress(ValueError):
        if is_dated and (date := parse_date(as_of)):
            return date.toordinal()
        if not is_dated and math.isfinite(time := float(str(as_of))):
            return time
    fix = "Write a date as 2024-03-30." if is_dated else "The table has no dates, so give a number."
    raise InputError(f"--as-of: '{as_of}' will not do. {fix}")


def _dated(said: Reading, about: dict[str, Any], unit: str, steps: Reals) -> str:
    is_first = unit in MONTHS and steps[0] > 0 and dt.date.fromordinal(int(steps[0])).day == 1
    is_start = is_first or any(map(words.is_week_start, about["time"]))
    return said.get("dated") or ("start" if is_start else "")


def _differences(table: pd.DataFrame, steps: Reals) -> pd.DataFrame:
    """The first total, and one after a gap, covers an unknown time, so it gives no count."""
    step = pd.Series(np.searchsorted(steps, table["time"] - 1e-7), table.index)
    follows = step.groupby(table["location"]).diff() == 1
    return table.assign(value=table.groupby("location")["value"].diff().where(follows))


def _with_zeros(table: pd.DataFrame, steps: Reals, name: str) -> pd.DataFrame:
    places = np.unique(table["location"])
    if len(steps) * len(places) > MOST_FILLED:
        raise InputError(
            f"{name}: {len(steps):,} times in {len(places):,} places are too many to fill with "
            "zeros. Look for a mistyped date, or choose larger places with --location."
        )
    every = pd.MultiIndex.from_product([steps, places], names=KEYS)
    rounded = table.assign(time=np.round(table["time"], 9)).set_index(KEYS)
    return rounded.reindex(every, fill_value=0.0).reset_index()
