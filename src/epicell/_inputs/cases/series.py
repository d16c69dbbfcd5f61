"""Counts by time and place, with nothing counted twice and nothing missing taken for zero."""

import contextlib
import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicell._errors import InputError, listing
from epicell._inputs.cases import words
from epicell._inputs.cases.options import Reading
from epicell._inputs.cases.records import Records
from epicell._inputs.cases.shape import find_shape
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.dates import parse_date

MOST_FILLED = 20_000_000
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_KEYS = ["time", "location"]
Reals = NDArray[np.float64]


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
        if self.unit not in _MONTHS:
            return time + steps * self.period
        shift = int(all(dt.date.fromordinal(int(own) + 1).day == 1 for own in self.steps))
        date += dt.timedelta(shift)  # The ends of months are a day before their firsts.
        year, month = divmod(12 * date.year + date.month - 1 + steps * _MONTHS[self.unit], 12)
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
    remarks, name = shape.remarks, sheet.table.name
    frame = records.frame
    if (undated := frame["time"].isna()).all():
        raise InputError(f"{name}: no row has a time. Name their column with --time.")
    if lost := frame["value"][undated].sum():
        remarks.append(f"counts with no time were left out: {lost:,.10g} in all.")
    last = _last_time(as_of, records.times.is_dated)
    if not (is_kept := frame["time"] <= last).any():
        raise InputError(f"--as-of {as_of}: {name} has no row that early. Give a later time.")
    frame = _without_totals(frame[is_kept], shape.groups, remarks)
    table = _summed(frame, shape.layout, [sheet.title(k) for k in shape.groups], remarks)
    unit, period, steps = _rhythm(
        np.unique(table["time"]), records.times.is_dated, records.times.unit, shape.layout == "list"
    )
    if said.get("cumulative"):
        table = _differences(table, steps)
    elif any(words.is_running(sheet.names[k]) for k in shape.values):
        remarks.append(
            "the counts seem to be running totals. --cumulative makes new cases of them."
        )
    if (said.get("gaps") or ("zero" if shape.layout == "list" else "missing")) == "zero":
        if period and unit not in _MONTHS and last - steps[-1] < MOST_FILLED:
            more = np.arange(1, (last - steps[-1]) / period + 1e-9)
            steps = np.append(steps, np.round(steps[-1] + period * more, 9))
        table = _with_zeros(table, steps, name)
    elif gaps := len(steps) - table["time"].nunique():
        remarks.append(
            f"times with no row were read as missing: {gaps:,}. If they had no cases, add --gaps "
            "zero."
        )
    leaps = np.diff(times := np.unique(table["time"]))
    if records.times.is_dated and len(leaps) > 1 and leaps.max() > max(730, leaps.sum() / 2):
        a, b = (dt.date.fromordinal(int(t)) for t in times[leaps.argmax() :][:2])
        remarks.append(f"nothing lies between {a} and {b}. Is one of them mistyped?")
    if negative := int((table["value"] < 0).sum()):
        remarks.append(f"negative counts were kept: {negative:,}.")
    aggregates = _aggregates(table)
    remarks += [
        f"'{place}' is the sum of the others, so totals leave it out." for place in aggregates
    ]
    about = {
        "layout": shape.layout,
        "time": [sheet.title(k) for k in sorted(shape.time.values())],
        "location": [sheet.title(k) for k in shape.places],
        "value": [sheet.title(k) for k in shape.values],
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
    is_first = unit in _MONTHS and steps[0] > 0 and dt.date.fromordinal(int(steps[0])).day == 1
    is_start = is_first or any(map(words.is_week_start, about["time"]))
    return said.get("dated") or ("start" if is_start else "")


def _is_total(labels: "pd.Series[Any]") -> "pd.Series[bool]":
    return labels.isin([label for label in labels.unique() if words.is_total(label)])


def _without_totals(frame: pd.DataFrame, groups: list[int], remarks: list[str]) -> pd.DataFrame:
    """Drop a total of the places. Keep a total over ages or the like, in place of its parts."""
    if (is_sum := _is_total(frame["location"])).any() and not is_sum.all():
        printed, counted = frame["value"][is_sum].sum(), frame["value"][~is_sum].sum()
        labels, frame = frame["location"][is_sum].unique(), frame[~is_sum]
        label = f"'{labels[0]}'" + f", like {len(labels) - 1} more," * (len(labels) > 1)
        agrees = (
            ""
            if math.isclose(printed, counted) or len(labels) > 1
            else f" It has {printed:,.10g}, and the rest {counted:,.10g}."
        )
        remarks.append(f"{label} was left out, so that nobody is counted twice.{agrees}")
    totalled = [k for k in groups if _is_total(frame[k]).any()]
    keys = [
        *_KEYS,
        *(k for k in groups if k not in totalled and _splits_totals(frame, k, totalled)),
    ]
    for k in totalled:
        is_sum = _is_total(frame[k])
        covered = (
            (is_sum & frame["value"].notna()).groupby([frame[key] for key in keys]).transform("any")
        )
        has_parts = (~is_sum).groupby([frame[key] for key in keys]).transform("any")
        frame = frame[np.where(covered | ~has_parts, is_sum, ~is_sum)]
    return frame


def _splits_totals(frame: pd.DataFrame, column: int, totalled: list[int]) -> bool:
    """A label that is blank on the rows of totals, such as a note, does not part them."""
    return all((frame[column][_is_total(frame[k])] != "").any() for k in totalled)


def _summed(
    frame: pd.DataFrame, layout: str, labels: list[str], remarks: list[str]
) -> pd.DataFrame:
    groups = frame.groupby(_KEYS)["value"]
    table, known, rows = groups.sum(min_count=1).reset_index(), groups.count(), groups.size()
    if layout != "list" and len(table) < len(frame):
        over = f", over {listing(labels)}. --where can pick some" if labels else ""
        remarks.append(f"rows with the same time and location were summed{over}.")
    if partial := int(((known > 0) & (known < rows)).sum()):
        remarks.append(f"sums that lack a missing count, and so may be too low: {partial:,}.")
    return table


def _rhythm(
    times: Reals, is_dated: bool, unit: str, is_list: bool
) -> tuple[str, float | None, Reals]:
    """Return the unit, the period and the complete series of times."""
    gaps = np.round(np.diff(times), 9)
    if is_dated and len(times) > 1 and gaps.min() >= 28 and (months := _months(times)) is not None:
        apart = int(np.gcd.reduce(np.searchsorted(months, times))) if len(times) > 3 else 1
        unit = next((name for name, own in _MONTHS.items() if own == apart), "month")
        return unit, 365.25 / 12 * _MONTHS[unit], months[:: _MONTHS[unit]]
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
    every = pd.MultiIndex.from_product([steps, places], names=_KEYS)
    rounded = table.assign(time=np.round(table["time"], 9)).set_index(_KEYS)
    return rounded.reindex(every, fill_value=0.0).reset_index()


def _aggregates(table: pd.DataFrame) -> list[str]:
    """Find a place, such as the nation among its states, that has the sum of the rest."""
    totals = table.groupby("location")["value"].sum()
    if len(totals) < 3 or not totals.max() > 0:
        return []
    if words.is_nation(str(totals.idxmax())) and totals.max() > 0.4 * totals.sum():
        return [str(totals.idxmax())]
    is_largest = table["location"] == totals.idxmax()
    own = table[is_largest].set_index("time")["value"].dropna()
    rest = table[~is_largest].groupby("time")["value"].sum().reindex(own.index, fill_value=0)
    # Among a few places, one may be near the sum of the others by chance.
    slack = 0.03 if len(totals) > 5 else 0
    is_near = ((own - rest).abs() <= slack * own + 1e-9)[own > 0]
    return [str(totals.idxmax())] if len(is_near) > 2 and is_near.mean() >= 0.9 else []
