"""Layers whose contacts are listed: an edge list, a graph or an adjacency matrix."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, model_validator

from epicell._inputs.instants import read_instants
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.document import Document
from epicell._model.layer_spec import LayerFormula
from epicell._model.schema_types import Column, Source, optional, schema_error, short_form
from epicell._model.tree import Needs
from epicell._space.arrays import Integers
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer, LayerKind
from epicell._space.layers.codegen import Code, Kernel
from epicell._space.layers.contact_times import ContactTimes, TimeReader, TimeSpec
from epicell._space.layers.edge_list import EdgeOptions, Edges, missing_id_notes, read_edges
from epicell._space.layers.graph_edges import GraphEdges, graph_edges
from epicell._space.layers.pairs import Adjacency, Pairs
from epicell._space.layers.sources import matrix_arrays
from epicell._space.layers.timed import TimedRows, timed_network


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

    def total_neighbours(self, cells: Cells) -> int:
        if self.max_distance or cells.exists is not None:
            return super().total_neighbours(cells)
        return len(self.sources.cells)

    def prefetch(self, kernel: Kernel, code: Code) -> None:
        starts, cells, _ = map(code.use, matrix_arrays(kernel, self.sources))
        code.line(f"prefetch({cells}, {starts}[i])", f"prefetch({cells}, {starts}[i + 1])")


def _not_fraction(value: Any) -> Any:
    if isinstance(value, float):
        raise schema_error("model.weight-not-column")
    return value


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
    time: Annotated[TimeSpec | None, short_form(TimeSpec, Column, "column")] = optional(
        "The column of each row's time, for contacts that change."
    )
    end: Column | None = optional("The column of the times at which the rows end.")

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.end is not None and self.time is None:
            raise schema_error("model.only-goes-with", kinds="time", key="end")
        if self.end is not None and self.time and self.time.end is not None:
            raise schema_error("timed.two-ends", key="end")
        return self

    def formulas(self) -> dict[str, LayerFormula]:
        repeat = LayerFormula(self.time.repeat if self.time else None, Needs.NOTHING)
        return super().formulas() | {"repeat": repeat}

    def read(self, document: Document, name: str) -> Edges:
        columns = (self.time.column, self.end, self.time.end) if self.time else ()
        times = tuple(column for column in columns if column is not None)
        options = EdgeOptions(self.columns, self.weight, self.directed, self.header, times)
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
        if not self.time:
            return cells.roster.cached(name, (), lambda: self._network(cells, name, edges))
        times, repeat = self._times(cells, definition), self._repeat(cells, definition)
        notes += times.notes
        build = functools.partial(self._timed_network, cells, name, edges, times, repeat)
        return cells.roster.cached(name, (cells.definition.clock, repeat), build)

    def _repeat(self, cells: Cells, definition: LayerDefinition) -> float | None:
        """Return the period with which the rows are replayed, if they are."""
        if (formula := definition.formulas.get("repeat")) is None:
            return None
        if not 0 < (repeat := float(cells.value(formula))) < math.inf:
            keys = ("contacts", definition.name, "time", "repeat")
            raise cells.document.error(keys, Message("timed.bad-repeat", repeat=repeat))
        return repeat

    def _times(self, cells: Cells, definition: LayerDefinition) -> ContactTimes:
        """Return the times of the rows, on this variant's clock."""
        name, clock, cached = definition.name, cells.definition.clock, cells.roster.cached
        table, start = _edges(cells, name).times, clock.calendar.start
        assert self.time and table is not None
        repeat, columns = self._repeat(cells, definition), range(len(table.columns))
        instants = cached(f"{name}.instants", start, lambda: read_instants(table, columns, start))
        reader = TimeReader(
            cells.document, ("contacts", name), table, self.time.unit, clock, repeat
        )
        is_shortened = ("--until",) in cells.definition.folded
        read = functools.partial(reader.read, instants, is_shortened=is_shortened)
        return cached(f"{name}.times", (clock, repeat), read)

    def _timed_network(
        self, cells: Cells, name: str, edges: Edges, times: ContactTimes, repeat: float | None
    ) -> Layer:
        numbers, kept = self._cell_numbers(cells, name, edges), _are_contacts(edges) & times.is_kept
        rows = TimedRows(
            cell=numbers[edges.second[kept]],
            source=numbers[edges.first[kept]],
            weights=None if edges.weights is None else edges.weights[kept],
            starts=times.starts[kept],
            ends=None if times.ends is None else times.ends[kept],
            is_directed=edges.directed,
        )
        return timed_network(cells, self.key_path(name), rows, repeat)

    def _network(self, cells: Cells, name: str, edges: Edges) -> Network:
        """Number the ends of the edges, and drop self-loops and edges that weigh nothing."""
        numbers, kept = self._cell_numbers(cells, name, edges), _are_contacts(edges)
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
        facts: dict[str, Any] = {"directed": edges.directed, "weighted": edges.weights is not None}
        if self.time:
            definition = cells.definition.contacts[name]
            facts["time"] = self._times(cells, definition).span() | {
                "repeat": self._repeat(cells, definition)
            }
        if edges.table is None:
            return facts
        return facts | {"header": bool(edges.table.header), "columns": list(edges.columns)}


def _are_contacts(edges: Edges) -> NDArray[np.bool_]:
    """Tell which rows are neither self-loops nor without weight."""
    are_pairs: NDArray[np.bool_] = edges.first != edges.second
    return are_pairs if edges.weights is None else are_pairs & (edges.weights > 0)


def _edges(cells: Cells, name: str) -> Edges:
    edges = cells.roster.layer_data[name]
    assert isinstance(edges, Edges)
    return edges
