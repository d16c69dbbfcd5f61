"""Series of counts, placed on a model's time and matched with the states that they count."""

import contextlib
import datetime as dt
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from epicell._analysis.fitting.priors import Reals
from epicell._errors import AmbiguousTableError, InputError
from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.options import ANY_COLUMN, ReadOptions, conditions, merged
from epicell._inputs.cases.questions import read_series
from epicell._inputs.cases.series import CaseSeries
from epicell._inputs.cases.sheet import Sheet
from epicell._inputs.dates import days_per
from epicell._inputs.tables import fold_name
from epicell._messages import Message, option, suggest
from epicell._model.clock import Calendar, Clock
from epicell._results.outcome import Outcome

_NEW = re.compile(r"(?i)^new\s*:")
_WHOLE_TABLE_NAMES = ("all", "value", "cases", "casos", "total")
_DATES_TAKEN_AS_ENDS = {"week": "fits.dates-end-weeks", "month": "fits.dates-end-months"}
_TIME_ZERO_BEFORE_COUNTS = {
    "week": "fits.time-zero-week-before",
    "month": "fits.time-zero-month-before",
    "year": "fits.time-zero-year-before",
}


class Observable(Protocol):
    """What a fit to counts reads of a model. A `Definition` is one."""

    @property
    def states(self) -> Sequence[Any]:
        """Each has a `name`, which is empty if it cannot be observed."""

    @property
    def transitions(self) -> Sequence[tuple[int, int]]: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def infected(self) -> frozenset[int]: ...


@dataclass(frozen=True)
class ObservedSeries:
    """One series of counts, in the model's time.

    Attributes:
        name: Its column or location in the data.
        states: The states that it counts.
        is_incidence: Whether it counts the entries into those states between each of
            `period_starts` and its time. If not it is a prevalence: the cells in them at each time.
        values: The counts, with NaN where one is missing.
    """

    name: str
    states: tuple[int, ...]
    is_incidence: bool
    times: Reals
    period_starts: Reals
    values: Reals

    def without_missing(self) -> "ObservedSeries":
        kept = ~np.isnan(self.values)
        times, starts, values = self.times[kept], self.period_starts[kept], self.values[kept]
        return replace(self, times=times, period_starts=starts, values=values)

    def measure(self, outcome: Outcome, definition: Observable) -> Reals:
        """Return this series as it is in some runs, with full reporting, by run and time."""
        clock = definition.clock
        if not self.is_incidence:
            return _interpolate(outcome.counts[..., self.states].sum(axis=-1), self.times, clock)
        transitions = definition.transitions if outcome.transitions is None else outcome.transitions
        entries = outcome.flows[..., _is_entry(self.states, transitions)]
        cumulative = entries.sum(axis=-1).cumsum(axis=-1)
        at_ends = _interpolate(cumulative, self.times, clock)
        return at_ends - _interpolate(cumulative, self.period_starts, clock)


def _is_entry(states: tuple[int, ...], transitions: Sequence[tuple[int, int]]) -> list[bool]:
    """Tell, for each transition, whether it leads into the states from outside."""
    return [b in states and a not in states for a, b in transitions]


def _interpolate(by_step: Reals, times: Reals, clock: Clock) -> Reals:
    """Return each run's values at some times, linearly interpolated between steps."""
    steps = np.clip(np.round(times / clock.step, 7), 0, clock.steps)
    before, after = np.floor(steps).astype(np.intp), np.ceil(steps).astype(np.intp)
    rise = by_step[:, after] - by_step[:, before]
    return np.asarray(by_step[:, before] + rise * (steps - before))


def series_named(
    sheet: Sheet, name: str, target: str, reading: ReadOptions, as_of: object
) -> CaseSeries:
    """Return the counts of a column, a location or an indicator of that name, or else all.

    `target` is what they count in the model, such as "I" or "new:I".
    """
    if not _NEW.match(target):
        if reading.get("every"):
            raise InputError(Message("fits.every-of-prevalence", option("every"), name=name))
        # Those who are in a state may well never fall in number, and they do not pile up in gaps.
        defaults = {
            "cumulative": bool(reading.get("cumulative")),
            "gaps": reading.get("gaps") or "missing",
        }
        reading = merged(reading, defaults)
    return _find_series(sheet, name, reading, as_of).whole_periods()


