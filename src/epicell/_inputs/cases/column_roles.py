"""Tell the numbers that are no counts: ids, flags, ages, coordinates and denominators."""

import enum

import numpy as np

from epicell._inputs.cases import count_names, vocabulary
from epicell._inputs.cases.count_names import Meaning
from epicell._inputs.cases.keys import n_codes, n_combinations
from epicell._inputs.cases.sheet import EMPTY, Sheet, rough_numbers, sample_of
from epicell._inputs.columns import Codes


class Role(enum.Enum):
    """What a column of numbers is, if it is no count. The value is the code of its name."""

    CODE = "evidence.role-code"
    FLAG = "evidence.role-flag"
    AGE = "evidence.role-age"
    COORDINATE = "evidence.role-coordinate"
    DENOMINATOR = "evidence.role-denominator"
    RATE = "evidence.role-rate"
    CONSTANT = "evidence.role-constant"
    RUNNING_TOTAL = "evidence.role-running-total"
    OTHER_EVENTS = "evidence.role-other-events"
    EARLY_VERSION = "evidence.role-early-version"
    PART = "evidence.role-part"
    BLANK = "evidence.role-blank"


LABEL_ROLES = (Role.CODE, Role.FLAG, Role.AGE)
"""Such numbers can tell the rows of one time and place apart, as labels do."""


def sampled_numbers(sheet: Sheet, column: int) -> np.ndarray:
    numbers = rough_numbers(sample_of(sheet.table.columns[column]))
    return np.asarray(numbers[np.isfinite(numbers)])


def has_fractions(sheet: Sheet, column: int) -> bool:
    """Tell whether a good part of a column's numbers, other than 0, are not whole."""
    numbers = sampled_numbers(sheet, column)
    return bool(np.count_nonzero(numbers % 1) > 0.3 * np.count_nonzero(numbers))


def is_flag(sheet: Sheet, column: int) -> bool:
    """Tell whether a column holds answers such as 0 and 1, or 1, 2 and 9 for unknown."""
    distinct = set(np.unique(sampled_numbers(sheet, column)).tolist())
    return distinct <= {0, 1} or distinct <= {1, 2, 9, 97, 98, 99}


def identifies_people(sheet: Sheet, column: int) -> bool:
    """Tell whether a column is named like an id, and has a different entry in nearly every row."""
    if not vocabulary.may_name_people(sheet.names[column]):
        return False
    head = sheet.table.columns[column][:5000]
    return head.n_distinct >= 0.9 * len(head)


def role_of(sheet: Sheet, column: int, places: Codes, name: str) -> Role | None:
    """Return what a column is, if its name or its content shows that it is no count.

    `places` has the code of each row's place, and `name` is the column's as it is to be understood.
    """
    kind = count_names.meaning(name)
    if sheet.kinds[column] == EMPTY:
        return None if kind <= Meaning.CASES else Role.BLANK
    if not sheet.table.header:
        return None
    if vocabulary.is_code(name) or (identifies_people(sheet, column) and _is_serial(sheet, column)):
        return Role.CODE
    if kind > Meaning.CASES and vocabulary.is_stratum(name) and not _is_band(name):
        return Role.AGE if vocabulary.is_age(name) else Role.FLAG
    if vocabulary.normalise(name) == "flag":
        return Role.FLAG
    if kind >= Meaning.DENOMINATOR:
        return Role.RATE if kind is Meaning.RATE else Role.DENOMINATOR
    if kind < Meaning.UNKNOWN:
        return None
    is_constant = _is_constant_by_place(sheet, column, places)
    if vocabulary.is_coordinate(name) and (is_constant or has_fractions(sheet, column)):
        return Role.COORDINATE
    return Role.CONSTANT if is_constant and sampled_numbers(sheet, column).max() > 20 else None


def _is_band(name: str) -> bool:
    """Tell the counts of one band, such as 'age 0-4', from a column of ages."""
    return any(character.isdigit() for character in name)


def _is_serial(sheet: Sheet, column: int) -> bool:
    """Tell whether a column's numbers rise or are long, as those that are issued in turn do."""
    numbers = rough_numbers(sheet.table.columns[column][:5000])
    return bool((np.diff(numbers) > 0).all() or np.nanmin(numbers) > 10 * len(numbers))


def varies(sheet: Sheet, column: int, places: Codes) -> bool:
    """Tell whether a column has whole numbers that change over time."""
    return not has_fractions(sheet, column) and not _is_constant_by_place(sheet, column, places)


def _is_constant_by_place(sheet: Sheet, column: int, places: Codes) -> bool:
    """Tell whether each place has one value over several rows, as with its population."""
    texts, n_places = sheet.table.columns[column], n_codes(places)
    if len(texts) < 3 * n_places or sample_of(texts).n_distinct > n_places:
        return False
    return (
        len(sampled_numbers(sheet, column)) > 2 and n_combinations(places, texts.codes) == n_places
    )
