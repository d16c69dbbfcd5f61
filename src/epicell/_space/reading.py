"""Read a model's cells from its tables, rasters and networks, as a `Roster`."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.memory import need
from epicell._inputs.tables import Table, fold
from epicell._model import schema
from epicell._model.document import Document, Keys
from epicell._space.edges import read_edges
from epicell._space.paint import read_painting
from epicell._space.roster import AXES, Roster

MOST_CELLS = 2**31 - 2**16
_MOST_SITES = 2**27


def read_roster(document: Document, spec: schema.Spec) -> Roster:
    """Read the cells, and every file that describes them."""
    edges = {
        name: read_edges(document, name, contact)
        for name, contact in spec.contacts.items()
        if contact.kind == "network"
    }
    cells = spec.cells
    if cells.grid:
        roster = Roster("grid", math.prod(cells.grid), tuple(cells.grid))
    elif cells.count:
        roster = Roster("count", cells.count)
    elif cells.table:
        roster = _from_table(document, cells.table)
    elif cells.kind == "population":
        roster = _from_raster(document, cells.population)
    elif names := {name for network in edges.values() for name in network.names}:
        roster = _with_ids(Roster("network", len(names)), sorted(names, key=_natural))
    else:
        raise document.error(
            ("cells",), "the model has no cells. Add, for example, cells: {grid: [100, 100]}."
        )
    is_masked = bool(cells.where or spec.paint.walls or spec.paint.states)
    bytes_each = 2 + 16 * len(cells.attributes) + 16 * is_masked
    _check_size(document, roster.size, ("cells", cells.kind), bytes_each)
    files = {
        name: _attribute_file(document, roster, attribute.file, ("cells", "attributes", name))
        for name, attribute in cells.attributes.items()
        if attribute.kind == "file"
    }
    return replace(roster, edges=edges, files=files, painting=read_painting(document, spec))


def _check_size(document: Document, size: float, keys: Keys, each: int = 8) -> None:
    if not 1 <= size <= MOST_CELLS:
        raise document.error(keys, f"this makes {size:,} cells. Keep from 1 to {MOST_CELLS:,}.")
    need(size * each, f"{document.place(keys)}: a model of {size:,} cells", "Use fewer.")


def _natural(name: str) -> tuple[bool, int, str]:
    """Sort 2 before 10, and numbers before other names."""
    is_number = bool(re.fullmatch(r"-?[0-9]{1,30}", name))
    return not is_number, int(name) if is_number else 0, name


def _with_ids(roster: Roster, ids: Sequence[str]) -> Roster:
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", name) for name in ids):
        roster.columns["id"] = np.array(ids, np.float64)
    else:
        _add_text(roster, "id", ids)
    return replace(roster, ids=ids)


def _add_text(roster: Roster, name: str, texts: Sequence[str]) -> None:
    codes = roster.vocabulary
    roster.columns[name] = np.array([codes.setdefault(t, len(codes)) for t in texts], np.float64)
    roster.categories[name] = frozenset(texts) - {""}


def _from_table(document: Document, spec: schema.CellTable) -> Roster:
    keys = ("cells", "table")
    table = _named(document, document.table(spec.file, keys), spec.names).without_total()
    if not len(table):
        raise document.error(keys, f"{table.name} has no rows below its header. Add some.")
    roster = Roster("table", len(table))
    for column, title in enumerate(table.header):
        name = fold(title) if fold(title) in ("id", "x", "y", *AXES) else "_".join(title.split())
        if name in roster.columns:
            raise document.error(keys, f"{table.name} has two columns '{title}'. Rename one.")
        if name == "id":
            roster = _with_ids(roster, _distinct_ids(table, column))
        elif name in ("x", "y", "row", "col") and table.is_numeric(column):
            roster.columns[name] = table.numbers(column)
        elif name and table.is_numeric(column):
            roster.columns[name] = table.numbers(column, blanks=True)
        elif name:
            _add_text(roster, name, table.columns[column])
    return _on_grid(roster)


def _named(document: Document, table: Table, names: list[str] | None) -> Table:
    if names is None:
        table = table.with_header()
        if any(re.fullmatch(r"[-+.,0-9]+", title) for title in table.header[:1]):
            raise document.error(
                ("cells", "table"),
                f"{table.name} starts with '{table.header[0]}', so it seems to have no header. "
                "Name its columns: table: {file: ..., names: [id, ...]}.",
            )
        return table
    if len(names) != len(table.columns):
        raise document.error(
            ("cells", "table", "names"),
            f"there are {len(names)} names, but {table.name} has {len(table.columns)} columns. "
            "Give one name for each.",
        )
    if list(map(fold, table.row(0))) == list(map(fold, names)):
        table = table.with_header()
    return replace(table, header=names)


def _distinct_ids(table: Table, column: int) -> Sequence[str]:
    rows: dict[str, int] = {}
    for row, name in enumerate(table.texts(column)):
        if rows.setdefault(name, row) != row:
            first = table.lines[rows[name]]
            raise table.error(
                row, f"the id '{name}' is on line {first} too. Give each cell its own."
            )
    return table.columns[column]


def _on_grid(roster: Roster) -> Roster:
    """Give a table's cells sites, if they have whole positions."""
    numeric = roster.columns.keys() - roster.categories.keys()
    axes = next((a for a in (("row", "col"), ("y", "x"), ("row",), ("x",)) if numeric >= {*a}), ())
    if not axes:
        return roster
    positions = np.array([roster.columns[axis] for axis in axes])
    origin = positions.min(axis=1)
    shape = positions.max(axis=1) - origin + 1
    if (positions % 1).any() or shape.prod() > _MOST_SITES:
        return roster
    sizes = tuple(map(int, shape))
    sites = np.ravel_multi_index(tuple((positions - origin[:, None]).astype(np.intp)), sizes)
    return replace(
        roster, shape=sizes, sites=np.asarray(sites, np.uint32), origin=tuple(map(int, origin))
    )


