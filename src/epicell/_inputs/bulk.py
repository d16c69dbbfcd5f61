"""Read the regular lines of a large text file with Polars, and leave the odd ones to `delimited`.

A line is regular if it has the table's width, and each of its quotes opens or closes a field on
that line, or is doubled. Polars and the csv module cut such a line alike.
"""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epicell._inputs.columns import Column, RowMask, RowNumbers
from epicell._inputs.delimited import SAMPLED_ROWS, Record, modal_width, split
from epicell._inputs.memory import require_memory
from epicell._inputs.series_columns import SeriesColumn
from epicell._messages import Message

_SCAN_BYTES = 2**18
"""NumPy goes over the text in pieces that fit the processor's cache."""
_PARSE_BYTES = 2**23
_EDGE_LINES = 2 * SAMPLED_ROWS
"""The lines at each end that are always cut one by one, since titles and footers are there."""
_MAX_PLAIN_VALUES = 2**24
"""In a larger table, repeated texts are stored once as it is read, which takes a little longer."""
_BYTES_PER_VALUE, _BYTES_PER_ODD_BYTE = 24, 20
_NEWLINE, _QUOTE = ord("\n"), ord('"')
_WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001)))).replace("\n", "")
"""What `str.strip` takes off a line."""
_RARE_WHITESPACE = [char.encode() for char in _WHITESPACE if char not in " \t"]
_COMMENT_MARKS = b"#%`"


