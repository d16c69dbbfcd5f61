"""What calamine does not tell of a sheet, read from the XML of an .xlsx or an .ods file."""

import itertools
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from epicell._inputs.xml_files import elements, local_name

Position = tuple[int, int]
"""A row and a column, from 0."""

_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[\s>/]""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_REFERENCE = re.compile(r"([A-Z]{1,3})([0-9]{1,7})")
_ODS_ERROR = re.compile(r"#\S+[!?]|#N/[AD]|Err:\d+")
_MAX_REPEATS = 1024
"""An .ods file pads a sheet by repeating its last cell and row, up to a million times."""


@dataclass
class SheetDetails:
    """The errors and bare formulas of a sheet by position, and the corners of its merged ranges."""

    faults: dict[Position, str] = field(default_factory=dict)
    merged: list[tuple[Position, Position]] = field(default_factory=list)


def read_details(archive: zipfile.ZipFile, sheet: str, name: str) -> SheetDetails:
    """Return the details of a sheet of the file `name`. An .xlsb file has no XML, and so none."""
    parts = {part.replace("\\", "/").lower(): part for part in archive.namelist()}
    if "content.xml" in parts:
        return _ods_details(archive.read(parts["content.xml"]), sheet, name)
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= parts.keys():
        return SheetDetails()
    workbook = archive.read(parts["xl/workbook.xml"])
    links = archive.read(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): link.get("Target", "") for link in elements(links, name)}
    for entry in elements(workbook, name):
        if local_name(entry.tag) == "sheet" and entry.get("name") == sheet:
            target = targets.get(_attributes(entry).get("id"), "").lower().removeprefix("xl/")
            if part := parts.get(posixpath.normpath(posixpath.join("/xl", target))[1:]):
                is_stale = bool(_RECALCULATE.search(workbook))
                return SheetDetails(_xlsx_faults(archive.read(part), name, is_stale))
    return SheetDetails()


def _attributes(element: Element) -> dict[str, str]:
    return {local_name(key): value for key, value in element.items()}


def _xlsx_faults(content: bytes, name: str, is_stale: bool) -> dict[Position, str]:
    """Find the errors and the bare formulas. A stale workbook asks to be calculated on opening."""
    if not _ERROR_OR_FORMULA.search(content):
        return {}
    faults, zeros, has_results, row = {}, {}, False, -1
    for element in elements(content, name):
        if local_name(element.tag) != "row":
            continue
        number, column = element.get("r", ""), -1
        row = int(number) - 1 if number.isdecimal() else row + 1
        for cell in element:
            reference = _REFERENCE.fullmatch(cell.get("r", ""))
            column = _column_number(reference[1]) if reference else column + 1
            parts = {local_name(part.tag): part.text or "" for part in cell}
            kind, value = cell.get("t"), parts.get("v")
            if kind == "e" and value:
                faults[row, column] = value
            elif "f" not in parts or "is" in parts:
                continue
            elif value is None or (not value and kind != "str"):  # A text result may be empty.
                faults[row, column] = f"={parts['f']}"
            elif value == "0":
                zeros[row, column] = f"={parts['f']}"
            else:
                has_results = True
        element.clear()
    # XlsxWriter stores 0 as the result of every formula, and leaves the real ones to Excel.
    return faults | zeros if is_stale and not has_results else faults


def _column_number(letters: str) -> int:
    return sum(26**k * (ord(c) - ord("A") + 1) for k, c in enumerate(reversed(letters))) - 1


def _ods_details(content: bytes, sheet: str, name: str) -> SheetDetails:
    details, row = SheetDetails(), 0
    for element in elements(content, name):
        tag = local_name(element.tag)
        if tag == "table-row":
            repeats = _count(_attributes(element), "number-rows-repeated")
            _add_ods_row(details, element, range(row, row + repeats))
            row += repeats
            element.clear()
        elif tag == "table":
            if _attributes(element).get("name") == sheet:
                return details
            details, row = SheetDetails(), 0
    return SheetDetails()


def _add_ods_row(details: SheetDetails, element: Element, rows: range) -> None:
    column = 0
    for cell in element:
        keys, text = _attributes(cell), "".join(cell.itertext()).strip()
        columns = range(column, column + _count(keys, "number-columns-repeated"))
        column = columns.stop
        fault = ""
        if keys.get("value-type") == "error" or ("formula" in keys and _ODS_ERROR.fullmatch(text)):
            fault = text if _ODS_ERROR.fullmatch(text) else "#VALUE!"
        elif "formula" in keys and "value-type" not in keys and not len(cell):
            fault = "=" + keys["formula"].partition("=")[2]
        height, width = (_count(keys, f"number-{axis}-spanned") for axis in ("rows", "columns"))
        if fault or height > 1:
            for top, left in itertools.product(rows[:_MAX_REPEATS], columns[:_MAX_REPEATS]):
                if fault:
                    details.faults[top, left] = fault
                if height > 1:
                    details.merged.append(((top, left), (top + height - 1, left + width - 1)))


def _count(attributes: dict[str, str], name: str) -> int:
    text = attributes.get(name, "")
    return int(text) if text.isdecimal() else 1