def _find_series(sheet: Sheet, name: str, reading: ReadOptions, as_of: object) -> CaseSeries:
    if sheet.table.find(name) is not None:
        series = read_series(sheet, reading | {"value": name}, as_of)
        if series.columns_read["layout"] != "across":
            return series
    is_whole_table = vocabulary.normalise(name) in _WHOLE_TABLE_NAMES
    labels = [*conditions(reading.get("where")).get(ANY_COLUMN, ()), name]
    labelled = merged(reading, {"where": {ANY_COLUMN: labels}})
    try:
        series = read_series(sheet, reading, as_of)
    except AmbiguousTableError:
        if not is_whole_table:
            with contextlib.suppress(InputError):  # The name may be the answer.
                return read_series(sheet, labelled, as_of)
        raise
    locations, layout = series.table["location"], series.columns_read["layout"]
    if matches := [each for each in locations.unique() if fold_name(each) == fold_name(name)]:
        return series.only(matches[0])
    if is_whole_table:
        return series
    with contextlib.suppress(InputError):
        return read_series(sheet, labelled, as_of)
    implied = [] if layout == "wide" else ["cases"]
    columns = series.columns_read["value"] if layout == "long" else implied
    hint = suggest(name, [*columns, *locations.unique()])
    message = Message("fits.unknown-series", table=series.name, name=name, hint=hint)
    raise InputError(message.at(option("observe")))


def first_date(dated: list[CaseSeries]) -> str:
    """Return the date of time 0 for a model that has none: one period before the data."""
    first = min(_before_first_count(s) for s in dated)
    return dt.date.fromordinal(max(1, round(first))).isoformat()


def _before_first_count(series: CaseSeries) -> float:
    if series.dated == "start" or not series.period:
        return float(series.steps[0] - 1)
    return series.start()


def model_times(days: Reals, calendar: Calendar, source: str) -> Reals:
    """Return the model's time for each date, given as an ordinal. `source` names their table."""
    if not days_per(calendar.unit):
        raise InputError(Message("fits.unit-length-unknown", source, unit=calendar.unit))
    dates = [dt.date.fromordinal(int(day)).isoformat() for day in days]
    return np.array([calendar.time_of(date) for date in dates], np.float64)


def observe(
    series: CaseSeries, name: str, target: str, definition: Observable, notes: list[str]
) -> ObservedSeries:
    """Match a series with the `target` that it counts, such as "I+H" or "new:I".

    Locations are summed, and counts from before the model starts are dropped. What was assumed is
    added to `notes`.
    """
    is_incidence, states = _parse_target(target, definition, option("observe", name))
    clock, source = definition.clock, series.name
    edges = _period_edges(series, is_incidence, clock.calendar, notes)
    summed = series.summed()  # It lacks the steps whose cases a later count holds.
    edges = np.append(edges[0], edges[1:][np.isin(series.steps, summed.index)])
    series, values = replace(series, steps=summed.index.to_numpy()), summed.to_numpy()
    starts, times = edges[:-1], edges[1:]
    kept, is_known = times > 0 if is_incidence else times >= 0, ~np.isnan(values)
    if n_early := int((~kept & is_known).sum()):
        notes.append(Message("fits.early-counts-dropped", source, name=name, count=n_early))
    if not (kept & is_known).any():
        raise InputError(Message("fits.no-counts-after-start", source, name=name))
    _refuse_far_from_start(series, edges, kept & is_known, clock)
    if series.is_dated and edges[0] > min(edges[-1] - edges[0], clock.until):
        start = clock.calendar.start
        notes.append(Message("fits.counts-begin-late", source, time=times[0], start=start))
    if (values[kept] < 0).any():
        time = series.format_time(series.steps[kept][np.argmax(values[kept] < 0)])
        raise InputError(Message("fits.negative-count", source, name=name, time=time))
    if np.median(np.diff(edges)) < clock.step * 0.999:
        notes.append(Message("fits.data-finer-than-step", source))
    if (n_locations := series.counted()["location"].nunique()) > 1:
        notes.append(Message("fits.locations-summed", source, name=name, count=n_locations))
    return ObservedSeries(name, states, is_incidence, times[kept], starts[kept], values[kept])


