"""Columns of text from columns that have types: those of pandas, of Polars and of Parquet."""

import io
import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

from epicell._errors import InputError
from epicell._inputs.columns import BULK_ROWS, Column
from epicell._inputs.files import File
from epicell._inputs.memory import require_memory
from epicell._inputs.workbooks import as_text
from epicell._messages import Message

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

_BYTES_PER_VALUE = 32
# What `_text` may change: padding, a time of midnight, and letters that can be composed.
_MAY_CHANGE = r"^[^!-~]|[^!-~]$| 00:00:00$|[^\x00-\xff]"
# Python and Polars write a fraction alike while neither uses an exponent.
_MIN_FRACTION, _MAX_WHOLE = 1e-4, 2.0**53


def is_parquet(file: File) -> bool:
    return file.content[:4] == b"PAR1" and b"\0" in file.content[:4096]


def parquet_columns(file: File) -> dict[str, Column]:
    """Return the columns by name. An index that pandas added goes first, unless it counts rows."""
    import polars as pl

    try:
        scan = pl.scan_parquet(io.BytesIO(file.content))
        size = _BYTES_PER_VALUE * scan.select(pl.len()).collect().item()
        subject = Message("inputs.this-table", file.name)
        require_memory(size * len(scan.collect_schema()), subject, Message("inputs.trim-file"))
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(Message("inputs.damaged-parquet", file.name)) from None
    indices, columns = {}, {}
    for series in frame:
        if not series.name.startswith("__index_level_"):
            columns[series.name] = from_polars(series)
        elif not series.dtype.is_integer():
            indices[""] = from_polars(series)
    if not frame.height or not columns:
        raise InputError(Message("inputs.empty-table", file.name))
    return indices | columns


def from_pandas(series: "pd.Series[Any]") -> Column:
    """Return the texts of a pandas column, with a blank for each missing value."""
    if len(series) >= BULK_ROWS and (column := _from_large_pandas(series)) is not None:
        return column
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    return Column.of("" if is_missing else _text(value) for value, is_missing in cells)


def from_polars(series: "pl.Series") -> Column:
    """Return the texts of a Polars column, with a blank for each missing value."""
    import polars as pl

    from epicell._inputs.series_columns import SeriesColumn, encode

    if series.dtype == pl.Float32:  # Through text, so that 0.1 does not become 0.10000000149.
        series = series.cast(pl.String).cast(pl.Float64)
    if len(series) < BULK_ROWS or series.dtype.is_nested() or series.dtype in (pl.Object, pl.Null):
        return Column.of(map(_text, series.to_list()))
    if series.dtype.is_integer():
        return SeriesColumn(series.cast(pl.String).fill_null(""))
    if series.dtype == pl.Float64:
        return _from_floats(series)
    if series.dtype == pl.String:
        column = SeriesColumn(series.fill_null(""))
        return column.edit(column.search(_MAY_CHANGE), _text)
    distinct, codes = encode(series)
    return SeriesColumn(pl.Series([*map(_text, distinct)], dtype=pl.String), codes)


def _text(value: object) -> str:
    return unicodedata.normalize("NFC", as_text(value))


def _from_large_pandas(series: "pd.Series[Any]") -> Column | None:
    """Convert a column through Polars, unless it holds objects of several types."""
    import pandas as pd
    import polars as pl

    from epicell._inputs.series_columns import SeriesColumn

    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        values = series.to_numpy(np.float64 if series.dtype.kind == "f" else None)
        return from_polars(pl.Series(np.ascontiguousarray(values, values.dtype.newbyteorder("="))))
    kind = pd.api.types.infer_dtype(series)
    try:
        if kind == "string":
            texts = series.to_numpy(object, na_value="").tolist()
            return from_polars(pl.Series(texts, dtype=pl.String))
        if series.dtype != object or kind in ("integer", "floating", "boolean"):
            codes, distinct = pd.factorize(series)
            labels = pl.Series(["", *map(_text, distinct.tolist())], dtype=pl.String)
            return SeriesColumn(labels, (codes + 1).astype(np.int32))
    except (TypeError, ValueError):  # Polars refuses a lone surrogate, and pandas a list.
        return None
    return None


def _from_floats(series: "pl.Series") -> Column:
    """Write floats as `as_text` does: a whole one has no point, and NaN is blank."""
    import polars as pl

    from epicell._inputs.series_columns import SeriesColumn

    values = series.to_numpy()
    is_missing, size = np.isnan(values), np.abs(values)
    is_whole = (values == np.trunc(values)) & (size < _MAX_WHOLE)
    texts = pl.Series(np.where(is_whole, values, 0).astype(np.int64)).cast(pl.String)
    if not (is_whole | is_missing).all():
        texts = texts.zip_with(pl.Series(is_whole), series.cast(pl.String))
    column = SeriesColumn(texts.scatter(np.flatnonzero(is_missing), ""))
    is_extreme = ~is_whole & ((size < _MIN_FRACTION) | (size >= _MAX_WHOLE))
    return column.edit(is_extreme, lambda text: as_text(float(text)))
