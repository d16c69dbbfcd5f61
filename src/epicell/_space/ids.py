"""The ids of cells: their order, and the spellings that stand for one cell."""

import re

import numpy as np

from epicell._inputs.columns import WHOLE_NUMBER, Column

# pandas writes 2.0 in a column that once had a blank, R writes 1e+05, and NumPy 2.000e+00.
_FLOAT = r"^-?((0|[1-9][0-9]{0,14})\.[0-9]+|[0-9](\.[0-9]+)?[eE]\+(0[0-9]|1[0-4]))$"


def in_natural_order(ids: Column) -> Column:
    """Sort 2 before 10, and numbers before other names."""
    if ids.is_whole:
        return ids.take(np.argsort(ids.floats()))
    is_number = ids.search(r"^-?[0-9]{1,30}$")
    if ids.where(is_number).search("[0-9]{16}").any():  # Floats would round these.
        return Column.of(sorted(ids, key=_natural_key))
    values = np.full(len(ids), np.inf)
    values[is_number] = ids.where(is_number).floats()
    order = np.argsort(values)
    if (values[order[1:]] == values[order[:-1]]).any():
        by_text = ids.argsort()
        order = by_text[np.argsort(values[by_text], kind="stable")]
    return ids.take(order)


def as_whole_numbers(ids: Column) -> Column:
    """Write the likes of 2.0 as 2, unless ids such as 2.1 show that the point is part of a code."""
    is_float = ids.search(_FLOAT)
    values = ids.where(is_float).floats()
    if not len(values) or (values % 1).any():
        return ids
    return ids.put(is_float, Column.of_integers(values.astype(np.int64)))


def with_one_spelling(ids: Column) -> Column:
    """Make 2.0 and 2 one id, if whole numbers are written in both ways."""
    respelled = as_whole_numbers(ids)
    return respelled if respelled is not ids and ids.search(WHOLE_NUMBER).any() else ids


def _natural_key(name: str) -> tuple[bool, int, str]:
    is_number = bool(re.fullmatch(r"-?[0-9]{1,30}", name))
    return not is_number, int(name) if is_number else 0, name
