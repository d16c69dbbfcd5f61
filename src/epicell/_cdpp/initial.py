"""The first values of the cells: from the .ma, then a .val, then a .map."""

import array
import math
import re

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp.functions import LARGEST
from epicell._cdpp.grammar import written
from epicell._cdpp.passages import Passage, quoted
from epicell._cdpp.rules import single
from epicell._cdpp.scope import unsupported
from epicell._cdpp.sections import Section
from epicell._cdpp.sources import Sources
from epicell._errors import InputError

Reals = NDArray[np.float64]
NUMBER = r"[-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_VALUE = re.compile(rf"{NUMBER}|\?|[-+]?inf", re.I)
_SETTING = re.compile(r"([^(=]*+)\(((?:\s*+[-+]?[0-9]{1,18}\s*+[,)])++)(?<=\))\s*+=\s*+(.*)")


def _number(word: str) -> float:
    return math.nan if word == "?" else max(-LARGEST, min(float(word), LARGEST))


def _not_a_value(place: str, word: str) -> InputError:
    if word.startswith("["):
        return unsupported(place, "tuple values", word)
    return InputError(f"{place}: {quoted(word)} is not a value. Write a number such as 0.5, or ?.")


def value_of(word: str, place: str) -> float:
    if not _VALUE.fullmatch(word):
        raise _not_a_value(place, word)
    return _number(word)


def initial_values(space: Section, shape: tuple[int, ...], sources: Sources) -> Reals:
    """Return every cell's value at time 0, with NaN for undefined."""
    if not (word := space.word("initialValue", sources)):
        raise space.missing("initialValue", "0")
    values = np.full(shape, value_of(word.text, word.place()))
    for key in ("initialRow", "initialRowValue"):
        for entry in space.entries(key):
            _set_rows(values, key, entry)
    for key, apply in (("initialCellsValue", _set_cells), ("initialMapValue", _set_all)):
        if name := file_name(space, key, sources):
            apply(values, *sources.read(name, space.entries(key)[0].place()), sources)
    return values.ravel()


def file_name(section: Section, key: str, sources: Sources) -> str | None:
    """Return the file that a key names. It is one word, unless a file has the whole as its name."""
    if (whole := section.joined(key)) and sources.find(whole.text.strip()):
        return whole.text.strip()
    word = section.word(key, sources)
    return word.text if word else None


def _set_rows(values: Reals, key: str, entry: Passage) -> None:
    if values.ndim != 2:
        raise entry.error(f"'{key}' only serves two dimensions. Use a .val or a .map file.")
    (height, width), words = values.shape, entry.text.split()
    length = width + 1 if key == "initialRow" else 2
    for first in range(0, len(words), length):
        row, *rest = words[first : first + length]
        if not re.fullmatch("[0-9]{1,18}", row) or int(row) >= height:
            is_surplus = first > 0 and key == "initialRow"
            raise entry.error(
                f"the row has {len(words) - 1} values. Give it {width}."
                if is_surplus
                else f"{quoted(row)} is not a row. Give one from 0 to {height - 1}."
            )
        if key == "initialRow":
            found = single([value_of(word, entry.place()) for word in rest])
        else:
            digits = np.frombuffer("".join(rest).encode("ascii", "replace"), np.uint8) - 48.0
            found = np.where((digits >= 0) & (digits <= 9), digits, np.nan)
        if len(found) != width:
            raise entry.error(f"row {row} has {len(found)} values. Give it {width}.")
        values[int(row)] = found


def _set_cells(values: Reals, name: str, text: str, sources: Sources) -> None:
    positions, numbers, doubts = array.array("q"), array.array("d"), dict[str, int]()
    for line, found in enumerate(re.finditer(r"^.*", text, re.M), 1):
        if not (setting := _SETTING.match(found[0])):
            if re.match(r"\s*\(", found[0]) or "=" in found[0]:
                doubts.setdefault("this is not (ROW,COL) = VALUE, so it is not used.", line)
            continue
        position = [*map(int, setting[2][:-1].split(","))]
        if len(position) != values.ndim:
            raise InputError(
                f"{name}:{line}: {written(position)} has {len(position)} coordinates. "
                f"Give it {values.ndim}."
            )
        if not (value := _VALUE.match(setting[3])):
            raise _not_a_value(f"{name}:{line}", setting[3])
        if _SETTING.match(setting[3]):
            doubts.setdefault("only the first setting on a line is used.", line)
        if "%" in setting[1]:
            doubts.setdefault("% is no comment in a .val, so this line sets its cell.", line)
        if setting[3][value.end() : value.end() + 2].lstrip(",").isdigit():
            doubts.setdefault("the number ends at its comma. Write decimals with a point.", line)
        if all(0 <= k < size for k, size in zip(position, values.shape, strict=True)):
            positions.extend(position)
            numbers.append(_number(value[0]))
        else:
            doubts.setdefault("this cell, and any other outside the space, is not used.", line)
    for message, line in doubts.items():
        sources.note(f"{name}:{line}", message)
    if not numbers:
        sources.note(name, "it sets no cell. Write a line such as (3,4) = 1 for each.")
    values[tuple(np.array(positions, np.int64).reshape(-1, values.ndim).T)] = numbers


def _set_all(values: Reals, name: str, text: str, sources: Sources) -> None:
    numbers = array.array("d")
    for line, found in enumerate(re.finditer(r"^.*", text, re.M), 1):
        if words := found[0].partition("%")[0].split():
            if len(numbers) == values.size:
                sources.note(f"{name}:{line}", "every cell has its value, so the rest is not used.")
                break
            if words[1:] and _VALUE.fullmatch(words[1]):
                raise InputError(f"{name}:{line}: this has several values. Give each its own line.")
            numbers.append(value_of(words[0], f"{name}:{line}"))
    if len(numbers) < values.size:
        raise InputError(
            f"{name}: it has {len(numbers):,} values for {values.size:,} cells. Give each a line."
        )
    values[:] = single(numbers).reshape(values.shape)
