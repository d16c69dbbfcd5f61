"""Read a model's cells from its tables, rasters and networks, as a `Roster`."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._inputs.columns import Column
from epicell._inputs.memory import require_memory
from epicell._inputs.spellings import number_twins, with_one_spacing
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message
from epicell._model import schema
from epicell._model.document import Document, Keys
from epicell._space.arrays import Integers, Reals
from epicell._space.ids import in_natural_order, with_one_spelling
from epicell._space.layers.base import kind_of
from epicell._space.paint import read_painting
from epicell._space.people import MAX_PEOPLE, read_people, whole_people
from epicell._space.roster import AXES, MAX_CELLS, LayerData, Roster
from epicell._space.vocabulary import Categories

_MAX_SITES = 2**27  # Positions that span more than this are not put on a grid.


def read_roster(document: Document, spec: schema.Spec) -> Roster:
    """Read the cells, and every file that describes them."""
    layer_data = {
        name: data
        for name, layer in spec.contacts.items()
        if (data := kind_of(layer).read(document, name))
    }
    cells, people = spec.cells, None
    has_files = any(attribute.kind == "file" for attribute in cells.attributes.values())
    if cells.grid:
        roster = Roster("grid", math.prod(cells.grid), tuple(cells.grid))
    elif cells.count and not has_files:
        _check_people(document, cells.count, "count")
        roster, people = Roster("count", 1), np.array([cells.count])
    elif cells.count:
        roster = Roster("count", cells.count)
    elif cells.table:
        named = (
            name for layer in spec.contacts.values() for name in kind_of(layer).attribute_names()
        )
        roster, people = _from_table(document, cells, cells.table, {*map(fold_name, named)})
    elif cells.kind == "population":
        roster = _from_raster(document, cells.population)
    elif any(len(data.names) for data in layer_data.values()):
        roster = _from_layers(layer_data.values())
    else:
        raise document.error(("cells",), Message("space.no-cells"))
    is_masked = bool(cells.where or spec.paint.walls or spec.paint.states)
    bytes_each = 2 + 16 * len(cells.attributes) + 16 * is_masked
    _check_size(document, roster.size, ("cells", cells.kind), bytes_each)
    files = {
        name: _attribute_file(document, roster, attribute, ("cells", "attributes", name))
        for name, attribute in cells.attributes.items()
        if attribute.kind == "file"
    }
    painting = read_painting(document, spec)
    roster = replace(roster, layer_data=layer_data, files=files, painting=painting)
    if people is None:
        return roster
    place = document.place(("cells", "people" if cells.people else "count"))
    return roster.repeated(people, place, bytes_each + 16 * bool(cells.people))


def _check_people(document: Document, size: float, key: str) -> None:
    """Refuse a number of cells that is out of range even if they are only counted."""
    if not 1 <= size <= MAX_PEOPLE:
        message = Message("space.size-out-of-range", size=size, limit=MAX_PEOPLE)
        raise document.error(("cells", key), message)


def _check_size(document: Document, size: float, keys: Keys, bytes_each: int = 8) -> None:
    """Refuse a number of cells that is out of range, or would not fit in memory."""
    if not 1 <= size <= MAX_CELLS:
        raise document.error(keys, Message("space.size-out-of-range", size=size, limit=MAX_CELLS))
    subject = Message("space.model-of-size", document.place(keys), size=size)
    require_memory(size * bytes_each, subject, Message("space.use-fewer"))


def _from_layers(layer_data: Iterable[LayerData]) -> Roster:
    """Make a cell of each id that a layer names."""
    names = [Column.of(data.names) for data in layer_data]
    ids = in_natural_order(with_one_spelling(Column.concat(*names)).distinct)
    return _with_ids(Roster("network", len(ids)), ids.assume_distinct())


def _with_ids(roster: Roster, ids: Column) -> Roster:
    """Add the ids, and the attribute `id`, which is a number if that loses nothing."""
    if ids.is_whole:
        return replace(_with_numbers(roster, "id", ids.floats()), ids=ids)
    return replace(_with_text(roster, "id", ids), ids=ids)


def _with_numbers(roster: Roster, name: str, values: Reals) -> Roster:
    return replace(roster, columns={**roster.columns, name: values})


def _with_text(roster: Roster, name: str, texts: Column) -> Roster:
    vocabulary, codes = roster.vocabulary.extended(texts)
    roster.categories[name] = Categories(texts)
    return replace(_with_numbers(roster, name, codes), vocabulary=vocabulary)


def _from_table(
    document: Document, cells: schema.Cells, spec: schema.CellTable, groups: set[str]
) -> tuple[Roster, Integers | None]:
    """Make a cell of each row and an attribute of each column, and read each row's people.

    The columns in `groups` are labels.
    """
    keys, people = ("cells", "table"), None
    table = document.table(spec.file, keys, has_counts=bool(cells.people))
    table = _with_header(document, table, spec.names).without_repeated_header()
    filtered = {*map(fold_name, re.findall(r"\w+", str(cells.where or "")))}
    if not (cells.people and fold_name(table.header[0]) in filtered):
        table = table.without_total()
    if not len(table):
        raise document.error(keys, Message("space.no-rows", table=table.name))
    if cells.people:
        counts = table.position(cells.people, document.place(("cells", "people")))
        others = (k for k in range(len(table.columns)) if k != counts)
        table = table.filled(*others) if table.columns[1:] else table
        table, people = read_people(table, counts, filtered)
        _check_people(document, int(people.sum(dtype=object)), "people")
    roster = Roster("table", len(table))
    as_read, table = table, table.without_faults()
    for column, title in enumerate(table.header):
        is_built_in = fold_name(title) in ("id", "x", "y", *AXES)
        name = fold_name(title) if is_built_in else "_".join(title.split())
        if name in roster.columns:
            raise document.error(keys, Message("space.two-columns", table=table.name, title=title))
        if is_built_in:
            as_read.require_values(column)
        elif fault := as_read.fault(column):
            roster.faults[name] = fault
        if name == "id" and people is None:
            roster = _with_ids(roster, _distinct_ids(table, column))
        elif fold_name(name) in groups and table.is_numeric(column) and _has_codes(table, column):
            codes = table.columns[column]
            is_missing = np.isnan(table.numbers(column, blanks=True))
            roster = _with_text(roster, name, codes.edit(is_missing, lambda _: ""))
        elif name in ("x", "y", "row", "col") and table.is_numeric(column):
            roster = _with_numbers(roster, name, table.numbers(column))
        elif name and table.is_numeric(column):
            roster = _with_numbers(roster, name, table.numbers(column, blanks=True))
        elif name:
            roster = _with_text(roster, name, with_one_spacing(table.columns[column]))
    return _with_sites(roster), people


def _with_header(document: Document, table: Table, names: list[str] | None) -> Table:
    """Return a table with its own header, or with the names that the model gives."""
    if names is None:
        table = table.with_header()
        if any(re.fullmatch(r"[-+.,0-9]+", title) for title in table.header[:1]):
            message = Message("space.no-header", table=table.name, text=table.header[0])
            raise document.error(("cells", "table"), message)
        return table
    if len(names) != len(table.columns):
        counts = {"names": len(names), "columns": len(table.columns)}
        message = Message("space.wrong-number-of-names", table=table.name, **counts)
        raise document.error(("cells", "table", "names"), message)
    if list(map(fold_name, table.row(0))) == list(map(fold_name, names)):
        table = table.with_header()
    return replace(table, header=names)


def _distinct_ids(table: Table, column: int) -> Column:
    """Return a column of ids, and refuse one that comes twice."""
    ids = table.texts(column)
    if (row := ids.first_repeat()) is not None:
        first = int(table.lines[ids.index(ids[row])])
        raise table.error(row, Message("space.repeated-id", name=ids[row], line=first))
    return ids.assume_distinct()


def _has_codes(table: Table, column: int) -> bool:
    """Tell whether a column of groups has labels that would be one as numbers, and note that."""
    if twins := number_twins(texts := table.columns[column]):
        arguments = {"column": table.title(column), "first": twins[0], "second": twins[1]}
        place = table.place(texts.index(twins[1]))
        table.notes.append(Message("space.groups-are-codes", place, **arguments))
    return bool(twins)


def _with_sites(roster: Roster) -> Roster:
    """Give a table's cells sites, if they have whole positions."""
    numeric = roster.columns.keys() - roster.categories.keys()
    axes = next((a for a in (("row", "col"), ("y", "x"), ("row",), ("x",)) if numeric >= {*a}), ())
    if not axes:
        return roster
    positions = np.array([roster.columns[axis] for axis in axes])
    origin = positions.min(axis=1)
    shape = positions.max(axis=1) - origin + 1
    if (positions % 1).any() or shape.prod() > _MAX_SITES:
        return roster
    sizes = tuple(map(int, shape))
    sites = np.ravel_multi_index(tuple((positions - origin[:, None]).astype(np.intp)), sizes)
    sites = np.asarray(sites, np.uint32)
    return replace(roster, shape=sizes, given_sites=sites, origin=tuple(map(int, origin)))


