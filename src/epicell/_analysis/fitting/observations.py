"""Columns of data, set on a model's time and matched with what they count."""

import datetime as dt
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epicell._analysis.fitting.priors import Reals
from epicell._errors import InputError, suggest
from epicell._inputs.cases import words
from epicell._inputs.cases.options import Reading
from epicell._inputs.cases.series import Series, read_series
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.dates import days_per
from epicell._inputs.tables import fold
from epicell._model.clock import Calendar, Clock
from epicell._model.definition import Definition
from epicell._results.outcome import Outcome

_WHOLE = ("all", "value", "cases", "casos", "total")


@dataclass(frozen=True)
class Observed:
    """The cells in some `states` at each time or, if `is_new`, the entries since its `start`.

    A value is NaN where it is missing.
    """

    name: str
    states: tuple[int, ...]
    is_new: bool
    times: Reals
    starts: Reals
    values: Reals

    def known(self) -> "Observed":
        kept = ~np.isnan(self.values)
        return replace(
            self, times=self.times[kept], starts=self.starts[kept], values=self.values[kept]
        )

    def of(self, outcome: Outcome, definition: Definition) -> Reals:
        """Return what some runs would have shown, by run and time."""
        if not self.is_new:
            return _at(outcome.counts[..., self.states].sum(axis=-1), self.times, definition.clock)
        inward = [b in self.states and a not in self.states for a, b in definition.transitions]
        so_far = outcome.flows[..., inward].sum(axis=-1).cumsum(axis=-1)
        return _at(so_far, self.times, definition.clock) - _at(
            so_far, self.starts, definition.clock
        )


def _at(series: Any, times: Reals, clock: Clock) -> Reals:
    """Between two steps, take the straight line."""
    places = np.clip(np.round(times / clock.step, 7), 0, clock.steps)
    before, after = np.floor(places).astype(np.intp), np.ceil(places).astype(np.intp)
    return np.asarray(
        series[:, before] + (series[:, after] - series[:, before]) * (places - before)
    )


def series_named(sheet: Sheet, name: str, said: Reading) -> Series:
    """Return a column of counts, or one location's, or those of the whole table."""
    if sheet.table.find(name) is not None:
        series = read_series(sheet, said | {"value": name})
        if series.about["layout"] != "across":
            return series
    series = read_series(sheet, said)
    places = series.table["location"]
    if chosen := [place for place in places.unique() if fold(place) == fold(name)]:
        return replace(series, table=series.table[places == chosen[0]], aggregates=[])
    if words.plain(name) in _WHOLE:
        return series
    known = [
        *(series.about["value"] if series.about["layout"] == "long" else ["cases"]),
        *places.unique(),
    ]
    known = known[series.about["layout"] == "wide" :]
    raise InputError(
        f"--observe: {series.name} has no column or location '{name}'. {suggest(name, known)}"
    )


def first_date(series: list[Series]) -> str:
    """Return the date of time 0 for a model that has none: one period before the data."""
    first = min(one.steps[0] - (1 if one.dated == "start" else one.period or 1) for one in series)
    return dt.date.fromordinal(max(1, round(first))).isoformat()


def model_times(times: Reals, is_dated: bool, calendar: Calendar, name: str) -> Reals:
    """Return the model's time for each date, or the numbers as they are."""
    if not is_dated:
        return times
    if not days_per(calendar.unit):
        raise InputError(
            f"{name}: it has dates, but the length of the model's '{calendar.unit}' is unknown. "
            "Give the model a 'unit' such as day or week."
        )
    dates = [dt.date.fromordinal(int(time)).isoformat() for time in times]
    return np.array([calendar.time_of(date) for date in dates], np.float64)


