"""The one kind of table that every reader gets, from a file or from memory."""

import hashlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.archives import unzipped
from epicell._inputs.columns import Column, RowMask, RowNumbers
from epicell._inputs.files import File
from epicell._inputs.frames import from_pandas, from_polars, is_parquet, parquet_columns
from epicell._inputs.numbers import MISSING, PLAIN_NUMBER, decimal_mark, is_number, parse_number
from epicell._inputs.rows import read_rows
from epicell._inputs.sheet_faults import MAY_BE_FAULT, fault_in, is_fault
from epicell._inputs.sheet_marks import SheetMarks
from epicell._messages import Message, file_line, suggest

_SAMPLED_ROWS = 1000
_DIGESTED_ROWS = 2**16
_BOOLEANS = {"true": 1.0, "false": 0.0, "verdadero": 1.0, "falso": 0.0}


def fold_name(name: str) -> str:
    """Reduce a column's name to what does not vary: no case, accents or padding."""
    letters = unicodedata.normalize("NFKD", name.casefold().lstrip("#"))
    return "_".join("".join(c for c in letters if not unicodedata.combining(c)).split())


@dataclass(frozen=True)
class Table:
    """Columns of text as it was typed, with the line of the file that each row came from.

    `header` is empty until a row is known to be one. `titles` are the lines above the table.
    `delimiter` is empty if the numbers were stored as numbers, and not as text.
    """

    name: str
    columns: Sequence[Column]
    lines: Sequence[int] | NDArray[np.integer[Any]]
    header: Sequence[str] = ()
    delimiter: str = ""
    notes: list[Message] = field(default_factory=list)
    titles: Sequence[str] = ()
    decimal: str = ""
    """The decimal mark, if the user gave it."""
    decimal_option: str = ""
    """The option that gives the decimal mark, for a table that no model names."""
    is_in_memory: bool = False
    """Whether it came as an argument. `name` is then the argument's, and `lines` count from 0."""
    marks: SheetMarks = field(default_factory=SheetMarks)
    comment_header: Sequence[str] = ()
    """The titles in a comment above the table. They are its header if the first row is not."""
    column_titles: Sequence[Message] = ()
    """What messages call the columns, if they were selected from a wider table."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def user_decimal_mark(self) -> str:
        """The user's decimal mark. It says nothing of numbers that were stored as numbers."""
        return self.decimal if self.delimiter else ""

    def place(self, row: int) -> Message:
        """Return the file and the line of a row or, in memory, the argument and the row's index."""
        source = Message("inputs.rows-of", name=self.name) if self.is_in_memory else self.name
        return file_line(source, int(self.lines[row]))

    def error(self, row: int, message: Message) -> InputError:
        """Return an error that points at a row."""
        return InputError(message.at(self.place(row)))

    def row(self, row: int) -> list[str]:
        """Return the fields of one row."""
        return [column[row] for column in self.columns]

    def rows(self, kept: slice) -> "Table":
        """Return the table with only some of its rows."""
        columns = [column[kept] for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[kept])

    def take(self, rows: Sequence[int] | RowNumbers) -> "Table":
        """Return the table with only the rows of these numbers."""
        numbers, lines = np.asarray(rows, np.intp), self.lines
        if isinstance(lines, range):  # NumPy would read a range item by item.
            lines = np.arange(lines.start, lines.stop, lines.step)
        columns = [column.take(numbers) for column in self.columns]
        return replace(self, columns=columns, lines=np.asarray(lines)[numbers])

    def select(self, columns: Sequence[int]) -> "Table":
        """Return the table with only the columns at these positions."""
        header = [self.header[k] for k in columns] if self.header else ()
        titles = [self.title(k) for k in columns]
        marks = replace(self.marks, merged={})
        kept = [self.columns[k] for k in columns]
        return replace(self, columns=kept, header=header, marks=marks, column_titles=titles)

    def digest(self) -> str:
        """Return the SHA-256 of `repr((header, columns))`, which stored checkpoints hold."""
        digest = hashlib.sha256(f"({self.header!r}, [".encode())
        for k, column in enumerate(self.columns):
            digest.update(b", [" if k else b"[")
            for start in range(0, len(column), _DIGESTED_ROWS):
                texts = repr(list(column[start : start + _DIGESTED_ROWS]))[1:-1]
                digest.update((", " * bool(start) + texts).encode())
            digest.update(b"]")
        digest.update(b"])")
        return digest.hexdigest()

    def with_header(self) -> "Table":
        """Take the first row as the header, or the second if the first only groups columns.

        If the first row is data, a comment above it may be the header.
        """
        if self.header:
            return self
        if self.comment_header and self._starts_with_data():
            return replace(self, header=self.comment_header)
        is_grouping = len(self) > 2 and "" in self.row(0)[1:]
        top = int(is_grouping and all(text and not is_number(text) for text in self.row(1)))
        return replace(self.rows(slice(top + 1, None)), header=self.row(top))

    def _starts_with_data(self) -> bool:
        """Tell whether the first row is less like a header than the comment above it is."""
        row, below = self.row(0), [column[1:_SAMPLED_ROWS] for column in self.columns]
        titles = {*map(fold_name, row)}
        if titles & {*map(fold_name, self.comment_header), "id"}:
            return False
        columns = list(zip(row, below, strict=True))
        if any(text and not is_number(text) and _has_numbers(rest) for text, rest in columns):
            return False
        is_data = any(is_number(text) or (text and text in rest) for text, rest in columns)
        return is_data or "id" in map(fold_name, self.comment_header)

    def rows_like(self, titles: Sequence[str]) -> RowMask:
        """Tell which rows hold just these titles, in any order and letter case."""
        folded = sorted(map(fold_name, titles))
        # A rough first pass. A dot for each sign spares escaping it for two kinds of regex.
        pattern = "|".join(re.sub(r"[\W_]", ".", title) for title in (*titles, *folded))
        is_like = np.ones(len(self), np.bool_)
        for column in self.columns:
            is_like[is_like] = column.where(is_like).search(f"(?is)^({pattern})$")
        for row in np.flatnonzero(is_like).tolist():
            is_like[row] = sorted(map(fold_name, self.row(row))) == folded
        return is_like

    def without_repeated_header(self) -> "Table":
        """Drop the rows that repeat the header, as where files were joined end to end."""
        if not self.header or not (is_repeat := self.rows_like(self.header)).any():
            return self
        repeats, rest = np.flatnonzero(is_repeat).tolist(), self.take(np.flatnonzero(~is_repeat))
        values = zip(self.row(repeats[0]), rest.columns, strict=True)
        if any(text and text in column for text, column in values):
            return self  # Under the titles i and j, there are cells called i and j.
        for row in repeats:
            if [*map(fold_name, self.row(row))] != [*map(fold_name, self.header)]:
                raise self.error(row, Message("inputs.header-in-other-order"))
        place = self.place(repeats[0])
        self.notes.append(Message("inputs.repeated-header", place, count=len(repeats)))
        return rest

    def without_total(self) -> "Table":
        """Drop a last row that sums the others, so that nobody is counted twice."""
        label = fold_name(self.columns[0][-1]) if len(self) > 1 else ""
        if not re.fullmatch(r"(grand_)?total(es|s|_general)?:?", label):
            return self
        self.notes.append(Message("inputs.skipped-totals", self.place(-1)))
        return self.rows(slice(-1))

    def find(self, name: str) -> int | None:
        """Return the position of the column of that name, in any letter case."""
        if name in self.header:
            return self.header.index(name)
        return next(
            (k for k, other in enumerate(self.header) if fold_name(other) == fold_name(name)), None
        )

    def position(self, column: str | int, asked_at: str) -> int:
        """Return the position of a column given by name, or by its number from 1."""
        if isinstance(column, int):
            if not 1 <= column <= len(self.columns):
                arguments = {"table": self.name, "column": column, "count": len(self.columns)}
                raise InputError(Message("inputs.no-column-at", asked_at, **arguments))
            return column - 1
        position = self.find(column)
        if position is None:
            hint = suggest(column, self.header) if self.header else Message("inputs.give-position")
            arguments = {"table": self.name, "column": column, "hint": hint}
            raise InputError(Message("inputs.no-column-named", asked_at, **arguments))
        return position

    def title(self, column: int) -> Message:
        """Name a column in a message."""
        if self.column_titles:
            return self.column_titles[column]
        if self.header:
            return Message("inputs.column-by-name", name=self.header[column])
        return Message("inputs.column-by-number", number=column + 1)

    def filled(self, *columns: int) -> "Table":
        """Give each row under a merged number that number, in some columns or else in all."""
        filled = list(self.columns)
        for k in columns or range(len(filled)):
            filled[k] = self.marks.fill(k, filled[k], self.lines)
        return replace(self, columns=filled)

    def fault(self, column: int) -> Message | None:
        """Return the error for a column's first cell that a workbook has no value for."""
        texts = self.columns[column]
        for text in texts.where(texts.search(MAY_BE_FAULT)).labels if self.marks.has_faults else ():
            if message := fault_in(text):
                return message.at(self.place(texts.index(text)))
        return None

    def without_faults(self) -> "Table":
        """Return the table with a blank for each cell that a workbook has no value for."""
        if not self.marks.has_faults:
            return self
        columns = [
            texts.edit(texts.search(MAY_BE_FAULT), lambda text: "" if is_fault(text) else text)
            for texts in self.columns
        ]
        return replace(self, columns=columns)

    def require_values(self, column: int) -> None:
        """Refuse a column that has a workbook's error, or a formula that was never calculated."""
        if message := self.fault(column):
            raise InputError(message)

    def texts(self, column: int) -> Column:
        """Return a column that must have a value in every row."""
        self.require_values(column)
        texts = self.columns[column]
        if "" in texts:
            is_merged = self.lines[texts.index("")] in self.marks.merged.get(column, ())
            code = "inputs.merged-number" if is_merged else "inputs.empty-value"
            message = Message(code, column=self.title(column))
            raise self.error(texts.index(""), message)
        return texts

    def numbers(self, column: int, *, blanks: bool = False) -> NDArray[np.float64]:
        """Return a column that must hold numbers. With `blanks`, a missing value is NaN."""
        self.require_values(column)
        texts = self.columns[column] if blanks else self.texts(column)
        if texts.is_whole:
            return texts.floats()
        mark = self.user_decimal_mark or decimal_mark(_marked(texts))
        mark = mark or self.infer_decimal_mark(column)
        is_plain = texts.search(PLAIN_NUMBER[mark])
        numbers = np.full(len(texts), np.inf)
        numbers[is_plain] = texts.where(is_plain).floats()
        is_other = np.isinf(numbers)
        others = texts.where(is_other)
        values = np.full(others.n_distinct, np.nan)
        for code, text in enumerate(others.distinct):
            if blanks and text.casefold() in MISSING:
                continue
            value = _BOOLEANS.get(text.casefold(), parse_number(text, mark))
            if value is None or np.isinf(value):
                message = Message("inputs.not-a-number", column=self.title(column), text=text)
                raise self.error(texts.index(text), message)
            values[code] = value
        numbers[is_other] = values[others.codes]
        return numbers

    def is_numeric(self, column: int) -> bool:
        """Tell numbers from text. Codes such as 007 are text."""
        texts = self.columns[column]
        return texts.is_whole or (_is_numeric(texts[:_SAMPLED_ROWS]) and _is_numeric(texts))

    def infer_decimal_mark(self, column: int) -> str:
        """Return the mark of a column whose numbers, such as 1,250, all have two readings.

        The other columns decide, and then the delimiter. If neither can, the user is asked.
        """
        texts = self.columns[column]
        ambiguous = next(filter(is_number, _marked(texts)), None)
        if ambiguous is None or not self.delimiter:
            return "."
        if mark := decimal_mark(text for other in self.columns for text in other[:_SAMPLED_ROWS]):
            return mark
        if self.delimiter == "," or ("." in ambiguous and self.delimiter != ";"):
            return "."
        code = (
            "inputs.decimal-option-needed" if self.decimal_option else "inputs.decimal-key-needed"
        )
        raise self.error(texts.index(ambiguous), Message(code, text=ambiguous))


