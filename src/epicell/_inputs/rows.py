"""Cut a text file or a workbook into rows of fields, and find the table among them."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.numbers import is_number
from epicell._inputs.sheet_marks import SheetMarks
from epicell._inputs.workbooks import is_workbook, workbook_rows
from epicell._messages import Message, file_line

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*([#%]([#%\s]|$)|```)")
_FOOTER = re.compile(
    r"(sources?|fuentes?|fontes?|not[ae]s?|elaborad?\w+)\b.*[: ]|[*©†]+ ?\w+ ", re.I
)
_SAMPLED_ROWS = 200


@dataclass(frozen=True)
class Rows:
    """Rows of equal length, the line that each came from, and what was skipped."""

    fields: list[list[str]]
    lines: list[int]
    delimiter: str
    notes: list[Message]
    titles: list[str]
    marks: SheetMarks


def read_rows(file: File, *, is_matrix: bool = False, sheet: str | None = None) -> Rows:
    """Return the table in a file, without its comments, titles, footers and empty rows.

    In a matrix, a row or a column of blanks holds its place, except at the end.
    """
    notes: list[Message] = []
    marks = SheetMarks()
    if is_workbook(file):
        delimiter, cells, marks = workbook_rows(file, sheet, notes)
        numbered = list(enumerate(cells, 1))
    else:
        delimiter, numbered = _text_rows(file)
    blanks = [(line, row) for line, row in numbered if is_matrix and row[1:] and not any(row)]
    numbered = [(line, row) for line, row in numbered if any(row)]
    if not numbered:
        raise InputError(Message("inputs.empty-file", file.name))
    sample = [row for _, row in numbered[:_SAMPLED_ROWS]]
    table_width = _modal_width([len(row) for row in sample])
    table_width = table_width if table_width > 1 or delimiter == " " else _longest_block(sample)[1]
    first, last = 0, len(numbered) - 1
    if table_width > 1 and any(sum(map(bool, row)) > 1 for row in sample):
        while first < last and _is_prose(numbered[first][1], table_width, delimiter, top=True):
            first += 1
        while first < last and _is_prose(numbered[last][1], table_width, delimiter, top=False):
            last -= 1
    titles = [" ".join(row).strip() for _, row in numbered[:first]]
    for skipped in filter(None, (numbered[:first], numbered[last + 1 :])):
        notes.append(_skipped_note(file.name, *skipped[0], len(skipped) - 1))
    top, bottom = numbered[first][0] if first else 0, numbered[last][0]
    numbered = sorted(numbered[first : last + 1] + [b for b in blanks if top < b[0] < bottom])
    width = max(table_width, len(numbered[0][1]))
    for line, row in numbered:
        if len(row) != width:
            if any(row[width:]):
                place = file_line(file.name, line)
                raise InputError(Message("inputs.row-too-long", place, count=len(row), width=width))
            row[:] = (row + [""] * width)[:width]
    fields = [row for _, row in numbered]
    filled_columns = [column for column in range(width) if any(row[column] for row in fields)]
    left = 0 if is_matrix else filled_columns[0]
    if filled_columns[-1] - left + 1 < width:
        fields = [row[left : filled_columns[-1] + 1] for row in fields]
    marks = marks.without_columns(left)
    return Rows(fields, [line for line, _ in numbered], delimiter, notes, titles, marks)


def _skipped_note(name: str, line: int, row: list[str], others: int) -> Message:
    text = " ".join(row).strip()
    text = text if len(text) < 70 else f"{text[:60]}..."
    code = "inputs.skipped-lines" if others else "inputs.skipped-line"
    return Message(code, file_line(name, line), text=text, count=others)


def _modal_width(widths: list[int]) -> int:
    """Return the most common width, and the widest of those that tie."""
    return max((count, width) for width, count in Counter(widths).items())[1]


def _longest_block(rows: list[list[str]]) -> tuple[int, int]:
    """Return the length and the width of the longest run of equally wide rows with numbers.

    It finds a short table that has more lines of prose round it than it has rows.
    """
    widths = [len(row) if any(map(is_number, row[1:])) else 1 for row in rows]
    runs = [(len(list(run)), width) for width, run in itertools.groupby(widths) if width > 1]
    return max([run for run in runs if run[0] > 1], default=(0, 1))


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


def _text_rows(file: File) -> tuple[str, list[tuple[int, list[str]]]]:
    """Return the delimiter, and each row with its line. Excel's `sep=;` line is obeyed."""
    text = file.text()
    declared = re.match(r'"?sep=(.)"?\n', text)
    lines = ["" if _COMMENT.match(line) else line for line in text.split("\n")]
    if declared:
        lines[0] = ""
    try:
        delimiter = declared[1] if declared else _guess_delimiter(lines)
        return delimiter, _split(lines, delimiter, file.name)
    except csv.Error:  # With its line ends made plain, only a field's length can stop the reader.
        limit = csv.field_size_limit()
        raise InputError(Message("inputs.field-too-long", file.name, limit=limit)) from None


def _split(lines: list[str], delimiter: str, name: str = "") -> list[tuple[int, list[str]]]:
    """Cut lines into fields. With the file's `name`, a quote that never closes is refused."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for row in reader:
        rows.append((line, [field.strip() for field in row]))
        spans_to_the_end = reader.line_num == len(lines) and row and row[-1].endswith("\n")
        if name and spans_to_the_end and "".join(lines[line - 1 :]).count('"') % 2:
            raise InputError(Message("inputs.unclosed-quote", file_line(name, line)))
        line = reader.line_num + 1
    return rows


def _is_column_of_decimals(lines: list[str]) -> bool:
    """Tell one title over numbers with decimal commas from a title over pairs of ids."""
    numbers = [line.strip() for line in lines[1:]]
    return (
        any(re.search(r",(0\d|\d{8})", number) for number in numbers)
        and all(re.fullmatch(r"-?(0|[1-9]\d{0,3})(,\d+)?(E-\d+)?", n, re.I) for n in numbers)
        and lines[0].strip().isidentifier()
    )


def _guess_delimiter(lines: list[str]) -> str:
    """Return the delimiter under which the most lines have the same number of fields.

    Tabs and semicolons are rare within values, so they win if half of the lines agree.
    """
    sample = [line for line in lines[: 10 * _SAMPLED_ROWS] if line.strip()][:_SAMPLED_ROWS]
    if _is_column_of_decimals(sample):
        return ";"

    def agreement(delimiter: str) -> float:
        rows = [row for _, row in _split(sample, delimiter)] or [[""]]
        widths = [len(row) for row in rows]
        if (table_width := _modal_width(widths)) > 1:
            return widths.count(table_width) / len(widths)
        is_amid_prose = sum(len(line.split()) > 2 for line in sample) >= widths.count(1) / 2
        # Just above the most that a space can score once it is discounted below.
        return 0.62 if delimiter != " " and is_amid_prose and _longest_block(rows)[0] else 0

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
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
