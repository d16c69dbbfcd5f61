"""The clocks of rules with `after`: a due time for each cell, and a heap of the next to run out."""

from typing import NamedTuple

from epicell._engines.automaton.generate.chances import is_invalid
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.loops import WORD, each_cell, each_word
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.continuous import routines
from epicell._engines.continuous.generate.writer import EventContext, EventWriter
from epicell._engines.continuous.sums import IsDue, LiveTotal
from epicell._model.tree import find
from epicell._space.layers.codegen import once_per_kernel

_RAN_OUT = "-1.0"


class Heap(NamedTuple):
    """The arrays of `routines.schedule`."""

    times: Slot
    cells: Slot
    places: Slot
    length: Slot


@once_per_kernel
def heap_of(context: EventContext) -> Heap:
    """Declare the heap of the cells that have a clock running."""
    declare, size = context.source.memory, context.size + 1
    cells, places = (declare(stem, "uint32", size) for stem in ("heap_cells", "heap_places"))
    times, length = declare("heap_times", "float64", size), declare("heap_length", "int64", 1)
    return Heap(times, cells, places, length)


@once_per_kernel
def _due_times(context: EventContext, clock: int) -> Slot:
    """Declare one clock for each cell. All states share it, since a cell is in only one."""
    return context.source.memory("due", "float64", context.size)


def arrays_by_cell(context: EventContext) -> list[Slot]:
    """Return the arrays in which each cell has an entry for its clocks."""
    due = [_due_times(context, clock) for clock in range(context.plan.n_clocks)]
    return [*due, heap_of(context).places] if due else []


@emit.register
def _is_due(node: IsDue, code: Writer) -> Value:
    assert isinstance(code, EventWriter)
    return Value(f"{code.at(_due_times(code.context, node.clock), 'i')} == {_RAN_OUT}", "boolean")


def _clocks(code: EventWriter) -> list[str]:
    clocks = range(code.context.plan.n_clocks)
    return [code.at(_due_times(code.context, clock), "i") for clock in clocks]


def _schedule(code: EventWriter) -> None:
    code.line("next_due = math.inf")
    for due in _clocks(code):
        code.line(f"next_due = select(({due} != {_RAN_OUT}) & ({due} < next_due), {due}, next_due)")
    code.run(routines.schedule, *heap_of(code.context), "i", "next_due")


def restart_clocks(code: EventWriter, now: str) -> None:
    """Set the clocks of the cell `i`, which has just entered its state."""
    if not (clocks := _clocks(code)):
        return
    code.line(*(f"{due} = math.inf" for due in clocks))
    for way in code.context.plan.at_once:
        if way.clock is not None and (rule := way.rule).value:
            with code.block(f"if {code.is_in('i', frozenset([way.origin]))}"):
                stay = code.real(rule.value)
                with code.block(f"if {is_invalid(stay, 'after')}"):
                    code.fail(code.source.check((*rule.keys, "after"), rule.title, "after"), stay)
                with code.block("else"):
                    code.line(f"{clocks[way.clock]} = {now} + {stay}")
    _schedule(code)


def run_out(code: EventWriter, time: str) -> None:
    """Mark those clocks of the cell `i` that are due by a time."""
    for due in _clocks(code):
        code.line(f"{due} = select({due} <= {time}, {_RAN_OUT}, {due})")
    _schedule(code)


def write_clocks(context: EventContext) -> None:
    """Start the clocks of a run, and restart those of the cells that a move puts in a state."""
    if not context.plan.n_clocks:
        return
    heap = heap_of(context)
    with EventWriter(context, Stage.STARTED) as code:
        code.line(f"{code.at(heap.length, 0)} = 0")
        with code.block("for i in range(size)"):
            code.line(f"{code.at(heap.places, 'i')} = 0")
            restart_clocks(code, "0.0")
    context.placed.append(placed := context.source.memory("placed", "int64", context.words.value))
    stays = [way.rule.value for way in context.plan.at_once if way.clock is not None]
    reads_totals = bool(find(LiveTotal, *filter(None, stays)))
    with EventWriter(context, Stage.MOVED) as code:
        if reads_totals:
            _shift_totals(code, placed, context.state, context.next_state)
        with each_word(code), each_cell(code, code.at(placed, WORD)):
            restart_clocks(code, code.at(context.times, "step"))
        if reads_totals:
            _shift_totals(code, placed, context.next_state, context.state)
        with each_word(code):
            code.line(f"{code.at(placed, WORD)} = 0")


def _shift_totals(code: EventWriter, placed: Slot, old: Slot, new: Slot) -> None:
    """Count the cells just moved in other states, so that stays read the totals before the move."""
    totals = code.context.totals
    with each_word(code), each_cell(code, code.at(placed, WORD)):
        for states, change in ((old, "-="), (new, "+=")):
            state = f"to_int({code.at(states, 'i')})"
            code.line(f"{code.at(totals, state)} {change} 1")
