"""Loops over a cell's contacts in either direction, and the pools of a layer."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epicell._engines.automaton.generate.layers import layer_kernel
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.continuous.generate import classes
from epicell._engines.continuous.generate.writer import EventContext, EventWriter, function
from epicell._engines.continuous.sums import EVERYONE
from epicell._engines.continuous.support import is_mirrored
from epicell._engines.native import sources
from epicell._model.tree import ONE
from epicell._space.layers.base import Layer
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.codegen import Gather, Neighbour, once_per_kernel
from epicell._space.layers.groups import Groups, partition
from epicell._space.layers.sources import contacts_by_source, matrix_arrays


class Pools(NamedTuple):
    """A layer's pools, from 1. `members` lists the cells by pool, and `places` is its inverse."""

    labels: Slot
    n_labels: Slot
    starts: Slot
    members: Slot
    places: Slot


@once_per_kernel
def pools_of(context: EventContext, layer: Layer) -> Pools:
    """Declare the pools of a layer other than everyone. `write_listing` fills their lists."""
    declare = context.source.memory
    if isinstance(layer, ClassLayer):
        labels, contacts = declare("classes", "uint32", context.size), layer.contacts
        n_labels = context.source.integer("n_classes", contacts.n_places * contacts.n_bands + 1)
    else:
        assert isinstance(layer, Groups)
        labels, _, n_labels = partition(layer_kernel(context), layer)
    pools = Pools(
        labels,
        n_labels,
        declare("pool_starts", "uint32", n_labels.value + 1),
        *(declare(stem, "uint32", context.size) for stem in ("pool_members", "pool_places")),
    )
    _declared(context)[layer] = pools
    return pools


@once_per_kernel
def _declared(context: EventContext) -> dict[Layer, Pools]:
    return {}


def write_listing(context: EventContext) -> None:
    """Write `list_pools`. It must come after all code that reads pools."""
    with function(context, "list_pools", "_") as code:
        for layer, pools in _declared(context).items():
            if isinstance(layer, ClassLayer):
                classes.label_cells(code, layer, pools.labels)
            lists = pools.starts, pools.members
            code.run(sources.list_members, pools.labels, "size", pools.n_labels, *lists)
            with code.block("for place in range(size)"):
                code.line(f"{code.at(pools.places, code.at(pools.members, 'place'))} = place")
            if isinstance(layer, ClassLayer):
                classes.weigh_classes(code, layer, pools.starts)


def label_of(code: EventWriter, layer: Layer, cell: str) -> str:
    """Return the code for a cell's pool, which is 0 if it has none."""
    if layer == EVERYONE:
        return "1"
    return f"to_int({code.at(pools_of(code.context, layer).labels, cell)})"


def place_of(code: EventWriter, layer: Layer | None, cell: str) -> str:
    """Return the code for a cell's place in the list of a layer's pools."""
    if layer is None or layer == EVERYONE:
        return cell
    return f"to_int({code.at(pools_of(code.context, layer).places, cell)})"


def member_at(code: EventWriter, layer: Layer, place: str) -> str:
    """Return the code for the cell at a place in that list."""
    if layer == EVERYONE:
        return place
    return f"to_int({code.at(pools_of(code.context, layer).members, place)})"


def span_of(code: EventWriter, layer: Layer, label: str) -> tuple[str, str]:
    """Return the code for where a pool starts and ends in that list. The pool 0 is empty."""
    if layer == EVERYONE:
        return "0", "size"
    starts = code.use(pools_of(code.context, layer).starts)
    return f"to_int({starts}[{label}])", f"to_int({starts}[{label} + to_int({label} > 0)])"


@contextlib.contextmanager
def _each_contact(
    code: EventWriter, layer: Layer, cell: str, *, outward: bool
) -> Iterator[Neighbour]:
    context, kernel = code.context, layer_kernel(code.context)
    if isinstance(layer, Groups):
        first, last = span_of(code, layer, code.let("label", label_of(code, layer, cell)))
        with code.block(f"for {(k := code.fresh('k'))} in range({first}, {last})"):
            other = code.let("other", member_at(code, layer, k))
            with code.block(f"if {other} != {cell}"):
                yield Neighbour(other)
    elif is_mirrored(layer, context.space):
        code.line(f"i = {cell}")
        everyone = Gather(context.definition.all_states, layer, args=(ONE, ONE))
        with layer.loop(kernel, code, everyone) as neighbour:
            yield neighbour
            code.line(f"i = {cell}")
    else:
        if outward:
            arrays = contacts_by_source(kernel, layer)
        else:
            arrays = matrix_arrays(kernel, layer.fixed_adjacency(context.cells, "loop"))
        starts, others, distances = map(code.use, arrays)
        with code.counting(f"{starts}[{cell}]", f"{starts}[{cell} + 1]") as k:
            distance = f"{distances}[{k}]" if arrays[2].size else "0.0"
            yield Neighbour(code.let("other", f"to_int({others}[{k}])"), distance)


def has_lists(context: EventContext, layer: Layer) -> bool:
    """Tell whether `each_target` goes through a list that each source has."""
    return not (isinstance(layer, Groups | ClassLayer) or is_mirrored(layer, context.space))


def most_targets(context: EventContext, layer: Layer) -> int:
    """Return a bound on the cells that `each_target` goes through."""
    if not has_lists(context, layer):
        return context.plan.lower.largest(layer)
    return int(np.diff(contacts_by_source(layer_kernel(context), layer)[0].value).max())


@contextlib.contextmanager
def each_target(code: EventWriter, layer: Layer) -> Iterator[None]:
    """Loop over the cells `i` that the source `j` can infect."""
    with _each_contact(code, layer, "j", outward=True) as target:
        code.line(f"i = {target.cell}")
        code.forget()
        with code.reading(Neighbour("j", target.distance)):
            yield


@contextlib.contextmanager
def each_source(code: EventWriter, layer: Layer) -> Iterator[str]:
    """Loop over the cells that can infect the cell `i`, and let trees read them."""
    with (
        _each_contact(code, layer, code.let("cell", "i"), outward=False) as source,
        code.block(f"if {code.at(code.context.state, source.cell)} < {code.context.absent}"),
        code.reading(source),
    ):
        yield source.cell


@contextlib.contextmanager
def each_reached(code: EventWriter, layer: Layer) -> Iterator[str]:
    """Loop over the pools whose sums hold the source `j`, and yield the label of each."""
    label = code.let("label", label_of(code, layer, "j"))
    with code.block(f"if {label}"):
        if isinstance(layer, ClassLayer):
            with classes.each_reached(code, layer, label) as (reached, _):
                yield reached
        else:
            yield label
