"""The sources of tables whose rows may have labels, such as matrices of contacts or of flows."""

from typing import Any

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.tables import fold_name
from epicell._inputs.workbooks import is_workbook, sheets_with_tables
from epicell._messages import Message, listing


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
