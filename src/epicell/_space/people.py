"""The column of a table that says how many cells each row stands for."""

import math
from collections.abc import Collection

import numpy as np

from epicell._inputs.tables import Table
from epicell._messages import Message
from epicell._space.arrays import Integers, Reals
from epicell._space.people_totals import doubts, without_totals

MAX_PEOPLE = 10**12
_THOUSANDS = r"^[1-9][0-9]{0,2}[.,][0-9]{3}$"


def read_people(table: Table, column: int, filtered: Collection[str]) -> tuple[Table, Integers]:
    """Return a table without its rows of totals, and the whole people in each other row.

    `filtered` are the folded names that the cells' `where` reads.
    """
    table = without_totals(table, column, filtered)
    exact, written, title = table.numbers(column), table.columns[column], table.title(column)
    if (is_wrong := (exact < 0) | (exact > MAX_PEOPLE) | written.search("%")).any():
        row = int(is_wrong.argmax())
        raise table.error(row, Message("cohorts.not-people", column=title, text=written[row]))
    if (is_fraction := exact % 1 != 0).any():
        row = int(is_fraction.argmax())
        could_be_thousands = written.where(is_fraction).search(_THOUSANDS).all()
        if could_be_thousands and table.delimiter and not table.decimal:
            raise table.error(row, Message("inputs.decimal-key-needed", text=written[row]))
        arguments = {"column": title, "text": written[row], "total": round(math.fsum(exact))}
        table.notes.append(Message("cohorts.rounded", table.place(row), **arguments))
    people = whole_people(exact)
    if people.any():
        table.notes.extend(doubts(table, column, people, filtered))
    return table, people


def whole_people(exact: Reals) -> Integers:
    """Round by largest remainders, which keeps the total and moves no part by a whole person."""
    counts = np.floor(exact).astype(np.int64)
    left_over = round(math.fsum(exact)) - counts.sum()
    counts[np.argsort(counts - exact, kind="stable")[:left_over]] += 1
    return counts
