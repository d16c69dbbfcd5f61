"""A model's time: its steps, its unit and its calendar."""

import datetime as dt
import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.dates import days_per, parse_date
from epicell._model.syntax import ExpressionError

MOST_STEPS = 100_000_000
SLACK = 1e-9
"""Keeps rounding from adding or losing a step: 0.3 / 0.1 is three steps."""


@dataclass(frozen=True)
class Calendar:
    unit: str
    start: dt.date | None

    def time_of(self, text: str) -> float | None:
        """Return the time of a date, and None for a text that is not a date."""
        date = read_date(text)
        if date is None:
            return None
        if self.start is None:
            raise ExpressionError(f"is the date {date}. Add 'start', the date of time 0.")
        days = days_per(self.unit)
        if days is None:
            raise ExpressionError(
                f"is a date, but the length of a '{self.unit}' is unknown. Give a time instead."
            )
        if days > 28 and date.day == self.start.day:
            months = 12 * (date.year - self.start.year) + date.month - self.start.month
            return months / round(days / 30.4)
        return (date - self.start).days / days


def read_date(text: str) -> dt.date | None:
    """Return the date that a text spells, if it looks like one."""
    try:
        return parse_date(text)
    except ValueError as error:
        raise ExpressionError(
            f"has the date '{text}' ({error}). Write it year first, as in 2024-03-31."
        ) from None


@dataclass(frozen=True)
class Clock:
    until: float
    step: float
    calendar: Calendar

    @property
    def steps(self) -> int:
        return self.first_step_from(self.until)

    def first_step_from(self, time: float) -> int:
        """Return the number of the first step that starts at or after a time."""
        return math.ceil(min(max(time / self.step - SLACK, 0), 2 * MOST_STEPS))

    @functools.cached_property
    def times(self) -> NDArray[np.float64]:
        """The time before each step and after the last, as people write it: 0.3, not 3 * 0.1."""
        digits = 14 - math.ceil(math.log10(self.step * max(self.steps, 1)))
        times: NDArray[np.float64] = np.arange(self.steps + 1, dtype=np.float64) * self.step
        return times if self.step.is_integer() else np.round(times, digits)