def _period_edges(
    series: CaseSeries, is_incidence: bool, calendar: Calendar, notes: list[str]
) -> Reals:
    """Return the model's time at the start of the first period, and at the end of each."""
    first = series.start()
    if series.is_dated:
        days = np.append(np.round(first), series.steps)
        if is_incidence and series.unit in _DATES_TAKEN_AS_ENDS:
            if series.dated == "start":
                after_last = np.round(series.steps[-1] + (series.period or 0))
                days = np.append(series.steps, after_last) - 1
            elif not series.dated:
                notes.append(Message(_DATES_TAKEN_AS_ENDS[series.unit], series.name))
        return model_times(days, calendar, series.name)
    edges = np.append(first, series.steps)
    if series.unit in _TIME_ZERO_BEFORE_COUNTS:
        edges = edges - edges[0]
        notes.append(Message(_TIME_ZERO_BEFORE_COUNTS[series.unit], series.name))
    data_days, model_days = days_per(series.unit), days_per(calendar.unit)
    return edges * data_days / model_days if data_days and model_days else edges


def _refuse_far_from_start(series: CaseSeries, edges: Reals, is_used: Reals, clock: Clock) -> None:
    """Refuse counts that the model only reaches by running on and on with nothing to fit.

    A model whose own `until` covers them may well be meant to settle first.
    """
    steps, times = series.steps[is_used], edges[1:][is_used]
    begin, end = edges[:-1][is_used][0], times[-1]
    if end <= clock.until:
        return
    source, needed = series.name, math.ceil(end)
    if series.is_dated:
        if begin > min(clock.until, 2 * (end - begin)):
            date, start = series.format_time(steps[0]), clock.calendar.start
            message = Message("fits.dates-far-from-start", date=date, start=start, needed=needed)
            raise InputError(message.at(source))
        refuse_stray_dates(source, steps, times, clock)
    elif begin > 10 * max(clock.until, end - begin):
        span = {"time": times[0], "until": clock.until}
        raise InputError(Message("fits.times-far-from-start", source, needed=needed, **span))


def refuse_stray_dates(source: str, days: Reals, times: Reals, clock: Clock) -> None:
    """Refuse a gap that dwarfs the data, as a mistyped year leaves. `days` are sorted ordinals."""
    gaps = np.diff(times)
    if len(gaps) > 2 and gaps.max() > max(clock.until, 2 * (gaps.sum() - gaps.max())):
        before, after = (dt.date.fromordinal(int(day)) for day in days[gaps.argmax() :][:2])
        needed = math.ceil(times[-1])
        message = Message("fits.stray-date", source, before=before, after=after, needed=needed)
        raise InputError(message)


def _parse_target(text: str, definition: Observable, place: str) -> tuple[bool, tuple[int, ...]]:
    """Read "I", "I+H" or "new:I" as whether it is an incidence, and its states."""
    numbers = {state.name: k for k, state in enumerate(definition.states) if state.name}
    listed, is_incidence = _NEW.subn("", text)
    names = [listed] if listed in numbers else [name.strip() for name in re.split("[+,]", listed)]
    for name in names:
        if name not in numbers:
            hint, example = suggest(name, numbers), [*numbers][min(1, len(numbers) - 1)]
            raise InputError(
                Message("fits.unknown-state", place, name=name, hint=hint, state=example)
            )
    states = tuple(sorted({numbers[name] for name in names}))
    if is_incidence and not any(_is_entry(states, definition.transitions)):
        raise InputError(Message("fits.state-never-entered", place, states=listed))
    return bool(is_incidence), states
