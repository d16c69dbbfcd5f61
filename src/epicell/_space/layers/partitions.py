"""Generated sums over cells that fall into parts: groups, or the shared sites of a grid.

A sum then costs the parts, or the kinds of source in each, and not the pairs of cells.
"""

import contextlib
from collections.abc import Collection, Iterator
from typing import NamedTuple

from epicell._model import tree
from epicell._model.tree import Needs, Node, States
from epicell._space.layers import codegen
from epicell._space.layers.codegen import (
    Code,
    Copies,
    Gather,
    Kernel,
    Neighbour,
    Slot,
    StageName,
    Tally,
)


class Partition(NamedTuple):
    """Each cell's label, the first label that is a part, and the number of labels."""

    labels: Slot
    first_label: int
    n_labels: Slot


class _Pool(NamedTuple):
    """The sources of each part, listed by kind as `native.tallies.pool_sources` says."""

    kinds: Slot
    starts: Slot
    ends: Slot
    examples: Slot
    copies: Slot
    entries: Slot


def count_members(
    kernel: Kernel, parts: Partition, tally: Tally, dtype: str, recounts: Collection[StageName] = ()
) -> Slot:
    """Declare the number of each part's members who are in a tally's states."""
    members = kernel.slots.memory("tally", dtype, parts.n_labels.value)
    routine = "tallies.count_in_groups"
    codegen.keep_counting(kernel, tally, routine, *parts, members, recounts=recounts)
    return members


@codegen.once_per_kernel
def sum_members(kernel: Kernel, parts: Partition, states: States, value: Node) -> tuple[Slot, Slot]:
    """Declare a source's value summed over the others in each cell's part, and over each part."""
    slots, size = kernel.slots, kernel.cells.size
    terms, others = (slots.memory(stem, "float64", size) for stem in ("terms", "others"))
    totals = slots.memory("group_totals", "float64", parts.n_labels.value)
    with kernel.fragment("REFRESH") as code:
        with _each_source(code, states, terms):
            code.line(f"{code.at(terms, 'i')} = {code.real(value)}")
        code.run("tallies.sum_in_groups", terms, "size", *parts, totals, others)
    return others, totals


@contextlib.contextmanager
def each_member(
    kernel: Kernel, code: Code, parts: Partition, gather: Gather, label: str, is_home: str
) -> Iterator[Neighbour]:
    """Loop over the kinds of source in one part. In its home part, a cell leaves itself out."""
    kinds, starts, ends, examples, copies, entries = map(code.use, _pool(kernel, parts, gather))
    entry = code.fresh("entry")
    with code.block(f"for {entry} in range({starts}[{label}], {ends}[{label}])"):
        is_self = f"{is_home} & ({kinds}[i] != 0) & (to_int({entries}[i]) == {entry})"
        n_others = code.let("n_others", f"to_int({copies}[{entry}]) - select({is_self}, 1, 0)")
        with code.block(f"if {n_others}"):
            yield Neighbour(code.let("j", f"to_int({examples}[{entry}])"), copies=n_others)


@codegen.once_per_kernel
def _pool(kernel: Kernel, parts: Partition, gather: Gather) -> _Pool:
    """Declare the sources, sorted by a hash of all that the sum reads of them.

    A sum that is not weighted by `Copies` must see each source by itself.
    """
    slots, size, term = kernel.slots, kernel.cells.size, gather.args[0]
    pool = _Pool(
        slots.memory("kinds", "int64", size),
        *(slots.memory(stem, "int64", parts.n_labels.value) for stem in ("starts", "stops")),
        *(slots.memory(stem, "uint32", size) for stem in ("examples", "copies", "entries")),
    )
    with kernel.fragment("REFRESH") as code:
        with _each_source(code, gather.states, pool.kinds):
            kind = "1"
            for trait in source_traits(term, gather.layer.max_distance):
                kind = code.let("kind", f"branch({kind}, bits_of({code.real(trait)}))")
            kind = f"({kind} & {2**62 - 1}) + 1" if tree.find(Copies, term) else "-1"
            code.line(f"{code.at(pool.kinds, 'i')} = {kind}")
        code.run("tallies.pool_sources", pool.kinds, "size", *parts, *pool[1:])
    return pool


@contextlib.contextmanager
def _each_source(code: Code, states: States, array: Slot) -> Iterator[None]:
    """Loop over the cells in some states as sources, with 0 in an array for all the others."""
    with code.block("for i in range(size)"):
        code.line(f"{code.at(array, 'i')} = 0")
        with code.block(f"if {code.is_in('i', states)}"), code.reading(Neighbour("i")):
            yield


def source_traits(*nodes: Node | None) -> Iterator[Node]:
    """Yield the largest subtrees that depend on the source alone."""
    for node in nodes:
        if node is not None and node.needs & Needs.SOURCE and not isinstance(node, Copies):
            if node.needs & Needs.OWN or tree.find(Copies, node):
                yield from source_traits(*node.args)
            else:
                yield node
