"""Read a line list: the time at which each cell was infected, or entered another state."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epicell._analysis.fitting.observations import model_times, refuse_stray_dates
from epicell._analysis.fitting.priors import Reals
from epicell._errors import InputError
from epicell._inputs.cases import vocabulary
from epicell._inputs.cases.options import ReadOptions, time_options
from epicell._inputs.numbers import parse_number
from epicell._inputs.tables import Table
from epicell._inputs.times import read_times
from epicell._messages import Message, option, verbatim
from epicell._model.clock import STEP_TOLERANCE, Clock
from epicell._space.arrays import Integers
from epicell._space.cells import Cells
from epicell._space.initial import cells_listed

NEVER = 2**40  # The step of an event that did not happen, which is after any real one.


@dataclass(frozen=True)
class EventTimes:
    """The step at which each cell was `infected`, and at which it `entered` some other states.

    The cells were observed for `steps` steps, so later events are censored.
    """

    infected: Integers
    entered: dict[int, Integers]
    steps: int


class LineList:
    """A table with a row for each cell, and columns that hold the times of its events.

    Attributes:
        times: By column and row, as numbers or as ordinals of dates, with NaN for never. The
            infections are the first column.
        first: The time of the first infection, which becomes the model's time 0.
        end: The time at which observation ended.
    """

    def __init__(
        self, table: Table, columns: list[str], never: object, until: object, reading: ReadOptions
    ) -> None:
        """Read `columns`. `never` is what stands for no event, and `until` is the end, if given."""
        self.table = table
        options = ["infected_at"] + ["entered"] * (len(columns) - 1)
        positions = map(table.position, columns, map(option, options))
        written = [text for position in positions for text in table.columns[position]]
        texts = ["" if vocabulary.is_unknown(t) or _means_never(t, never) else t for t in written]

        def error_at(entry: int, reason: str) -> InputError:
            if entry == len(texts):
                return InputError(verbatim(reason).at(option("observed_until")))
            return table.error(entry % len(table), Message("fits.time-unreadable", reason=reason))

        # The end is read with the rest, so that all dates are taken to have one format.
        end_text = "" if until is None else str(until)
        parsed = read_times([*texts, end_text], "date", None, time_options(reading), error_at)
        self.is_dated, self.times = parsed.is_dated, parsed.values[:-1].reshape(len(columns), -1)
        infections = self.times[0]
        if np.isnan(infections).all():
            raise InputError(Message("fits.no-infection-times", table.name, column=columns[0]))
        has_many_zeros = (infections == 0).sum() > 5 + len(table) / 5
        if never is None and has_many_zeros and infections.min() >= 0:  # A blank fails the last.
            raise InputError(Message("fits.zero-may-mean-never", table.name))
        self.first = float(np.nanmin(infections))
        self.end = float(np.nanmax(infections) if until is None else parsed.values[-1])
        if self.end <= self.first:
            raise InputError(Message("fits.nothing-after-first-cases", table.name))

    @property
    def start(self) -> str | None:
        """The date of the first cases, if the times are dates."""
        return dt.date.fromordinal(int(self.first)).isoformat() if self.is_dated else None

    def until(self, clock: Clock) -> float:
        """Return the model's time at which observation ended."""
        return float(self._model_times(np.array([self.end]), clock)[0])

    def refuse_stray_dates(self, clock: Clock) -> None:
        """Refuse a date in the wrong year, which would otherwise set time 0 or the end."""
        if self.is_dated:
            days = np.unique(self.times[0][self.times[0] <= self.end])
            refuse_stray_dates(self.table.name, days, self._model_times(days, clock), clock)

    def event_times(self, cells: Cells, states: list[int], notes: list[str]) -> EventTimes:
        """Return the events by cell and step. `states` are those of the columns after the first."""
        cells.roster.require_listable()
        clock, cell_numbers = cells.definition.clock, _match_rows(self.table, cells, notes)
        unrounded = self._model_times(self.times, clock) / clock.step
        steps = np.where(np.isnan(unrounded), NEVER, np.ceil(unrounded - 1e3 * STEP_TOLERANCE))
        if (np.abs(steps - unrounded) > 1e-6).any():
            notes.append(Message("fits.times-rounded-up", self.table.name))
        by_cell = np.full((len(steps), cells.size), NEVER)
        by_cell[:, cell_numbers] = steps
        if self.first and not self.is_dated:
            notes.append(Message("fits.time-zero-at-first-cases", self.table.name, time=self.first))
        return EventTimes(by_cell[0], dict(zip(states, by_cell[1:], strict=True)), clock.steps)

    def _model_times(self, times: Reals, clock: Clock) -> Reals:
        if not self.is_dated:
            return times - self.first
        converted, is_known = times.copy(), ~np.isnan(times)
        converted[is_known] = model_times(times[is_known], clock.calendar, self.table.name)
        return converted


