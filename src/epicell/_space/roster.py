"""Who the cells are and where they stand: all that does not depend on parameters."""

import functools
import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError, suggest
from epicell._inputs.memory import need
from epicell._inputs.tables import Table, fold
from epicell._model import schema
from epicell._model.document import Document, Keys
from epicell._model.scope import Given
from epicell._space.edges import Edges, read_edges
from epicell._space.paint import Painting, read_painting

AXES = ("row", "col", "level")
MOST_CELLS = 2**31 - 2**16
EMPTY_TEXT = -1.0
_MOST_SITES = 2**27


@dataclass(frozen=True)
class Roster:
    """`kind` is grid, count, table, population or network.

    `shape` is that of the grid on which the cells stand, if any. On a grid proper each site is
    one cell; otherwise `sites` says where each cell is, counted from `origin`.
    """

    kind: str
    size: int
    shape: tuple[int, ...] = ()
    sites: NDArray[np.uint32] | None = None
    origin: tuple[int, ...] = ()
    ids: Sequence[str] | None = None
    columns: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    categories: dict[str, frozenset[str]] = field(default_factory=dict)
    vocabulary: dict[str, float] = field(default_factory=lambda: {"": EMPTY_TEXT})
    files: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    edges: dict[str, Edges] = field(default_factory=dict)
    painting: Painting | None = None
    built: dict[Hashable, Any] = field(default_factory=dict)
    """What is slow to build and can serve every variant of the model."""

    @property
    def axes(self) -> tuple[str, ...]:
        """The attributes that follow from a cell's place on a grid or a raster."""
        return AXES[: len(self.shape)] if self.kind in ("grid", "population") else ()

    @property
    def given(self) -> Given:
        built_in = {*self.axes, "id"} | ({*AXES, "x", "y"} & self.columns.keys())
        names = [*self.axes, *self.columns, "id"]
        return Given(
            {n: self.categories.get(n) for n in names}, frozenset(built_in), len(self.shape)
        )

    def column(self, name: str) -> NDArray[Any]:
        """Return an attribute that came with the cells, a grid's in a shape that broadcasts."""
        frame = self.shape if self.kind == "grid" else (self.size,)
        if name in self.files or name in self.columns:
            return (self.files.get(name, self.columns.get(name, np.empty(0)))).reshape(frame)
        if name == "id":
            return np.arange(self.size).reshape(frame)
        axis = self.axes.index(name)
        if self.sites is None:
            return np.indices(self.shape, sparse=True)[axis]
        return self.sites // math.prod(self.shape[axis + 1 :]) % self.shape[axis]

    @functools.cached_property
    def _index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.ids or ())}

    def number_of(self, name: str) -> int | None:
        """Return the number of the cell that has this id."""
        if self.ids is not None:
            return self._index.get(name)
        found = re.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0+)?", name)
        return int(found[1]) if found and int(found[1]) < self.size else None

    def find(self, cell: str | Sequence[int], place: str) -> int:
        """Return the number of a cell given by its id or its position."""
        if isinstance(cell, str):
            if self.kind == "grid" and len(self.shape) > 1:
                raise InputError(
                    f"{place}: '{cell}' is not a position. Write cells as [[row, col]]."
                )
            found = self.number_of(cell)
            if found is None:
                raise InputError(f"{place}: no cell has the id '{cell}'. {self.id_hint(cell)}")
            return found
        if not self.shape:
            if (found := self.number_of(str(tuple(cell)))) is not None:  # A NetworkX node.
                return found
            raise InputError(
                f"{place}: these cells have no grid, so {list(cell)} is none. Give ids."
            )
        origin = self.origin or (0,) * len(self.shape)
        last = [o + size - 1 for o, size in zip(origin, self.shape, strict=True)]
        if len(cell) != len(last) or not all(
            o <= c <= n for o, c, n in zip(origin, cell, last, strict=True)
        ):
            raise InputError(
                f"{place}: {list(cell)} is not on the grid. Give a position from "
                f"{list(origin)} to {last}."
            )
        site = int(np.ravel_multi_index(tuple(np.subtract(cell, origin)), self.shape))
        if self.sites is None:
            return site
        if not (here := self.sites == site).any():
            raise InputError(f"{place}: nobody is at {list(cell)}. Choose another position.")
        return int(here.argmax())

    def name_of(self, cell: int) -> str:
        """Name a cell as a model file would."""
        if self.kind == "grid" and len(self.shape) > 1:
            return str(list(map(int, np.unravel_index(cell, self.shape))))
        return str(cell) if self.ids is None else self.ids[cell]

    def id_hint(self, name: str) -> str:
        """Say which ids there are."""
        if self.ids is None:
            return f"Ids run from 0 to {self.size - 1}."
        return suggest(name, self.ids[:5000])

    def labels(self, cells: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        """Return the columns that name cells in a table of results."""
        if self.kind == "grid":
            return dict(zip(self.axes, np.unravel_index(cells, self.shape), strict=True))
        labels = {"id": cells if self.ids is None else np.array(self.ids, object)[cells]}
        return labels | {axis: self.column(axis)[cells] for axis in self.axes}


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
    _check_size(
        document,
        roster.size,
        ("cells", cells.kind),
        2
        + 16 * len(cells.attributes)
        + 16 * bool(cells.where or spec.paint.walls or spec.paint.states),
    )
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