def _marked(texts: Column) -> Iterator[str]:
    """Yield the texts that have a point or a comma. The first few usually settle the mark."""
    for part in (texts[:_SAMPLED_ROWS], texts[_SAMPLED_ROWS:]):
        yield from part.where(part.search("[.,]")).distinct


def _has_numbers(texts: Column) -> bool:
    present = [text for text in texts.labels if text.casefold() not in MISSING]
    return bool(present) and all(map(is_number, present))


def _is_numeric(texts: Column) -> bool:
    is_plain = texts.search(r"^-?(0|[1-9][0-9]{0,14})([.,][0-9]+)?$")
    others = [text for text in texts.where(~is_plain).labels if text.casefold() not in MISSING]
    if not is_plain.any() and all(text.casefold() in _BOOLEANS for text in others):
        return True
    return all(is_number(text) and not re.fullmatch(r"0\d+|\d{16,}", text) for text in others)


def read_table(file: File, *, is_matrix: bool = False, sheet: str | None = None) -> Table:
    """Read CSV, TSV, text parted by spaces, a sheet of a workbook, or Parquet, zipped or not."""
    file = unzipped(file)
    if is_parquet(file):
        by_name = parquet_columns(file)
        header = () if [*by_name] == [*map(str, range(len(by_name)))] else [*by_name]
        columns = list(by_name.values())
        return Table(file.name, columns, range(1, len(columns[0]) + 1), header)
    rows = read_rows(file, is_matrix=is_matrix, sheet=sheet)
    table = Table(file.name, rows.columns, rows.lines, (), rows.delimiter, rows.notes, rows.titles)
    return replace(table, marks=rows.marks, comment_header=rows.comment_header)


def table_in_memory(source: Any, name: str) -> Table:
    """Make a table of a DataFrame of pandas or Polars, a map of columns, or an array of rows."""
    if hasattr(source, "get_columns"):
        if source.is_empty():
            raise InputError(Message("inputs.empty-table", name))
        columns = [from_polars(series) for series in source.get_columns()]
        return Table(name, columns, range(len(source)), source.columns, is_in_memory=True)
    import pandas as pd

    try:
        frame = pd.DataFrame(source)
    except (ValueError, TypeError):
        raise InputError(Message("inputs.not-a-table", name)) from None
    if frame.empty:
        raise InputError(Message("inputs.empty-table", name))
    is_labelled = frame.index.name is not None or isinstance(frame.index, pd.DatetimeIndex)
    if is_labelled and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    columns = [from_pandas(series) for _, series in frame.items()]
    header = () if isinstance(frame.columns, pd.RangeIndex) else [str(c) for c in frame.columns]
    return Table(name, columns, range(len(frame)), header, is_in_memory=True)
