"""The cells whose first state is given one by one, in the model or in a file."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import suggest
from epicell._inputs.tables import Table, table_in_memory
from epicell._model import schema
from epicell._space.cells import Cells, attributes_in
from epicell._space.layers import Integers
from epicell._space.paint import UNPAINTED
from epicell._space.reading import fits
from epicell._space.roster import Roster

_KEYS = ("initial", "file")


def named_cells(
    cells: Cells, initial: Mapping[str, schema.Placement]
) -> tuple[Integers, NDArray[np.uint8]]:
    """Return those cells and their states. A file's cells in the first state stay free."""
    document, roster = cells.document, cells.roster
    numbers = {state.name: k for k, state in enumerate(cells.definition.states)}
    source = (document.data.get("initial") or {}).get("file")
    filed = np.zeros(0 if source is None else cells.size, np.uint8)
    if source is not None:
        _read(cells, source, numbers, filed)
        filed[~cells.exists if cells.exists is not None else []] = 0
    chosen: dict[int, int] = {}
    for state, placement in initial.items():
        for k, name in enumerate(placement.cells or ()):
            keys = ("initial", state, "cells", k)
            cell = roster.find(name, document.place(keys))
            if roster.painting and roster.painting.walls[cell]:
                continue
            if cells.exists is not None and not cells.exists[cell]:
                raise document.error(keys, f"cell {name} is left out by 'where'. Choose another.")
            if (
                chosen.setdefault(cell, numbers[state]) != numbers[state]
                or filed[cell : cell + 1].any()
            ):
                raise document.error(keys, f"cell {name} is given two states. Keep only one.")
    from_file = np.flatnonzero(filed)
    named = np.concatenate([from_file, np.array(list(chosen), np.int64)])
    states = np.concatenate([filed[from_file], np.array(list(chosen.values()), np.uint8)])
    if roster.painting is None:
        return named, states
    paint = roster.painting.states
    painted = np.flatnonzero(
        (paint != UNPAINTED) & (True if cells.exists is None else cells.exists)
    )
    kept = paint[named] == UNPAINTED
    return np.concatenate([named[kept], painted]), np.concatenate([states[kept], paint[painted]])


def check_room(cells: Cells, named: int) -> None:
    """Refuse an `initial` that cannot fit whatever the draws. A run finds the subtler cases."""
    taken = named
    for placement in cells.definition.placements:
        selection, matches = placement.selection, cells.population
        amount = selection.count or selection.share
        if amount is None or attributes_in(selection.where) & cells.drawn:
            continue
        if selection.where is not None:
            matching = cells.flat(cells.value(selection.where) != 0)
            matches = int(
                np.count_nonzero(matching if cells.exists is None else matching & cells.exists)
            )
        value = np.nan_to_num(cells.value(amount), posinf=0, neginf=0)
        wanted = math.floor(value + 0.5 if selection.count else value * matches + 1e-7)
        if wanted > (free := min(matches, cells.population - taken)):
            name = cells.definition.states[placement.state].name
            raise cells.document.error(selection.keys, f"initial {name} {too_many(wanted, free)}")
        taken += wanted


def too_many(wanted: float, free: int) -> str:
    """Word the fault of asking for more cells than there are."""
    return (
        f"asks for {wanted:,.0f} cells, but only {free:,} are free to take. Lower the numbers "
        "under 'initial'."
    )


def _read(cells: Cells, source: Any, numbers: Mapping[str, int], into: NDArray[np.uint8]) -> None:
    document, roster = cells.document, cells.roster
    if isinstance(source, np.ndarray) and source.ndim > 2 and source.shape == roster.shape:
        document.record(_KEYS, repr(source.tolist()).encode())
        into[:] = states_listed(table_in_memory(source.ravel(), document.place(_KEYS)), 0, numbers)
        return
    table = document.table(source, _KEYS)
    headed = table.with_header()
    column = next((c for name in ("state", "estado") if (c := headed.find(name)) is not None), None)
    if column is not None:
        _read_list(cells, headed, column, numbers, into)
        return
    if (
        len(table.columns) == 1
        and not numbers.keys() >= {*table.columns[0]}
        and len(roster.shape) > 0
    ):
        table = _letters(table)
    size = (len(table), len(table.columns))
    if not fits(size, roster.shape or (roster.size,)):
        raise document.error(
            _KEYS,
            f"{table.name} has {size[0]} x {size[1]} states, but the cells are "
            f"{' x '.join(map(str, roster.shape or (roster.size,)))}. Make the sizes "
            "equal, or give "
            "a table with the columns id and state.",
        )
    matrix = np.column_stack([states_listed(table, k, numbers) for k in range(size[1])]).ravel()
    into[:] = matrix if roster.sites is None else matrix[roster.sites]


def _letters(table: Table) -> Table:
    """Read rows such as SISSS, where each letter is a cell."""
    rows = table.columns[0]
    if len({*map(len, rows)}) > 1:
        return table
    return Table(table.name, list(zip(*rows, strict=True)), table.lines)


def _read_list(
    cells: Cells, table: Table, column: int, numbers: Mapping[str, int], into: NDArray[np.uint8]
) -> None:
    listed = cells_listed(cells.roster, table, table.find("id"), cells.document.place(_KEYS))
    seen: dict[int, int] = {}
    for row, (cell, state) in enumerate(
        zip(listed, states_listed(table, column, numbers), strict=True)
    ):
        if seen.setdefault(cell, state) != state:
            name = cells.roster.name_of(cell)
            raise table.error(row, f"cell {name} has another state above. Keep only one.")
        into[cell] = state


def cells_listed(roster: Roster, table: Table, ids: int | None, place: str) -> list[int]:
    """Return each row's cell, by a column of ids or else by its position on a grid."""
    names: Sequence[str | tuple[int, ...]]
    if roster.kind == "grid" and ids is None:
        axes = np.array([table.numbers(table.position(axis, place)) for axis in roster.axes])
        if (broken := (axes % 1).any(axis=0)).any():
            raise table.error(int(broken.argmax()), "a position must be whole numbers. Correct it.")
        names = list(map(tuple, axes.T.clip(-(2**62), 2**62).astype(np.int64).tolist()))
    else:
        names = table.texts(table.position("id", place) if ids is None else ids)
    found: dict[object, int] = {}
    for row, name in enumerate(names):
        if name not in found:
            cell = roster.number_of(name) if isinstance(name, str) else None
            found[name] = (
                roster.find(name, f"{table.name}:{table.lines[row]}") if cell is None else cell
            )
    return [found[name] for name in names]


def states_listed(table: Table, column: int, numbers: Mapping[str, int]) -> list[int]:
    """Read states by name, or by their position in the model's list, from 0."""
    known = {str(number): number for number in numbers.values()}
    known = (known if known.keys().isdisjoint(numbers) else {}) | dict(numbers)
    for row, name in enumerate(table.texts(column)):
        if name not in known:
            raise table.error(row, f"'{name}' is not a state. {suggest(name, numbers)}")
    return [known[name] for name in table.columns[column]]