class Lines(Sequence[str]):
    """The lines of UTF-8 text that ends in a line feed. Each is decoded when it is asked for."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        data = np.frombuffer(content, np.uint8)
        ends = [
            np.flatnonzero(data[start : start + _SCAN_BYTES] == _NEWLINE) + (start + 1)
            for start in range(0, len(data), _SCAN_BYTES)
        ]
        self.offsets = np.concatenate([np.zeros(1, np.intp), *ends])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        return self.content[self.offsets[index] : self.offsets[index + 1] - 1].decode()

    def blocks(self, size: int) -> Iterator[tuple[slice, bytes]]:
        """Yield runs of whole lines of about `size` bytes: which they are, and their bytes."""
        start = 0
        while start < len(self):
            stop = min(int(np.searchsorted(self.offsets, self.offsets[start] + size)), len(self))
            yield slice(start, stop), self.content[self.offsets[start] : self.offsets[stop]]
            start = stop


@dataclass(frozen=True)
class Bulk:
    """The regular rows of a file, as columns, and the line of each from 1."""

    columns: list[Column]
    lines: RowNumbers

    def merge(
        self, others: list[Column], lines: RowNumbers
    ) -> tuple[list[Column], Sequence[int] | RowNumbers]:
        """Return these rows and others in the order of their lines, and those lines.

        It gives up its own columns as it goes, so that only one is held twice.
        """
        size, slots = len(self.lines), np.searchsorted(self.lines, lines)
        order = np.insert(np.arange(size), slots, size + np.arange(len(lines)))
        n_above, merged = np.count_nonzero(slots == 0), []
        is_unbroken = bool((slots[n_above:] == size).all())
        blank = SeriesColumn(pl.Series([""]), np.zeros(size, np.int32))
        for other in others:
            column = self.columns.pop(0) if self.columns else blank
            if is_unbroken:
                merged.append(Column.concat(other[:n_above], column, other[n_above:]))
            else:
                merged.append(Column.concat(column, other).take(order))
        every = np.insert(self.lines, slots, lines)
        span = range(every[0], every[-1] + 1)
        return merged, span if len(span) == len(every) else every


def split_in_bulk(
    lines: Lines, first: int, delimiter: str, name: str, *, keeps_blanks: bool
) -> tuple[list[Record], Bulk | None]:
    """Return the odd records from the line of index `first` on, and the regular rows.

    Rows whose fields are all blank are left out of the latter, unless it `keeps_blanks`.
    """
    lengths = np.diff(lines.offsets) - 1
    head = first + np.flatnonzero(lengths[first:])[:_EDGE_LINES]
    rows = [record.fields for record in split(lines, head.tolist(), delimiter, name)]
    width = modal_width([len(row) for row in rows if any(row)][:SAMPLED_ROWS] or [1])
    keeps_blanks = keeps_blanks and width > 1
    is_regular = np.concatenate(
        [_regular(block, delimiter, width) for _, block in lines.blocks(_SCAN_BYTES)]
    )
    is_filled = lengths > 0
    if not keeps_blanks:  # Excel may end a sheet with any number of rows of bare delimiters.
        is_filled &= ~is_regular | (lengths >= width)
    is_filled[:first] = False
    filled = np.flatnonzero(is_filled)
    is_regular &= is_filled & (lengths <= csv.field_size_limit())
    is_regular[filled[:_EDGE_LINES]] = is_regular[filled[-_EDGE_LINES:]] = False
    odd = np.flatnonzero(is_filled & ~is_regular)
    n_values = width * int(np.count_nonzero(is_regular))
    size = _BYTES_PER_VALUE * n_values + _BYTES_PER_ODD_BYTE * lengths[odd].sum()
    subject = Message("inputs.this-table", name)
    require_memory(size + 2 * len(lines.content), subject, Message("inputs.trim-file"))
    del lengths, filled
    records = split(lines, odd.tolist(), delimiter, name)
    for record in records:
        if record.n_lines > 1:
            is_regular[record.line : record.line - 1 + record.n_lines] = False
    if not is_regular.any():
        return records, None
    columns = _read_columns(lines, is_regular, delimiter, width, n_values > _MAX_PLAIN_VALUES)
    bulk = Bulk(columns, np.flatnonzero(is_regular) + 1)
    return records, bulk if keeps_blanks else _without_blanks(bulk)


def _regular(block: bytes, delimiter: str, width: int) -> RowMask:
    """Tell which lines of a block are regular."""
    tidy = _with_single_spaces(block) if delimiter == " " else block
    data = np.frombuffer(tidy, np.uint8)
    ends = np.flatnonzero(data == _NEWLINE)
    starts = np.concatenate([[0], ends[:-1] + 1])
    delimiters, quotes = (np.flatnonzero(data == byte) for byte in (ord(delimiter), _QUOTE))
    n_quotes = _counts_by_line(quotes, ends)
    is_odd = n_quotes % 2 == 1
    if len(quotes):
        quotes = quotes[np.repeat(~is_odd, n_quotes)]  # So that they open and close in turn.
        is_inner = np.ones(256, np.bool_)
        is_inner[[ord(delimiter), _QUOTE, _NEWLINE]] = False
        for outside in (quotes[::2] - 1, quotes[1::2] + 1):
            is_odd[np.searchsorted(ends, outside[is_inner[data[outside]]])] = True
        delimiters = delimiters[np.searchsorted(quotes, delimiters) % 2 == 0]
        if len(tidy) != len(block):  # Spaces within quotes may have been lost.
            were_ends = np.flatnonzero(np.frombuffer(block, np.uint8) == _NEWLINE)
            is_odd |= (np.diff(were_ends - ends, prepend=0) > 0) & (n_quotes > 0)
    if any(mark in tidy for mark in _COMMENT_MARKS):
        openers = [*_COMMENT_MARKS, *(char.encode()[0] for char in _WHITESPACE)]
        for mark in _COMMENT_MARKS:
            marked = np.searchsorted(ends, np.flatnonzero(data == mark))
            is_odd[marked[np.isin(data[starts[marked]], openers)]] = True
    if delimiter == " ":  # There, a line is stripped before it is cut.
        for space in _rare_whitespace(tidy):
            is_odd |= np.array([space in line for line in tidy.split(b"\n")[:-1]])
    return np.asarray(~is_odd & (_counts_by_line(delimiters, ends) == width - 1) & (starts < ends))


def _counts_by_line(positions: RowNumbers, ends: RowNumbers) -> RowNumbers:
    return np.diff(np.searchsorted(positions, ends), prepend=0)


def _with_single_spaces(block: bytes) -> bytes:
    """Return lines that are parted by spaces with one between fields, and none at their ends."""
    block = block.replace(b"\t", b" ")
    data = np.frombuffer(block, np.uint8)
    for neighbour, step in ((ord(" "), 1), (_NEWLINE, 1), (_NEWLINE, -1)):
        is_extra = (data == ord(" ")) & (np.roll(data, step) == neighbour)
        data = data[~is_extra] if is_extra.any() else data
    return block if len(data) == len(block) else data.tobytes()


def _rare_whitespace(block: bytes) -> list[bytes]:
    # Looking for one byte is much faster than looking for several.
    return [space for space in _RARE_WHITESPACE if space[0] in block and space in block]


def _has_padding(block: bytes, delimiter: str) -> bool:
    """Tell whether any field may start or end with white space."""
    if _rare_whitespace(block):
        return True
    data: NDArray[np.uint8] = np.frombuffer(block, np.uint8)
    for space in {" ", "\t"} - {delimiter}:
        if ord(space) in block:
            spaces = np.flatnonzero(data == ord(space))
            beside = data[np.concatenate([spaces - 1, spaces + 1])]
            if np.isin(beside, [ord(delimiter), _NEWLINE, _QUOTE], kind="table").any():
                return True
    return delimiter in " \t" and b'"' in block


def _read_columns(
    lines: Lines, is_regular: RowMask, delimiter: str, width: int, compacts: bool
) -> list[Column]:
    """Cut the regular lines into columns, a block at a time, so that little memory is needed."""
    schema = {str(k): pl.String for k in range(width)}
    # With a header, Polars cannot take the first row for the signature of a compressed file.
    header = (delimiter.join(schema) + "\n").encode()
    parts: list[list[Column]] = [[] for _ in schema]
    has_repeats = [compacts] * width
    for span, block in lines.blocks(_PARSE_BYTES):
        if not (kept := is_regular[span]).any():
            continue
        if not kept.all():
            lengths = np.diff(lines.offsets[span.start : span.stop + 1])
            block = np.frombuffer(block, np.uint8)[np.repeat(kept, lengths)].tobytes()
        block = _with_single_spaces(block) if delimiter == " " else block
        frame = pl.read_csv(header + block, separator=delimiter, schema=schema).fill_null("")
        if _has_padding(block, delimiter):
            frame = frame.select(pl.all().str.strip_chars(_WHITESPACE))
        for k, series in enumerate(frame):
            compact = SeriesColumn(series).compacted() if has_repeats[k] else None
            has_repeats[k] = compact is not None
            parts[k].append(compact or SeriesColumn(series))
    columns = []
    while parts:
        columns.append(Column.concat(*parts.pop(0)))
    return columns


def _without_blanks(bulk: Bulk) -> Bulk | None:
    is_blank = np.ones(len(bulk.lines), np.bool_)
    for column in bulk.columns:
        is_blank &= column.matches("")
        if not is_blank.any():
            return bulk
    if is_blank.all():
        return None
    return Bulk([column.where(~is_blank) for column in bulk.columns], bulk.lines[~is_blank])
