"""Flows of people between places, from a list of pairs or a matrix with labels."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.labelled import has_words, labels_first
from epicell._inputs.numbers import is_number
from epicell._inputs.place_keys import place_key
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message, listing

FlowColumns = tuple[str | int, str | int, str | int]
_ROLES = (
    re.compile("from|orig(in|en|em)?|source|home|lives?|res|reside(nce|ncia)?|desde|viven?|mora"),
    re.compile("to|dest(ination|ino)?|target|work(s|place)?|trab(aj[ao]n?|alh[ao])?|hacia"),
    re.compile(
        "flows?|people|count|n|weight|commuters|workers|trips|value|total|flujos?|fluxo|personas"
        "|pessoas|viajes|viajeros|ocupados|trabajadores|cantidad"
    ),
)
"""The words in the titles of the origins, the destinations and the numbers."""


@dataclass(frozen=True)
class Flows:
    """So many `people` go from each origin to its destination, both as positions in `places`."""

    name: str
    places: list[str]
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]
    people: NDArray[np.float64]


def read_flows(table: Table, columns: FlowColumns | None, asked_at: str) -> Flows:
    """Return the flows of a table. With no `columns`, its titles or its shape must show them."""
    if columns is None and (matrix := _as_matrix(table)):
        flows = _from_matrix(matrix)
    else:
        flows = _from_list(table, columns or _default_columns(table, asked_at), asked_at)
    if not flows.people.any():
        raise InputError(Message("mixing.no-flows", table.name))
    return flows


def _as_matrix(table: Table) -> Table | None:
    """Return a table with its header, if most of the places along one side are on the other."""
    if not table.header:
        table = replace(table.rows(slice(1, None)), header=table.row(0))
    if not len(table) or (is_number(table.header[0]) and len(table.header) == 3):
        return None
    table = labels_first(table)
    if table.columns[0].first_repeat() is not None:
        return None
    titles, names = {*map(place_key, table.header[1:])}, {*map(place_key, table.columns[0])}
    return table if 2 * len(titles & names) > max(min(len(titles), len(names)), 2) else None


def _role(title: str) -> int | None:
    """Return what a title says that its column is, unless it says several things."""
    words = re.split(r"[\W_]+", fold_name(title))
    roles = [role for role, pattern in enumerate(_ROLES) if any(map(pattern.fullmatch, words))]
    return None if not roles or roles[:2] == [0, 1] else roles[0]


def _default_columns(table: Table, asked_at: str) -> FlowColumns:
    """Return the columns by their titles or, of three with no telling titles, in their order."""
    titles = table.header or table.row(0)
    roles = [*map(_role, titles)]
    if all(roles.count(role) == 1 for role in range(3)):
        return roles.index(0) + 1, roles.index(1) + 1, roles.index(2) + 1
    first = int(len(titles) == 4 and not titles[0])  # After the row numbers of R or pandas.
    if len(roles) != first + 3 or any(roles[first + k] not in (k, None) for k in range(3)):
        raise _need_columns(table, asked_at)
    if has_words(titles[-1:]):
        guessed = dict(zip(("origin", "destination", "people"), titles[first:], strict=True))
        table.notes.append(Message("mixing.columns-in-order", table.name, **guessed))
    return first + 1, first + 2, first + 3


def _need_columns(table: Table, asked_at: str) -> InputError:
    titles = listing(table.header or table.row(0))
    return InputError(
        Message("mixing.flows-need-columns", asked_at, table=table.name, titles=titles)
    )


def _from_list(table: Table, columns: FlowColumns, asked_at: str) -> Flows:
    is_by_name = any(isinstance(column, str) for column in columns)
    first = "" if is_by_name else table.row(0)[table.position(columns[2], asked_at)]
    if is_by_name or has_words([first]):
        table = table.with_header().without_repeated_header()
    positions = [table.position(column, asked_at) for column in columns]
    if len({*positions}) < 3:
        raise _need_columns(table, asked_at)
    table = table.filled(*positions[:2]).select(positions).without_total()
    ends, people = Column.concat(table.texts(0), table.texts(1)), _people(table, 2)
    origins, destinations = ends.codes[: len(table)], ends.codes[len(table) :]
    pairs = origins.astype(np.int64) * ends.n_distinct + destinations
    _, firsts = np.unique(pairs, return_index=True)
    if len(repeats := np.delete(np.arange(len(pairs)), firsts)):
        row = int(repeats[0])
        pair = {"origin": table.columns[0][row], "destination": table.columns[1][row]}
        table.notes.append(
            Message("mixing.repeated-flows", table.place(row), **pair, count=len(repeats))
        )
    return Flows(table.name, ends.labels, origins, destinations, people)


def _people(table: Table, column: int) -> NDArray[np.float64]:
    people = table.numbers(column)
    if (people < 0).any():
        row = int((people < 0).argmax())
        raise table.error(row, Message("mixing.negative-flow", value=people[row]))
    return people


def _from_matrix(table: Table) -> Flows:
    """Read a row for each origin and a column for each destination.

    A pivot table leaves a blank or a dash where nobody goes. A value such as NA is refused.
    """
    table = table.without_total()
    titles, (names, *numbers) = table.header[1:], table.columns
    if (column := Column.of(titles).first_repeat()) is not None:
        raise InputError(Message("mixing.repeated-place", table.name, name=titles[column]))
    are_blank = [texts.search("^-?$") for texts in numbers]
    if len(blanks := np.nonzero(np.column_stack(are_blank))[0]):
        table.notes.append(Message("mixing.blank-flows", table.place(blanks[0]), count=len(blanks)))
    filled = [
        texts.edit(kept, lambda _: "0") for texts, kept in zip(numbers, are_blank, strict=True)
    ]
    table = replace(table, columns=[names, *filled])
    people = np.column_stack([_people(table, k + 1) for k in range(len(titles))])
    ends = Column.concat(table.texts(0), Column.of(titles))
    origins, destinations = ends.codes[: len(table)], ends.codes[len(table) :]
    rows, columns = np.nonzero(people > 0)
    origins, destinations = origins[rows], destinations[columns]
    if _role(re.split(r"[\\/|]", corner := table.header[0])[0]) == 1:
        table.notes.append(Message("mixing.rows-are-destinations", table.name, title=corner))
        origins, destinations = destinations, origins
    return Flows(table.name, ends.labels, origins, destinations, people[rows, columns])
