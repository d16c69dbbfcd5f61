"""The interface of a contact layer.

A kind of layer is one module with two classes. Its `LayerKind` has the keys of the model file, and
builds its `Layer`, which answers all that the engines and the analyses ask. No other code knows
which kind it has. A new layer needs only `neighbours`: every other method has a default that works
from that list, and a kind overrides one to be faster.

The default code for the automaton lists the contacts once, for all runs and steps. A layer whose
contacts change, or rest on an attribute that is drawn or set, must write its own `loop`, and either
its own `declare_tally` or `has_tallies = False`. `groups` is an example. The defaults refuse a
layer whose `neighbours` reads such an attribute, or the time.
"""

import contextlib
import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Self

import numpy as np

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.document import Document
from epicell._model.layer_spec import LayerSpec
from epicell._model.tree import ONE, Needs, Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells, attributes_in
from epicell._space.layers import codegen
from epicell._space.layers.class_contacts import ClassContacts
from epicell._space.layers.codegen import Code, Count, Gather, Kernel, Neighbour, Query
from epicell._space.layers.pairs import Adjacency, Pairs, batches
from epicell._space.layers.sources import NetworkSum, matrix_arrays
from epicell._space.roster import LayerData

LinearMap = Callable[[Reals], Reals]
"""A matrix, as what it does to a vector or to columns of values."""
SignedLayers = tuple[tuple[int, "Layer"], ...]
"""A set of neighbours as a sum of layers with signs, by inclusion and exclusion."""


class PairClass(NamedTuple):
    """Pairs of cells that are alike in several layers, and that are never listed.

    `distances` has the layers in which they can be contacts. Given a value for each cell,
    `sum_to_sources` returns for each source the sum over the cells that it is paired with.
    """

    distances: "dict[Layer, int]"
    sum_to_sources: LinearMap


class Window(NamedTuple):
    """What `met` looks back on: a layer by its name, some steps before this one, and its `when`."""

    name: str
    steps: int
    when: Node | None


