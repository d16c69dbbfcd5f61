"""When interventions were in force, worked out from the counts of finished runs.

That is known if their conditions read only the time, the totals of states and one another. The
totals are those before a step's moves, so a condition on what an earlier intervention moved in the
same step is seen late.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model import tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._model.definition import Definition
from epicell._model.evaluate import evaluate
from epicell._space.cells import Cells

Flags = NDArray[np.bool_]


def conditions_behind(definition: Definition, number: int) -> dict[int, list[tree.Node]]:
    """Return the conditions of an intervention, and of all that those read, by its position."""
    found, pending = dict[int, list[tree.Node]](), [number]
    while pending:
        plan = definition.interventions[k := pending.pop()]
        found[k] = [node for node in (plan.when, plan.until) if node]
        read = {node.intervention for node in tree.find(tree.InForce, *found[k])}
        pending += read - found.keys()
    return found


def can_replay(definition: Definition, number: int) -> bool:
    """Tell whether the counts of the states show when an intervention was in force."""
    behind = conditions_behind(definition, number)
    nodes = [node for conditions in behind.values() for node in conditions]
    reads_cells = tree.find(tree.TimeInState, *nodes) or any(
        total.args[0].needs & tree.Needs.CELL & ~tree.Needs.STATE
        for total in tree.find(tree.TotalWhere, *nodes)
    )
    return not reads_cells and not any(definition.interventions[k].per for k in behind)


def replay(cells: Cells, counts: NDArray[Any]) -> Iterator[tuple[Flags, Flags]]:
    """Yield, for each time, which interventions are in force and which start, by run.

    `counts` is by run, time and state. This is `native.timing.switch`, for many runs at once.
    One for which `can_replay` is false never starts.
    """
    plans, clock = cells.definition.interventions, cells.definition.clock
    in_force, held = np.zeros((2, len(plans), len(counts)), np.bool_)
    began, periods = np.zeros(in_force.shape), np.zeros(len(plans))

    known = [(k, plan) for k, plan in enumerate(plans) if can_replay(cells.definition, k)]

    def leaf(step: int, state: int, node: tree.Node, args: list[Any]) -> Any:
        match node:
            case tree.Time():
                return clock.times[step]
            case tree.Total(states):
                return counts[:, step, sorted(states)].sum(axis=1)
            case tree.TotalWhere(args=(condition,)):
                return sum(
                    counts[:, step, s] * (evaluate(condition, partial(leaf, step, s)) != 0)
                    for s in range(counts.shape[2])
                )
            case tree.InState(states):
                return np.bool_(state in states)
            case tree.InForce(number):
                return in_force[number]
        return cells.leaf(node, args)

    for step, time in enumerate(clock.times):
        now, starts = time + STEP_TOLERANCE * clock.step, np.zeros_like(in_force)
        for k, plan in known:
            when, until = (
                evaluate(n, partial(leaf, step, 0)) != 0
                for n in (plan.when or tree.ONE, plan.until or tree.ZERO)
            )
            in_force[k] &= ~(until | (now >= plan.ends_at) | (now >= began[k] + plan.lasts))
            holds = when & (plan.at <= now < plan.ends_at)
            if plan.every < np.inf:
                period = (now - plan.at) // plan.every + 1
                starts[k], periods[k] = holds & (period != periods[k]), period
            else:
                starts[k] = holds & ~held[k] & ~in_force[k]
            held[k] = holds
            in_force[k] |= starts[k]
            began[k, starts[k]] = time
        yield in_force.T.copy(), starts.T
