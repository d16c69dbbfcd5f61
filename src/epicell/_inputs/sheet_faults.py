"""Cells of a workbook that have no value: errors, and formulas that were never calculated.

Such a cell is given a text with its address, such as `#REF! [C5]` or `=B5*2 [C5]`. That stays with
it however the table is cut, and no reader takes it for a number or for a blank.
"""

import re

from epicell._messages import Message

MAY_BE_FAULT = "^(#|=|Err:)"
_FAULT = re.compile(r"(#\S+|Err:\d+|=.*) \[([A-Z]+[0-9]+)\]", re.DOTALL)
_EXPORTED = ("#REF!", "#¡REF!", "#NAME?", "#¿NOMBRE?", "#NOME?")
"""The errors that, in a sheet saved as text, cannot be a way to write a missing value."""
_EXPORTED_BYTES = re.compile(rb"#.{0,2}(?:REF!|(?:NAME|NOMBRE|NOME)\?)")
_MAX_FORMULA_CHARACTERS = 40


def address(row: int, column: int) -> str:
    """Return a cell's address, such as C5, from its row and column counted from 0."""
    letters, number = "", column + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def fault_text(content: str, row: int, column: int) -> str:
    """Return the text of a cell that holds an error or, if it starts with =, a bare formula."""
    if len(content) > _MAX_FORMULA_CHARACTERS:
        content = f"{content[:_MAX_FORMULA_CHARACTERS]}..."
    return f"{content} [{address(row, column)}]"


def fault_in(text: str) -> Message | None:
    """Return what is wrong with the cell that has this text, if it has no value."""
    if text in _EXPORTED:
        return Message("inputs.exported-error", value=text)
    if not (match := _FAULT.fullmatch(text)):
        return None
    if text.startswith("="):
        return Message("inputs.uncalculated-formula", cell=match[2], formula=match[1])
    return Message("inputs.error-value", cell=match[2], value=match[1])


def is_fault(text: str) -> bool:
    """Tell whether a text stands for a cell with no value."""
    return text in _EXPORTED or _FAULT.fullmatch(text) is not None


def has_exported_errors(content: bytes) -> bool:
    """Tell whether a text file may hold an error of the sheet that it was saved from."""
    return _EXPORTED_BYTES.search(content) is not None
