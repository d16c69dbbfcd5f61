"""The tables of `also`: other series that a forecast learns from."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epicell._api.cases import Data, DataTable, open_data
from epicell._errors import InputError
from epicell._inputs.cases.options import ReadOptions
from epicell._inputs.cases.questions import read_series
from epicell._messages import Message, option, sentences
from epicell._neural.forecasting.case_history import CaseHistory, case_history
from epicell._neural.forecasting.panel import Panel

MAX_HISTORY = 1000
"""A forecast reads only so many of a table's last times."""
_MAX_TABLES = 10
_MAX_COUNTS = 1_000_000
_MIN_STEPS = 8
_MONTH = 365.25 / 12
_TOO_EARLY = ("cases.nothing-that-early", "cases.no-version-that-early")


@contextlib.contextmanager
def read_by_default(name: str) -> Iterator[None]:
    """Add to an error in reading an option's table that any flags it offers do not apply."""
    try:
        yield
    except InputError as error:
        raise InputError(
            sentences(error.args[0], Message("forecasts.read-by-default", option=option(name)))
        ) from None


class OtherSeries:
    """The tables of `also`, which are opened once and then read as they stood at any time."""

    def __init__(self, given: Data | list[Data] | None, main: DataTable) -> None:
        listed = _as_list(given)
        if len(listed) > _MAX_TABLES:
            sizes = {"number": len(listed), "limit": _MAX_TABLES}
            raise InputError(Message("forecasts.too-many-tables", option("also"), **sizes))
        self.tables = [
            open_data(data, {}, f"also[{k}]" if listed[1:] else "also")
            for k, data in enumerate(listed)
        ]
        seen = set(main.digests.values())
        for table in self.tables:
            if seen & (digests := set(table.digests.values())):
                name = table.sheet.table.name
                raise InputError(Message("forecasts.given-twice", option("also"), name=name))
            seen |= digests

    def panels(
        self, main: CaseHistory, like: Panel, days: float, until: float | None
    ) -> tuple[list[Panel], list[dict[str, Any]], list[Message]]:
        """Return each table on the main one's step, what was used of each, and the warnings.

        Args:
            main, like: The table to forecast, and its panel.
            days: The length of its step.
            until: The last of its times that may be known, if the forecast is made in the past.
        """
        panels, used, notes = [], [], list[Message]()
        for table in self.tables:
            name = table.sheet.table.name
            with read_by_default("also"):
                whole = case_history(series := read_series(table.sheet, {}))
            can_be_cut = series.is_dated and main.series.is_dated
            if until is not None and not can_be_cut:
                notes.append(Message("forecasts.taken-as-earlier", name))
            history = _on_step(table, whole, main, days, until if can_be_cut else None)
            if history is None or len(history.times) < _MIN_STEPS:
                if until is None or not can_be_cut:
                    raise InputError(Message("forecasts.also-too-short", name, least=_MIN_STEPS))
                when = main.series.format_time(until)
                notes.append(Message("forecasts.also-too-late", name, least=_MIN_STEPS, time=when))
                continue
            history = replace(
                history, times=history.times[-MAX_HISTORY:], values=history.values[-MAX_HISTORY:]
            )
            is_known = ~np.isnan(history.values)
            if not (history.values > 0).any() or is_known.sum(axis=0).max() < _MIN_STEPS // 2:
                notes.append(Message("forecasts.also-too-little", name))
                continue
            calendar = (like.season, like.is_daily, history.first_day)
            panels.append(Panel(history.values, *calendar, history.totals))
            steps, places = history.values.shape
            end = history.series.format_time(history.series.period_end(history.times[-1]))
            last = end if series.is_dated else None
            used.append({"name": Path(name).name, "places": places, "steps": steps, "last": last})
            notes += history.notes
        if (n_counts := sum(panel.values.size for panel in panels)) > _MAX_COUNTS:
            sizes = {"counts": n_counts, "limit": _MAX_COUNTS}
            raise InputError(Message("forecasts.too-many-counts", option("also"), **sizes))
        return panels, used, notes


def _as_list(given: Data | list[Data] | None) -> list[Data]:
    """Tell a list of tables from one table, which may itself be a list of numbers or of rows."""
    if not isinstance(given, list | tuple):
        return [] if given is None else [given]

    def is_number_or_row(item: object) -> bool:
        if isinstance(item, list | tuple):
            return all(each is None or np.isscalar(each) for each in item)
        return isinstance(item, int | float | np.number)

    return [given] if given and all(map(is_number_or_row, given)) else list(given)


def _on_step(
    table: DataTable, history: CaseHistory, main: CaseHistory, days: float, until: float | None
) -> CaseHistory | None:
    """Return a table's counts in steps of `days`, up to `until`, or None if it has none by then.

    `history` is the whole table on its own steps.
    """
    series = history.series
    own_days = history.days_per_step(None, len(history.times))
    if not history.stated_days and not main.stated_days:  # Then only their numbers can be compared.
        own_days = days * (series.period or 1) / (main.series.period or 1)
    ratio, reading = days / own_days, ReadOptions()
    if series.is_dated and math.isclose(days, _MONTH) and own_days in (1, 7) and not series.is_rate:
        ratio, reading = 1, {"every": "month"}
    if not math.isclose(ratio, round(ratio)) or (series.is_rate and round(ratio) > 1):
        code = "forecasts.other-step" if history.stated_days else "forecasts.other-step-guessed"
        raise InputError(Message(code, series.name, own=own_days, days=days))
    if until is not None or reading:
        as_of = None if until is None else series.format_time(until)
        try:
            series = read_series(table.sheet, reading, as_of)
            history = case_history(series)
        except InputError as error:
            if error.code not in (*_TOO_EARLY, "neural.all-counts-missing"):
                raise
            return None
    ends = np.array([series.period_end(time) for time in history.times])
    end = len(ends) if until is None else int(np.searchsorted(ends, until, "right"))
    return _summed(history, end, round(ratio), main.first_day if own_days == 1 else None)


def _summed(history: CaseHistory, end: int, size: int, last_day: int | None) -> CaseHistory:
    """Sum the steps before `end` in blocks. Those of dated days fall in step with a `last_day`."""
    if last_day and history.first_day:
        end -= (history.first_day + end - 1 - last_day) % size
    end = max(end, 0)
    values = history.values[end % size : end].reshape(-1, size, len(history.places)).sum(axis=1)
    return replace(history, times=history.times[end % size : end][size - 1 :: size], values=values)
