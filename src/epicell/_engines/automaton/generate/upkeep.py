"""Keep the groups and the tallies true to the cells' states and attributes."""

import math

from epicell._engines.automaton.generate import gathers
from epicell._engines.automaton.generate.function import Function
from epicell._engines.automaton.generate.lowering import Tally
from epicell._engines.automaton.generate.words import count_on_grid
from epicell._engines.native import tallies
from epicell._space.layers import Groups, Network, Stencil
from epicell._space.roster import EMPTY_TEXT


def label_groups(f: Function, *paces: str) -> None:
    """Number the groups that change at one of these paces."""
    context, source = f.context, f.source
    for groups, labels in context.labels.items():
        if context.pace(groups) in paces:
            if "seen" not in source.slots:
                room = 2 ** math.ceil(math.log2(1.5 * context.size + 1))
                source.memory("seen", "uint32", room)
                source.integer("seen_room", room)
            name, wider = groups.attributes[-1], context.label(Groups(groups.attributes[:-1]))
            empty = repr(EMPTY_TEXT) if context.cells.is_text(name) else "math.nan"
            args = f"{context.attribute(name)}, {empty}, {wider}, size, {labels}, seen, seen_room"
            f.line(f"{source.routine(tallies.label_groups)}({args})")


def swap(f: Function, first: str, second: str) -> None:
    """Exchange two arrays, for this function and for all that follow."""
    a, b = f.source.address(first), f.source.address(second)
    f.line(f"{a}, {b} = {b}, {a}", f"{first}, {second} = {second}, {first}")


def update_tallies(f: Function, *, afresh: bool = False, regrouped: bool = False) -> None:
    """Bring the tallies from the states in `new`, which are the older, to those in `state`."""
    context = f.context
    for tally in context.tallies:
        layer = tally.layer
        is_new = afresh or (
            regrouped and isinstance(layer, Groups) and context.pace(layer) == "step"
        )
        counts_all = (tally.low, tally.high) == (0, context.absent - 1)
        if not context.is_chunked(tally) and (is_new or not counts_all):
            _update(f, tally, f"new, state, size, {tally.low}, {tally.high}, {int(is_new)}")


def _update(f: Function, tally: Tally, change: str) -> None:
    context, layer, name = f.context, tally.layer, f.context.tally(tally)
    if isinstance(layer, Network):
        routine = f.source.routine(tallies.count_in_network, counts=context.count_type(tally))
        rows = context.rows(layer, outwards=True)
        f.line(f"{routine}({change}, {rows}_starts, {rows}_cells, {name})")
        return
    name += "" if isinstance(layer, Groups) else "_here"
    routine = f.source.routine(tallies.count_in_groups, counts=f.source.slots[name].dtype)
    f.line(f"{routine}({change}, {context.pooling(layer)}, {name})")


def refresh_sums(f: Function) -> None:
    """Work out what is summed once a step for all cells: shared sites, and pools of sources."""
    context = f.context
    for tally, name in context.tallies.items():
        if isinstance(tally.layer, Stencil) and not context.is_chunked(tally):
            context.sites()
            count_on_grid(f, tally, f"{name}_here", "0", "sites_count", name)
    for total in context.sums:
        gathers.fill_sum(f, total)
    for gather in context.pools:
        gathers.fill_pool(f, gather)
