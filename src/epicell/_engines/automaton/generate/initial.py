"""The start of a run: put the cells in their first states, and set their clocks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.generate.attributes import existing_cells, work_mask
from epicell._engines.automaton.generate.clocks import restart_clocks, timed_states
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.loops import WORD, each_word, in_states, load_word, narrow
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.native import selection
from epicell._engines.native.arrays import count_states
from epicell._messages import Message
from epicell._model.definition import Placement, Selection
from epicell._model.expressions import stream_of
from epicell._space.layers.codegen import once_per_kernel


def write_start(context: Context, given_states: NDArray[np.uint8] | None) -> None:
    """Fill `state` as `initial` says. Each row of `given_states` replaces that for one run."""
    source, (cells, states) = context.source, context.space.named
    with Writer(context, Stage.INIT_STATES) as code:
        named = source.input("named", cells, "int64"), source.input("named_states", states, "uint8")
        everyone = context.state, existing_cells(context), context.words, context.absent
        n_named, free = source.integer("n_named", len(cells)), work_mask(context, "free")
        code.run(selection.reset_states, *everyone, *named, n_named, free)
    for placement in context.definition.placements:
        with Writer(context, Stage.INIT_STATES) as code:
            _place(code, placement)
    with Writer(context, Stage.INIT_STATES) as code:
        if given_states is not None:
            n_runs = code.use(source.integer("n_given", len(given_states)))
            given = code.at(source.input("given", given_states, "uint8"), "run * size + i")
            with code.block(f"if run < {n_runs}"), code.block("for i in range(size)"):
                code.line(f"{code.at(context.state, 'i')} = {given}")
        code.run(count_states, context.state, "size", context.absent, context.totals)
    for state in timed_states(context):
        with Writer(context, Stage.STARTED) as code, each_word(code):
            mask = in_states(code, load_word(code, context.state), [state])
            restart_clocks(code, state, mask, "0")


def _place(code: Writer, placement: Placement) -> None:
    """Put some of the cells that are still free in a state."""
    context, cells = code.context, placement.selection
    chosen = work_mask(context, "chosen")
    subject = Message("model.initial", name=context.definition.states[placement.state].name)
    with each_word(code):
        mask = code.let("mask", code.at(existing_cells(context), WORD))
        narrow(code, mask, cells.where)
        code.line(f"{code.at(chosen, WORD)} = {mask}")
    selections = (other.selection for other in context.definition.placements)
    peers = [other for other in selections if other.share and other.where == cells.where]
    count = sample_size(code, cells, peers, subject)
    arrays = context.state, work_mask(context, "free"), chosen, context.words
    key = code.key(stream_of("initial", placement.state))
    placing = code.call(selection.place_cells, *arrays, key, count, placement.state)
    available = code.let("available", placing)
    if cells.count or cells.share:
        with code.block(f"if {count} > {available}"):
            check = code.source.check(cells.keys, subject, "availability")
            code.fail(check, f"to_float({count})", cell=available)


@once_per_kernel
def _shares(context: Context) -> Slot:
    return context.source.memory("shares", "float64", context.absent)


def checked_amount(code: Writer, cells: Selection, subject: Message) -> str:
    """Return the code for a selection's count or share, after checking its range."""
    amount, kind = cells.count or cells.share, "count" if cells.count else "share"
    assert amount
    value = code.real(amount)
    if amount.needs:
        with code.block(f"if not (0.0 <= {value} <= {'1.0' if cells.share else 'math.inf'})"):
            code.fail(code.source.check((*cells.keys, kind), subject, kind), value, cell="-1")
    return value


def count_chosen(code: Writer) -> str:
    """Return the code for the number of the `chosen` cells."""
    return code.call(selection.count_cells, work_mask(code.context, "chosen"), code.context.words)


def sample_size(
    code: Writer,
    cells: Selection,
    peers: Sequence[Selection],
    subject: Message,
    eligible: str | None = None,
) -> str:
    """Return how many to take of the `chosen` cells, or of an `eligible` number.

    The shares of `peers` are rounded together.
    """
    if not (cells.count or cells.share):
        return "size"
    context, value = code.context, checked_amount(code, cells, subject)
    if cells.count:
        return code.let("n_cells", f"clamp_index({value} + 0.5, {2**53})")
    shares = _shares(context)
    for k, peer in enumerate(peers):
        assert peer.share
        code.line(f"{code.at(shares, k)} = {code.real(peer.share)}")
    total = eligible or count_chosen(code)
    count = code.call(selection.apportion, shares, len(peers), total, peers.index(cells))
    return code.let("n_cells", count)
