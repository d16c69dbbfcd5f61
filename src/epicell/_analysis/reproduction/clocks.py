"""What R0 needs to know of `time_in_state`, and of the clocks of `after`, step by step."""

import functools
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from epicell._engines.compartments.distributions import quantiles
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.evaluate import evaluate
from epicell._model.tree import Node, States
from epicell._space.arrays import Reals
from epicell._space.cells import Cells

MAX_CLOCK_STEPS = 5000
"""A clock is followed for so many steps, and then held still."""
_SHARED = (tree.Op, tree.Band, tree.Pick, tree.Number, tree.Parameter, tree.Time, tree.InForce)
"""The nodes that add nothing of a cell's own to their arguments."""


def clock_values(nodes: Iterable[Node], cells: Cells, steps: int, *, of_source: bool) -> Reals:
    """Return, by part and step, the largest parts of some trees that read nothing but a clock."""
    times, rows, pending = clock_times(cells, np.arange(steps)), [np.zeros(steps)], list(nodes)

    def leaf(node: Node, args: list[Any]) -> Any:
        return times if isinstance(node, tree.TimeInState) else cells.leaf(node, args)

    clock = tree.TimeInState(of_source)
    while pending:
        parts = list(tree.walk(node := pending.pop()))
        if clock in parts and all(part == clock or isinstance(part, _SHARED) for part in parts):
            rows.append(np.nan_to_num(evaluate(node, leaf) * 1.0))
        elif clock in parts:
            pending += node.args
    return np.array(rows)


def clock_times(cells: Cells, steps: Any) -> Any:
    """Return the `time_in_state` of a cell that has been shown in its state some steps before."""
    return np.round(steps * cells.definition.clock.step, 10)


def stay_lengths(rule: Rule, reader: Any, cells: Cells, size: int) -> Reals:
    """Return the steps of an `after`: a row for each of `size` quantiles, or one if it is fixed.

    `reader` takes the function that gives the draws, and returns one that works a tree out.
    """
    stay = reader(functools.partial(quantiles, size=size))(rule.value or tree.ONE)
    return np.atleast_2d(np.maximum(cells.definition.clock.nearest_steps(stay), 1))


def chance_due(lengths: Reals, step: int) -> Reals:
    """Return the chance that a stay which has lasted `step` steps ends in the next one."""
    lasting = (lengths > step).sum(axis=0)
    return np.where(lasting > 0, (lengths == step + 1).sum(axis=0) / np.maximum(lasting, 1), 1.0)


def reads_healthy_clock(node: Node, state: int, healthy: Collection[int], infected: States) -> bool:
    """Tell whether a tree's value, for a cell in a state, rests on a healthy cell's clock.

    `healthy` has the states that other healthy cells can be in.
    """

    def reads(part: Node, own: int, source: int | None) -> bool:
        if _truth(part, own, source) is not None:
            return False
        match part:
            case tree.TimeInState(of_source):
                return (source if of_source else own) not in infected
            case tree.Op("if") if (holds := _truth(part.args[0], own, source)) is not None:
                return reads(part.args[1 if holds else 2], own, source)
            case tree.ContactTerm(states):
                sources = states & {*healthy, *infected}
                return any(reads(arg, own, s) for arg in part.args for s in sources)
            case tree.TotalWhere(args=(condition,)):
                return any(reads(condition, s, s) for s in healthy)
        return any(reads(arg, own, source) for arg in part.args)

    return bool(tree.find(tree.TimeInState, node)) and reads(node, state, None)


def _truth(node: Node, own: int, source: int | None) -> bool | None:
    """Return a condition's value if the states alone settle it, by Kleene's three-valued logic."""
    match node:
        case tree.InState(states, of_source):
            return (source if of_source else own) in states
        case tree.Op("not"):
            return None if (inner := _truth(node.args[0], own, source)) is None else not inner
        case tree.Op("and" | "or" as name):
            parts, deciding = [_truth(arg, own, source) for arg in node.args], name == "or"
            return deciding if deciding in parts else None if None in parts else not deciding
    return None
