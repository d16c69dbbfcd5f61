"""Workbooks, read as the text that a person would have typed."""

import contextlib
import io
import zipfile
import zlib
from typing import TYPE_CHECKING, Any

from epicell._errors import InputError
from epicell._inputs.files import MAX_BYTES, File, check_size
from epicell._inputs.memory import require_memory
from epicell._inputs.numbers import decimal_mark, is_number, without_footnote
from epicell._inputs.sheet_faults import address, fault_text
from epicell._inputs.sheet_marks import SheetMarks
from epicell._inputs.sheet_xml import SheetDetails, read_details
from epicell._messages import Message, suggest

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_ZIP_SIGNATURE = b"PK\x03\x04"
# A zip archive (.xlsx, .ods), and an OLE compound file (.xls).
_WORKBOOK_SIGNATURES = (_ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0")


def is_workbook(file: File) -> bool:
    return file.content.startswith(_WORKBOOK_SIGNATURES)


def as_text(value: object) -> str:
    """Spell a value as a person would have typed it: the number 7.0 is '7'."""
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip().removesuffix(" 00:00:00")


def _check_unpacked_size(file: File) -> None:
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(file.content)) as book:
        size = sum(part.file_size for part in book.infolist())
        check_size(size, MAX_BYTES // 2, Message("inputs.unpacked", subject=f"'{file.name}'"))


def sheets_with_tables(file: File) -> list[str]:
    """Return the visible sheets that have more than one row with several values, some numbers."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def has_table(sheet: "CalamineSheet") -> bool:
        rows = [row for row in sheet.to_python(nrows=100) if len(row) - row.count("") > 1]
        return sum(any(is_number(as_text(value)) for value in row) for row in rows) > 1

    _check_unpacked_size(file)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        return [name for name in names if has_table(book.get_sheet_by_name(name))]
    except (CalamineError, zipfile.BadZipFile, zlib.error):
        raise InputError(Message("inputs.not-a-workbook", file.name)) from None


def workbook_rows(
    file: File, sheet: str | None, notes: list[Message]
) -> tuple[str, list[list[str]], SheetMarks]:
    """Return a delimiter and the rows of a sheet, as if it were a text file, and its marks.

    The delimiter is a tab only if numbers were typed as text, and so may have either decimal mark.
    Otherwise it is empty.
    """
    _check_unpacked_size(file)
    cells, details = _choose_sheet(file, sheet, notes)
    if bare := [at for at, content in details.faults.items() if content.startswith("=")]:
        notes.append(Message("inputs.uncalculated-sheet", file.name, cell=address(*min(bare))))
    # This error is also how a spreadsheet writes a value that is known to be missing.
    if missing := [at for at, content in details.faults.items() if content == "#N/A"]:
        for row, column in missing:
            cells[row][column] = ""
        notes.append(
            Message(
                "inputs.not-available", file.name, cell=address(*min(missing)), count=len(missing)
            )
        )
    delimiter, rows = _as_texts(cells)
    return delimiter, rows, SheetMarks(_fill_labels(rows, details), bool(details.faults))


def _as_texts(rows: list[list[Any]]) -> tuple[str, list[list[str]]]:
    texts = {value for row in rows for value in row if isinstance(value, str)}
    if not any(("," in text or "." in text) and is_number(text.strip()) for text in texts):
        return "", [[as_text(value) for value in row] for row in rows]
    mark = decimal_mark(sorted(texts)) or "."

    def with_mark(value: object) -> str:
        text = as_text(value)
        if not isinstance(value, float) or "." not in text:
            return text
        # A trailing 0 keeps a decimal such as 1.125 from being read as thousands.
        return text.replace(".", mark) + "0" * (decimal_mark([text]) is None)

    return "\t", [list(map(with_mark, row)) for row in rows]


def _fill_labels(rows: list[list[str]], details: SheetDetails) -> dict[int, dict[int, str]]:
    """Copy each label that is merged down to its rows, and return the numbers that are.

    A row with no value of its own gets nothing: it is only the lower half of a tall row or title.
    """
    numbers: dict[int, dict[int, str]] = {}
    header = next((k for k, row in enumerate(rows) if sum(map(bool, row)) > 1), 0)
    has_units = _has_units(rows[header : header + 2])
    for (top, column), (bottom, _) in details.merged:
        if has_units and (top, bottom) == (header, header + 1):
            continue  # With the titles copied to it, the row of units would pass for data.
        if top >= len(rows) or column >= len(rows[top]) or not (text := rows[top][column]):
            continue
        for k, row in enumerate(rows[top + 1 : bottom + 1], top + 1):
            if row[column] or not any(row):
                continue
            if is_number(without_footnote(text)):
                numbers.setdefault(column, {})[k + 1] = text
            else:
                row[column] = text
    return numbers


def _has_units(rows: list[list[str]]) -> bool:
    """Tell whether the second of two rows has only words, each under a title of its own."""
    pairs = zip(*rows, strict=False) if len(rows) == 2 else ()
    return all(title and not is_number(text) for title, text in pairs if text)


def _choose_sheet(
    file: File, sheet: str | None, notes: list[Message]
) -> tuple[list[list[Any]], SheetDetails]:
    """Read a sheet. By default, pass over cover sheets to the first visible one with a table."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    sheets: dict[str, tuple[list[list[Any]], SheetDetails]] = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        names = book.sheet_names
        if sheet is not None:
            if sheet not in names:
                hint = suggest(sheet, names)
                raise InputError(Message("inputs.no-such-sheet", file.name, sheet=sheet, hint=hint))
            return _read_sheet(file, book.get_sheet_by_name(sheet))
        hidden = {s.name for s in book.sheets_metadata if s.visible != SheetVisibleEnum.Visible}
        for name in sorted(names, key=hidden.__contains__):
            # Hidden sheets hold old data and lists for menus, so they are only a last resort.
            if name in hidden and any(len(sheets[seen][0]) > 1 for seen in sheets.keys() - hidden):
                continue
            rows, _ = sheets[name] = _read_sheet(file, book.get_sheet_by_name(name))
            if sum(len(row) - row.count("") > 1 for row in rows) > 1:
                break
        else:
            name = max(sheets, key=lambda name: len(sheets[name][0]), default="")
    except (CalamineError, zipfile.BadZipFile, zlib.error):
        raise InputError(Message("inputs.not-a-workbook", file.name)) from None
    if name in hidden:
        notes.append(Message("inputs.hidden-sheet-chosen", file.name, name=name))
    elif names[1:]:
        notes.append(Message("inputs.sheet-chosen", file.name, count=len(names), name=name))
    return sheets.get(name, ([], SheetDetails()))


def _read_sheet(file: File, sheet: "CalamineSheet") -> tuple[list[list[Any]], SheetDetails]:
    """Return a sheet's cells. calamine gives a blank for a fault, so its text is put in here."""
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    details = SheetDetails()
    if file.content.startswith(_ZIP_SIGNATURE):
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            details = read_details(archive, sheet.name, file.name)
    details.merged += sheet.merged_cell_ranges or []
    if details.faults:
        height = max(len(rows), *(row + 1 for row, _ in details.faults))
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in details.faults))
        subject = Message("inputs.this-table", file.name)
        require_memory(32 * height * width, subject, Message("inputs.trim-file"))
        rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
        for (row, column), content in details.faults.items():
            rows[row][column] = fault_text(content, row, column)
    return rows, details