def observe(
    series: Series, name: str, target: str, definition: Definition, notes: list[str]
) -> Observed:
    is_new, states = _target(target, definition, f"--observe {name}")
    values, calendar = series.summed().reindex(series.steps).to_numpy(), definition.clock.calendar
    first = series.steps[0] - (series.period or np.diff(series.steps[:2]).sum() or 1)
    edges = np.append(np.round(first) if series.is_dated else first, series.steps)
    if is_new and series.is_dated and series.unit in ("week", "month"):
        if series.dated == "start":
            edges = np.append(series.steps, np.round(series.steps[-1] + (series.period or 0))) - 1
        elif not series.dated:
            notes.append(
                f"{series.name}: each date was taken for the end of its {series.unit}. If it is "
                "the start, add --dated start."
            )
    edges = model_times(edges, series.is_dated, calendar, series.name)
    if not series.is_dated and series.unit in ("week", "month", "year"):
        edges = edges - edges[0]
        notes.append(f"{series.name}: time 0 is one {series.unit} before the first count.")
    if (
        not series.is_dated
        and (own := days_per(series.unit))
        and (theirs := days_per(calendar.unit))
    ):
        edges = edges * own / theirs
    times, kept = edges[1:], edges[1:] > 0 if is_new else edges[1:] >= 0
    if early := int((~kept & ~np.isnan(values)).sum()):
        notes.append(
            f"{series.name}: counts of '{name}' before the model starts were left out: {early}."
        )
    if np.isnan(values[kept]).all():
        raise InputError(
            f"{series.name}: '{name}' has no count after the model's time 0. Check 'start'."
        )
    _refuse_far(series, edges, kept & ~np.isnan(values), definition.clock)
    if series.is_dated and edges[0] > min(edges[-1] - edges[0], definition.clock.until):
        notes.append(
            f"{series.name}: the counts begin at t = {times[0]:g}, long after the model starts "
            f"on {calendar.start}. Check its start date."
        )
    if (values[kept] < 0).any():
        time = series.shown(series.steps[kept][np.argmax(values[kept] < 0)])
        raise InputError(
            f"{series.name}: '{name}' is negative at {time}. Correct it, or leave it blank."
        )
    if np.median(np.diff(edges)) < definition.clock.step * 0.999:
        notes.append(
            f"{series.name}: the data are closer than the model's steps. Use a shorter --step."
        )
    if (places := series.table["location"].nunique() - len(series.aggregates)) > 1:
        notes.append(
            f"{series.name}: '{name}' was summed over {places} locations. --where picks one."
        )
    return Observed(name, states, is_new, times[kept], edges[:-1][kept], values[kept])


def _refuse_far(series: Series, edges: Reals, is_known: Reals, clock: Clock) -> None:
    """Refuse counts that the model only reaches by running on and on with nothing to fit.

    A model whose own `until` covers them may well be meant to settle first.
    """
    steps, times = series.steps[is_known], edges[1:][is_known]
    lead, end = edges[:-1][is_known][0], times[-1]
    if end <= clock.until:
        return
    if series.is_dated and lead > min(clock.until, 2 * (end - lead)):
        raise InputError(
            f"{series.name}: the counts begin on {series.shown(steps[0])}, far from the model's "
            f"start on {clock.calendar.start}. Correct 'start' or the dates. If that is meant, "
            f"raise 'until' to {math.ceil(end)} or more."
        )
    if not series.is_dated and lead > 10 * max(clock.until, end - lead):
        raise InputError(
            f"{series.name}: the counts begin at t = {times[0]:g}, far beyond the model's end at "
            f"t = {clock.until:g}. Count the times from the model's time 0. If that is meant, "
            f"raise 'until' to {math.ceil(end)} or more."
        )
    if series.is_dated:
        refuse_stray_dates(series.name, steps, times, clock)


def refuse_stray_dates(name: str, days: Reals, times: Reals, clock: Clock) -> None:
    """Refuse a gap that dwarfs the data, as a mistyped year leaves. `days` are sorted ordinals."""
    gaps = np.diff(times)
    if len(gaps) > 2 and gaps.max() > max(clock.until, 2 * (gaps.sum() - gaps.max())):
        first, last = (dt.date.fromordinal(int(day)) for day in days[gaps.argmax() :][:2])
        raise InputError(
            f"{name}: the dates jump from {first} to {last}, a gap longer than the model's run. "
            "Correct the date that is astray. If that is meant, raise 'until' to "
            f"{math.ceil(times[-1])} or more."
        )


def _target(text: str, definition: Definition, place: str) -> tuple[bool, tuple[int, ...]]:
    numbers, found = (
        {state.name: k for k, state in enumerate(definition.states)},
        re.match(r"(?i)new\s*:", text),
    )
    listed = text[found.end() :] if found else text
    names = [listed] if listed in numbers else [name.strip() for name in re.split("[+,]", listed)]
    for name in names:
        if name not in numbers:
            raise InputError(
                f"{place}: '{name}' is not a state. {suggest(name, numbers)} Write I, I+H or new:I."
            )
    states = tuple(sorted({numbers[name] for name in names}))
    if found and not any(b in states and a not in states for a, b in definition.transitions):
        raise InputError(f"{place}: no rule leads into {listed}. Name a state that cells enter.")
    return bool(found), states
