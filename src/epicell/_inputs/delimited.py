"""Cut the lines of a text file into fields, one by one, and guess what parts them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from epicell._errors import InputError
from epicell._inputs.numbers import is_number
from epicell._messages import Message, file_line

DELIMITERS = ("\t", ";", ",", "|", " ")
SAMPLED_ROWS = 200
COMMENT = re.compile(r"\s*([#%]([#%\s]|$)|```)")


class Record(NamedTuple):
    """A row's fields, its first line from 1, and the number of lines that quotes make it take."""

    line: int
    fields: list[str]
    n_lines: int = 1


def find_delimiter(lines: Sequence[str], name: str) -> tuple[str, int]:
    """Return the delimiter, and the index of the first line after Excel's `sep=;`, if any."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        return declared[1], 1
    head = itertools.islice(lines, 10 * SAMPLED_ROWS)
    sample = [line for line in head if line.strip() and not COMMENT.match(line)]
    return _guess_delimiter(sample[:SAMPLED_ROWS], name), 0


def split(
    lines: Sequence[str], starts: Iterable[int], delimiter: str, name: str, *, is_whole: bool = True
) -> list[Record]:
    """Return the records that start at some lines. A line within an earlier record starts none.

    A comment has no fields. If the lines are the whole file, an unclosed quote is refused.
    """
    position, n_lines = 0, len(lines)

    def feed() -> Iterator[str]:
        nonlocal position
        while position < n_lines:
            line = _cleaned(lines[position], delimiter)
            position += 1
            yield line + "\n"

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    records = []
    for start in starts:
        if start < position:
            continue
        position = start
        try:
            row = next(reader)
        except csv.Error:  # With its line ends made plain, only a field's length can stop it.
            place, limit = file_line(name, start + 1) if is_whole else name, csv.field_size_limit()
            raise InputError(Message("inputs.field-too-long", place, limit=limit)) from None
        if is_whole and position == n_lines and row and row[-1].endswith("\n"):
            spanned = (_cleaned(lines[k], delimiter) for k in range(start, position))
            if sum(line.count('"') for line in spanned) % 2:
                raise InputError(Message("inputs.unclosed-quote", file_line(name, start + 1)))
        records.append(Record(start + 1, [field.strip() for field in row], position - start))
    return records


def stray_quote_notes(
    lines: Sequence[str], records: Iterable[Record], delimiter: str, width: int, name: str
) -> list[Message]:
    """Check the quoted values that span lines, since two stray quotes swallow the rows between.

    They are refused if those lines look like rows and the second quote is in the midst of a value.
    If it ends one, they may be a value of several lines after all, so they only get a warning.
    """
    notes: list[Message] = []
    for record in records:
        if record.n_lines == 1 or width == 1:
            continue
        last = record.line + record.n_lines - 1
        spanned = [_cleaned(lines[k], delimiter) for k in range(record.line - 1, last)]
        are_rows = [len(line.split(delimiter)) >= width for line in spanned if line]
        place = file_line(name, record.line)
        if any(are_rows[1:]) and not _is_well_quoted("\n".join(spanned), delimiter):
            raise InputError(Message("inputs.stray-quote", place, last=last))
        if all(are_rows) and are_rows[1:] and not notes:
            notes.append(Message("inputs.value-spans-rows", place, last=last))
    return notes


def modal_width(widths: list[int]) -> int:
    """Return the most common width, and the widest of those that tie."""
    return max((count, width) for width, count in Counter(widths).items())[1]


def longest_block(rows: list[list[str]]) -> tuple[int, int]:
    """Return the length and the width of the longest run of equally wide rows with numbers.

    It finds a short table that has more lines of prose round it than it has rows.
    """
    widths = [len(row) if any(map(is_number, row[1:])) else 1 for row in rows]
    runs = [(len(list(run)), width) for width, run in itertools.groupby(widths) if width > 1]
    return max([run for run in runs if run[0] > 1], default=(0, 1))


def _cleaned(line: str, delimiter: str) -> str:
    if COMMENT.match(line):
        return ""
    return line.replace("\t", " ").strip() if delimiter == " " else line


def _is_well_quoted(text: str, delimiter: str) -> bool:
    """Tell whether each quoted value that spans lines ends where its field does."""
    mark = re.escape(delimiter)
    quoted = re.finditer(rf'(?:^|{mark}) *"((?:[^"]|"")*+)"(?= *(?:{mark}|\Z)()|)', text)
    return all(match[2] is not None for match in quoted if "\n" in match[1])


def _is_column_of_decimals(lines: list[str]) -> bool:
    """Tell one title over numbers with decimal commas from a title over pairs of ids."""
    numbers = [line.strip() for line in lines[1:]]
    return (
        any(re.search(r",(0\d|\d{8})", number) for number in numbers)
        and all(re.fullmatch(r"-?(0|[1-9]\d{0,3})(,\d+)?(E-\d+)?", n, re.I) for n in numbers)
        and lines[0].strip().isidentifier()
    )


def _guess_delimiter(sample: list[str], name: str) -> str:
    """Return the delimiter under which the most lines have the same number of fields.

    Tabs and semicolons are rare within values, so they win if half of the lines agree.
    """
    if _is_column_of_decimals(sample):
        return ";"

    def agreement(delimiter: str) -> float:
        records = split(sample, range(len(sample)), delimiter, name, is_whole=False)
        rows = [record.fields for record in records] or [[""]]
        widths = [len(row) for row in rows]
        if (table_width := modal_width(widths)) > 1:
            return widths.count(table_width) / len(widths)
        is_amid_prose = sum(len(line.split()) > 2 for line in sample) >= widths.count(1) / 2
        # Just above the most that a space can score once it is discounted below.
        return 0.62 if delimiter != " " and is_amid_prose and longest_block(rows)[0] else 0

    scores = {delimiter: agreement(delimiter) for delimiter in DELIMITERS}
    words = [word for line in sample for word in line.split() if "," in word]
    commas_are_decimal = all(word.count(",") == 1 and is_number(word) for word in words)
    # Values hold spaces more often than spaces part values, so a space has to win outright.
    if not (commas_are_decimal and scores[" "] >= scores[","]):
        scores[" "] *= 0.6
    elif scores[" "]:
        scores[","] = 0
    if max(scores["\t"], scores[";"]) >= 0.5:
        return "\t" if scores["\t"] >= scores[";"] else ";"
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] and sample[0].strip().casefold() != "id" else ","
