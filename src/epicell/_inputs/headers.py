"""Headers that are not a plain first row: one in a comment, and one that is a field short."""

import itertools
import re
from collections.abc import Sequence

from epicell._inputs.delimited import COMMENT, Record, split
from epicell._inputs.numbers import is_number

_MAX_TITLE_WORDS = 3
_ID_TITLE = re.compile(r"(.*[\W_])?(id|no|n|nro|num|n[uú]mero|number)\W?|id[\W_].*", re.I)


def header_in_comments(lines: Sequence[str], top: int, delimiter: str, width: int) -> list[str]:
    """Return the last comment above line `top` that has a title for each column, as NumPy's has."""
    for index in reversed(range(top - 1)):
        if not COMMENT.match(lines[index]) or not (text := lines[index].lstrip("#%` \t")):
            continue
        for mark in dict.fromkeys((delimiter, ",", " ")):
            names = split([text], [0], mark, "", is_whole=False)[0].fields
            if len(names) == width and all(map(_is_title, names)):
                return names
    return []


def lacks_title_of_row_names(lines: Sequence[str], sample: list[Record], width: int) -> bool:
    """Tell whether the first record is a header with no title over the rows' names.

    R's write.table saves that. The other reading is that the last column has no title.
    """
    header, rows = sample[0].fields, [record.fields for record in sample[1:]]
    if len(header) != width - 1 or not rows or not all(header) or {*map(len, rows)} != {width}:
        return False
    names, second, last = ([row[k] for row in rows] for k in (0, 1, -1))
    if len({*names}) < len(names) or not any(last):
        return False
    is_quoted = all(lines[record.line - 1].startswith('"') for record in sample)
    are_numbered = names == [str(k + 1) for k in range(len(names))]
    if width == 2:
        return is_quoted and are_numbered
    if _ID_TITLE.fullmatch(header[0]) and len({*second}) < len(second):
        return False
    if is_quoted:
        return all(map(str.isdecimal, names)) or not _ID_TITLE.fullmatch(header[0])
    is_weighted_path = width == 3 and all(map(str.isdecimal, second)) and _has_fractions(last)
    are_titles = all(map(_is_title, header))
    return are_numbered and are_titles and len(rows) > 1 and not is_weighted_path


def _is_title(text: str) -> bool:
    has_letters = any(map(str.isalpha, text))
    return has_letters and len(text.split()) <= _MAX_TITLE_WORDS and not text.endswith((":", "."))


def _has_fractions(texts: list[str]) -> bool:
    return any(map(is_number, itertools.filterfalse(str.isdecimal, texts)))
