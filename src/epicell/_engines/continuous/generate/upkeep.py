"""The arrays of the live sums, and the code that keeps them and the weights true.

`before_change` and `after_change` surround each event of a cell `j`. `rebuild` starts afresh.
"""

from typing import NamedTuple

import numpy as np

from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.continuous import routines
from epicell._engines.continuous.generate import classes, contacts, weights
from epicell._engines.continuous.generate.writer import EventContext, EventWriter, function
from epicell._engines.continuous.sums import (
    EVERYONE,
    CellSum,
    ClassSum,
    OthersSum,
    PoolSum,
    Sum,
)
from epicell._model.tree import ONE
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.codegen import Neighbour, once_per_kernel


class Tally(NamedTuple):
    """A sum for each cell or pool. One of real numbers also counts its `terms`."""

    values: Slot
    terms: Slot | None
    length: Slot


@once_per_kernel
def tally(context: EventContext, total: Sum) -> Tally:
    """Declare the arrays of a sum. That of a class is kept along with the weighted one."""
    if isinstance(total, ClassSum) or not isinstance(total.layer, ClassLayer):
        context.sums.append(total)
    source, size = context.source, context.size
    if isinstance(total, PoolSum):
        size = (
            2 if total.layer == EVERYONE else contacts.pools_of(context, total.layer).n_labels.value
        )
    length = source.integer("n_sums", size)
    if total.is_count:
        dtype = str(np.min_scalar_type(context.plan.lower.largest(total.layer)))
        return Tally(source.memory("counts", dtype, size), None, length)
    values, terms = source.memory("sums", "float64", size), source.memory("terms", "int64", size)
    return Tally(values, terms, length)


@once_per_kernel
def source_tree(context: EventContext, total: Sum) -> weights.Tree:
    """Declare a tree of what each source adds to a `PoolSum`, in the order of the pools."""
    context.indexed.append(total)
    return weights.declare_tree(context, "source_tree", context.size)


def _index(code: Writer, total: Sum) -> str:
    assert isinstance(code, EventWriter)
    if isinstance(total, CellSum):
        return "i"
    if total.layer == EVERYONE:
        return "1"
    return code.label or contacts.label_of(code, total.layer, "i")


@emit.register
def _read_sum(node: Sum, code: Writer) -> Value:
    assert isinstance(code, EventWriter)
    value = code.at(tally(code.context, node).values, _index(code, node))
    return Value(f"to_int({value})", "integer") if node.is_count else Value(value)


@emit.register
def _read_others(node: OthersSum, code: Writer) -> Value:
    total, own = node.args
    assert isinstance(code, EventWriter)
    assert isinstance(total, Sum)
    values, terms, _ = tally(code.context, total)
    assert terms
    place = _index(code, total)
    return Value(code.call(routines.sum_of_others, values, terms, place, code.real(own)))


def _replace(code: EventWriter, total: Sum, place: str, old: str, new: str) -> None:
    """Change what one source adds at one place."""
    values, terms, _ = tally(code.context, total)
    if total.pair != ONE:
        pair = code.real(total.pair)
        old, new = (
            f"select(({term} == 0.0) | ({pair} == 0.0), 0.0, {term} * {pair})"
            for term in (old, new)
        )
    if terms:
        code.run(routines.replace_term, values, terms, place, old, new)
    else:
        code.line(f"{code.at(values, place)} += to_int({new}) - to_int({old})")


def _spread(
    code: EventWriter, total: Sum, old: str, new: str, weighing: weights.Weighing | None = None
) -> None:
    """Change what the source `j` adds to a sum, wherever it does so, and list who reads that."""
    with code.block(f"if {old} != {new}"):
        if isinstance(total, CellSum):
            with contacts.each_target(code, total.layer):
                _replace(code, total, "i", old, new)
                if weighing:
                    weighing.add_reader(total.layer)
            return
        label = code.let("label", contacts.label_of(code, total.layer, "j"))
        with code.block(f"if {label}"):
            if isinstance(total, ClassSum):
                of_class = code.at(tally(code.context, total.unweighted).values, label)
                before = code.let("before", of_class)
                _replace(code, total.unweighted, label, old, new)
                _spread_class(code, total, label, before)
            else:
                _replace(code, total, label, old, new)


def _spread_class(code: EventWriter, total: ClassSum, label: str, old: str) -> None:
    """Replace what a class added to the sums of all by what it adds now."""
    assert isinstance(total.layer, ClassLayer)
    new = code.let("new", code.at(tally(code.context, total.unweighted).values, label))
    with classes.each_reached(code, total.layer, label) as (reached, weight):
        _replace(code, total, reached, f"{weight} * {old}", f"{weight} * {new}")


