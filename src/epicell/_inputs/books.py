"""Workbooks and Parquet files, as the text that a person would have typed."""

import contextlib
import io
import zipfile
from typing import Any

from epicell._errors import InputError, suggest
from epicell._inputs.files import MOST_BYTES, File, check_size
from epicell._inputs.numbers import decimal_mark, is_number

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(file: File) -> bool:
    return file.content.startswith(_WORKBOOK_MARKS)


def is_parquet(file: File) -> bool:
    return file.content[:4] == b"PAR1" and b"\0" in file.content[:4096]


def as_text(value: object) -> str:
    """Spell a value as a person would have typed it: the number 7.0 is '7'."""
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip().removesuffix(" 00:00:00")


def workbook_rows(file: File, sheet: str | None, notes: list[str]) -> tuple[str, list[list[str]]]:
    """Return a delimiter and the rows, as for text.

    The delimiter is a tab only if numbers were typed as text, and so may have either decimal mark.
    """
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(file.content)) as book:
        size = sum(part.file_size for part in book.infolist())
        check_size(size, MOST_BYTES // 2, f"'{file.name}', unpacked,")
    rows = _sheet(file, sheet, notes)
    texts = {value for row in rows for value in row if isinstance(value, str)}
    if not any(("," in text or "." in text) and is_number(text.strip()) for text in texts):
        return "", [[as_text(value) for value in row] for row in rows]
    mark = decimal_mark(sorted(texts)) or "."

    def spelt(value: object) -> str:
        text = as_text(value)
        if not isinstance(value, float) or "." not in text:
            return text
        return text.replace(".", mark) + "0" * (decimal_mark([text]) is None)

    return "\t", [list(map(spelt, row)) for row in rows]


def _sheet(file: File, sheet: str | None, notes: list[str]) -> list[list[Any]]:
    """By default, pass over cover sheets to the first that holds a table."""
    from python_calamine import CalamineError, CalamineWorkbook

    seen = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise InputError(f"{file.name}: there is no sheet '{sheet}'. {suggest(sheet, names)}")
        for name in names if sheet is None else [sheet]:
            seen[name] = rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if sum(len(row) - row.count("") > 1 for row in rows) > 1:
                break
        else:
            name = max(seen, key=lambda name: len(seen[name]), default="")
    except CalamineError:
        raise InputError(
            f"{file.name}: this is neither text nor a workbook. Unzip it, or save it as CSV."
        ) from None
    if sheet is None and names[1:]:
        notes.append(f"{file.name}: of its {len(names)} sheets, '{name}' was read.")
    return seen.get(name, [])


def parquet_columns(file: File) -> dict[str, list[str]]:
    """Return the columns by name. An index that pandas added goes first, unless it counts rows."""
    import polars

    try:
        frame = polars.read_parquet(file.content)
    except (polars.exceptions.PolarsError, polars.exceptions.PanicException, OSError):
        raise InputError(f"{file.name}: its Parquet data is damaged. Copy it again.") from None
    indices, columns = {}, {}
    for column in frame:
        is_single = column.dtype == polars.Float32
        values = column.cast(polars.String).cast(polars.Float64) if is_single else column
        if not column.name.startswith("__index_level_"):
            columns[column.name] = [as_text(value) for value in values]
        elif not column.dtype.is_integer():
            indices[""] = [as_text(value) for value in values]
    if not frame.height or not columns:
        raise InputError(f"{file.name}: the table is empty. Give it at least one row.")
    return indices | columns
