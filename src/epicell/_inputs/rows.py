"""Find the table among the rows of a text file or a workbook."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from epicell._errors import InputError
from epicell._inputs.columns import BULK_ROWS, Column, RowNumbers
from epicell._inputs.delimited import (
    DELIMITERS,
    SAMPLED_ROWS,
    Record,
    find_delimiter,
    longest_block,
    modal_width,
    split,
    stray_quote_notes,
)
from epicell._inputs.files import File
from epicell._inputs.headers import header_in_comments, lacks_title_of_row_names
from epicell._inputs.memory import require_memory
from epicell._inputs.numbers import is_number
from epicell._inputs.sheet_marks import SheetMarks
from epicell._inputs.workbooks import is_workbook, workbook_rows
from epicell._messages import Message, file_line

if TYPE_CHECKING:
    from epicell._inputs.bulk import Bulk

_BULK_BYTES = 16 * BULK_ROWS
_MEMORY_PER_BYTE = 20
"""The bytes that rows take as Python strings, for each byte of their file."""
_FOOTER = re.compile(
    r"(sources?|fuentes?|fontes?|not[ae]s?|elaborad?\w+)\b.*[: ]|[*©†]+ ?\w+ ", re.I
)


@dataclass(frozen=True)
class Rows:
    """A table's rows, held as columns, with the line that each came from and what was skipped."""

    columns: list[Column]
    lines: Sequence[int] | RowNumbers
    delimiter: str
    notes: list[Message]
    titles: list[str]
    marks: SheetMarks
    comment_header: list[str]


@dataclass(frozen=True)
class _Cut:
    """A file cut into fields. Its rows are in `records`, but for those that are in `bulk`.

    `text` has the lines of a text file.
    """

    name: str
    delimiter: str
    records: list[Record]
    text: Sequence[str] = ()
    bulk: "Bulk | None" = None
    notes: list[Message] = field(default_factory=list)
    marks: SheetMarks = field(default_factory=SheetMarks)


def read_rows(file: File, *, is_matrix: bool = False, sheet: str | None = None) -> Rows:
    """Return the table in a file, without its comments, titles, footers and empty rows.

    In a matrix, a row or a column of blanks holds its place, except at the end.
    """
    is_large_text = len(file.content) >= _BULK_BYTES and not is_workbook(file)
    cut = _cut_in_bulk(file, is_matrix) if is_large_text else None
    if cut and (rows := _find_table(cut, is_matrix)):
        return rows
    subject = Message("inputs.this-table", file.name)
    require_memory(_MEMORY_PER_BYTE * len(file.content), subject, Message("inputs.trim-file"))
    cut = _cut_workbook(file, sheet) if is_workbook(file) else _cut_text(file)
    rows = _find_table(cut, is_matrix)
    assert rows is not None
    return rows


def _cut_workbook(file: File, sheet: str | None) -> _Cut:
    notes: list[Message] = []
    delimiter, cells, marks = workbook_rows(file, sheet, notes)
    records = [
        Record(line, [unicodedata.normalize("NFC", text) for text in row])
        for line, row in enumerate(cells, 1)
    ]
    return _Cut(file.name, delimiter, records, notes=notes, marks=marks)


def _cut_text(file: File) -> _Cut:
    lines = file.text().removesuffix("\n").split("\n")
    delimiter, first = find_delimiter(lines, file.name)
    records = split(lines, range(first, len(lines)), delimiter, file.name)
    return _Cut(file.name, delimiter, records, lines)


def _cut_in_bulk(file: File, is_matrix: bool) -> _Cut | None:
    from epicell._inputs.bulk import Lines, split_in_bulk

    lines = Lines(file.utf8())
    delimiter, first = find_delimiter(lines, file.name)
    if delimiter not in DELIMITERS:
        return None
    records, bulk = split_in_bulk(lines, first, delimiter, file.name, keeps_blanks=is_matrix)
    return _Cut(file.name, delimiter, records, lines, bulk)