def _clear(code: EventWriter, total: Sum, place: str) -> None:
    values, terms, _ = tally(code.context, total)
    code.line(*(f"{code.at(array, place)} = 0" for array in (values, terms) if array))


def _added_by_j(code: EventWriter, total: Sum) -> str:
    with code.reading(Neighbour("j")):
        return code.let("term", code.real(total.source))


def _index_source(code: EventWriter, total: Sum, term: str) -> None:
    place = contacts.place_of(code, total.layer, "j")
    weights.set_leaf(code, source_tree(code.context, total), place, weights.bounded(term))


def write_upkeep(context: EventContext) -> None:
    """Write the three functions. They must come after all code that reads a sum."""
    lower = context.plan.lower
    live = [total for total in context.sums if not lower.is_steady(total)]
    # What such a source added to each cell can be worked out only before it changes.
    withdrawn = [total for total in live if lower.changes(total.pair, of_source=True)]
    former = context.source.memory("former_terms", "float64", len(live))
    with function(context, "before_change", "j") as code:
        for k, total in enumerate(live):
            code.line(f"{code.at(former, k)} = {(term := _added_by_j(code, total))}")
            if total in withdrawn:
                _spread(code, total, term, "0.0")
    with function(context, "after_change", "j") as code:
        differs, weighing = {}, weights.Weighing(code, "j")
        unlisted = dict(weights.readers_of(context))
        for k, total in enumerate(live):
            old, new = code.let("old", code.at(former, k)), _added_by_j(code, total)
            is_alone = total.layer in unlisted and [*unlisted[total.layer].sums] == [total]
            if is_alone and isinstance(total, CellSum) and total not in withdrawn:
                _spread(code, total, old, new, weighing)  # One loop serves both.
                del unlisted[total.layer]
            else:
                _spread(code, total, "0.0" if total in withdrawn else old, new)
            is_source = f"({old} != 0.0) | ({new} != 0.0)"
            differs[total] = is_source if total in withdrawn else f"({old} != {new})"
        for total in context.sums:
            if lower.changes(total.pair, of_source=False):
                _gather(code, total)
        for total in context.indexed:
            _index_source(code, total, _added_by_j(code, total))
        for layer, readers in unlisted.items():
            tests = dict.fromkeys(
                differs[s] if isinstance(s, Sum) else "True" for s in readers.sums
            )
            with code.block(f"if {' | '.join(tests)}"), contacts.each_target(code, layer):
                weighing.add_reader(layer)
        weighing.finish()
        _reweigh_pools(code, differs)
    _write_rebuild(context)


def _gather(code: EventWriter, total: Sum) -> None:
    """Add up anew the sum of the cell `j`, whose own attributes may have changed."""
    code.line("i = j")
    code.forget()
    _clear(code, total, "j")
    with contacts.each_source(code, total.layer):
        _replace(code, total, "j", "0.0", code.real(total.source))


def _reweigh_pools(code: EventWriter, differs: dict[Sum, str]) -> None:
    """Weigh the pools that read a sum which has changed."""
    for layer, name in weights.pool_functions(code.context).items():
        if tests := [test for total, test in differs.items() if total.layer == layer]:
            with code.block(f"if {' | '.join(tests)}"), contacts.each_reached(code, layer) as label:
                code.invoke(name, label)


def _write_rebuild(context: EventContext) -> None:
    """Each node of a tree follows from its weights alone, so a tree needs no clearing."""
    with function(context, "rebuild", "_") as code:
        code.invoke("list_pools")
        exists = f"{code.at(context.state, 'j')} < {context.absent}"
        for total in context.sums:
            plain = total.unweighted if isinstance(total, ClassSum) else total
            length = code.use(tally(context, total).length)
            with code.block(f"for place in range({length})"):
                for each in dict.fromkeys((total, plain)):
                    _clear(code, each, "place")
            with code.block("for j in range(size)"), code.block(f"if {exists}"):
                _spread(code, plain, "0.0", _added_by_j(code, plain))
            if isinstance(total, ClassSum):
                with code.block(f"for label in range(1, {length})"):
                    _spread_class(code, total, "label", "0.0")
        for total in context.indexed:
            with code.block("for j in range(size)"):
                _index_source(code, total, f"select({exists}, {_added_by_j(code, total)}, 0.0)")
        code.invoke("weigh_all")
