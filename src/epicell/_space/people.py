"""The column of a table that says how many cells each row stands for."""

import math

import numpy as np

from epicell._inputs.columns import RowMask
from epicell._inputs.tables import Table
from epicell._messages import Message
from epicell._model.census import is_called_total
from epicell._space.arrays import Integers, Reals

MAX_PEOPLE = 10**12
_MIN_ROWS_FOR_SUM = 4
"""Among fewer rows, one may well be the sum of the others by chance."""
_THOUSANDS = r"^[1-9][0-9]{0,2}[.,][0-9]{3}$"


def read_people(table: Table, column: int) -> tuple[Table, Integers]:
    """Return a table without its rows of totals, and the whole people in each other row."""
    table = _without_totals(table, column)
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
    row = int(people.argmax())
    is_sum = abs(2 * people[row] - people.sum()) <= 1e-4 * people[row]
    if is_sum and np.count_nonzero(people) >= _MIN_ROWS_FOR_SUM:
        table.notes.append(Message("cohorts.maybe-total", table.place(row), people=people[row]))
    return table, people


def whole_people(exact: Reals) -> Integers:
    """Round by largest remainders, which keeps the total and moves no part by a whole person."""
    counts = np.floor(exact).astype(np.int64)
    left_over = round(math.fsum(exact)) - counts.sum()
    counts[np.argsort(counts - exact, kind="stable")[:left_over]] += 1
    return counts


def _without_totals(table: Table, column: int) -> Table:
    """Drop the rows that are called totals: of the whole, or of each place over its ages."""
    is_total = np.zeros(len(table), np.bool_)
    for k, texts in enumerate(table.columns):
        if k != column and not texts.is_whole and (marks := is_called_total(texts)).any():
            # A column such as sex may say "total" in every row.
            is_total |= marks & (not marks.all() and _can_sum_others(table, column, marks))
    if not is_total.any() or is_total.all():
        return table
    place, count = table.place(int(is_total.argmax())), np.count_nonzero(is_total)
    many = Message("model.census-totals", place, count=count)
    table.notes.append(many if count > 1 else Message("inputs.skipped-totals", place))
    return table.take(np.flatnonzero(~is_total))


def _can_sum_others(table: Table, column: int, marks: RowMask) -> bool:
    """Tell totals from a class of that name, as beside "partial", or from a town called Soma."""
    people = table.numbers(column, blanks=True)
    if np.isnan(people[marks]).all():
        return True
    return bool(np.nansum(people[marks]) >= 0.99 * np.nansum(people[~marks]))