class Layer(ABC):
    """Who can infect whom, in one setting such as home, school or the neighbourhood.

    The methods that take `cells` answer for the time that it holds, which is 0 by default.
    """

    weight: Node | None = None
    """The weight of a contact, if it is not 1. `tree.Distance()` reads `Pairs.distance`."""
    border: str = ""
    """What lies past the edge, for a layer on a grid."""
    is_symmetric: bool = False
    """Whether every contact is known to go both ways."""
    has_tallies: bool = True
    """Whether a kernel can keep counts of the neighbours. If not, it always loops over them."""
    is_drawn_as_graph: bool = True
    """Whether the map of a small population has a line for each contact."""
    has_distances: bool = False
    """Whether `Pairs.distance` is the length of a contact, as long as there is no `weight`."""
    has_turnover: bool = False
    """Whether contacts begin and end of themselves, whatever the cells' attributes."""
    is_drawn: bool = False
    """Whether each run draws its own contacts, even if no attribute is drawn."""

    # Neighbours, and sums over them.

    @abstractmethod
    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        """Return the contacts of some cells. `pairs` then drops those that do not count."""

    @property
    def max_distance(self) -> Node | None:
        """The distance past which a contact does not count, if it varies by cell or in time."""
        return None

    @property
    def attributes(self) -> set[str]:
        """The attributes that decide who is a neighbour."""
        return attributes_in(self.max_distance)

    def is_fixed(self, cells: Cells) -> bool:
        """Tell whether the neighbours are the same in every run and step."""
        varies = self.max_distance and self.max_distance.needs & (Needs.STEP | Needs.STATE)
        is_random = self.attributes & (cells.drawn | cells.changing)
        return not (varies or is_random or self.has_turnover)

    def recent(self, window: Window) -> "Layer":
        """Return those who were neighbours lately, once each. A layer with turnover must say."""
        raise NotImplementedError

    def max_neighbours(self, cells: Cells) -> int:
        """Return a rough bound on the pairs that `neighbours` lists for one cell."""
        return self.adjacency(cells).max_degree

    def adjacency(self, cells: Cells) -> Adjacency:
        """Return all that `neighbours` lists, with the sources of each cell in its row."""
        if self not in cells.cache:
            pairs = self.neighbours(cells, cells.existing)
            if len(pairs.source) and not 0 <= pairs.source.min() <= pairs.source.max() < cells.size:
                raise IndexError(f"{type(self).__name__} gave a source that is not a cell.")
            listed = Adjacency.of(cells.size, pairs.cell, pairs.source, pairs.distance, merge=False)
            if not self.repeats_pairs and listed.has_repeats:
                name = type(self).__name__
                raise ValueError(f"{name} gave a pair twice, or a cell as its own neighbour.")
            cells.cache[self] = listed
        adjacency: Adjacency = cells.cache[self]
        return adjacency

    def pairs(self, cells: Cells, chosen: Integers) -> Pairs:
        """Return the contacts of some cells that are within reach, and whose sources exist."""
        pairs = self.neighbours(cells, chosen)
        if self.max_distance:
            pairs = pairs.where(pairs.distance <= pairs.value(cells, self.max_distance))
        return pairs if cells.exists is None else pairs.where(cells.exists[pairs.source])

    def sources_of(self, cells: Cells, cell: int) -> Integers:
        """Return in order those who can infect one cell."""
        return np.unique(self.pairs(cells, np.array([cell])).source)

    def sum_around(self, cells: Cells, values: Any, *, weighted: bool = True) -> Reals:
        """Sum a value over each cell's neighbours. Sites with no cell give and get nothing."""
        values = np.broadcast_to(values, cells.size).astype(np.float64)
        if cells.exists is None:
            return np.asarray(self._sum_around(cells, values, weighted), np.float64)
        return self._sum_around(cells, values * cells.exists, weighted) * cells.exists

    def _sum_around(self, cells: Cells, values: Reals, weighted: bool) -> Reals:
        """Do the work of `sum_around`, for an array that is 0 where there is no cell."""
        sums = np.zeros(cells.size)
        for batch in batches(cells, self.max_neighbours(cells)):
            pairs = self.pairs(cells, batch)
            weights = pairs.weights(cells, self.weight) if weighted else 1
            sums += np.bincount(pairs.cell, values[pairs.source] * weights, cells.size)
        return sums

    def total_neighbours(self, cells: Cells) -> int:
        """Return the number of neighbours that all the cells have between them."""
        return round(float(self.sum_around(cells, 1.0, weighted=False).sum()))

    # The layer as a set of neighbours, for impact degrees.

    @property
    def repeats_pairs(self) -> bool:
        """Whether a cell can have the same neighbour twice, or be its own."""
        return False

    @property
    def factors(self) -> "tuple[Layer, ...]":
        """The layers that this one is the intersection of."""
        return (self,)

    def unweighted(self) -> Self:
        """Return the same contacts, each with the weight 1."""
        return self if self.weight is None else self.with_weight(None)

    def with_weight(self, weight: Node | None) -> Self:
        """Return the same contacts with another weight."""
        layer = copy.copy(self)
        object.__setattr__(layer, "weight", weight)  # Most layers are frozen.
        return layer

    def contains(self, other: "Layer") -> bool:
        """Tell whether every contact of another layer is known to be one of this layer's."""
        return False

    def hops(self, cells: Cells, count: int) -> list[SignedLayers] | None:
        """Return the cells that are 1 to `count` hops away, if that needs no search."""
        return None

    # The mean structure, for the equations and R0.

    @property
    def group_attributes(self) -> tuple[str, ...] | None:
        """If the layer is made of groups in which all meet all, what their members share.

        It is empty where everyone meets everyone.
        """
        return None

    def class_contacts(self, cells: Cells) -> ClassContacts | None:
        """Return the weights between places and bands, if the layer has those and no pairs."""
        return None

    def mean_degree(self, cells: Cells) -> Node:
        """Return the mean number of neighbours, as an expression that may follow the time."""
        return tree.Number(self.total_neighbours(cells) / cells.population)

    def contact_matrix(self, cells: Cells, classes: Integers, count: int) -> LinearMap:
        """Return the summed weights of the contacts between `count` classes of cells.

        A row is the class of the cell, and a column that of the source.
        """
        from scipy.sparse import csr_array

        matrix = csr_array((count, count))
        for batch in batches(cells, self.max_neighbours(cells)):
            pairs = self.pairs(cells, batch)
            ends = classes[pairs.cell], classes[pairs.source]
            matrix = matrix + csr_array((pairs.weights(cells, self.weight), ends), (count, count))
        return lambda values: np.asarray(matrix @ values)

    def pair_classes(self, cells: Cells, layers: "Sequence[Layer]") -> list[PairClass] | None:
        """Divide the contacts of some layers, this among them, if that needs no list of pairs."""
        return None

    # Generated code. The defaults serve a list of contacts that is the same throughout.

    def lower_count(self, query: Query) -> Count:
        """Return the cheapest nodes for the weighted number of neighbours in some states."""
        if self.weight or self.max_distance or not self.has_tallies:
            return Count(rest=self.lower_sum(query, ONE))
        return Count(query.tally(self))

    def lower_sum(self, query: Query, value: Node) -> Node:
        """Return the cheapest nodes for the weighted sum of a value that reads the source."""
        is_listed = self.has_tallies and self.is_fixed(query.cells) and not self.max_distance
        has_plain_weights = self.weight in (None, tree.Distance())
        if (
            query.is_from_sources
            and is_listed
            and has_plain_weights
            and not value.needs & Needs.OWN
        ):
            return NetworkSum(query.states, self, query.reader, args=(value,))
        return self._gather(query, codegen.weighted(value, self.weight))

    def _gather(self, query: Query, term: Node) -> Gather:
        guard = ONE if query.counts_all else self.lower_guard(query)
        return Gather(query.states, self, args=(term, guard))

    def lower_guard(self, query: Query) -> Node:
        """Return a cheap count that is 0 only where a loop would find nobody."""
        return query.tally(self) if self.has_tallies else ONE

    def tally_limit(self, cells: Cells) -> int | None:
        """Return the most that a tally can be, if its array is by cell and can index a table."""
        return self.max_neighbours(cells)

    def chunk_span(self, cells: Cells) -> int | None:
        """If tallies are counted by chunks, return how far apart neighbours' indices can be."""
        return None

    def fixed_adjacency(self, cells: Cells, method: str) -> Adjacency:
        """Return the contacts for a default `method`, unless one list of them would be wrong."""
        first = cells.existing[:1]
        names = cells.attributes_read_by(lambda probe: self.neighbours(probe, first))
        names |= self.attributes - attributes_in(self.max_distance)
        if varying := names & {"t", *cells.drawn, *cells.changing}:
            raise NotImplementedError(
                f"{type(self).__name__} needs its own `{method}`: '{min(varying)}' can change."
            )
        return self.adjacency(cells)

    def declare_tally(self, kernel: Kernel, tally: codegen.Tally) -> codegen.Counts:
        """Declare a tally's array, and the code that keeps it true. It is called once for each."""
        sources = self.fixed_adjacency(kernel.cells, "declare_tally")
        dtype = str(np.min_scalar_type(self.max_neighbours(kernel.cells)))
        counts = kernel.slots.memory("tally", dtype, kernel.cells.size)
        by_source = sources if self.is_symmetric else sources.transposed
        starts, targets, _ = matrix_arrays(kernel, by_source)
        codegen.keep_counting(kernel, tally, "tallies.count_in_network", starts, targets, counts)
        return codegen.Counts(counts)

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        """Open a loop over the neighbours of the cell `i` that are in the gather's states."""
        sources = self.fixed_adjacency(kernel.cells, "loop")
        kernel.add_visits(len(sources.cells) / kernel.cells.size)
        starts, cells, values = map(code.use, matrix_arrays(kernel, sources))
        edge = code.fresh("edge")
        with code.block(f"for {edge} in range({starts}[i], {starts}[i + 1])"):
            other = code.let("j", f"to_int({cells}[{edge}])")
            with code.block(f"if {code.is_in(other, gather.states)}"):
                yield Neighbour(other, f"{values}[{edge}]")

    def prefetch(self, kernel: Kernel, code: Code) -> None:
        """Ask the memory for the list that `each_source` will go through for the cell `i`."""
        return

    def each_source(
        self, kernel: Kernel, code: Code, gather: Gather
    ) -> AbstractContextManager[Neighbour]:
        """Open `each_neighbour` for a few cells, so that it need not prepare anything for all."""
        return self.each_neighbour(kernel, code, gather)

    @contextlib.contextmanager
    def each_neighbour(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        """Open `loop` for those within reach. Inside it, expressions can read the source."""
        with contextlib.ExitStack() as blocks:
            neighbour = blocks.enter_context(self.loop(kernel, code, gather))
            blocks.enter_context(code.reading(neighbour))
            if self.max_distance:
                is_near = f"{neighbour.distance} <= {code.real(self.max_distance)}"
                blocks.enter_context(code.block(f"if {is_near}"))
            yield neighbour


class LayerKind(LayerSpec):
    """One kind of layer as the model file gives it. Its fields are its keys."""

    def read(self, document: Document, name: str) -> LayerData | None:
        """Read the layer's files, once for all variants of the model, into `Roster.layer_data`."""
        return None

    @abstractmethod
    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        """Return the layer of one variant of the model, and add any notes for the user."""

    def describe(self, cells: Cells, name: str) -> dict[str, Any]:
        """Return what `check` says of the layer, beside its kind and its size."""
        return {}


def kind_of(spec: LayerSpec) -> LayerKind:
    """Return a layer's keys as the class that was registered, which `_model` knows only in part."""
    assert isinstance(spec, LayerKind)
    return spec