def _from_raster(document: Document, source: Any) -> Roster:
    keys = ("cells", "population")
    people = np.atleast_2d(document.matrix(source, keys))
    name = source if isinstance(source, str) else "the array"
    if people.ndim > 2:
        raise document.error(keys, f"{name} has {people.ndim} dimensions. Give rows and columns.")
    if (wrong := (people < 0) | np.isinf(people)).any():
        row, col = np.argwhere(wrong)[0]
        raise document.error(
            keys,
            f"{name} has a negative or infinite count, {people[row, col]:g}, at row "
            f"{row}, col {col} "
            "(from 0). Correct it, or mark it as no data: blank in a table, nodata in a GeoTIFF.",
        )
    exact = np.nan_to_num(people).ravel()
    size = round(math.fsum(exact))
    _check_size(document, size, keys)
    whole = np.floor(exact).astype(np.int64)
    # Largest remainders keep the total, and move no pixel by a whole person.
    whole[np.argsort(whole - exact, kind="stable")[: size - whole.sum()]] += 1
    sites = np.repeat(np.arange(len(whole), dtype=np.uint32), whole)
    return Roster("population", size, people.shape, sites)


def _attribute_file(
    document: Document, roster: Roster, source: Any, keys: Keys
) -> NDArray[np.float64]:
    matrix = document.matrix(source, keys)
    if roster.shape and fits(matrix.shape, roster.shape):
        return matrix.ravel() if roster.sites is None else matrix.ravel()[roster.sites]
    if roster.kind != "grid" and matrix.size == roster.size == max(matrix.shape, default=1):
        return matrix.ravel()
    wanted = " x ".join(map(str, roster.shape or (roster.size,)))
    raise document.error(
        keys,
        f"'{keys[-1]}' has {' x '.join(map(str, matrix.shape))} values, but the cells "
        f"are {wanted}. "
        "Make the sizes equal, with no header or row names.",
    )


def fits(matrix: tuple[int, ...], grid: tuple[int, ...]) -> bool:
    """Tell whether a matrix covers a grid. A line can be one row or one column."""
    return [size for size in matrix if size > 1] == [size for size in grid if size > 1]