def _find_table(cut: _Cut, is_matrix: bool) -> Rows | None:
    """Return the table, or None if the rows that show its extent are not all among the records."""
    records, bulk = [record for record in cut.records if any(record.fields)], cut.bulk
    sample = records[:SAMPLED_ROWS]
    if bulk and (len(sample) < SAMPLED_ROWS or sample[-1].line > bulk.lines[0]):
        return None
    if not records:
        raise InputError(Message("inputs.empty-file", cut.name))
    rows = [record.fields for record in sample]
    width = modal_width([len(row) for row in rows])
    width = width if width > 1 or cut.delimiter == " " else longest_block(rows)[1]
    notes = cut.notes + stray_quote_notes(cut.text, records, cut.delimiter, width, cut.name)
    has_row_names = bool(cut.text) and lacks_title_of_row_names(cut.text, sample, width)
    if has_row_names:
        records[0].fields.insert(0, "")
        notes.append(Message("inputs.row-names", file_line(cut.name, records[0].line)))
    first, last = 0, len(records) - 1
    if width > 1 and any(sum(map(bool, row)) > 1 for row in rows):
        while first < last and _is_prose(records[first].fields, width, cut.delimiter, top=True):
            first += 1
        first = 0 if has_row_names else first
        while first < last and _is_prose(records[last].fields, width, cut.delimiter, top=False):
            last -= 1
    top, bottom = records[first].line, records[last].line
    if bulk and not (top < bulk.lines[0] <= bulk.lines[-1] < bottom and len(bulk.columns) <= width):
        return None
    titles = [" ".join(record.fields).strip() for record in records[:first]]
    for skipped in filter(None, (records[:first], records[last + 1 :])):
        notes.append(_skipped_note(cut.name, skipped[0].line, skipped[0].fields, len(skipped) - 1))
    records = records[first : last + 1]
    if is_matrix:
        within = range(top if first else 0, bottom)
        blanks = [r for r in cut.records if r.fields[1:] and not any(r.fields) and r.line in within]
        records = sorted(records + blanks)
    columns, lines = _as_columns(records, max(width, len(records[0].fields)), cut)
    filled = [k for k, column in enumerate(columns) if column.count("") < len(column)]
    left = 0 if is_matrix else filled[0]
    columns, marks = columns[left : filled[-1] + 1], cut.marks.without_columns(left)
    header = header_in_comments(cut.text, top, cut.delimiter, len(columns)) if cut.text else []
    return Rows(columns, lines, cut.delimiter, notes, titles, marks, header)


def _as_columns(
    records: list[Record], width: int, cut: _Cut
) -> tuple[list[Column], Sequence[int] | RowNumbers]:
    """Give the records one width, and merge them with the bulk. Return the lines too."""
    for line, row, _ in records:
        if len(row) != width:
            if any(row[width:]):
                place = file_line(cut.name, line)
                raise InputError(Message("inputs.row-too-long", place, count=len(row), width=width))
            row[:] = (row + [""] * width)[:width]
    columns = [Column.of(texts) for texts in zip(*(r.fields for r in records), strict=True)]
    lines = [record.line for record in records]
    if cut.bulk is None:
        return columns, lines
    return cut.bulk.merge(columns, np.array(lines, np.intp))


def _skipped_note(name: str, line: int, row: list[str], others: int) -> Message:
    text = " ".join(row).strip()
    text = text if len(text) < 70 else f"{text[:60]}..."
    code = "inputs.skipped-lines" if others else "inputs.skipped-line"
    return Message(code, file_line(name, line), text=text, count=others)


def _is_prose(row: list[str], table_width: int, delimiter: str, *, top: bool) -> bool:
    """Tell whether a row at the top or the bottom is a title or a footnote, and not data."""
    filled = [field for field in row if field]
    if is_number(filled[0]):
        return False
    if not top and _FOOTER.match(f"{filled[0]} ") and not any(map(is_number, filled[2:])):
        return len(row) != table_width or ":" in filled[0] or not filled[1:]
    if delimiter == " ":
        return len(row) != table_width and (top or len(row) > 1)
    has_words = bool(re.search(r"[ :]", filled[0]))
    if top and table_width == 2 and row == ["", filled[0]] and not has_words:
        return False  # R and pandas give no title to the row numbers before a single column.
    if top:
        return len(filled) == 1 or (has_words and len(row) != table_width)
    if len(row) != table_width and len(filled[0].split()) > 3 and not any(map(is_number, filled)):
        return True
    return len(filled) == 1 and has_words and (len(row) == 1 or bool(re.search("[:*©]", filled[0])))
