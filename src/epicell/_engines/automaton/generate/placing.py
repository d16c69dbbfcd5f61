"""Put cells in states by number: at the start of a run, and by interventions."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.generate import upkeep
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.function import Function
from epicell._engines.automaton.generate.lowering import StepLength
from epicell._engines.automaton.generate.records import Recorder
from epicell._engines.automaton.generate.sweep import restart_clocks
from epicell._engines.automaton.generate.trials import Trial
from epicell._engines.automaton.generate.words import each_word, in_states, narrow
from epicell._engines.native import choosing, stepping
from epicell._engines.native.scalars import WIDTH
from epicell._model.definition import Intervention, Move, Selection
from epicell._model.expressions import stream_of
from epicell._model.tree import Needs

_WORD = f"base // {WIDTH}"


def declare_masks(context: Context) -> None:
    """Add the sets of cells that placing works with."""
    source, exists = context.source, context.cells.exists
    packed = np.zeros(context.words * WIDTH // 8, np.uint8)
    if exists is None:
        packed[: context.size // 8] = 255
        packed[context.size // 8 :][:1] = 2 ** (context.size % 8) - 1
    else:
        packed[: -(-context.size // 8)] = np.packbits(exists, bitorder="little")
    source.input("exists", packed.view(np.int64), "int64")
    source.memory("free", "int64", context.words)
    source.memory("chosen", "int64", context.words)
    source.memory("shares", "float64", context.absent)


def draw_attributes(f: Function) -> None:
    """Give the attributes that a run draws or changes their first values."""
    context, source = f.context, f.source
    for name, array in context.attributes.items():
        if name in context.cells.drawn:
            attribute = context.definition.attributes[name]
            if shares := attribute.shares:
                table, key = context.table(("shares", name), shares), f.key(stream_of("deal", name))
                args = f"{array}, exists, words, {table}, {len(shares)}, {key}, free, chosen"
                f.line(f"{source.routine(choosing.deal)}({args})")
            with f.block("for i in range(size)"):
                f.line(f"{array}[i] = {f.real(attribute.formula)}")
        elif name in context.cells.changing:
            with f.block("for i in range(size)"):
                f.line(f"{array}[i] = first_{array}[i]")


def place_initial(f: Function) -> None:
    """Fill `state` as `initial` says."""
    context, source = f.context, f.source
    cells, states = context.space.named
    named = (
        f"{source.input('named', cells, 'int64')}, {source.input('named_states', states, 'uint8')}"
    )
    count = source.integer("named_count", len(cells))
    f.line(
        f"{source.routine(choosing.lay_out)}(state, exists, words, {context.absent}, {named}, "
        f"{count}, free)"
    )
    selections = [placement.selection for placement in context.definition.placements]
    for placement in context.definition.placements:
        selection, name = placement.selection, context.definition.states[placement.state].name
        with each_word(f, []):
            mask = f.let("mask", f"exists[{_WORD}]")
            narrow(f, mask, selection.where)
            f.line(f"chosen[{_WORD}] = {mask}")
        peers = [other for other in selections if other.share and other.where == selection.where]
        wanted = _wanted(f, selection, peers, f"initial {name}")
        args = (
            f"state, free, chosen, words, {f.key(stream_of('initial', placement.state))}, {wanted}"
        )
        available = f.let(
            "available", f"{source.routine(choosing.place)}({args}, {placement.state})"
        )
        if selection.count or selection.share:
            with f.block(f"if {wanted} > {available}"):
                check = source.check(selection.keys, f"initial {name}", "too many")
                f.fail(check, f"real({wanted})", cell=available)


def place_given(f: Function, starts: NDArray[np.uint8]) -> None:
    """Overwrite the states of the first runs, which have a row each."""
    f.source.input("starts", starts, "uint8")
    with (
        f.block(f"if run < {f.source.integer('starts_count', len(starts))}"),
        f.block("for i in range(size)"),
    ):
        f.line("state[i] = starts[run * size + i]")


def _wanted(f: Function, selection: Selection, peers: Sequence[Selection], subject: str) -> str:
    """Return how many of the cells in `chosen` to take. `peers` are rounded together."""
    source, amount = f.source, selection.count or selection.share
    if amount is None:
        return "size"
    value, kind = f.real(amount), "count" if selection.count else "share"
    if amount.needs:
        with f.block(f"if not (0.0 <= {value} <= {'1.0' if selection.share else 'math.inf'})"):
            f.fail(source.check((*selection.keys, kind), subject, kind), value, cell="-1")
    if selection.count:
        return f.let("wanted", f"index_below({value} + 0.5, {2**53})")
    f.line(*(f"shares[{k}] = {f.real(peer.share)}" for k, peer in enumerate(peers) if peer.share))
    matches = f"{source.routine(choosing.count_cells)}(chosen, words)"
    args = f"shares, {len(peers)}, {matches}, {peers.index(selection)}"
    return f.let("wanted", f"{source.routine(choosing.portion)}({args})")


def choose_moved(
    f: Function, intervention: Intervention, number: int, trials: Sequence[Trial]
) -> None:
    """Write the states after one of an intervention's moves to `new`."""
    context, source, move = f.context, f.source, intervention.moves[number]
    where = move.selection.where and context.lower(move.selection.where, None)
    with each_word(f, [where]):
        mask = f.let("mask", in_states("load(state, base)", frozenset(move.origins)))
        narrow(f, mask, where)
        f.line(f"chosen[{_WORD}] = {mask}")
    wanted = _wanted(
        f, move.selection, [move.selection], f"the move of intervention '{intervention.name}'"
    )
    key = f.key(stream_of("move", intervention.name, number))
    if move.selection.share and intervention.every < math.inf:
        # Rounding at random keeps a small daily share from always coming to nobody.
        exact = (
            f"{f.real(move.selection.share)} * "
            f"{source.routine(choosing.count_cells)}(chosen, words)"
        )
        luck = f"draw({f.key(stream_of('rounding', intervention.name, number))}, 0) * {2.0**-32!r}"
        f.line(f"{wanted} = index_below({exact} + {luck}, size)")
    f.line(f"{source.routine(choosing.choose)}(chosen, words, {key}, {wanted})")
    with each_word(f, []):
        f.line(
            "old = load(state, base)", f"store(new, base, put(old, chosen[{_WORD}], {move.target}))"
        )
        for origin in (origin for origin in move.origins if origin != move.target):
            flow = context.transitions.index((origin, move.target))
            f.line(f"moved[{flow}] += popcount(chosen[{_WORD}] & within(old, {origin}, {origin}))")
        restart_clocks(f, trials, move.target, f"chosen[{_WORD}]", "step + 1")


