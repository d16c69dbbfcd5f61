"""Tell a matrix from an edge list, since one that is read as the other gives nonsense."""

from epicell._inputs.numbers import is_number, parse_number
from epicell._inputs.tables import Table

_MAX_CHECKED = 1000


def is_mixing_matrix(table: Table) -> bool:
    """Tell whether a table is a square of rates, with or without titles and a column of labels.

    An edge list can be square too, but then its first two columns are ids, which are not fractions.
    """
    for n_labels, n_titles in ((0, 0), (1, 1), (1, 0), (0, 1)):
        body = _square_of_numbers(table, n_labels, n_titles)
        if body is None or len(body) < 2 + n_labels * (1 - n_titles):
            continue
        ends = body.columns[: 2 - n_labels]  # Those that an edge list would have its ids in.
        are_rates = all(any(map(_is_fraction, column.labels)) for column in ends)
        if are_rates and (len(body) > 2 or not _has_repeats(body)):
            return True
    return False


def is_square_of_numbers(table: Table) -> bool:
    """Tell whether a table could be a matrix of whole numbers, by its shape and its labels."""
    if table.header and list(table.header[1:]) == list(table.columns[0][:_MAX_CHECKED]):
        return len(table) > 1
    if len(table) == len(table.columns) and list(table.columns[0][1:]) == table.row(0)[1:]:
        return len(table) > 2
    body = _square_of_numbers(table, 0, 0)
    return body is not None and len(body) > 3


def _square_of_numbers(table: Table, n_labels: int, n_titles: int) -> Table | None:
    """Return a table without its first columns and rows, if that is a square of numbers."""
    if len(table) - n_titles != len(table.columns) - n_labels or len(table) == n_titles:
        return None
    columns = [column[n_titles:] for column in table.columns[n_labels:]]
    sample = (text for column in columns[:3] + columns[-1:] for text in column[:_MAX_CHECKED])
    is_numeric = all(is_number(text) for text in sample if text)
    return Table(table.name, columns, table.lines[n_titles:]) if is_numeric else None


def _is_fraction(text: str) -> bool:
    return bool((parse_number(text) or parse_number(text, ",") or 0) % 1)


def _has_repeats(body: Table) -> bool:
    """Tell whether one id is in both rows of a square of two, as in a path of two edges."""
    return bool({*body.row(0)} & {*body.row(1)})
