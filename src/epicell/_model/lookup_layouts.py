"""Find the keys and the values of a parameter in a table, be it long or a matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.frames import from_pandas, from_polars
from epicell._inputs.instants import seconds_per
from epicell._inputs.numbers import is_number
from epicell._inputs.tables import Table, fold_name
from epicell._inputs.workbooks import as_text
from epicell._messages import Message, listing

_TIME_TITLES = re.compile("date|fecha|datetime|timestamp|time|tiempo")


class Entries(NamedTuple):
    """A parameter's values, with a column of `keys` for each name in its `by`.

    Each of the `keys` is a table of one column, which has the line on which each key is written.
    """

    keys: list[Table]
    values: NDArray[np.float64]


def read_entries(
    table: Table, name: str, by: Sequence[str], column: int | str | None, place: str
) -> Entries:
    """Return the entries of the parameter `name`. `place` is where the model names the table."""
    if not table.header and _starts_with_header(table, by, column):
        table = table.with_header()
    if not len(table):
        raise InputError(Message("lookups.no-rows", place, table=table.name))
    chosen = None if column is None else table.position(column, place)
    named = [_find_key(table, key, chosen) for key in by]
    if len(by) == 2 and chosen is None and None in named and not _is_long(table):
        return _matrix_entries(table, by, named, place)
    table = table.without_repeated_header().without_total()
    has_row_numbers = len(table.columns) > len(by) + 1 and _has_row_numbers(table)
    free = [k for k in range(has_row_numbers, len(table.columns)) if k not in (*named, chosen)]
    if len(free) < named.count(None) + (chosen is None):
        names = listing(by)
        raise InputError(Message("lookups.too-few-columns", place, table=table.name, names=names))
    positions = [free.pop(0) if position is None else position for position in named]
    if chosen is None:
        chosen = free[0] if len(free) == 1 else table.find(name)
    if chosen is None or chosen in positions:
        names = listing(table.header[k] if table.header else k + 1 for k in free)
        raise InputError(Message("lookups.which-column", place, table=table.name, names=names))
    return Entries([table.select([k]) for k in positions], table.numbers(chosen))


def _starts_with_header(table: Table, by: Sequence[str], column: int | str | None) -> bool:
    """Tell whether the first row has titles, or the labels of a matrix's columns."""
    top = table.row(0)
    if isinstance(column, str) or {*map(fold_name, by)} & {*map(fold_name, top)}:
        return True
    value = top[column - 1] if column and 0 < column <= len(top) else top[-1]
    if not is_number(value):
        return True
    is_matrix = len(by) == 2 and column is None and not _is_long(table)
    return is_matrix and (not is_number(top[0]) or _are_bounds_of_square(table))


def _are_bounds_of_square(table: Table) -> bool:
    """Tell whether the first row has whole numbers that rise, above a square of values."""
    top = Column.of(table.row(0))
    return len(table) == len(top) + 1 and top.is_whole and bool((np.diff(top.floats()) > 0).all())


def _find_key(table: Table, key: str, taken: int | None) -> int | None:
    """Return the column that is titled as one of the names in `by`."""
    names = {k: re.sub(r"[\W_]+", "_", fold_name(title)) for k, title in enumerate(table.header)}
    names.pop(-1 if taken is None else taken, None)
    wanted = re.sub(r"[\W_]+", "_", fold_name(key))
    positions = [k for k, name in names.items() if name == wanted]
    if key == "t":
        positions += [k for k, name in names.items() if _TIME_TITLES.fullmatch(name)]
        positions += [k for k, name in names.items() if len(name) > 2 and seconds_per(name)]
    return next(iter(positions), None)


def _has_row_numbers(table: Table) -> bool:
    """Tell whether the first column is the untitled one that R and pandas write."""
    first = table.columns[0]
    is_untitled = bool(table.header) and not table.header[0]
    return is_untitled and first.is_whole and first.first_repeat() is None


def _is_long(table: Table) -> bool:
    """Tell a row for each pair of keys, in which most keys come again, from a matrix."""
    if len(table.columns) == 4 and _has_row_numbers(table):
        sizes = [column.n_distinct for column in table.columns[1:3]]
        return min(sizes) > 1 and sizes[0] * sizes[1] == len(table)
    if len(table.columns) == 3:
        return table.columns[0].first_repeat() is not None
    return len(table) > len(table.columns) and 2 * table.columns[0].n_distinct <= len(table)


def _matrix_entries(
    table: Table, by: Sequence[str], named: list[int | None], place: str
) -> Entries:
    """Read a matrix row by row. Rows are the first key, unless the corner names the second."""
    if not table.header:
        names = {"first": by[0], "second": by[1]}
        raise InputError(Message("lookups.bare-matrix", place, table=table.name, **names))
    table = table.without_total()
    header = list(table.header)
    # A square has no column to spare for labels, so its rows have those of its columns.
    is_square = (
        len(header) == len(table)
        and _is_label(header[0], header[1:])
        and not any(position == 0 for position in named)
    )
    columns = [
        k
        for k in range(0 if is_square else 1, len(header))
        if k < len(header) - 1 or fold_name(header[k]) != "total"
    ]
    if not columns:
        names = {"table": table.name, "names": listing(by)}
        raise InputError(Message("lookups.too-few-columns", place, **names))
    above = max(int(table.lines[0]) - 1, 0)
    across = replace(table, header=(), columns=[Column.of(header[k] for k in columns)])
    across = replace(across, lines=[above] * len(columns))
    down = across if is_square else table.select([0])
    rows, places = np.divmod(np.arange(len(table) * len(columns)), len(columns))
    keys = [down.take(rows), across.take(places)]
    values = np.column_stack([table.numbers(k) for k in columns]).ravel()
    return Entries(keys[::-1] if named == [None, 0] else keys, values)


def _is_label(corner: str, labels: Sequence[str]) -> bool:
    """Tell whether a header's first field is a number or a band, as the others are."""
    return all(re.search(r"\d", text) for text in (corner, *labels))


def plain_columns(source: Any) -> Any:
    """Return a DataFrame, a Series or an array as a map of columns, which JSON and YAML can hold.

    Anything else is returned as it is.
    """
    if not hasattr(source, "shape") or not len(source.shape):
        return source
    if hasattr(source, "get_columns"):
        return {series.name: list(from_polars(series)) for series in source.get_columns()}
    import pandas as pd

    frame = pd.DataFrame(source)
    index = frame.index
    is_unlabelled = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    has_keys = any(index.names) or not is_unlabelled or isinstance(source, pd.Series)
    if not has_keys and frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        return [list(row) for row in zip(*(from_pandas(s) for _, s in frame.items()), strict=True)]
    levels = range(index.nlevels) if has_keys or frame.columns.equals(index) else ()
    pairs = [(index.names[k] or "", index.get_level_values(k).to_series()) for k in levels]
    pairs = [pair for pair in pairs if pair[0] not in frame.columns] + list(frame.items())
    columns: dict[str, list[str]] = {}
    for title, series in pairs:
        name = as_text(title)
        while name in columns:  # A repeated label must reach the reader, which refuses it.
            name += " "
        columns[name] = list(from_pandas(series))
    return columns