def settle(f: Function, recorder: Recorder, *, with_attributes: bool = False) -> None:
    """Make `new` the state, and bring all that follows from it up to date."""
    upkeep.swap(f, "state", "new")
    if with_attributes:
        for array in map(f.context.attribute, sorted(f.context.cells.changing)):
            upkeep.swap(f, array, f"next_{array}")
        upkeep.label_groups(f, "step")
    upkeep.update_tallies(f, regrouped=with_attributes)
    recorder.changes(f)


def switch_interventions(f: Function, moves: dict[tuple[int, int], Function]) -> None:
    """Start and end each intervention in turn. Each sees what those before it have done."""
    context, source = f.context, f.source
    for k, intervention in enumerate(context.definition.interventions):
        times = (intervention.at, intervention.every, intervention.lasts, intervention.ends_at)
        f.known = {}
        when = f.truth(intervention.when) if intervention.when else "True"
        until = f.truth(intervention.until) if intervention.until else "False"
        status = f"shift(status, {k * stepping.STATUS_SLOTS}), {context.table(('plan', k), times)}"
        args = f"{status}, times[step], {f.real(StepLength())}, {when}, {until}"
        with f.block(f"if {source.routine(stepping.switch)}({args})"):
            for number, move in enumerate(intervention.moves):
                if _looks_around(move):
                    f.line(f"call({source.address('refresh')}, frame, 0)")
                f.line(f"call({source.address(moves[k, number].name)}, frame, 0)")


def _looks_around(move: Move) -> bool:
    return bool(move.selection.where and move.selection.where.needs & Needs.NEIGHBOURS)
