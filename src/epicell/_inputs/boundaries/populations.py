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


def people_by_place(table: Table, column: int, places: Codes, *, adds: bool) -> NDArray[np.float64]:
    """Return the people in each place, given each row's. They are NaN where that is not known.

    Rows of one place that have one number repeat it. If they differ, they are parts if it `adds`.
    """
    people, size = _whole_numbers(table, column), int(places.max()) + 1
    if (people < 0).any():
        row = int((people < 0).argmax())
        table.notes.append(
            Message("places.negative-people", table.place(row), column=table.title(column))
        )
        people = np.where(people < 0, np.nan, people)
    least, most = np.full(size, np.nan), np.full(size, np.nan)
    np.fmin.at(least, places, people)
    np.fmax.at(most, places, people)
    return np.where(least == most, most, np.bincount(places, people, size) if adds else np.nan)
