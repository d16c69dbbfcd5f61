"""The moves of interventions: choose some cells, and change their state or their attributes."""

import math
from dataclasses import replace

from epicell._engines.automaton.generate import loops
from epicell._engines.automaton.generate.attributes import attribute, work_mask
from epicell._engines.automaton.generate.changed_cells import changed_cells
from epicell._engines.automaton.generate.clocks import entry_steps, restart_clocks
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.initial import checked_amount, count_chosen, sample_size
from epicell._engines.automaton.generate.loops import (
    WORD,
    each_cell,
    each_word,
    in_states,
    load_word,
)
from epicell._engines.automaton.generate.per_group import groups_of
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.generate.totals import refresh
from epicell._engines.native import driver, selection
from epicell._messages import Message
from epicell._model.definition import Assignments, Intervention, Move, Selection
from epicell._model.expressions import stream_of
from epicell._model.tree import Needs
from epicell._space.layers.codegen import once_per_kernel


def make_move(caller: Writer, plan: Intervention, number: int, started: Slot | None) -> None:
    """Write one move. With `per`, `started` marks the groups in which the intervention starts."""
    context, move, reader = caller.context, plan.moves[number], caller.context.new_reader()
    parts = move.selection.where, move.selection.count, move.selection.share
    where, count, share = (node and context.lower(node, None, reader) for node in parts)
    changes = tuple((name, context.lower(node, None, reader)) for name, node in move.assignments)
    refresh(caller, reader, [where, count, share, *dict(changes).values()])

    chosen = work_mask(context, "chosen")
    with caller.shared() as code, each_word(code, [where]):
        mask = code.let("mask", in_states(code, load_word(code, context.state), move.origins))
        if plan.per and started:
            with loops.each_lane(code, mask) as flag:
                label = code.at(groups_of(context, plan.per).labels, "i")
                code.line(f"{flag} = {code.at(started, label)}")
        loops.narrow(code, mask, where, may_be_few=True)
        code.line(f"{code.at(chosen, WORD)} = {mask}")
    code = Writer(context, Stage.INTERVENE)
    if count or share:
        _sample(code, plan, number, replace(move.selection, count=count, share=share))
    if changes:
        _assign(code, changes)
    if move.target is not None:  # One thread does this, since a new stay may read the neighbours.
        _change_states(code, move)
    if code.body:
        caller.run_part(code)
    if move.target is None:
        with caller.shared() as code:
            _change_states(code, move)
    caller.line(f"call(frame[{driver.AFTER_MOVE}], frame, 0)")


def _sample(code: Writer, plan: Intervention, number: int, cells: Selection) -> None:
    """Keep a count or a share of the `chosen` cells: of all, or of those in each group."""
    context, chosen = code.context, work_mask(code.context, "chosen")
    subject = _subject(plan)
    key, rounding = (stream_of(purpose, plan.name, number) for purpose in ("move", "rounding"))
    if plan.per:
        count = sample_size(code, cells, [], subject) if cells.count else "0"
        share = checked_amount(code, cells, subject) if cells.share else "0.0"
        amounts = code.key(key), count, share, code.key(rounding)
        labels = groups_of(context, plan.per).labels
        code.run(
            selection.sample_in_groups, chosen, context.words, labels, *amounts, *_sorted(context)
        )
        return
    count = move_size(code, plan, number, cells)
    code.run(selection.sample_cells, chosen, context.words, code.key(key), count)


def _subject(plan: Intervention) -> Message:
    return Message("model.move-of", intervention=Message("model.intervention", name=plan.name))


def move_size(
    code: Writer, plan: Intervention, number: int, cells: Selection, eligible: str | None = None
) -> str:
    """Return how many cells a move asks for, out of the `chosen` or of an `eligible` number."""
    count = sample_size(code, cells, [cells], _subject(plan), eligible)
    if cells.share and plan.every < math.inf:
        # Rounding at random keeps a small daily share from always coming to nobody.
        mean = f"{code.real(cells.share)} * {eligible or count_chosen(code)}"
        fraction = f"draw({code.key(stream_of('rounding', plan.name, number))}, 0) * {2.0**-32!r}"
        code.line(f"{count} = clamp_index({mean} + {fraction}, size)")
    return count


@once_per_kernel
def _sorted(context: Context) -> tuple[Slot, Slot]:
    """Declare room to sort cells by their group and their draw."""
    declare = context.source.memory
    return declare("ranks", "int64", context.size), declare("ranked", "uint32", context.size)


@once_per_kernel
def _pending(context: Context, number: int) -> Slot:
    """Declare room for the new values of one attribute."""
    return context.source.memory("pending", "float64", context.size)


def _assign(code: Writer, changes: Assignments) -> None:
    """Set attributes of the `chosen` cells. All the values are worked out from the old ones."""
    context, nodes = code.context, [node for _, node in changes]
    chosen, targets = (
        work_mask(context, "chosen"),
        [attribute(context, name) for name, _ in changes],
    )
    waits = any(node.needs & Needs.NEIGHBOURS for node in nodes)
    arrays = [_pending(context, k) for k in range(len(changes))] if waits else targets
    with each_word(code, nodes), each_cell(code, code.at(chosen, WORD)):
        for changed in filter(None, (changed_cells(context, name) for name, _ in changes)):
            code.line(f"{code.at(changed, WORD)} |= bit")
        for array, value in zip(arrays, [code.real(node) for node in nodes], strict=True):
            code.line(f"{code.at(array, 'i')} = {value}")
    if waits:
        with each_word(code), each_cell(code, code.at(chosen, WORD)):
            for target, array in zip(targets, arrays, strict=True):
                code.line(f"{code.at(target, 'i')} = {code.at(array, 'i')}")


def _change_states(code: Writer, move: Move) -> None:
    """Write the states after a move to `next_state`, and restart the clocks of those moved."""
    context = code.context
    with each_word(code):
        mask = code.at(work_mask(context, "chosen"), WORD)
        old = code.let("old", load_word(code, context.state))
        new = old if move.target is None else f"blend({old}, {mask}, {code.literal(move.target)})"
        code.line(f"store({code.use(context.next_state)}, base, {new})")
        for transition in move.transitions:
            flow = code.at(context.moved, context.transitions.index(transition))
            code.line(f"{flow} += popcount({mask} & {in_states(code, old, transition[:1])})")
        if move.target is not None:
            restart_clocks(code, move.target, mask, "step + 1")
            code.line(*(f"{code.at(cells, WORD)} |= {mask}" for cells in context.placed))
            if entered := entry_steps(context):
                with each_cell(code, mask):
                    code.line(f"{code.at(entered, 'i')} = step + 1")
