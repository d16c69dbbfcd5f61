"""Decide how a table numbers its weeks: from Sunday as the CDC does, or from Monday (ISO)."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.evidence import Evidence
from epicell._inputs.cases.keys import FloatArray
from epicell._inputs.times import TimeOptions, Times
from epicell._messages import Message

_WEEK_53 = ("inputs.week-53-is-iso", "inputs.week-53-is-cdc")


def with_week_system(
    read: Callable[[TimeOptions], Times],
    calendar: TimeOptions,
    names: list[str],
    dates: FloatArray | None,
    evidence: Evidence,
) -> Times:
    """Read times with the system of weeks that the table shows, and record why.

    Args:
        read: Reads the times.
        names: The names of their columns.
        dates: Each row's date from another column, if there is one.
    """
    named = {vocabulary.week_system(name): name for name in names}
    likely = "iso" if "iso" in named else "cdc"
    times = read(replace(calendar, likely_weeks=likely))
    if not times.weeks:
        return times
    if calendar.weeks:
        evidence.obey("weeks", "weeks")
        return times
    if shown := [note for note in times.notes if note.code in _WEEK_53]:
        evidence.because("weeks", shown[0])
        return replace(times, notes=[note for note in times.notes if note not in shown])
    other = read(replace(calendar, weeks="cdc" if times.weeks == "iso" else "iso"))
    if (
        dates is not None
        and abs(lead := _share_within(other, dates) - _share_within(times, dates)) > 0.05
    ):
        times = other if lead > 0 else times
        evidence.because("weeks", Message("evidence.weeks-by-dates", system=_system(times)))
    elif times.weeks != likely:
        evidence.because("weeks", Message("evidence.weeks-by-form", system=_system(times)))
    elif likely in named:
        reason = Message("evidence.weeks-by-name", system=_system(times), name=named[likely])
        evidence.because("weeks", reason)
    else:
        evidence.because("weeks", Message("evidence.weeks-by-default"))
        # In most years the systems are a day apart. When a year starts on a Thursday, it is six.
        if (is_far := np.abs(other.values - times.values) > 1).any():
            year = dt.date.fromordinal(int(times.values[is_far].min())).year
            text = Message("evidence.which-weeks", year=year)
            evidence.doubt("weeks", text, {"weeks": "cdc"}, {"weeks": "iso"}, has_likelier=True)
    return times


def _share_within(weeks: Times, dates: FloatArray) -> float:
    """Return the share of the dates that fall in their row's week."""
    days_left = weeks.values - dates
    return float(((days_left >= 0) & (days_left <= 6)).mean())


def _system(times: Times) -> Message:
    return Message("evidence.iso-weeks" if times.weeks == "iso" else "evidence.cdc-weeks")
