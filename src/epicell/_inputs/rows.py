"""Cut a text file or a workbook into rows of fields, and find the table among them."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.numbers import is_number

_DELIMITERS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"\s*([#%]([#%\s]|$)|```)")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAMPLE = 200


@dataclass(frozen=True)
class Rows:
    """Rows of equal length, the line that each came from, and what was skipped."""

    fields: list[list[str]]
    lines: list[int]
    delimiter: str
    notes: list[str]


def read_rows(file: File, *, is_matrix: bool = False) -> Rows:
    """Return the table in a file, without its comments, titles, footers and empty rows.

    In a matrix, a row or a column of blanks holds its place, except at the end.
    """
    is_workbook = file.content.startswith(_WORKBOOK_MARKS)
    delimiter, numbered = ("", _workbook_rows(file)) if is_workbook else _text_rows(file)
    blanks = [(line, row) for line, row in numbered if is_matrix and row[1:] and not any(row)]
    numbered = [(line, row) for line, row in numbered if any(row)]
    if not numbered:
        raise InputError(f"{file.name}: the file is empty. Put one row on each line.")
    sample = [row for _, row in numbered[:_SAMPLE]]
    usual = _usual([len(row) for row in sample])
    several = any(sum(map(bool, row)) > 1 for row in sample) and usual > 1
    first, last = 0, len(numbered) - 1
    while several and first < last and _is_prose(numbered[first][1], usual, delimiter, top=True):
        first += 1
    while several and first < last and _is_prose(numbered[last][1], usual, delimiter, top=False):
        last -= 1
    notes = [
        f"{file.name}:{line}: skipped '{' '.join(row).strip()}', which is not part of the table."
        for line, row in numbered[:first] + numbered[last + 1 :]
    ]
    top, bottom = numbered[first][0] if first else 0, numbered[last][0]
    numbered = sorted(numbered[first : last + 1] + [b for b in blanks if top < b[0] < bottom])
    width = max(usual, len(numbered[0][1]))
    for line, row in numbered:
        if len(row) != width:
            if any(row[width:]):
                raise InputError(
                    f"{file.name}:{line}: this row has {len(row)} values where the others have "
                    f"{width}. Remove the extra ones, or put quotes round a value that holds the "
                    "separator."
                )
            row[:] = (row + [""] * width)[:width]
    fields = [row for _, row in numbered]
    used = [column for column in range(width) if any(row[column] for row in fields)]
    left = 0 if is_matrix else used[0]
    if used[-1] - left + 1 < width:
        fields = [row[left : used[-1] + 1] for row in fields]
    return Rows(fields, [line for line, _ in numbered], delimiter, notes)


def _usual(widths: list[int]) -> int:
    return max((times, width) for width, times in Counter(widths).items())[1]


def _is_prose(row: list[str], usual: int, delimiter: str, *, top: bool) -> bool:
    filled = [field for field in row if field]
    if is_number(filled[0]):
        return False
    if delimiter == " ":
        return len(row) != usual and (top or len(row) > 1)
    has_words = bool(re.search(r"[ :]", filled[0]))
    if top:
        return len(filled) == 1 or (has_words and len(row) != usual)
    return len(filled) == 1 and has_words and (len(row) == 1 or bool(re.search("[:*©]", filled[0])))


def _text_rows(file: File) -> tuple[str, list[tuple[int, list[str]]]]:
    text = file.text()
    declared = re.match(r'"?sep=(.)"?\n', text)
    lines = ["" if _COMMENT.match(line) else line for line in text.split("\n")]
    if declared:
        lines[0] = ""
    try:
        delimiter = declared[1] if declared else _delimiter(lines)
        return delimiter, _split(lines, delimiter, file.name)
    except csv.Error as error:
        raise InputError(f"{file.name}: {error}. Check that each quote is closed.") from None


def _split(lines: list[str], delimiter: str, name: str = "") -> list[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for row in reader:
        rows.append((line, [field.strip() for field in row]))
        spans_to_the_end = reader.line_num == len(lines) and row and row[-1].endswith("\n")
        if name and spans_to_the_end and "".join(lines[line - 1 :]).count('"') % 2:
            raise InputError(f"{name}:{line}: a quote opens here and never closes. Close it.")
        line = reader.line_num + 1
    return rows


def _delimiter(lines: list[str]) -> str:
    sample = [line for line in lines[: 10 * _SAMPLE] if line.strip()][:_SAMPLE]

    def agreement(delimiter: str) -> float:
        widths = [len(row) for _, row in _split(sample, delimiter)] or [1]
        usual = _usual(widths)
        return widths.count(usual) / len(widths) if usual > 1 else 0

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


def _workbook_rows(file: File) -> list[tuple[int, list[str]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(file.content)).get_sheet_by_index(0)
        rows = sheet.to_python(skip_empty_area=False)
    except CalamineError:
        raise InputError(
            f"{file.name}: this is neither text nor a workbook. Unzip it, or save it as CSV."
        ) from None
    return [(line, [as_text(value) for value in row]) for line, row in enumerate(rows, 1)]


def as_text(value: object) -> str:
    """Spell a value as a person would have typed it: the number 7.0 is '7'."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()
