"""Layers of groups in which all meet all: households, classes, or the whole population."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.schema_types import Name, optional
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells
from epicell._space.layers import codegen
from epicell._space.layers.base import Layer, LayerKind, LinearMap, SignedLayers
from epicell._space.layers.codegen import Code, Count, Counts, Gather, Kernel, Query, Slot, Tally
from epicell._space.layers.pairs import Pairs, members
from epicell._space.layers.partitions import Partition, count_members, each_member, sum_members
from epicell._space.vocabulary import EMPTY_TEXT

_MAX_PRODUCTS = 5e6  # Past this, the contact matrix is kept as two factors.


class GroupsKind(LayerKind):
    """The cells that share an attribute's value, or everyone."""

    _exclusive_keys = ("groups", "everyone")
    groups: Name | None = optional("The attribute whose value the members share.")
    everyone: Literal[True] | None = optional("Everyone meets everyone.")

    def attribute_names(self) -> list[str]:
        return [self.groups] if self.groups else []

    def build(self, cells: Cells, definition: LayerDefinition, notes: list[Message]) -> Layer:
        for attribute in definition.attributes:
            labels = cells.roster.categories.get(attribute, ())
            for value in (text for text in ("N/A", "NA") if text in labels):
                place = cells.document.place(("contacts", definition.name))
                notes.append(Message("space.missing-value-is-group", place, value=value))
        return Groups(definition.attributes)


@dataclass(frozen=True)
class Groups(Layer):
    """The cells that agree in all the `shared` attributes. With none, that is everyone."""

    shared: tuple[str, ...] = ()
    is_drawn_as_graph = False

    @property
    def group_attributes(self) -> tuple[str, ...]:
        return self.shared

    @property
    def attributes(self) -> set[str]:
        return set(self.shared)

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        labels = cells.group_labels(self.shared)
        chosen = chosen[labels[chosen] >= 0]
        which, source = members(labels, labels[chosen])
        return Pairs.of(chosen[which], source).where(chosen[which] != source)

    def max_neighbours(self, cells: Cells) -> int:
        return 1 + int(np.bincount(cells.group_labels(self.shared) + 1).max())

    def _sum_around(self, cells: Cells, values: Reals, weighted: bool) -> Reals:
        labels = cells.group_labels(self.shared) + 1
        return np.where(labels > 0, np.bincount(labels, values)[labels] - values, 0)

    def hops(self, cells: Cells, count: int) -> list[SignedLayers]:
        """One hop reaches the whole group, and no further hop leaves it."""
        return [((1, self),), *[()] * (count - 1)]

    def contact_matrix(self, cells: Cells, classes: Integers, count: int) -> LinearMap:
        """With M the members of each class in each group, it is MᵀM less each cell with itself."""
        from scipy.sparse import csr_array

        labels = cells.group_labels(self.shared)
        grouped = cells.existing[labels[cells.existing] >= 0]
        entries = np.ones(len(grouped)), (labels[grouped], classes[grouped])
        membership = csr_array(entries, (labels.max() + 2, count))
        selves: Reals = membership.sum(axis=0)[:, None]
        if np.sum(np.diff(membership.indptr) ** 2.0) > _MAX_PRODUCTS:
            return lambda values: membership.T @ (membership @ values) - selves * values
        product = membership.T @ membership
        return lambda values: product @ values - selves * values

    def lower_count(self, query: Query) -> Count:
        if self.shared:
            members = query.tally(self)
        elif query.counts_all and not query.has_holes:
            members = tree.Population()
        else:
            members = tree.Total(query.states)
        return Count(rest=codegen.without_self(members, query.itself))

    def lower_sum(self, query: Query, value: Node) -> Node:
        if value.needs & Needs.OWN:
            return self._gather(query, codegen.weighted(value, codegen.Copies()))
        return _GroupSum(query.states, self, args=(value,))

    def lower_guard(self, query: Query) -> Node:
        return codegen.total_count(self.lower_count(query))

    def tally_limit(self, cells: Cells) -> None:
        return None

    def declare_tally(self, kernel: Kernel, tally: Tally) -> Counts:
        cells, parts = kernel.cells, partition(kernel, self)
        largest = cells.size
        if self.is_fixed(cells):
            largest = np.bincount(cells.group_labels(self.shared) + 1)[1:].max(initial=0)
        dtype, changes = str(np.min_scalar_type(largest)), bool(self.attributes & cells.changing)
        return Counts(count_members(kernel, parts, tally, dtype, recounts=changes), parts.labels)

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[codegen.Neighbour]:
        parts = partition(kernel, self)
        with each_member(kernel, code, parts, gather, code.at(parts.labels, "i"), "True") as member:
            yield member


@dataclass(frozen=True)
class _GroupSum(codegen.Lookup, tree.ContactTerm):
    """The sum of a value that reads the source alone, which is worked out once for each group."""

    layer: Groups

    def write(self, kernel: Kernel, code: Code) -> tuple[str, str]:
        others, _ = sum_members(kernel, partition(kernel, self.layer), self.states, self.args[0])
        return code.at(others, "i"), "real"


@codegen.once_per_kernel
def partition(kernel: Kernel, groups: Groups) -> Partition:
    """Declare each cell's group, from 1. Groups of a drawn or changing attribute are run state."""
    cells, slots = kernel.cells, kernel.slots
    if groups.is_fixed(cells):
        values = cells.group_labels(groups.shared) + 1
        labels = slots.input("groups", values, "uint32", by_word=True)
        return Partition(labels, 1, slots.integer("n_groups", values.max() + 1))
    labels, name = slots.memory("groups", "uint32", cells.size), groups.shared[-1]
    outer = partition(kernel, Groups(groups.shared[:-1])).labels
    column = kernel.attribute(name), EMPTY_TEXT if cells.is_text(name) else "math.nan"
    arguments = *column, outer, "size", labels, *_hash_table(kernel)
    with kernel.fragment("INIT_LAYERS") as code:
        code.run("tallies.label_groups", *arguments)
    if groups.attributes & cells.changing:
        with kernel.fragment("LAYERS_AFTER_STEP") as code:
            code.run("tallies.label_groups", *arguments)
    return Partition(labels, 1, slots.integer("n_groups", cells.size + 1))


@codegen.once_per_kernel
def _hash_table(kernel: Kernel) -> tuple[Slot, Slot]:
    """Declare the table in which groups are numbered, at most two thirds full, and its size."""
    capacity = 2 ** math.ceil(math.log2(1.5 * kernel.cells.size + 1))
    table = kernel.slots.memory("hash_table", "uint32", capacity)
    return table, kernel.slots.integer("capacity", capacity)