def _means_never(text: str, never: object) -> bool:
    """Tell whether a field equals `never`, as text or as a number with either decimal mark."""
    if never is None:
        return False
    number, as_numbers = parse_number(str(never)), (parse_number(text), parse_number(text, ","))
    is_same_number = number is not None and number in as_numbers
    return text.casefold() == str(never).casefold() or is_same_number


def _match_rows(table: Table, cells: Cells, notes: list[str]) -> Integers:
    """Return the cell of each row: by its id, else by its coordinates, else by its order."""
    roster, axes = cells.roster, _coordinate_columns(table, cells)
    if (column := _id_column(table, cells)) is not None and (roster.ids is not None or not axes):
        numbers = cells_listed(roster, table, column, table.name)
    elif axes and (cell_at := _cells_by_coordinates(cells, axes)):
        coordinates = [table.numbers(table.position(axis, "")).tolist() for axis in axes]
        numbers = [cell_at.get(point, -1) for point in zip(*coordinates, strict=True)]
        if -1 in numbers:
            raise table.error(numbers.index(-1), Message("fits.no-cell-at-position"))
    elif len(table) == cells.population:
        numbers = cells.existing.tolist()
        if cells.document.digests.get(table.name) is None:  # It is not the model's own table.
            notes.append(Message("fits.rows-matched-in-order", table.name))
    else:
        message = Message("fits.rows-unmatched", rows=len(table), cells=cells.population)
        raise InputError(message.at(table.name))
    seen: set[int] = set()
    for row, number in enumerate(numbers):
        if number in seen or (cells.exists is not None and not cells.exists[number]):
            raise table.error(row, Message("fits.cell-repeated"))
        seen.add(number)
    if n_unlisted := cells.population - len(numbers):
        notes.append(Message("fits.unlisted-cells", table.name, count=n_unlisted))
    return np.array(numbers, np.int64)


def _coordinate_columns(table: Table, cells: Cells) -> tuple[str, ...]:
    """Return the names of the coordinates that both the table and the cells have, if any."""
    roster = cells.roster
    for axes in (roster.axes if roster.kind == "grid" else (), ("x", "y"), ("row", "col")):
        if axes and all(table.find(a) is not None and a in roster.given.columns for a in axes):
            return axes
    return ()


def _id_column(table: Table, cells: Cells) -> int | None:
    """Return the column 'id', or else the first that names a different cell in each row."""
    if (named := table.find("id")) is not None:
        return named
    roster = cells.roster
    for k, texts in enumerate(table.columns):
        # Where cells are only numbered, a column of times could pass for their ids.
        is_code = table.header[k] and vocabulary.is_code(table.header[k])
        is_key = (roster.ids is not None or is_code) and len({*texts}) == len(texts)
        if is_key and all(roster.number_of(text) is not None for text in texts):
            return k
    return None


def _cells_by_coordinates(cells: Cells, axes: tuple[str, ...]) -> Mapping[tuple[float, ...], int]:
    """Return the cell at each point, or nothing if two share one."""
    points = zip(*(cells.numbers(axis).tolist() for axis in axes), strict=True)
    cell_at = {point: cell for cell, point in enumerate(points)}
    return cell_at if len(cell_at) == cells.size else {}
