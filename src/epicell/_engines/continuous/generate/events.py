"""The events of one step, among cells that the rules can tell apart.

Rates are run by the direct method (Gillespie 1977) on their bounds, and clocks from a heap. A wait
that would pass a clock or the end of the step is dropped, which is exact as it has no memory. Cells
that are ready at the same moment fire one at a time, in random order.
"""

import itertools
from collections.abc import Iterator

from epicell._engines.automaton.generate.chances import is_invalid
from epicell._engines.continuous.generate.clocks import heap_of, run_out
from epicell._engines.continuous.generate.firing import choose_target
from epicell._engines.continuous.generate.prefetching import prefetching
from epicell._engines.continuous.generate.proposals import Fractions, Lookahead, Proposals
from epicell._engines.continuous.generate.weights import Weighing
from epicell._engines.continuous.generate.writer import NUMBER, EventContext, EventWriter, function
from epicell._engines.continuous.plan import Exit
from epicell._engines.native import driver
from epicell._model.clock import STEP_TOLERANCE

_WAIT, _CHANNEL, _POOL, _CELL, _ACCEPT, _SPLIT, _DRAWS = range(7)
"""What each draw of an event is for, and their number."""


def _draw(code: EventWriter, purpose: int) -> str:
    return code.uniform(f"{_DRAWS} * {code.at(code.context.event, NUMBER)} + {purpose}")


def _fractions(code: EventWriter, later: int = 0) -> Fractions:
    """Return the draws that choose the cell of this event, or of one so many later."""
    return Fractions(*(_draw(code, _DRAWS * later + k) for k in (_CHANNEL, _POOL, _CELL)))


def _by_origin(code: EventWriter, exits: list[Exit]) -> Iterator[list[Exit]]:
    """Yield the exits of each state, inside the test of whether the cell `i` is in it."""
    for origin, ways in itertools.groupby(exits, lambda way: way.origin):
        with code.block(f"if {code.is_in('i', frozenset([origin]))}"):
            yield list(ways)


def _fire(code: EventWriter, way: Exit) -> None:
    choose_target(code, way, _draw(code, _SPLIT))
    code.invoke("fire", "i")
    code.line("return")


def write_events(context: EventContext) -> None:
    """Write `make_events`, and the functions that try the rules of one cell."""
    plan, point = context.plan, context.source.memory("point", "float64", 1)
    with function(context, "try_rates") as code:
        for ways in _by_origin(code, plan.by_rate):
            rates = [code.let("rate", code.real(way.rate)) for way in ways]
            for way, rate in zip(ways, rates, strict=True):
                with code.block(f"if {is_invalid(rate, 'rate')}"):
                    keys = *way.rule.keys, "rate"
                    code.fail(code.source.check(keys, way.rule.title, "rate"), rate)
                    code.line("return")
            for k, way in enumerate(ways):
                with code.block(f"if {code.at(point, 0)} < {' + '.join(rates[: k + 1])}"):
                    _fire(code, way)
    with function(context, "try_ready") as code:
        for ways in _by_origin(code, plan.at_once):
            for way in ways:
                with code.block(f"if {code.boolean(way.is_ready)}"):
                    _fire(code, way)
    with function(context, "make_events", "_") as code:
        now, number = code.at(context.now, 0), code.at(context.event, NUMBER)
        code.line(f"{now} = {code.at(context.times, 'step')}", f"{number} = 0")
        code.line(f"end = {code.at(context.times, 'step + 1')}")
        code.line(f"slack = {STEP_TOLERANCE!r} * (end - {now})")
        with code.block(f"while not frame[{driver.FAILED}]"):
            code.line(f"{number} += 1")
            code.limit_events(number)
            _next_event(code, code.at(point, 0))


def _next_event(code: EventWriter, point: str) -> None:
    context, plan, now = code.context, code.context.plan, code.at(code.context.now, 0)
    upcoming = []
    code.line("due = math.inf")
    if plan.n_clocks:
        heap = heap_of(context)
        upcoming.append(f"to_int({code.at(heap.cells, 1)})")
        with code.block(f"if {code.at(heap.length, 0)}"):
            code.line(f"due = {code.at(heap.times, 1)}")
    if plan.ready_channels:
        ready = Proposals(code, plan.ready_channels)
        # Clocks that run out at this moment go first, so that their cells are among those drawn.
        with code.block(f"if {ready.total} > 0.0 and due > {now} + slack"):
            bound = ready.draw(_fractions(code))
            with code.block(f"if {_draw(code, _ACCEPT)} * {bound} < 1.0"):
                code.invoke("try_ready", "i")
            code.line("continue")
    rates = Proposals(code, plan.rate_channels)
    code.line(f"proposed = {now} - math.log({_draw(code, _WAIT)}) / to_float({rates.total})")
    if plan.n_clocks:
        with code.block("if due <= min(proposed, end) + slack"):
            code.line(f"{now} = max({now}, min(due, end))", f"i = to_int({code.at(heap.cells, 1)})")
            run_out(code, "due + slack")
            waits = code.is_in("i", frozenset(plan.waiting)) or "False"
            with code.block(f"if {waits}"):
                Weighing(code, "i").finish()
            with code.block("else"), prefetching(code, upcoming):
                code.invoke("try_ready", "i")
            code.line("continue")
    with code.block("if proposed > end"):
        code.line("break")
    if plan.rate_channels:
        code.line(f"{now} = proposed")
        ahead = None
        if any(channel.pool is None for channel in plan.rate_channels):
            ahead = Lookahead(_fractions(code, 1), context.source.scratch("guess", "int64", 1))
            upcoming.append(f"min({code.at(ahead.guess, 0)}, size - 1)")
        bound = rates.draw(_fractions(code), ahead)
        code.line(f"{point} = {_draw(code, _ACCEPT)} * {bound}")
        with prefetching(code, upcoming):
            code.invoke("try_rates", "i")
