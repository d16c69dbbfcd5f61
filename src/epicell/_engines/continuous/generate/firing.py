"""Make one event: the cell `i` takes the exit and the target that `EventContext.event` names."""

from collections.abc import Iterable

import numpy as np

from epicell._engines.automaton.generate.attributes import attribute
from epicell._engines.continuous.generate.attribution import write_attribution
from epicell._engines.continuous.generate.clocks import restart_clocks
from epicell._engines.continuous.generate.writer import (
    EXIT,
    TARGET,
    EventContext,
    EventWriter,
    function,
)
from epicell._engines.continuous.plan import Exit
from epicell._model.rules import SPLIT_TOLERANCE
from epicell._model.tree import ONE
from epicell._results.recorders.base import Event


def checked_shares(
    code: EventWriter, way: Exit, applies: str = "True", cell: str = "i"
) -> list[str]:
    """Return the code for the shares of a rule's targets, after checking any that can vary."""
    rule = way.rule
    shares = ["1.0" if share == ONE else code.real(share) for share in rule.split]
    if any(share.needs for share in rule.split):
        check = code.source.check((*rule.keys, "to"), rule.title, "split")
        total = code.let("shares", " + ".join(shares))
        tests = [(f"{share} < 0.0", share) for share in shares]
        for test, value in (*tests, (f"not abs({total} - 1.0) <= {SPLIT_TOLERANCE!r}", total)):
            with code.block(f"if {applies} and {test}"):
                code.fail(check, value, cell)
    return shares


def choose_target(code: EventWriter, way: Exit, fraction: str) -> None:
    """Note an exit as the current event's, with one of its targets."""
    event, (*others, last) = code.context.event, way.rule.targets
    shares, target = checked_shares(code, way), code.let("target", str(last))
    if others:
        point = code.let("point", f"{fraction} * ({' + '.join(shares)})")
        for k, state in reversed(list(enumerate(others))):
            code.line(
                f"{target} = select({point} < {' + '.join(shares[: k + 1])}, {state}, {target})"
            )
    code.line(f"{code.at(event, EXIT)} = {way.number}", f"{code.at(event, TARGET)} = {target}")


def _assign(code: EventWriter, exits: Iterable[Exit]) -> None:
    """Work out an exit's new attributes, all from the old ones, and set them."""
    context = code.context
    for way in exits:
        with code.block(f"if {code.at(context.event, EXIT)} == {way.number}"):
            values = [code.let("value", code.real(node)) for _, node in way.rule.assignments]
            code.invoke("before_change", "i")
            for (name, _), value in zip(way.rule.assignments, values, strict=True):
                code.line(f"{code.at(attribute(context, name), 'i')} = {value}")
            code.line("has_begun = True")


def write_firing(context: EventContext) -> None:
    """Write `fire`. It leaves the counting of the flows to `moved`, as a step's rules do."""
    columns = np.zeros((context.absent,) * 2, np.int64)
    for column, pair in enumerate(context.transitions):
        columns[pair] = column
    write_attribution(context)
    with function(context, "fire") as code:
        state, now = code.at(context.state, "i"), code.at(context.now, 0)
        code.line(f"origin = to_int({state})", f"target = {code.at(context.event, TARGET)}")
        if context.record_source:
            code.invoke("find_source", "i")
        code.line("has_begun = False")
        _assign(code, (way for way in context.plan.exits if way.rule.assignments))
        with code.block("if not has_begun"):
            code.invoke("before_change", "i")
        with code.block("if origin != target"):
            table = context.source.input("columns", columns, "int64")
            flow = code.at(context.moved, code.at(table, f"origin * {context.absent} + target"))
            code.line(f"{state} = target", f"{flow} += 1")
        code.forget()
        restart_clocks(code, now)  # As on the automaton, a stay reads the totals before the entry.
        code.line(f"{code.at(context.totals, 'origin')} -= 1")
        code.line(f"{code.at(context.totals, 'target')} += 1")
        code.forget()
        code.invoke("after_change", "i")
        if context.listeners:
            start, end = (code.at(context.times, step) for step in ("step", "step + 1"))
            elapsed = code.let("elapsed", f"min(({now} - {start}) / ({end} - {start}), 1.0)")
            for listener in context.listeners:
                listener(code, Event("origin", "target", elapsed))
