"""Flows of people between places, from a list of pairs or a matrix with labels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.tables import Table
from epicell._messages import Message

FlowColumns = tuple[str | int, str | int, str | int]


@dataclass(frozen=True)
class Flows:
    """So many `people` go from each origin to its destination, both as positions in `places`."""

    places: list[str]
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]
    people: NDArray[np.float64]


def read_flows(table: Table, columns: FlowColumns | None, asked_at: str) -> Flows:
    """Return the flows of a table."""
    if columns is None and len(table.columns) != 3:
        raise InputError(Message("mixing.flows-need-columns", asked_at, table=table.name))
    table = table.with_header()
    origin, destination, count = (table.position(c, asked_at) for c in columns or (1, 2, 3))
    people = table.numbers(count)
    if (people < 0).any():
        row = int((people < 0).argmax())
        raise table.error(row, Message("mixing.negative-flow", value=people[row]))
    ends = Column.concat(table.texts(origin), table.texts(destination))
    return Flows(ends.labels, ends.codes[: len(table)], ends.codes[len(table) :], people)
