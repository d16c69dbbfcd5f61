"""The series of a model's measures, for an engine that records only its counts."""

from collections.abc import Collection
from typing import Any

import numpy as np

from epicell._analysis.interventions import replay
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition, Measure, Move
from epicell._model.evaluate import operate
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Reals
from epicell._space.space import Space

_OF_SINGLE_CELLS = Needs.CELL & ~Needs.STATE


def obstacle(definition: Definition, measure: Measure) -> Message | None:
    """Return why the recorded counts do not give a measure's series, or None if they do."""
    if _needs_cells(measure.value):
        return Message("analysis.needs-cells")
    if measure.kind == "sum" and _sees_moves(measure.value, definition.moves):
        return Message("analysis.needs-counts-after-moves")
    plans = definition.interventions
    numbers = [node.intervention for node in tree.find(tree.InForce, measure.value)]
    for number in numbers:  # It grows by the interventions that their conditions read.
        plan, earlier = plans[number], [move for p in plans[:number] for move in p.moves]
        for node in filter(None, (plan.when, plan.until)):
            if tree.find(tree.TotalWhere, node) or _sees_moves(node, earlier):
                return Message("analysis.needs-intervention", name=plan.name)
            read = (other.intervention for other in tree.find(tree.InForce, node))
            numbers += [other for other in read if other not in numbers]
    return None


def _needs_cells(node: Node) -> bool:
    """Tell whether it counts cells by anything but their states."""
    totals = tree.find(tree.TotalWhere, node)
    is_by_cell = any(total.per or total.args[0].needs & _OF_SINGLE_CELLS for total in totals)
    return is_by_cell or bool(tree.find(tree.TimeInState, node))


def _sees_moves(node: Node, moves: list[Move]) -> bool:
    """Tell whether some moves can change its value."""
    groups = [total.states for total in tree.find(tree.Total, node)]
    groups += [test.states for test in tree.find(tree.InState, node)]
    pairs = [pair for move in moves for pair in move.transitions]
    return any((a in states) != (b in states) for states in groups for a, b in pairs)


def series(space: Space, counts: Reals, names: Collection[str]) -> Reals:
    """Return some measures' series by run, time and measure, as the automaton would record them."""
    chosen = [measure for measure in space.definition.series_measures if measure.name in names]
    started = np.zeros((*counts.shape[:2], len(space.definition.interventions)), np.bool_)
    if tree.find(tree.InForce, *(measure.value for measure in chosen)):
        started = np.stack([in_force for in_force, _ in replay(space.cells, counts)], axis=1)
    # A sum is taken after a step's interventions, and the others at the recorded time before them.
    before = np.concatenate([np.zeros_like(started[:, :1]), started[:, :-1]], axis=1)
    columns = np.zeros((*counts.shape[:2], len(chosen)))
    for k, measure in enumerate(chosen):
        is_sum = measure.kind == "sum"
        columns[..., k] = _over_time(measure.value, space, counts, started if is_sum else before)
        if is_sum:  # It is kept at the time when its step ends.
            columns[..., k] = np.insert(columns[:, :-1, k], 0, 0, axis=1)
    return columns


def _over_time(root: Node, space: Space, counts: Reals, in_force: Any) -> Any:
    """Return an expression's value by run and time."""

    def leaf(node: Node, args: list[Any]) -> Any:
        match node:
            case tree.Time():
                return space.definition.clock.times
            case tree.Total(states):
                return counts[..., sorted(states)].sum(axis=-1)
            case tree.InForce(number):
                return in_force[..., number]
        return space.cells.leaf(node, args)

    def value(node: Node, state: int) -> Any:
        if isinstance(node, tree.InState):
            return np.bool_(state in node.states)
        if isinstance(node, tree.TotalWhere):
            holds = (value(node.args[0], s) != 0 for s in range(counts.shape[-1]))
            return sum(counts[..., s] * flags for s, flags in enumerate(holds))
        return operate(node, [value(arg, state) for arg in node.args], leaf)

    return value(root, 0)
