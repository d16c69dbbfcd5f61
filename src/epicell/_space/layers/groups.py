"""Layers of groups in which all meet all: households, classes, or the whole population."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import LayerDefinition
from epicell._model.schema_types import Name, optional
from epicell._model.tree import ZERO, Needs, Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells
from epicell._space.layers import codegen
from epicell._space.layers.base import Layer, LayerKind, LinearMap, SignedLayers
from epicell._space.layers.codegen import (
    Code,
    Count,
    Counts,
    Gather,
    Kernel,
    Neighbour,
    Query,
    Slot,
    StageName,
    Tally,
)
from epicell._space.layers.pairs import Pairs, members
from epicell._space.layers.partitions import Partition, count_members, each_member
from epicell._space.layers.sources import list_sources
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
        return 1 + self._largest_at_start(cells)

    def _largest_at_start(self, cells: Cells) -> int:
        return int(np.bincount(cells.group_labels(self.shared) + 1)[1:].max(initial=0))

    def _sum_around(self, cells: Cells, values: Reals, weighted: bool) -> Reals:
        labels = cells.group_labels(self.shared) + 1
        if cells.weights is None:
            return np.where(labels > 0, np.bincount(labels, values)[labels] - values, 0)
        sizes, totals = (np.bincount(labels, x * cells.weights)[labels] for x in (1, values))
        return np.where((labels > 0) & (sizes > 1), totals - values, 0)

    def total_neighbours(self, cells: Cells) -> int:
        if not self.shared:
            return cells.population * (cells.population - 1)
        return round(cells.total(self.sum_around(cells, 1.0)))

    def hops(self, cells: Cells, count: int) -> list[SignedLayers]:
        """One hop reaches the whole group, and no further hop leaves it."""
        return [((1, self),), *[()] * (count - 1)]

    def contact_matrix(self, cells: Cells, classes: Integers, count: int) -> LinearMap:
        """With M the members of each class in each group, it is MᵀM less each cell with itself."""
        from scipy.sparse import csr_array

        labels = cells.group_labels(self.shared)
        grouped = cells.existing[labels[cells.existing] >= 0]
        people = np.ones(len(grouped)) if cells.weights is None else cells.weights[grouped]
        entries = people, (labels[grouped], classes[grouped])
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
            return self.pooled(query, value)
        return _GroupSum(query.states, self, query.reader, query.itself != ZERO, args=(value,))

    def pooled(self, query: Query, value: Node) -> Gather:
        """Return the sum as a loop that takes together the sources which it cannot tell apart."""
        return self._gather(query, codegen.weighted(value, codegen.Copies()))

    @contextlib.contextmanager
    def each_source(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        """Groups that last have a list of their members, which is made once in a run."""
        if not self.is_lasting(kernel.cells):
            with self.each_neighbour(kernel, code, gather) as neighbour:
                yield neighbour
            return
        starts, listed = map(code.use, list_members(kernel, self))
        label = code.let("label", f"to_int({code.at(partition(kernel, self).labels, 'i')})")
        place, end = code.fresh("place"), f"{starts}[{label} + to_int({label} > 0)]"
        with code.block(f"for {place} in range({starts}[{label}], {end})"):
            other = Neighbour(code.let("j", f"to_int({listed}[{place}])"))
            is_source = f"({code.is_in(other.cell, gather.states)}) and {other.cell} != i"
            with code.block(f"if {is_source}"), code.reading(other):
                yield other

    def prefetch(self, kernel: Kernel, code: Code) -> None:
        if self.is_lasting(kernel.cells):
            starts, listed = map(code.use, list_members(kernel, self))
            first = f"to_int({starts}[{code.at(partition(kernel, self).labels, 'i')}])"
            code.line(f"prefetch({listed}, {first})", f"prefetch({listed}, {first} + 16)")

    def is_lasting(self, cells: Cells) -> bool:
        """Tell whether it has groups, short of everyone, that are the same throughout a run."""
        return bool(self.shared) and not self.attributes & cells.changing

    def largest(self, cells: Cells) -> int:
        """Return a bound on the members of a group, in any run."""
        if self.is_fixed(cells):
            return self._largest_at_start(cells)
        drawn = [cells.definition.attributes.get(name) for name in self.attributes - cells.changing]
        return min([cells.size, *(a.grouping.sizes[-1] for a in drawn if a and a.grouping)])

    def lower_guard(self, query: Query) -> Node:
        return codegen.total_count(self.lower_count(query))

    def tally_limit(self, cells: Cells) -> None:
        return None

    def declare_tally(self, kernel: Kernel, tally: Tally) -> Counts:
        cells, parts = kernel.cells, partition(kernel, self)
        dtype = str(np.min_scalar_type(self.largest(cells)))
        recounts = regrouping_stages(cells, self)
        return Counts(count_members(kernel, parts, tally, dtype, recounts), parts.labels)

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        parts = partition(kernel, self)
        with each_member(kernel, code, parts, gather, code.at(parts.labels, "i"), "True") as member:
            yield member


@dataclass(frozen=True)
class _GroupSum(codegen.Lookup, tree.ContactTerm):
    """The sum of a value that reads the source alone, which is worked out once for each group.

    With `omits_self`, the cell that reads it may be one of the sources.
    """

    layer: Groups
    reader: int
    omits_self: bool
    is_scattered = True

    def reached(self, kernel: Kernel) -> Slot | None:
        return _reached(kernel, self) if self.layer.is_lasting(kernel.cells) else None

    def write(self, kernel: Kernel, code: Code) -> tuple[str, str]:
        totals, is_source, others = _group_sums(kernel, self)
        total = code.at(totals, code.at(partition(kernel, self.layer).labels, "i"))
        if self.omits_self:
            return (
                f"select({code.at(is_source, 'i')} != 0, {code.at(others, 'i')}, {total})",
                "real",
            )
        return total, "real"


@codegen.once_per_kernel
def _group_sums(kernel: Kernel, node: _GroupSum) -> tuple[Slot, Slot, Slot]:
    """Declare each group's sum, and whether each cell is a source, with the sum of the others."""
    slots, size, parts = kernel.slots, kernel.cells.size, partition(kernel, node.layer)
    sources = list_sources(kernel, node.states, node.args[0], node.reader)
    totals = slots.memory("group_totals", "float64", parts.n_labels.value)
    is_source = slots.memory("is_source", "uint8", size * node.omits_self)
    others = slots.memory("others", "float64", size * node.omits_self)
    filled = slots.memory("filled", "uint32", 2 * size + 1)
    with kernel.task("REFRESH", node.reader) as code:
        sums = totals, int(node.omits_self), is_source, others, filled
        code.run("sources.sum_in_groups", *sources, parts.labels, *sums)
    return totals, is_source, others


