"""Tables whose rows may have labels, such as matrices of contacts or of flows."""

import re
from collections.abc import Sequence
from typing import Any

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.numbers import MISSING, is_number
from epicell._inputs.place_keys import place_key
from epicell._inputs.tables import Table, fold_name
from epicell._inputs.workbooks import is_workbook, sheets_with_tables
from epicell._messages import Message, listing

_TOTAL = re.compile(r"(grand_)?total(es|s|_general)?:?")
_SAMPLED_ROWS = 50


def sheet_to_read(file: File, name: str | None, asked_at: str) -> str | None:
    """Return a sheet's exact name. The first of several is no default: it is another country's."""
    if not is_workbook(file):
        if name is not None:
            raise InputError(Message("mixing.no-sheets", asked_at, table=file.name))
        return None
    sheets = sheets_with_tables(file)
    if name is None and len(sheets) > 1:
        names = listing(sheets)
        raise InputError(Message("mixing.sheet-needed", asked_at, table=file.name, names=names))
    if name is None or name in sheets:
        return name or next(iter(sheets), None)
    return next((sheet for sheet in sheets if fold_name(sheet) == fold_name(name)), name)


def with_row_labels(source: Any) -> Any:
    """Make a column of a DataFrame's index, if that has labels and not the numbers of rows."""
    if not hasattr(source, "reset_index") or not hasattr(source, "columns"):
        return source
    import pandas as pd

    index, columns = source.index, source.columns
    if index.nlevels > 1 or isinstance(index, pd.RangeIndex) or index.name in columns:
        return source
    is_like_columns = not isinstance(columns, pd.RangeIndex) and index.isin(columns).mean() > 0.5
    if not is_like_columns and index.inferred_type != "string":
        return source
    return source.set_axis(columns.astype(str), axis=1).reset_index(names=index.name or " ")


def has_words(texts: Sequence[str]) -> bool:
    """Tell whether a line is mostly of labels, and not of numbers with a slip among them."""
    return 2 * sum(not is_number(t) and t.casefold() not in MISSING for t in texts) > len(texts)


def labels_first(table: Table) -> Table:
    """Put first the column that repeats a matrix's header, and drop remarks and totals."""
    titles = [*map(place_key, table.header)]
    texts = [k for k, column in enumerate(table.columns) if has_words(column[:_SAMPLED_ROWS])]
    shared = {
        k: len({*map(place_key, table.columns[k][:_SAMPLED_ROWS])} & {*titles}) for k in texts
    }
    first = max(texts, key=shared.__getitem__) if any(shared.values()) else 0
    labels = {*map(place_key, table.columns[first].labels[: 2 * len(titles)])}
    spare = {k for k in texts if titles[k] not in labels}
    spare |= {k for k, title in enumerate(table.header) if _TOTAL.fullmatch(fold_name(title))}
    return table.select([first, *(k for k in range(len(titles)) if k != first and k not in spare)])
