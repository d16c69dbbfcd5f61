"""Layers whose contacts are listed: an edge list, a graph or an adjacency matrix."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.document import Document
from epicell._model.schema_types import Column, Source, optional, schema_error
from epicell._space.arrays import Integers
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer, LayerKind
from epicell._space.layers.edge_list import EdgeOptions, Edges, missing_id_notes, read_edges
from epicell._space.layers.graph_edges import GraphEdges, graph_edges
from epicell._space.layers.pairs import Adjacency, Pairs


@dataclass(frozen=True, eq=False)
class Network(Layer):
    """A fixed network. The row of a cell in `sources` holds those who can infect it."""

    sources: Adjacency
    is_symmetric: bool = True
    weight: tree.Node | None = None

    def adjacency(self, cells: Cells) -> Adjacency:
        return self.sources

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        return self.sources.pairs(chosen)


def _not_fraction(value: Any) -> Any:
    if isinstance(value, float):
        raise schema_error("model.weight-not-column")
    return value


def _reserved(_: Any) -> None:
    raise schema_error("model.time-reserved")


class NetworkKind(LayerKind):
    """A network that is read from a file, or given in Python."""

    _exclusive_keys = ("network",)
    network: Source = optional("An edge list, or a GraphML, GEXF, GML or Pajek file.")
    columns: tuple[Column, Column] | None = optional("The two ends, by name or position from 1.")
    weight: Annotated[Column | None, BeforeValidator(_not_fraction)] = optional(
        "The column to sum for each pair, or 'rows' to count them."
    )
    directed: bool | None = optional("Whether only the first cell infects the second.")
    header: bool | None = optional("Whether the first row names the columns.")
    time: Annotated[Column | None, AfterValidator(_reserved)] = optional(
        "Reserved for contacts that change."
    )

    def read(self, document: Document, name: str) -> Edges:
        options = EdgeOptions(self.columns, self.weight, self.directed, self.header)
        if graph := document.graph(self.network, self.key_path(name)):
            return graph_edges(document, self.key_path(name), graph, options)
        return read_edges(document, self.key_path(name), self.network, options)

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        name, edges = definition.name, _edges(cells, definition.name)
        if isinstance(edges, GraphEdges):
            match = functools.partial(edges.named_for, cells.roster)
            edges, naming_notes = cells.roster.cached(f"{name}.names", (), match)
            notes += naming_notes
        if loops := int(np.count_nonzero(edges.first == edges.second)):
            place = cells.document.place(self.key_path(name))
            notes.append(Message("space.self-loops", place, count=loops, layer=name))
        if cells.roster.kind == "network":  # A table of cells says whether NA is one of them.
            notes += cells.roster.cached(f"{name}.missing", (), lambda: missing_id_notes(edges))
        return cells.roster.cached(name, (), lambda: self._network(cells, name, edges))

    def _network(self, cells: Cells, name: str, edges: Edges) -> Network:
        """Number the ends of the edges, and drop self-loops and edges that weigh nothing."""
        numbers = self._cell_numbers(cells, name, edges)
        kept = edges.first != edges.second
        if edges.weights is not None:
            kept &= edges.weights > 0
        weights = None if edges.weights is None else edges.weights[kept]
        to_matrix = Adjacency.of if edges.directed else Adjacency.undirected
        targets, infectors = numbers[edges.second[kept]], numbers[edges.first[kept]]
        sources = to_matrix(cells.size, targets, infectors, weights)
        return Network(sources, not edges.directed, None if weights is None else tree.Distance())

    def _cell_numbers(self, cells: Cells, name: str, edges: Edges) -> Integers:
        """Return the cell that each id stands for, or refuse the first that is unknown."""
        numbers = cells.roster.numbers_of(edges.names)
        if (numbers >= 0).all():
            return numbers
        unknown = int(numbers.argmin())
        cell_id = edges.names[unknown]
        hint = cells.roster.id_hint(cell_id)
        if edges.table is None:
            message = Message("space.unknown-id-in-layer", layer=name, id=cell_id, hint=hint)
            raise cells.document.error(self.key_path(name), message)
        row = int(((edges.first == unknown) | (edges.second == unknown)).argmax())
        raise edges.table.error(row, Message("space.unknown-id-in-contact", id=cell_id, hint=hint))

    def describe(self, cells: Cells, name: str) -> dict[str, Any]:
        edges = _edges(cells, name)
        facts = {"directed": edges.directed, "weighted": edges.weights is not None}
        if edges.table is None:
            return facts
        return facts | {"header": bool(edges.table.header), "columns": list(edges.columns)}


def _edges(cells: Cells, name: str) -> Edges:
    edges = cells.roster.layer_data[name]
    assert isinstance(edges, Edges)
    return edges