@codegen.once_per_kernel
def _reached(kernel: Kernel, node: _GroupSum) -> Slot:
    """Declare the set of the cells whose group has a source."""
    reached = kernel.slots.memory("reached", "int64", kernel.cells.size // 64)
    sources = list_sources(kernel, node.states, node.args[0], node.reader)
    groups = partition(kernel, node.layer).labels, *list_members(kernel, node.layer)
    with kernel.task("REFRESH", node.reader) as code:
        code.run("sources.reach_groups", sources.cells, sources.length, *groups, "size", reached)
    return reached


@codegen.once_per_kernel
def list_members(kernel: Kernel, groups: Groups) -> tuple[Slot, Slot]:
    """Declare where each group's members start in a list of the cells by group, and that list."""
    parts = partition(kernel, groups)
    starts = kernel.slots.memory("member_starts", "uint32", parts.n_labels.value + 1)
    listed = kernel.slots.memory("members", "uint32", kernel.cells.size)
    with kernel.fragment("INIT_LAYERS") as code:
        code.run("sources.list_members", parts.labels, "size", parts.n_labels, starts, listed)
    return starts, listed


def regrouping_stages(cells: Cells, groups: Groups) -> list[StageName]:
    """Return the stages before which a cell may have been put in another group."""
    definition = cells.definition
    changes: dict[StageName, Iterable[tuple[str, Node]]] = {
        "LAYERS_AFTER_MOVE": (change for move in definition.moves for change in move.assignments),
        "LAYERS_AFTER_STEP": definition.step_assignments(),
    }
    return [stage for stage, made in changes.items() if groups.attributes & dict(made).keys()]


@codegen.once_per_kernel
def partition(kernel: Kernel, groups: Groups) -> Partition:
    """Declare each cell's group, from 1. Groups of a drawn or changing attribute are run state."""
    cells, slots = kernel.cells, kernel.slots
    if groups.is_fixed(cells):
        values = cells.group_labels(groups.shared) + 1
        labels = slots.input("groups", values, "uint32", by_word=True)
        return Partition(labels, 1, slots.integer("n_groups", values.max() + 1))
    labels, name = slots.memory("groups", "uint32", cells.size), groups.shared[-1]
    attribute = cells.definition.attributes.get(name)
    if groups.shared == (name,) and attribute and attribute.grouping and name not in cells.changing:
        with kernel.fragment("INIT_LAYERS") as code:
            code.run("grouping.copy_group_numbers", kernel.attribute(name), "size", labels)
    else:
        outer = partition(kernel, Groups(groups.shared[:-1])).labels
        stages: list[StageName] = ["INIT_LAYERS", *regrouping_stages(cells, groups)]
        for stage in stages:
            with kernel.fragment(stage) as code:
                split_groups(kernel, code, name, outer, labels)
    return Partition(labels, 1, slots.integer("n_groups", cells.size + 1))


def split_groups(kernel: Kernel, code: Code, name: str, outer: Slot, labels: Slot) -> None:
    """Write the code that splits some groups by an attribute, and numbers the parts from 1."""
    column = kernel.attribute(name), EMPTY_TEXT if kernel.cells.is_text(name) else "math.nan"
    code.run("tallies.label_groups", *column, outer, "size", labels, *_hash_table(kernel))


@codegen.once_per_kernel
def _hash_table(kernel: Kernel) -> tuple[Slot, Slot]:
    """Declare the table in which groups are numbered, at most two thirds full, and its size."""
    capacity = 2 ** math.ceil(math.log2(1.5 * kernel.cells.size + 1))
    table = kernel.slots.memory("hash_table", "uint32", capacity)
    return table, kernel.slots.integer("capacity", capacity)
