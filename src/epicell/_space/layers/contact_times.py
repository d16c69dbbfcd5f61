"""The times of a network's rows: the keys that name them, and their place in a run."""

import datetime as dt
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.instants import Instants, elapsed, from_serials, is_near, rescaled, seconds_per
from epicell._inputs.tables import Table
from epicell._messages import Message
from epicell._model.clock import STEP_TOLERANCE, Clock
from epicell._model.document import Document, Keys
from epicell._model.schema_types import Column, Formula, Name, StrictModel, optional
from epicell._space.arrays import Reals

_UNIX_RANGE = (3e8, 4.2e9)
"""The seconds from 1979 to 2103, as Unix counts them."""
_UNIX_TICKS = (1, 10**3, 10**6, 10**9)
_ENOUGH = 0.8
"""Contacts that stop before this share of the run are worth a warning."""
_FAR_PAST = 20
"""Times that reach so many times the length of the run are likely to be in a smaller unit."""


# A network's `time`, in its long form.
class TimeSpec(StrictModel):
    column: Column
    unit: Name | None = optional("The unit of the column's numbers. By default, the model's.")
    repeat: Formula | None = optional("The period with which to replay, in the model's unit.")
    end: Column | None = optional("The column of the times at which the rows end.")


class ContactTimes(NamedTuple):
    """When each row starts and ends, in the model's unit, and which rows reach time 0."""

    starts: Reals
    ends: Reals | None
    is_kept: NDArray[np.bool_]
    notes: list[Message]

    @property
    def last(self) -> float:
        """The latest time that has a contact, which is infinite if one never ends."""
        return float((self.starts if self.ends is None else self.ends).max())

    def span(self) -> dict[str, float]:
        """Return the number of rows that count, and the first and the last time that they name."""
        starts = self.starts[self.is_kept]
        ends = starts if self.ends is None else self.ends[self.is_kept]
        last = max(starts.max(), ends[np.isfinite(ends)].max(initial=-np.inf))
        return {"rows": len(starts), "first": float(starts.min()), "last": float(last)}


class TimeReader(NamedTuple):
    """Counts the times in a table of starts, and perhaps ends, for the layer at `keys`."""

    document: Document
    keys: Keys
    table: Table
    unit: str | None
    clock: Clock
    repeat: float | None

    def read(self, instants: Instants, *, is_shortened: bool) -> ContactTimes:
        """Return the rows' times. If an option has set the run's end, it `is_shortened`."""
        notes: list[Message] = []
        starts, *rest = self._in_model_unit(instants, notes)
        ends = np.where(np.isnan(rest[0]), np.inf, rest[0]) if rest else None
        if ends is not None and (ends < starts).any():
            row = int((ends < starts).argmax())
            start, end = self.table.row(row)
            raise self.table.error(row, Message("timed.ends-before-start", start=start, end=end))
        slack = STEP_TOLERANCE * self.clock.step
        is_kept = starts >= -slack if ends is None else (starts >= -slack) | (ends > slack)
        times = ContactTimes(starts, ends, is_kept, notes)
        until, unit = self.clock.until, self.clock.calendar.unit
        if not (is_kept & (starts < until)).any() and (until or not is_kept.any()):
            place = self.document.place((*self.keys, "time"))
            fix = Message("timed.move-start" if instants.kind == "date" else "timed.count-from-0")
            span = {"first": starts.min(), "last": starts.max(), "until": until, "unit": unit}
            message = Message("timed.outside-run", place, fix=fix, **span)
            if not (is_shortened and is_kept.any()):
                raise InputError(message)
            notes.append(message)
        if self.repeat is not None and (is_late := starts >= self.repeat - slack).any():
            row = int(is_late.argmax())
            late = {"time": starts[row], "last": starts.max(), "repeat": self.repeat, "unit": unit}
            raise self.table.error(row, Message("timed.past-repeat", **late))
        if count := int(np.count_nonzero(~is_kept)):
            place = self.table.place(int(is_kept.argmin()))
            notes.append(Message("timed.before-start", place, count=count))
        is_bare = instants.kind != "date" and self.unit is None
        notes += self._span_notes(times, may_lack_unit=is_bare and not is_shortened)
        return times

    def _span_notes(self, times: ContactTimes, *, may_lack_unit: bool) -> list[Message]:
        """Point out contacts that stop long before the run does, or go on far past it."""
        place, until = self.document.place((*self.keys, "time")), self.clock.until
        span = {"last": times.last, "until": until, "unit": self.clock.calendar.unit}
        if times.last + self.clock.step < _ENOUGH * until:
            if self.repeat is None:
                return [Message("timed.runs-out", place, **span)]
            if self.repeat >= until:
                return [Message("timed.repeat-past-run", place, repeat=self.repeat, **span)]
        if may_lack_unit and 0 < _FAR_PAST * until < (last := times.starts.max()):
            return [Message("timed.mostly-unused", place, **span | {"last": last})]
        return []

    def _in_model_unit(self, instants: Instants, notes: list[Message]) -> Reals:
        """Convert numbers, times of day or dates. Numbers past the run may stand for dates."""
        values, start = instants.values, self.clock.calendar.start
        if instants.kind == "clock":
            return rescaled(values, 1 / self._model_unit())
        if instants.kind == "number":
            times = rescaled(values, self._ratio())
            is_beyond = times[0].min() >= (self.repeat or self.clock.until)
            if not is_beyond:
                return times
            if (unix := _unix_seconds(values)) is not None:
                values = unix
                notes.append(self._as_unix(values[0]))
            elif start and not self.unit and is_near(from_serials(values[0]), start):
                values = from_serials(values)
                notes.append(Message("timed.read-as-serials", self.table.place(0)))
            else:
                return times
        if start is None:
            raise self.table.error(0, Message("timed.no-start", text=self.table.row(0)[0]))
        return elapsed(values, start, self._model_unit())

    def _as_unix(self, seconds: Reals) -> Message:
        """Return the note on reading time stamps as dates. Refuse them if `start` is far off."""
        row, start = int(seconds.argmin()), self.clock.calendar.start
        date = dt.datetime.fromtimestamp(seconds[row], dt.UTC).date()
        arguments = {"text": self.table.row(row)[0], "date": date.isoformat()}
        if start is None or not is_near(seconds, start):
            raise self.table.error(row, Message("timed.unix-needs-start", **arguments))
        return Message("timed.read-as-unix", self.table.place(row), **arguments)

    def _ratio(self) -> Fraction:
        """Return the length of the column's unit, in the model's."""
        if self.unit is None or self.unit.casefold() == self.clock.calendar.unit.casefold():
            return Fraction(1)
        if (length := seconds_per(self.unit)) is None:
            message = Message("timed.unknown-unit", unit=self.unit)
            raise self.document.error((*self.keys, "time", "unit"), message)
        return length / self._model_unit()

    def _model_unit(self) -> Fraction:
        unit = self.clock.calendar.unit
        if (length := seconds_per(unit)) is None:
            message = Message("timed.unknown-model-unit", unit=unit)
            raise self.document.error((*self.keys, "time"), message)
        return length


def _unix_seconds(values: Reals) -> Reals | None:
    """Return numbers as seconds, if they could be Unix time stamps of some precision."""
    low, high = values[0].min(), values[0].max()
    ticks = (n for n in _UNIX_TICKS if _UNIX_RANGE[0] * n <= low and high < _UNIX_RANGE[1] * n)
    return next((values / n for n in ticks), None)
