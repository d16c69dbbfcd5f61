"""The nodes and edges of a graph file, whatever its format."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.tables import Table, fold_name
from epicell._messages import Message

Attributes = Mapping[str, object]

OWN_ID = "node"
"""The attribute that holds the id by which the file's edges refer to a node."""
_NAME_ATTRIBUTES = ("name", "label", "id")
_POSITIONS = ("x", "y", "row", "col")


class Edge(NamedTuple):
    """An edge between the nodes that have these ids in the file."""

    source: str
    target: str
    is_directed: bool
    attributes: Attributes


@dataclass(frozen=True)
class Graph:
    """A graph whose attributes are columns of text, with a row for each node or for each edge.

    Attributes:
        namings: Each set of distinct names that the nodes have, by its title. The first is used,
            unless only another matches the model's cells.
        ends: The source and the target of each edge, as positions among the nodes.
    """

    name: str
    namings: Mapping[str, Column]
    node_attributes: Mapping[str, Column]
    ends: NDArray[np.int64]
    is_directed: NDArray[np.bool_]
    edge_attributes: Mapping[str, Column]
    notes: list[Message]

    @property
    def names(self) -> Column:
        return next(iter(self.namings.values()))

    def node_table(self) -> Table:
        """Return a table with a row for each node, of its name as `id` and its attributes."""
        columns = {"id": self.names}
        for title, column in self.node_attributes.items():
            if fold_name(title) not in _POSITIONS or "" not in column:
                columns["node_id" if fold_name(title) == "id" else title] = column
        rows = range(len(self.names))
        return Table(self.name, [*columns.values()], rows, [*columns], is_in_memory=True)


def build_graph(
    name: str,
    nodes: Mapping[str, Attributes],
    edges: Sequence[Edge],
    notes: list[Message],
    preferred: Sequence[str] = (),
) -> Graph:
    """Make a graph. The first `preferred` attribute that tells all nodes apart names them."""
    if not nodes:
        raise InputError(Message("graphs.no-nodes", name))
    attributes = _columns(list(nodes.values()))
    candidates = {fold_name(title): column for title, column in reversed(attributes.items())}
    candidates[OWN_ID] = _column(nodes)
    namings = {
        title: column
        for title in (*preferred, OWN_ID, *_NAME_ATTRIBUTES)
        if (column := candidates.get(title)) and "" not in column
        if column.n_distinct == len(column)
    }
    if not namings:
        raise InputError(Message("graphs.ids-not-distinct", name))
    if next(iter(namings)) != OWN_ID:
        attributes.setdefault(OWN_ID, candidates[OWN_ID])
    index = {node: k for k, node in enumerate(nodes)}
    ends = np.array([(index[e.source], index[e.target]) for e in edges], np.int64).reshape(-1, 2)
    is_directed = np.array([edge.is_directed for edge in edges], np.bool_)
    edge_attributes = _columns([edge.attributes for edge in edges])
    return Graph(name, namings, attributes, ends, is_directed, edge_attributes, notes)


def _columns(rows: Sequence[Attributes]) -> dict[str, Column]:
    """Return a column for each attribute that has plain values, unlike a node's drawing."""
    titles = dict.fromkeys(k for row in rows for k, value in row.items() if isinstance(value, str))
    return {title: _column(row.get(title) for row in rows) for title in titles}


def _column(values: Iterable[object]) -> Column:
    """Spell the values as the reader of tables does, so that the same ids match."""
    return Column.of(
        unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else ""
        for value in values
    )
