"""A well-mixed model on counts, by the direct method (Gillespie 1977).

Where single cells are wanted too, each event draws its cell from a stream of its own. So the counts
are the same with them as without.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.initial import sample_size
from epicell._engines.automaton.generate.moves import move_size
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.continuous import sum_trees
from epicell._engines.continuous.generate.firing import checked_shares
from epicell._engines.continuous.generate.upkeep import source_tree
from epicell._engines.continuous.generate.writer import (
    EXIT,
    NUMBER,
    TARGET,
    EventContext,
    EventWriter,
    function,
)
from epicell._engines.continuous.plan import Exit
from epicell._engines.continuous.sums import EVERYONE, PoolSum
from epicell._engines.native import driver
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Intervention
from epicell._model.expressions import stream_of
from epicell._model.tree import ONE, Needs, Node, op

_CELL_STREAM = stream_of("event", "cell")


class _Reaction(NamedTuple):
    """An exit with one of its targets. `end` is the sum of the rates up to its own."""

    way: Exit
    target: int
    end: str


def write_first_counts(context: EventContext) -> None:
    """Fill `totals` with the numbers that `write_start` would put in each state."""
    placements, population = context.definition.placements, context.cells.population
    peers = [placement.selection for placement in placements if placement.selection.share]
    with Writer(context, Stage.INIT_STATES) as code:
        everyone = code.use(context.source.integer("population", population))
        code.line(f"free = {everyone}")
        code.line(*(f"{code.at(context.totals, state)} = 0" for state in range(context.absent)))
        for placement in placements:
            cells, name = placement.selection, context.definition.states[placement.state].name
            subject = Message("model.initial", name=name)
            count = sample_size(code, cells, peers, subject, everyone)
            if cells.count or cells.share:
                with code.block(f"if {count} > free"):
                    check = code.source.check(cells.keys, subject, "availability")
                    code.fail(check, f"to_float({count})", cell="free")
            code.line(f"{code.at(context.totals, placement.state)} += min({count}, free)")
            code.line(f"free -= min({count}, free)")
        code.line(f"{code.at(context.totals, 0)} += free")


def move_counts(caller: Writer, plan: Intervention, number: int, _: object) -> None:
    """Write a move as `make_move` would count it. One of a count or a share has one origin."""
    context, move = caller.context, plan.moves[number]
    code = Writer(context, Stage.INTERVENE)
    first = code.at(context.totals, move.origins[0])
    count = move_size(code, plan, number, move.selection, first)
    for transition in move.transitions:
        flow = code.at(context.moved, context.transitions.index(transition))
        code.line(f"{flow} += min({count}, {code.at(context.totals, transition[0])})")
    caller.run_part(code)  # As a part, it reads the totals that the moves before it have left.
    caller.line(f"call(frame[{driver.AFTER_MOVE}], frame, 0)")


def _factors(node: Node) -> Iterator[Node]:
    match node:
        case tree.Op("*", args=(left, right)):
            yield from (*_factors(left), *_factors(right))
        case tree.Op("/", args=(value, divisor)) if not divisor.needs & Needs.CELL:
            yield from (*_factors(value), op("/", ONE, divisor))
        case _:
            yield node


def _constants_first(rate: Node) -> Node:
    """Let the loop do one product, and no division, for `beta * total(I) / N`."""
    return tree.joined("*", sorted(_factors(rate), key=lambda node: bool(node.needs & Needs.CELL)))


def _reactions(code: EventWriter) -> list[_Reaction]:
    """Write the rate of each change of state, and leave the loop if one is out of range."""
    reactions: list[_Reaction] = []
    for way in code.context.plan.exits:
        cells, rule = code.totals[way.origin], way.rule
        rate = code.let("rate", code.real(_constants_first(way.rate)))
        # LLVM would turn a comparison with infinity into a dozen tests of bits.
        with code.block(f"if not (({rate} >= 0.0) & ({rate} <= {sys.float_info.max!r}))"):
            with code.block(f"if {cells} > 0.0"):
                code.fail(code.source.check((*rule.keys, "rate"), rule.title, "rate"), rate, "-1")
                code.line("break")
            code.line(f"{rate} = 0.0")
        applies = f"({cells} * {rate} > 0.0)"
        shares = checked_shares(code, way, applies, "-1")
        for target, share in zip(rule.targets, shares, strict=True):
            if target != way.origin:
                part = rate if share == "1.0" else f"select({applies}, {rate} * {share}, 0.0)"
                before = f"{reactions[-1].end} + " if reactions else ""
                reactions.append(
                    _Reaction(way, target, code.let("end", f"{before}{cells} * {part}"))
                )
    return reactions


def write_direct_method(context: EventContext) -> None:
    """Write `make_events`. Its counts are variables, and no branch depends on which event came."""
    with function(context, "make_events", "_") as code:
        states, start = range(context.absent), code.at(context.times, "step")
        code.totals = [code.let("cells", f"to_float({code.at(context.totals, s)})") for s in states]
        flows = {pair: code.let("flow", "0.0") for pair in context.transitions}
        code.line(f"length = {code.at(context.times, 'step + 1')} - {start}")
        code.line("elapsed = 0.0", "number = 0")
        # A wait is drawn two events ahead and its logarithm taken one ahead, so none is waited for.
        code.line(f"log_draw = math.log({code.uniform('2')})", f"next_draw = {code.uniform('4')}")
        with code.block(f"while not frame[{driver.FAILED}]"):
            code.line("number += 1")
            code.limit_events("number")
            reactions = _reactions(code)
            total = reactions[-1].end if reactions else "to_float(0.0)"
            code.line(f"elapsed -= log_draw / abs({total})")
            with code.block("if not elapsed <= length"):
                code.line("break")
            code.line(f"point = {code.uniform('2 * number + 1')} * {total}")
            before = "0.0"
            for way, target, end in reactions:
                is_below = code.let("is_below", f"select(point < {end}, 1.0, 0.0)")
                fired, before = code.let("fired", f"{is_below} - {before}"), is_below
                code.line(
                    f"{code.totals[way.origin]} -= {fired}", f"{code.totals[target]} += {fired}"
                )
                if context.size:
                    with code.block(f"if {fired}"):
                        _fire_a_cell(code, way, target, f"{start} + elapsed")
                else:
                    code.line(f"{flows[way.origin, target]} += {fired}")
            code.line("log_draw = math.log(next_draw)")
            code.line(f"next_draw = {code.uniform('2 * (number + 2)')}")
        for column, flow in enumerate(flows.values()):
            code.line(f"{code.at(context.moved, column)} += to_int({flow})")


def _fire_a_cell(code: EventWriter, way: Exit, target: int, now: str) -> None:
    context = code.context
    cells = source_tree(context, PoolSum(EVERYONE, tree.InState(frozenset([way.origin]), True)))
    for slot, value in ((NUMBER, "number"), (EXIT, way.number), (TARGET, target)):
        code.line(f"{code.at(context.event, slot)} = {value}")
    code.line(f"{code.at(context.now, 0)} = {now}")
    fraction = code.uniform("number", _CELL_STREAM)
    code.invoke("fire", code.call(sum_trees.choose, *cells, fraction))
