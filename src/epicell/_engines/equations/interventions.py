"""How interventions act on the equations."""

import copy
import math
from typing import Self

import numpy as np

from epicell._engines.compartments.evaluator import Context
from epicell._engines.compartments.system import CompartmentSystem
from epicell._engines.native.timing import STATUS_SLOTS, switch
from epicell._messages import Message
from epicell._model.definition import Move
from epicell._space.arrays import Reals


class Interventions:
    """The state of a model's interventions in one solution.

    They start and end as in a simulation, and each move takes its expected number of cells.
    """

    def __init__(self, system: CompartmentSystem) -> None:
        self._system, self._plans = system, system.interventions
        self._status = np.zeros((len(self._plans), STATUS_SLOTS))
        self.in_force = [0.0] * len(self._plans)
        condition = system.evaluator.condition
        self._conditions = [(condition(plan.when), condition(plan.until)) for plan in self._plans]

    def copy(self) -> Self:
        other = copy.copy(self)
        other._status, other.in_force = self._status.copy(), self.in_force.copy()
        return other

    def apply(self, counts: Reals, time: float, flows: Reals) -> bool:
        """Change `counts` in place, and tell whether anything changed.

        The moves are added to `flows`, which is by class and pair of states.
        """
        has_changed, step = False, self._system.definition.clock.step
        for k, (plan, (when, until)) in enumerate(zip(self._plans, self._conditions, strict=True)):
            context = Context(counts.ravel(), time, self.in_force)
            times = [plan.at, plan.every, plan.lasts, plan.ends_at]
            with np.errstate(all="ignore"):
                may_start, must_end = bool(when(context)), bool(plan.until and until(context))
                starts = switch(self._status[k], times, time, step, may_start, must_end)
            has_changed |= bool(starts) or self.in_force[k] != self._status[k, 0]
            self.in_force[k] = float(self._status[k, 0])
            for move in plan.moves if starts else ():
                self._move(move, counts, time, flows)
        return has_changed

    def _move(self, move: Move, counts: Reals, time: float, flows: Reals) -> None:
        system, selection, origins = self._system, move.selection, list(move.origins)
        eligible = system.share_where(selection.where, counts, time, self.in_force)
        taken = (counts * eligible)[:, origins]
        if amount := selection.count or selection.share:
            context = Context(counts.ravel(), time, self.in_force)
            value = float(system.evaluator.number(amount)(context))
            if not 0 <= value <= (1 if selection.share else math.inf):
                raise system.space.cells.document.error(
                    selection.keys, Message("equations.move-out-of-range", value=value, time=time)
                )
            taken *= value if selection.share else min(value / (taken.sum() or 1), 1)
        counts[:, origins] -= taken
        class_change = system.strata.class_changes.get(move.assignments)
        arriving = taken if class_change is None else class_change.T @ taken
        if move.target is None:
            counts[:, origins] += arriving
            return
        counts[:, move.target] += arriving.sum(axis=1)
        for origin, cells in zip(origins, arriving.T, strict=True):
            if origin != move.target:
                flows[:, system.definition.transitions.index((origin, move.target))] += cells
