"""Find the header of a surveillance table, and tell what each column holds."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from epicell._errors import InputError
from epicell._inputs.cases import count_names, vocabulary
from epicell._inputs.cases.keys import FloatArray
from epicell._inputs.columns import Column
from epicell._inputs.numbers import is_number, parse_number, without_footnote
from epicell._inputs.sheet_faults import fault_in
from epicell._inputs.sheet_marks import SheetMarks
from epicell._inputs.tables import Table
from epicell._inputs.time_labels import parse_time_label
from epicell._inputs.times import label_of
from epicell._messages import Message, listing

NUMBER, TIME, TEXT, EMPTY = "number", "time", "text", "empty"
_T = TypeVar("_T", int, str)
_MAX_TITLE_ROWS = 15
_SAMPLED_ENTRIES = 300


def forward_fill(labels: Sequence[_T]) -> list[_T]:
    """Fill each empty label with the one before, as under a merged cell."""
    filled = list(labels)
    for k in range(1, len(filled)):
        filled[k] = filled[k] or filled[k - 1]
    return filled


@functools.lru_cache(2**16)
def kind_of(text: str) -> str:
    """Return what one cell holds: NUMBER, TIME, TEXT or EMPTY."""
    if is_number(without_footnote(text)):
        return NUMBER
    return EMPTY if vocabulary.is_unknown(text) else TIME if parse_time_label(text) else TEXT


def _rough_number(text: str) -> float:
    """Read a number before the decimal mark is known. It is NaN if the text is none."""
    if text.isascii() and text.isdecimal():
        return float(text)
    number = parse_number(re.sub(r"(?<=[1-9\d]\d|.[1-9])[.,](?=\d{3}\b)", "", f" {text}").strip())
    number = parse_number(text, ",") if number is None else number
    return np.nan if number is None else number


def rough_numbers(column: Column) -> FloatArray:
    """Return a column's numbers, well enough to tell what kind of column it is."""
    return np.array([*map(_rough_number, column.labels)], np.float64)[column.codes]


