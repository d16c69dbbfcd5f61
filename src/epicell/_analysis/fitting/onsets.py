"""Read when each cell fell ill, or entered another state."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epicell._analysis.fitting.observations import model_times, refuse_stray_dates
from epicell._analysis.fitting.priors import Reals
from epicell._errors import InputError
from epicell._inputs.cases import words
from epicell._inputs.cases.options import Reading, calendar_of
from epicell._inputs.numbers import parse_number
from epicell._inputs.tables import Table
from epicell._inputs.times import Times, read_times
from epicell._model.clock import SLACK, Clock
from epicell._space.cells import Cells
from epicell._space.layers import Integers

NEVER = 2**40


@dataclass(frozen=True)
class Onsets:
    """The steps, up to `steps`, at which each cell fell ill and `entered` other states."""

    infected: Integers
    entered: dict[int, Integers]
    steps: int


class Columns:
    """The columns' times as the table has them: the infections' first, and the end last."""

    def __init__(
        self, table: Table, names: list[str], never: object, until: object, said: Reading
    ) -> None:
        self.table, flags = table, ["--infected-at", *["--entered"] * (len(names) - 1)]
        texts = [
            "" if words.is_unknown(text) or _is_same(text, never) else text
            for name, flag in zip(names, flags, strict=True)
            for text in table.columns[table.position(name, flag)]
        ]

        def blame(entry: int, message: str) -> InputError:
            if entry == len(texts):
                return InputError(f"--observed-until: {message}")
            return table.error(entry % len(table), f"{message} If it means never, add --never.")

        last = "" if until is None else str(until)
        self.times: Times = read_times([*texts, last], "date", None, calendar_of(said), blame)
        self.values = self.times.values[:-1].reshape(len(names), -1)
        if np.isnan(self.values[0]).all():
            raise InputError(
                f"{table.name}: nobody has a time in '{names[0]}'. Check the column and --never."
            )
        if (
            never is None
            and (self.values[0] == 0).sum() > 5 + len(table) / 5
            and self.values[0].min() >= 0
        ):
            raise InputError(
                f"{table.name}: many cells have the time 0, and none is blank. If 0 means never, "
                "add --never 0. If they are first cases, add --never none."
            )
        self.first = float(np.nanmin(self.values[0]))
        self.end = float(np.nanmax(self.values[0]) if until is None else self.times.values[-1])
        if self.end <= self.first:
            raise InputError(
                f"{table.name}: nothing is observed after the first cases. Check the times, or "
                "give "
                "a later --observed-until."
            )

    @property
    def start(self) -> str | None:
        """The date of the first cases, if the times are dates."""
        return dt.date.fromordinal(int(self.first)).isoformat() if self.times.is_dated else None

    def _since_first(self, values: Reals, clock: Clock) -> Reals:
        if not self.times.is_dated:
            return values - self.first
        found, is_known = values.copy(), ~np.isnan(values)
        found[is_known] = model_times(values[is_known], True, clock.calendar, self.table.name)
        return found

    def refuse_strays(self, clock: Clock) -> None:
        """A first case in the wrong year would set time 0, and a last one the end."""
        if self.times.is_dated:
            days = np.unique(self.values[0][self.values[0] <= self.end])
            refuse_stray_dates(self.table.name, days, self._since_first(days, clock), clock)

    def until(self, clock: Clock) -> float:
        return float(self._since_first(np.array([self.end]), clock)[0])

    def onsets(self, cells: Cells, states: list[int], notes: list[str]) -> Onsets:
        clock, numbers = cells.definition.clock, _cell_numbers(self.table, cells, notes)
        exact = self._since_first(self.values, clock) / clock.step
        steps = np.where(np.isnan(exact), NEVER, np.ceil(exact - 1e3 * SLACK)).astype(np.int64)
        if (np.abs(steps - exact) > 1e-6).any():
            notes.append(
                f"{self.table.name}: times between the model's steps were put at the next."
            )
        by_cell = np.full((len(steps), cells.size), NEVER)
        by_cell[:, numbers] = steps
        if self.first and not self.times.is_dated:
            notes.append(
                f"{self.table.name}: the model's time 0 is {self.first:g}, that of the first cases."
            )
        return Onsets(by_cell[0], dict(zip(states, by_cell[1:], strict=True)), clock.steps)


def _is_same(text: str, never: object) -> bool:
    if never is None:
        return False
    number = parse_number(str(never))
    return text.casefold() == str(never).casefold() or (
        number is not None and number in (parse_number(text), parse_number(text, ","))
    )


def _cell_numbers(table: Table, cells: Cells, notes: list[str]) -> Integers:
    """Match the rows with the cells: by id, else by position, else in order."""
    roster, places = cells.roster, [f"{table.name}:{line}" for line in table.lines]
    known = {*roster.given.columns}
    axes = next(
        (
            axes
            for axes in (roster.axes if roster.kind == "grid" else (), ("x", "y"), ("row", "col"))
            if axes and all(table.find(axis) is not None and axis in known for axis in axes)
        ),
        (),
    )
    if (column := _id_column(table, cells)) is not None and (roster.ids is not None or not axes):
        ids = table.texts(column)
        numbers = [
            n if (n := roster.number_of(i)) is not None else roster.find(i, p)
            for i, p in zip(ids, places, strict=True)
        ]
    elif axes and (index := _by_position(cells, axes)):
        given = zip(
            *(table.numbers(table.position(axis, "")).tolist() for axis in axes), strict=True
        )
        numbers = [index.get(position, -1) for position in given]
        if -1 in numbers:
            raise table.error(numbers.index(-1), "no cell is at this position. Correct it.")
    elif len(table) == cells.population:
        numbers = cells.existing.tolist()
        if cells.document.digests.get(table.name) is None:
            notes.append(
                f"{table.name}: it has no column 'id', so its rows are the cells in order."
            )
    else:
        raise InputError(
            f"{table.name}: it has {len(table):,} rows for {cells.population:,} cells. Add a "
            "column "
            "'id', or the cells' positions."
        )
    seen: set[int] = set()
    for row, number in enumerate(numbers):
        if number in seen or (cells.exists is not None and not cells.exists[number]):
            raise table.error(
                row, "this cell is listed already, or left out by 'where'. Remove the row."
            )
        seen.add(number)
    if absent := cells.population - len(numbers):
        notes.append(
            f"{table.name}: the {absent:,} cells that it does not list were never infected."
        )
    return np.array(numbers, np.int64)


def _id_column(table: Table, cells: Cells) -> int | None:
    """Return the column 'id', or else the first that has a different cell in each row."""
    if (named := table.find("id")) is not None:
        return named
    for k, texts in enumerate(table.columns):
        may_be = cells.roster.ids is not None or (
            table.header[k] and words.is_code(table.header[k])
        )
        is_key = may_be and len({*texts}) == len(texts)
        if is_key and all(cells.roster.number_of(text) is not None for text in texts):
            return k
    return None


def _by_position(cells: Cells, axes: tuple[str, ...]) -> Mapping[tuple[float, ...], int]:
    """Return the cell at each position, or nothing if two share one."""
    positions = zip(*(cells.numbers(axis).tolist() for axis in axes), strict=True)
    index = {position: cell for cell, position in enumerate(positions)}
    return index if len(index) == cells.size else {}
