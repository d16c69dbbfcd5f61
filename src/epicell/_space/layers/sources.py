"""Generated sums that start from a list of the sources, and so cost little while those are few."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from epicell._model import tree
from epicell._model.tree import Node, States
from epicell._space.layers import codegen
from epicell._space.layers.codegen import Code, Kernel, Neighbour, Slot
from epicell._space.layers.pairs import Adjacency


class SourceList(NamedTuple):
    """Some cells in rising order, with a value for each. `length` is an array of one number."""

    cells: Slot
    values: Slot
    length: Slot


@codegen.once_per_kernel
def list_sources(kernel: Kernel, states: States, value: Node, reader: int) -> SourceList:
    """Declare the list of the cells in some states whose value as a source is not 0."""
    slots, size = kernel.slots, kernel.cells.size
    sources = SourceList(
        slots.memory("sources", "uint32", size),
        slots.memory("source_values", "float64", size),
        slots.memory("n_sources", "int64", 1),
    )
    lengths = slots.memory("listed_by_chunk", "int64", size // kernel.chunk_size)
    with kernel.refreshing(reader) as caller:
        with caller.shared() as code:
            place = code.let("place", "first")
            with code.reading(Neighbour("i")), kernel.each_where(code, states, _condition(value)):
                code.line(f"{code.at(sources.cells, place)} = i")
                code.line(f"{code.at(sources.values, place)} = {code.real(value)}")
                code.line(f"{place} += to_int({code.boolean(value)})")
            code.line(f"{code.at(lengths, f'first // {kernel.chunk_size}')} = {place} - first")
        caller.run("sources.join_chunks", lengths, "size", *sources)
    return sources


def _condition(value: Node) -> Node:
    """Return a value that is 0 or 1 as a quick test of who is a source. Any other gives 1."""
    match value:
        case tree.Op("if", args=(is_present, inner, tree.Number(0))) if tree.is_truth(inner):
            return tree.op("and", inner, is_present)
    return value if tree.is_truth(value) else tree.ONE


@dataclass(frozen=True)
class NetworkSum(codegen.Lookup, tree.ContactTerm):
    """The sum of a value that reads the source alone, which each source adds to its contacts."""

    layer: Any
    reader: int

    def write(self, kernel: Kernel, code: Code) -> tuple[str, str]:
        return code.at(_network_sums(kernel, self)[0], "i"), "real"

    def reached(self, kernel: Kernel) -> Slot:
        return _network_sums(kernel, self)[1]


@codegen.once_per_kernel
def _network_sums(kernel: Kernel, node: NetworkSum) -> tuple[Slot, Slot]:
    sums = kernel.slots.memory("sums", "float64", kernel.cells.size)
    reached = kernel.slots.memory("reached", "int64", kernel.cells.size // 64)
    sources = list_sources(kernel, node.states, node.args[0], node.reader)
    contacts = *contacts_by_source(kernel, node.layer), int(node.layer.weight is not None)
    with kernel.task("REFRESH", node.reader) as code:
        code.run("sources.sum_in_network", *sources, *contacts, "size", sums, reached)
    return sums, reached


@codegen.once_per_kernel
def contacts_by_source(kernel: Kernel, layer: Any) -> tuple[Slot, Slot, Slot]:
    """Declare a layer's contacts with a row for each source."""
    matrix: Adjacency = layer.fixed_adjacency(kernel.cells, "lower_sum")
    if not layer.is_symmetric:
        ends = matrix.cells.astype("int64"), matrix.rows
        matrix = Adjacency.of(kernel.cells.size, *ends, matrix.values, merge=False)
    return matrix_arrays(kernel, matrix)


@codegen.once_per_kernel
def matrix_arrays(kernel: Kernel, matrix: Adjacency) -> tuple[Slot, Slot, Slot]:
    """Declare the starts, cells and values of a sparse matrix."""
    return (
        kernel.slots.input("row_starts", matrix.starts, "int64"),
        kernel.slots.input("row_cells", matrix.cells, "uint32"),
        kernel.slots.input("row_values", [] if matrix.values is None else matrix.values, "float64"),
    )
