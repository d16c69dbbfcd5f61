"""Warn where a stay that a move begins is measured as a step longer or shorter than it is.

A move comes just after the counts of its time are recorded. In whole steps, the stay's clock
starts when the cell is first shown, a step later. In continuous time it starts at once.
"""

from collections.abc import Iterator

from epicell._engines.base import Engine
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._space.bounds import interval
from epicell._space.space import Space

_SHORT_STEPS = 20
"""In a longer stay, one step is less than 5%."""


def _short_stays(space: Space) -> Iterator[tuple[int, Rule]]:
    """Yield each state that a move enters, with a rule that can end the stay in a few steps."""
    definition = space.definition
    entered = {move.target for move in definition.moves}
    for rule in definition.rules:
        if rule.kind == "after" and rule.value and not entered.isdisjoint(rule.origins):
            shortest = interval(tree.at_start(rule.value), space.cells)[0]
            if shortest < _SHORT_STEPS * definition.clock.step:
                yield from ((state, rule) for state in rule.origins if state in entered)


def moved_stay_notes(engine: Engine) -> list[Message]:
    """Return the warnings that hold for an engine's kind of time."""
    if not (engine.runs_rules and engine.is_stochastic):
        return []
    definition, place = engine.space.definition, engine.space.cells.document.place
    notes = []
    for state, rule in _short_stays(engine.space):
        facts = {"state": definition.states[state].name, "step": definition.clock.step}
        if engine.is_continuous:
            if rule.value and not tree.find(tree.Draw, rule.value):
                notes.append(Message("engines.counts-miss-moved", place(rule.keys), **facts))
            continue
        for measure in definition.measures:
            totals = tree.find(tree.Total, measure.value) if measure.kind == "sum" else []
            if any(state in total.states for total in totals):
                where = place(measure.keys)
                notes.append(Message("engines.sum-of-moved", where, name=measure.name, **facts))
    return list(dict.fromkeys(notes))