def sample_of(column: Column) -> Column:
    """Return a few thousand rows from all along a column."""
    return column[:: 1 + 2 * (len(column) // 6000)]


def _column_kind(texts: Column) -> str:
    """Return the commonest kind in a sample of a column, so that a stray text changes nothing."""
    step = max(1, len(texts) // _SAMPLED_ENTRIES)
    sample = Counter(texts[::step] if any(texts[::step]) else texts.labels)
    kinds = Counter[str]()
    for text, count in itertools.islice(sample.items(), 2 * _SAMPLED_ENTRIES):
        kinds[kind_of(text)] += count
    kinds.pop(EMPTY, 0)
    return max((NUMBER, TIME, TEXT), key=kinds.__getitem__) if kinds else EMPTY


class Sheet:
    """A surveillance table with its header found, and the kind and the name of each column.

    The names are empty if there is no header. `above` is the row over the header, which may hold
    years, and `titles` are all the lines above it. `cache` keeps what is worked out of the columns,
    since a table in doubt is read more than once. A workbook's errors are blanks in `table`, and
    `faults` has them.
    """

    def __init__(self, table: Table) -> None:
        self.titles, self.above = list(table.titles), list[str]()
        self.faults = _faults(table)
        table = table.without_faults()
        self.table = table if table.header else self._split_header(table)
        if not len(self.table):
            raise InputError(Message("cases.no-rows", table.name))
        self.kinds = [_column_kind(column) for column in self.table.columns]
        self.names = list(self.table.header) or [""] * len(self.kinds)
        self.cache: dict[Any, Any] = {}

    def _split_header(self, table: Table) -> Table:
        """Take as the header the top row whose cells least fit the kinds of their columns."""
        kinds = [_column_kind(column[min(2, len(table) - 1) :]) for column in table.columns]
        mismatches: list[int] = []
        for k in range(min(len(table), _MAX_TITLE_ROWS)):
            row = table.row(k)
            numbers = [*map(kind_of, row)].count(NUMBER)
            is_numbered = max(mismatches, default=0) < numbers and _is_numbered_header(table, k)
            mismatches.append(sum(map(_is_mismatch, row, kinds)) + numbers * is_numbered)
            if not mismatches[-1] and any(kind_of(text) in (NUMBER, TIME) for text in row):
                break
        if len(table) == 1 and all(kind_of(text) == TEXT for text in table.row(0)):
            mismatches = [1]
        if not any(mismatches):
            return table if NUMBER in kinds or TIME in kinds else table.with_header()
        top = max(
            range(len(mismatches)), key=lambda k: (mismatches[k], _known_names(table.row(k)), k)
        )
        skipped = [" ".join(filter(None, table.row(k))) for k in range(top)]
        self.titles += skipped
        self.above = table.row(top - 1) if top else []
        if merged := self._merge_time_header(table, top):
            return merged
        if skipped and not self.years_above():
            table.notes.append(Message("cases.skipped-title", table.place(0), text=skipped[0]))
        return replace(table.rows(slice(top + 1, None)), header=table.row(top))

    def _merge_time_header(self, table: Table, top: int) -> Table | None:
        """Where each time is merged over several measures, keep the column of the cases."""
        names, above = table.row(top), forward_fill(self.above)
        repeated = [name for name in names if names.count(name) > 1 and count_names.is_count(name)]
        measure = count_names.best_names(repeated)[0] if repeated else None
        timed = [k for k, text in enumerate(above) if parse_time_label(text)]
        if measure is None or not timed:
            return None
        kept = [k for k, name in enumerate(names) if k not in timed or name == measure]
        table.notes.append(Message("cases.measure-under-times", table.name, measure=measure))
        body = replace(table.rows(slice(top + 1, None)), marks=SheetMarks())
        self.faults = {n: self.faults[k] for n, k in enumerate(kept) if k in self.faults}
        header = [above[k] if k in timed else names[k] or above[k] for k in kept]
        return replace(body, columns=[body.columns[k] for k in kept], header=header)

    def years_above(self) -> list[int] | None:
        """Return each column's year, if a row of merged cells over the header gives them."""
        years = [int(text) if re.fullmatch(r"(19|20)\d\d", text) else 0 for text in self.above]
        return forward_fill(years) if sum(map(bool, years)) >= 2 else None

    def year_in_titles(self) -> int | None:
        """Return the year that the titles name, if they name just one."""
        years = set(re.findall(r"(?<![\d/-])(?:19|20)\d\d(?![\d/-])", " ".join(self.titles)))
        return int(years.pop()) if len(years) == 1 else None

    def column(self, given: object, place: str) -> int:
        """Return the index of a column that the option at `place` gives by name or position."""
        text = str(given).strip()
        is_position = text.isdecimal() and self.table.find(text) is None
        return self.table.position(int(text) if is_position else text, place)

    def columns(self, given: str | Sequence[str] | None, place: str) -> list[int]:
        """Return the columns in a list, or in one text with commas between them."""
        if given is None:
            return []
        if isinstance(given, str | int):
            is_one_name = self.table.find(str(given)) is not None
            given = [given] if is_one_name else str(given).split(",")
        return [self.column(name, place) for name in given]

    def listed(self, columns: list[int]) -> Message:
        """Name some columns in a message."""
        return listing(f"'{self.title(k)}'" for k in columns)

    def reference(self, column: int) -> str:
        """Return what an option must say to mean a column: its name, if that is its own."""
        name = self.names[column]
        return name if name and self.table.find(name) == column else str(column + 1)

    def numbers(self, column: int) -> FloatArray:
        """Return `rough_numbers` of a column."""
        if ("numbers", column) not in self.cache:
            self.cache["numbers", column] = rough_numbers(self.table.columns[column])
        return np.asarray(self.cache["numbers", column])

    def title(self, column: int) -> str:
        """Return a column's name, or its position from 1 if it has none."""
        return self.names[column] or str(column + 1)


def _faults(table: Table) -> dict[int, dict[int, Message]]:
    """Return what is wrong with each cell that has no value, by column and then by line."""
    return {
        k: {
            int(line): message
            for text, line in zip(column, table.lines, strict=True)
            if (message := fault_in(text))
        }
        for k, column in enumerate(table.columns if table.marks.has_faults else ())
    }


def _is_mismatch(text: str, kind: str) -> bool:
    """Tell whether a text cannot be one of its column's values."""
    text_kind = kind_of(text)
    if kind == TIME:
        return text_kind == TEXT and not vocabulary.is_total(text)
    return kind in (NUMBER, EMPTY) and (text_kind in (TEXT, TIME) or text in ("x", "X"))


def _known_names(row: list[str]) -> int:
    """Count the cells of a row that are usual names of times, places or counts."""
    return sum(
        bool(vocabulary.time_hint(name))
        or vocabulary.place_rank(name) is not None
        or count_names.is_count(name)
        for name in row
        if len(name.split()) < 4 and not re.search(r"\d", name)
    )


def _is_numbered_header(table: Table, index: int) -> bool:
    """Tell whether a row of bare numbers is a header of weeks, years, days or codes."""
    row = table.row(index)
    texts = [text for text in row if re.fullmatch(r"\d{1,8}(\.0+)?", text)]
    numbers = sorted(map(float, texts))
    if index == len(table) - 1 or len({*numbers}) < len(numbers) or not numbers:
        return False
    is_labelled = not row[0] or kind_of(row[0]) == TEXT
    if is_labelled and len(texts) >= len(row) - 2 and row[0] not in table.columns[0][index + 1 :]:
        is_name = vocabulary.time_hint(row[0]) or (
            _known_names(row[:1]) and len(row[0].split()) == 1
        )
        if is_name or not row[0]:
            return True
    gaps = [b - a for a, b in itertools.pairwise(numbers)]
    is_even = max(gaps.count(1), gaps.count(7)) >= max(2, 0.75 * len(gaps))
    is_rising = numbers == [*map(float, texts)] or all(label_of(text, "date") for text in texts)
    return is_even and is_rising and (is_labelled or (len(numbers) > 3 and numbers[0] <= 1))
