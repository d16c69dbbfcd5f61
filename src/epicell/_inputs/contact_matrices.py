"""Matrices of contacts between bands, in the layouts in which they are published.

| Source | Layout |
|---|---|
| Prem and others (2017) | A sheet for each country. Half of the workbooks have X1 to X16 on top |
| Prem and others (2021) | A row for each country, setting and pair of bands |
| Mossong and others (2008) | Labels on both sides. The rows are the contacts, not the persons |
| socialmixr | Labels such as [0,5) on top, and perhaps down the side |
| Mistry and others (2021) | Numbers alone |
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.labelled import has_words, labels_first
from epicell._inputs.numbers import is_number, parse_number
from epicell._inputs.place_keys import match_places, place_key
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message, listing, suggest

MAX_BANDS = 1000
PairColumns = tuple[str | int, str | int, str | int]
_LONG_TITLES = (
    re.compile("age_contactor|age_group|participant_age(_group)?|part_age"),
    re.compile("age_con?tactee|contact_age(_group)?|cnt_age"),
    re.compile("mean_number_of_contacts|contacts|value"),
)
_OF_CONTACT = re.compile(r"age_(group_)?of_(the_)?contact|contact_age|edad_de(l|_los)_contacto")
_OF_PERSON = re.compile("participant|contactor|individual")
_POSITION = re.compile(r"(?i)(x|v|var|column_?|\.\.\.)\d+")


@dataclass(frozen=True)
class ContactMatrix:
    """A square matrix, with the label of each row and column if the file has them.

    `rows_are_contacts` is None unless the file says which way round it is.
    """

    name: str
    values: NDArray[np.float64]
    labels: tuple[str, ...] = ()
    rows_are_contacts: bool | None = None


def read_contact_matrix(
    table: Table, where: Mapping[str, str], columns: PairColumns | None, asked_at: str
) -> ContactMatrix:
    """Return the matrix in a table, or in those of its rows that have the values in `where`."""
    if where:
        table = _chosen_rows(table.with_header(), where, asked_at)
    if pair_columns := columns or _long_columns(table.header or table.row(0)):
        table = table.with_header()
        return _from_pairs(table, [table.position(c, asked_at) for c in pair_columns], asked_at)
    return _from_square(table)


def _words(title: str) -> str:
    return re.sub(r"[\W_]+", "_", fold_name(title))


def _chosen_rows(table: Table, where: Mapping[str, str], asked_at: str) -> Table:
    """Keep the rows that have some values, and drop the columns that hold those."""
    positions = [table.position(title, asked_at) for title in where]
    for position, wanted in zip(positions, where.values(), strict=True):
        texts = table.columns[position]
        fits = np.array([place_key(label) == place_key(wanted) for label in texts.labels], np.bool_)
        if not fits.any():
            names = {"table": table.name, "column": table.header[position], "value": wanted}
            hint = suggest(wanted, texts.labels)
            raise InputError(Message("mixing.no-such-rows", asked_at, **names, hint=hint))
        table = table.take(np.flatnonzero(fits[texts.codes]))
    return table.select([k for k in range(len(table.columns)) if k not in positions])


def _long_columns(titles: Sequence[str]) -> PairColumns | None:
    """Return the columns of the person, the contact and the number, if titles show a long table."""
    found = [[title for title in titles if role.fullmatch(_words(title))] for role in _LONG_TITLES]
    return (found[0][0], found[1][0], found[2][0]) if all(found) else None


def _from_pairs(table: Table, columns: list[int], asked_at: str) -> ContactMatrix:
    """Read a table that has a row for each pair of bands."""
    # Beside each country's whole, Prem's table has its towns and its countryside.
    if (setting := table.find("setting")) is not None and "overall" in table.columns[setting]:
        table = table.take(np.flatnonzero(table.columns[setting].matches("overall")))
    ends = Column.concat(table.texts(columns[0]), table.texts(columns[1]))
    size = _checked_size(ends.n_distinct, table)
    entries = ends.codes[: len(table)] * size + ends.codes[len(table) :]
    counts = np.bincount(entries, minlength=size * size)
    person, contact = (ends.labels[k] for k in divmod(int(np.argmax(counts != 1)), size))
    if counts.max() > 1:
        others = [
            k for k, texts in enumerate(table.columns) if k not in columns and table.header[k]
        ]
        if choices := [_choice(table, k) for k in others if table.columns[k].n_distinct > 1]:
            names = {"table": table.name, "choices": listing(choices)}
            raise InputError(Message("mixing.several-matrices", asked_at, **names))
        row = int(np.flatnonzero(entries == counts.argmax())[1])
        pair = {"person": table.columns[columns[0]][row], "contact": table.columns[columns[1]][row]}
        raise table.error(row, Message("mixing.repeated-pair", **pair))
    if counts.min() == 0:
        raise InputError(Message("mixing.missing-pair", table.name, person=person, contact=contact))
    values = np.empty(size * size)
    values[entries] = _contacts(table, columns[2])
    return ContactMatrix(table.name, values.reshape(size, size), tuple(ends.labels), False)


def _choice(table: Table, column: int) -> str:
    labels = table.columns[column].labels
    return f"{table.header[column]} ({', '.join(labels[:6] + ['...'] * (len(labels) > 6))})"


def _checked_size(size: int, table: Table) -> int:
    if size > MAX_BANDS:
        raise InputError(Message("mixing.too-many-bands", table.name, size=size, most=MAX_BANDS))
    return size


def _contacts(table: Table, column: int) -> NDArray[np.float64]:
    """Return a column of numbers of contacts."""
    values = table.numbers(column, blanks=True)
    if np.isnan(values).any():
        message = Message("mixing.blank-contacts", column=table.title(column))
        raise table.error(int(np.isnan(values).argmax()), message)
    if values.min() < 0:
        message = Message(
            "mixing.negative-contacts", column=table.title(column), value=values.min()
        )
        raise table.error(int(values.argmin()), message)
    return values


def _are_rising(texts: Sequence[str]) -> bool:
    """Tell whether some texts are rising whole numbers, as lower bounds and positions are."""
    numbers = [parse_number(text) for text in texts]
    whole = [number for number in numbers if number is not None and number.is_integer()]
    return len(whole) == len(texts) and bool((np.diff(whole) > 0).all())


def _split_labels(table: Table) -> tuple[Table, bool]:
    """Return a table with its header, if it has one, and whether its first column has labels."""
    if not table.header and len(table) > 1:
        top, side, width = table.row(0), list(table.columns[0]), len(table.columns)
        is_numbered = _are_rising(top[1:]) and (not is_number(top[0]) or width > 4)
        has_both = len(table) == width and is_numbered and _are_rising(side[1:])
        has_both = has_both and (not is_number(top[0]) or top[1:] == side[1:])
        is_spare = len(table) == width + 1 and _are_rising(top)
        is_over_titles = len(table) > width and not any(top[2:]) and has_words(table.row(1))
        if is_over_titles:
            table = replace(table.rows(slice(1, None)), titles=[*table.titles, " ".join(top)])
        if is_over_titles or has_words(top[1:] or top) or has_both or is_spare:
            table = replace(table.rows(slice(1, None)), header=table.row(0))
    if table.header and len(table) > 1:
        table = labels_first(table).without_total()
    side = list(table.columns[0])
    is_spare = len(table.columns) == len(table) + 1 and _are_rising(side)
    return table, len(table.columns) > 1 and (has_words(side) or is_spare)


def _from_square(table: Table) -> ContactMatrix:
    """Read a matrix that may have labels along its top, down its side, or both."""
    table, has_side = _split_labels(table)
    columns = list(range(has_side, len(table.columns)))
    if len(table) != len(columns):
        shape = {"rows": len(table), "columns": len(columns)}
        raise InputError(Message("mixing.not-square", table.name, **shape))
    _checked_size(len(table), table)
    top = _as_labels(table.header[has_side:])
    side = _as_labels(list(table.texts(0))) if has_side else ()
    if top and side and not (_are_rising(top) or _are_rising(side)):
        order = match_places(side, top)
        if len({*order.tolist()} - {-1}) == len(top):
            columns = [columns[k] for k in order]
        elif [*map(_digits, side)] != [*map(_digits, top)] or not all(map(_digits, side)):
            label = side[int(order.argmin())]
            raise table.error(int(order.argmin()), Message("mixing.labels-differ", label=label))
    labels = top if top and (not side or _are_rising(side)) else side
    values = np.column_stack([_contacts(table, column) for column in columns])
    corner = table.header[0] if has_side and table.header else ""
    return ContactMatrix(table.name, values, labels, _rows_are_contacts(corner, table.titles))


def _digits(label: str) -> list[int]:
    """Return the numbers in a label, which are all that R leaves of [0,5) as a title: X.0.5."""
    return [*map(int, re.findall(r"\d+", label))]


def _as_labels(texts: Sequence[str]) -> tuple[str, ...]:
    """Return a line of labels, unless they are only the names that a program gives to columns."""
    return () if all(map(_POSITION.fullmatch, texts)) else tuple(texts)


def _rows_are_contacts(corner: str, titles: Sequence[str]) -> bool | None:
    """Read the title over the rows' labels, or else the one over the columns."""
    over_columns = titles[-1] if titles else ""
    for title, is_of_rows in ((re.split(r"[\\/|]", corner)[0], True), (over_columns, False)):
        is_contact, is_person = (bool(p.search(_words(title))) for p in (_OF_CONTACT, _OF_PERSON))
        if is_contact != is_person and (is_of_rows or len(title.split()) <= 5):
            return is_contact == is_of_rows
    return None