def _from_raster(document: Document, source: Any) -> Roster:
    """Make a cell of each person in a raster of people per pixel."""
    keys = ("cells", "population")
    people = np.atleast_2d(document.matrix(source, keys, has_counts=True))
    name = source if isinstance(source, str) else Message("space.the-array")
    if people.ndim > 2:
        message = Message("space.raster-dimensions", subject=name, dimensions=people.ndim)
        raise document.error(keys, message)
    if (is_wrong := (people < 0) | np.isinf(people)).any():
        row, col = np.argwhere(is_wrong)[0]
        pixel = {"people": people[row, col], "row": row, "col": col}
        raise document.error(keys, Message("space.invalid-raster-count", subject=name, **pixel))
    exact = np.nan_to_num(people).ravel()
    size = round(math.fsum(exact))
    _check_size(document, size, keys)
    counts = whole_people(exact)
    sites = np.repeat(np.arange(len(counts), dtype=np.uint32), counts)
    return Roster("population", size, people.shape, sites)


def _attribute_file(
    document: Document, roster: Roster, spec: schema.Attribute, keys: Keys
) -> Reals:
    """Read an attribute that has a value for each site, or for each cell."""
    matrix = document.matrix(spec.file, keys)
    if spec.no_data is not None:
        matrix = np.where(np.isnan(matrix), spec.no_data, matrix)
    if roster.shape and covers(matrix.shape, roster.shape):
        return matrix.ravel() if roster.sites is None else matrix.ravel()[roster.sites]
    if roster.kind != "grid" and matrix.size == roster.size == max(matrix.shape, default=1):
        return matrix.ravel()
    shape, expected = format_shape(matrix.shape), format_shape(roster.shape or (roster.size,))
    message = Message("space.attribute-wrong-shape", name=keys[-1], shape=shape, expected=expected)
    raise document.error(keys, message)


def format_shape(shape: tuple[int, ...]) -> str:
    """Return the sizes of a grid or a matrix as messages give them, such as 20 x 30."""
    return " x ".join(map(str, shape))


def covers(matrix: tuple[int, ...], grid: tuple[int, ...]) -> bool:
    """Tell whether a matrix covers a grid. A line can be one row or one column."""
    return [size for size in matrix if size > 1] == [size for size in grid if size > 1]
