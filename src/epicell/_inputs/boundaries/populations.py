"""The people in each place, from a column of a boundary file or of a table of cases."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.columns import Codes
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message

_POPULATION = re.compile(
    r"(tot(al)?_?)?(population|populatio|poblacion|populacao|pop|pob|habitantes|inhabitants|people)"
    r"(_?(tot|total|est))?(_?(19|20)\d\d)?"
)
"""The whole population, and no part or density of it. A shapefile cuts names at ten letters."""


def population_columns(table: Table) -> list[int]:
    """Return the columns of numbers that are called the population."""
    titles = enumerate(map(fold_name, table.header))
    return [k for k, title in titles if _POPULATION.fullmatch(title) and table.is_numeric(k)]


def _whole_numbers(table: Table, column: int) -> NDArray[np.float64]:
    """Read a column of people, in which 12.345 can only be twelve thousand."""
    texts = table.columns[column]
    if texts.search(r"^([0-9]{1,3}([.,][0-9]{3})*)?$").all():
        texts = texts.translate({".": "", ",": ""})
        table, column = replace(table.select([column]), columns=[texts]), 0
    return table.numbers(column, blanks=True)


def _people(table: Table, column: int) -> NDArray[np.float64]:
    people = _whole_numbers(table, column)
    if (people < 0).any():
        row = int((people < 0).argmax())
        table.notes.append(
            Message("places.negative-people", table.place(row), column=table.title(column))
        )
    return np.where(people < 0, np.nan, people)


def _least_and_most(values: NDArray[np.float64], groups: Codes) -> NDArray[np.float64]:
    ends = np.full((2, int(groups.max()) + 1), np.nan)
    np.fmin.at(ends[0], groups, values)
    np.fmax.at(ends[1], groups, values)
    return ends


def people_by_place(table: Table, column: int, places: Codes) -> NDArray[np.float64]:
    """Return the people in each place of a boundary file, or NaN where that is not known.

    Features of one place that have one number repeat it. If they differ, they are its parts.
    """
    people = _people(table, column)
    least, most = _least_and_most(people, places)
    return np.where(least == most, most, np.bincount(places, people))


def people_over_time(
    table: Table, column: int, places: Codes, times: list[int]
) -> tuple[NDArray[np.float64], Message | None]:
    """Return the mean people in each place of a table of cases, and a note if they vary.

    Numbers that differ at one time may be of parts that overlap, and so none is returned.
    """
    people, title = _people(table, column), table.header[column]
    least, most = _least_and_most(people, places)
    if not (least < most).any():
        return most, None
    keys = np.column_stack([places, *(table.columns[k].codes for k in times)])
    moments = np.unique(keys, axis=0, return_inverse=True)[1].ravel().astype(np.int32)
    if np.less(*_least_and_most(people, moments)).any():
        return most * np.nan, Message("places.population-varies", table.name, column=title)
    with np.errstate(invalid="ignore"):
        means = np.bincount(places, np.nan_to_num(people)) / np.bincount(places, people >= 0)
    return means.round(), Message("places.population-changes", table.name, column=title)
