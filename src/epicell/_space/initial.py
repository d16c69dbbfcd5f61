"""The cells whose first state is given one by one, in the model or in a file."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.columns import Column, factorize
from epicell._inputs.tables import Table, table_in_memory
from epicell._messages import Message, suggest
from epicell._model import schema
from epicell._space.arrays import Integers
from epicell._space.cells import Cells, attributes_in
from epicell._space.cohorts import unlisted
from epicell._space.paint import UNPAINTED
from epicell._space.roster import Roster
from epicell._space.roster_reader import covers, format_shape

_KEYS = ("initial", "file")


def named_cells(
    cells: Cells, initial: Mapping[str, schema.Placement]
) -> tuple[Integers, NDArray[np.uint8]]:
    """Return the cells that are listed, in a file or painted, and their states.

    Paint covers the others. A file's cells in the first state stay free to be chosen at random.
    """
    document, roster = cells.document, cells.roster
    state_numbers = {state.name: k for k, state in enumerate(cells.definition.states)}
    source = (document.data.get("initial") or {}).get("file")
    if source is not None:
        roster.require_listable()
    file_states = np.zeros(0 if source is None else cells.size, np.uint8)
    if source is not None:
        _read_file(cells, source, state_numbers, file_states)
        file_states[~cells.exists if cells.exists is not None else []] = 0
    chosen: dict[int, int] = {}
    for state, placement in initial.items():
        for k, name in enumerate(placement.cells or ()):
            keys = ("initial", state, "cells", k)
            cell = roster.find(name, document.place(keys))
            if roster.painting and roster.painting.walls[cell]:
                continue
            if cells.exists is not None and not cells.exists[cell]:
                raise document.error(keys, Message("space.cell-left-out", name=name))
            number = state_numbers[state]
            if chosen.setdefault(cell, number) != number or file_states[cell : cell + 1].any():
                raise document.error(keys, Message("space.two-states", name=name))
    from_file = np.flatnonzero(file_states)
    named = np.concatenate([from_file, np.array(list(chosen), np.int64)])
    states = np.concatenate([file_states[from_file], np.array(list(chosen.values()), np.uint8)])
    if roster.painting is None:
        return named, states
    paint = roster.painting.states
    painted = np.flatnonzero(cells.only_existing(paint != UNPAINTED))
    kept = paint[named] == UNPAINTED
    return np.concatenate([named[kept], painted]), np.concatenate([states[kept], paint[painted]])


def check_initial_counts(cells: Cells, named: int) -> None:
    """Refuse an `initial` that cannot fit whatever the draws. A run finds the subtler cases."""
    taken = named
    for placement in cells.definition.placements:
        selection, matches = placement.selection, cells.population
        amount = selection.count or selection.share
        if amount is None or attributes_in(selection.where) & cells.drawn:
            continue
        if selection.where is not None:
            counted = unlisted(cells, attributes_in(selection.where))
            matches = round(counted.total(counted.value(selection.where) != 0))
        value = np.nan_to_num(cells.value(amount), posinf=0, neginf=0)
        asked = math.floor(value + 0.5 if selection.count else value * matches + 1e-7)
        if asked > (free := min(matches, cells.population - taken)):
            name = cells.definition.states[placement.state].name
            raise cells.document.error(selection.keys, too_many_initial(name, asked, free))
        taken += asked


def too_many_initial(state: str, asked: float, free: int) -> Message:
    """Return the error of asking for more first cells than there are."""
    return Message("space.too-many-initial", state=state, asked=asked, free=free)


def _read_file(
    cells: Cells, source: Any, state_numbers: Mapping[str, int], out: NDArray[np.uint8]
) -> None:
    """Read first states from a list of cells, or from a matrix of the grid's size."""
    document, roster = cells.document, cells.roster
    if isinstance(source, np.ndarray) and source.ndim > 2 and source.shape == roster.shape:
        document.record(_KEYS, repr(source.tolist()).encode())
        flattened = table_in_memory(source.ravel(), document.place(_KEYS))
        out[:] = states_listed(flattened, 0, state_numbers)
        return
    table = document.table(source, _KEYS)
    headed = table.with_header()
    column = next((c for name in ("state", "estado") if (c := headed.find(name)) is not None), None)
    if column is not None:
        _read_list(cells, headed.without_repeated_header(), column, state_numbers, out)
        return
    if roster.shape and len(table.columns) == 1 and {*table.columns[0]} - state_numbers.keys():
        table = _split_letters(table)
    rows, columns, shape = len(table), len(table.columns), roster.shape or (roster.size,)
    if not covers((rows, columns), shape):
        sizes = {"rows": rows, "columns": columns, "shape": format_shape(shape)}
        raise document.error(_KEYS, Message("space.states-wrong-shape", table=table.name, **sizes))
    matrix = np.transpose([states_listed(table, k, state_numbers) for k in range(columns)]).ravel()
    out[:] = matrix if roster.sites is None else matrix[roster.sites]


def _split_letters(table: Table) -> Table:
    """Read rows such as SISSS, where each letter is a cell."""
    rows = table.columns[0]
    if len({*map(len, rows)}) > 1:
        return table
    letters = [Column.of(texts) for texts in zip(*rows, strict=True)]
    return Table(table.name, letters, table.lines, is_in_memory=table.is_in_memory)


def _read_list(
    cells: Cells,
    table: Table,
    column: int,
    state_numbers: Mapping[str, int],
    out: NDArray[np.uint8],
) -> None:
    """Read first states from a table that has a row for each cell."""
    place = cells.document.place(_KEYS)
    listed = np.array(cells_listed(cells.roster, table, table.find("id"), place), np.intp)
    states = np.array(states_listed(table, column, state_numbers), np.uint8)
    first_rows, codes = factorize(listed)
    if (is_other := states != states[first_rows][codes]).any():
        name = cells.roster.name_of(int(listed[row := int(is_other.argmax())]))
        raise table.error(row, Message("space.two-states-in-file", name=name))
    out[listed] = states


def cells_listed(roster: Roster, table: Table, ids: int | None, place: str) -> list[int]:
    """Return each row's cell, by a column of ids or else by its position on a grid."""
    names: Sequence[str | tuple[int, ...]]
    if roster.kind == "grid" and ids is None:
        axes = np.array([table.numbers(table.position(axis, place)) for axis in roster.axes])
        if (is_fraction := (axes % 1).any(axis=0)).any():
            raise table.error(int(is_fraction.argmax()), Message("space.position-not-whole"))
        names = list(map(tuple, axes.T.clip(-(2**62), 2**62).astype(np.int64).tolist()))
    else:
        names = table.texts(table.position("id", place) if ids is None else ids)
        if ((numbers := roster.numbers_of(names)) >= 0).all():
            return list(numbers.tolist())
    cell_numbers: dict[object, int] = {}
    for row, name in enumerate(names):
        if name not in cell_numbers:
            cell = roster.number_of(name) if isinstance(name, str) else None
            cell_numbers[name] = roster.find(name, table.place(row)) if cell is None else cell
    return [cell_numbers[name] for name in names]


def states_listed(table: Table, column: int, state_numbers: Mapping[str, int]) -> list[int]:
    """Read states by name, or by their position in the model's list, from 0."""
    known = {str(number): number for number in state_numbers.values()}
    known = (known if known.keys().isdisjoint(state_numbers) else {}) | dict(state_numbers)
    names = table.texts(column)
    for name in names.labels:
        if name not in known:
            message = Message("space.unknown-state", name=name, hint=suggest(name, state_numbers))
            raise table.error(names.index(name), message)
    return list(np.array([known[name] for name in names.labels])[names.codes].tolist())
