"""Where the equations start, and how interventions act on them."""

import math

import numpy as np

from epicell._engines.equations.system import System
from epicell._engines.equations.values import Moment, Reals
from epicell._engines.native.stepping import STATUS_SLOTS, switch
from epicell._model.definition import Move
from epicell._space.expected import first_chances
from epicell._space.space import Space


def first_cells(system: System, *, healthy: bool = False, space: Space | None = None) -> Reals:
    """Return the cells in each compartment at time 0, by the system's own space or a like one."""
    cells, strata, x = system.space.cells, system.strata, np.zeros(system.shape)
    for state, chance in enumerate(first_chances(space or system.space, healthy=healthy)):
        if not np.ndim(chance):
            x[:, state] = chance * strata.sizes
        elif strata.of_cell is None:
            x[0, state] = chance.sum()
        else:
            x[:, state] = np.bincount(strata.of_cell, chance[cells.existing], len(x))
    whole = np.round(x)
    return np.where(np.abs(x - whole) < 1e-7, whole, x)


class Interventions:
    """Starts and ends them as the automaton does, and makes their moves in the mean."""

    def __init__(self, system: System) -> None:
        self.system, self.plans = system, system.definition.interventions
        self.status = np.zeros((len(self.plans), STATUS_SLOTS))
        self.in_force = [0.0] * len(self.plans)
        values = system.values
        self._tests = [(values.holds(plan.when), values.holds(plan.until)) for plan in self.plans]

    def apply(self, x: Reals, time: float, flows: Reals) -> bool:
        """Change `x` and add to a step's `flows`. Tell whether anything changed."""
        changed, step = False, self.system.definition.clock.step
        for k, (plan, (when, until)) in enumerate(zip(self.plans, self._tests, strict=True)):
            m, times = (
                Moment(x.ravel(), time, self.in_force),
                [plan.at, plan.every, plan.lasts, plan.ends_at],
            )
            with np.errstate(all="ignore"):
                starts = switch(
                    self.status[k], times, time, step, bool(when(m)), bool(plan.until and until(m))
                )
            changed |= bool(starts) or self.in_force[k] != self.status[k, 0]
            self.in_force[k] = float(self.status[k, 0])
            for move in plan.moves if starts else ():
                self._move(move, x, time, flows)
        return changed

    def _move(self, move: Move, x: Reals, time: float, flows: Reals) -> None:
        system, own, origins = self.system, move.selection, list(move.origins)
        taken = (x * system.chance_of(system.wheres[move], x, time, self.in_force))[:, origins]
        if amount := own.count or own.share:
            value = float(system.values.number(amount)(Moment(x.ravel(), time, self.in_force)))
            if not 0 <= value <= (1 if own.share else math.inf):
                raise system.space.cells.document.error(
                    own.keys, f"this move asks for {value:g} at t = {time:g}. Keep it in range."
                )
            taken *= value if own.share else min(value / (taken.sum() or 1), 1)
        x[:, origins] -= taken
        x[:, move.target] += taken.sum(axis=1)
        for origin, cells in zip(origins, taken.sum(axis=0), strict=True):
            if origin != move.target:
                flows[system.definition.transitions.index((origin, move.target))] += cells
