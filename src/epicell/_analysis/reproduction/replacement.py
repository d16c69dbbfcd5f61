"""R(t), the replacement number: how many one case would infect if things stayed as they are at t.

It is Fraser's (2007) instantaneous reproduction number, taken as the spectral radius of the
next-generation matrix among those who are healthy at t.
"""

import contextlib
import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.autonomous import AutonomousSystem
from epicell._analysis.interventions import can_replay, replay
from epicell._analysis.reproduction import time_dependence
from epicell._analysis.reproduction.disease_free import Route, Undefined
from epicell._analysis.reproduction.individual import IndividualR0
from epicell._analysis.reproduction.next_generation import NextGeneration
from epicell._analysis.reproduction.time_dependence import individual_at, r0_of_rules
from epicell._engines.base import Engine
from epicell._engines.compartments.limits import NoEquations
from epicell._engines.compartments.system import CompartmentSystem
from epicell._engines.equations.solution import Solution
from epicell._errors import InputError
from epicell._messages import Message
from epicell._model import tree
from epicell._space.arrays import Reals
from epicell._space.space import Space

InForce = tuple[bool, ...]
_SLIGHT = 1e-9
"""The weight of a past case, against 1 for a present one."""


def unseen_intervention(space: Space) -> Message | None:
    """Return why R(t) is not known, if counts do not show when an intervention changed it."""
    definition = space.definition
    for switch in tree.find(tree.InForce, *time_dependence.r0_trees(definition)):
        if not can_replay(definition, switch.intervention):
            plan = definition.interventions[switch.intervention]
            place = space.cells.document.place(plan.keys)
            return Message("r0.intervention-unseen", place, name=plan.name)
    return None


class ReplacementNumber:
    """Gathers runs or a solution of the equations, and gives their R(t).

    Runs count by their cases at t. So those that died out, with no lockdown, do not hide one.
    """

    def __init__(self, individual: IndividualR0, space: Space, engine: type[Engine]) -> None:
        self.individual, self.space, self.engine = individual, space, engine
        self.is_of_odes = False
        """Whether it rests on the differential equations alone, and not on the R0 of the cells."""
        self._infected = sorted(space.definition.infected)
        self._weights: dict[InForce, Reals] = {}
        self._sums: dict[InForce, Reals] = {}
        """By the interventions in force: the weighted sums of runs, by time, class and state."""
        self._ratios: dict[InForce, float] = {}
        self._equations: AutonomousSystem | None = None
        with contextlib.suppress(NoEquations):
            self._equations = individual.baseline.odes()

    def add_runs(self, counts: NDArray[np.int64]) -> None:
        """Add simulated runs, by run, time and state."""
        self._add(counts[:, :, None])

    def add_solution(self, system: CompartmentSystem, history: Reals) -> None:
        """Add a solution of the equations, by time, class and state."""
        is_alike = self._has_classes_of(system)
        self.is_of_odes = is_alike and system.is_continuous
        self._add((history if is_alike else history.sum(axis=1, keepdims=True))[None])

    def _has_classes_of(self, system: CompartmentSystem) -> bool:
        return self._equations is not None and np.array_equal(
            self._equations.system.strata.values, system.strata.values, equal_nan=True
        )

    def _add(self, cells: NDArray[np.float64] | NDArray[np.int64]) -> None:
        """Add counts by run, time, class and state, sorted by the interventions in force."""
        counts = cells.sum(axis=2)
        infected = counts[..., self._infected].sum(axis=2)
        # Once every run is over, the largest outbreaks still speak for them.
        weights = infected + _SLIGHT * (infected.cumsum(axis=1) + _SLIGHT)
        for step, (in_force, _) in enumerate(replay(self.space.cells, counts)):
            patterns, inverse = np.unique(in_force, axis=0, return_inverse=True)
            for k, pattern in enumerate(map(tuple, patterns.tolist())):
                if pattern not in self._sums:
                    self._sums[pattern] = np.zeros(cells.shape[1:])
                    self._weights[pattern] = np.zeros(cells.shape[1])
                run_weights = weights[:, step] * (inverse.ravel() == k)
                self._weights[pattern][step] += run_weights.sum()
                self._sums[pattern][step] += np.tensordot(run_weights, cells[:, step], 1)

    def values(self) -> Reals:
        """Return R(t) at each of the model's times."""
        total = np.zeros(self.space.definition.clock.steps + 1)
        for in_force, weights in self._weights.items():
            alike = time_dependence.equivalent_times(self.space.cells, in_force)
            steps = np.flatnonzero(weights)
            matrix_at = functools.cache(functools.partial(self._matrix_at, in_force, steps[0]))
            for step in steps:
                matrix, scale = matrix_at(alike[step])
                radius = self._radius(matrix, self._sums[in_force][step] / weights[step])
                total[step] += weights[step] * scale * radius if scale and radius else 0.0
        return np.asarray(total / sum(self._weights.values()))

    @functools.cached_property
    def _route(self) -> Route:
        """The routes that the outbreak took. One may open late, as when the vaccinated fall ill."""
        individual, seen = self.individual, [sums.any(axis=(0, 1)) for sums in self._sums.values()]
        taken = np.flatnonzero(np.any(seen, axis=0))
        routes = [r for r in individual.baseline.routes if np.isin(r.targets, taken).any()]
        return Route.joined([individual.routes[individual.leading], *routes])

    def _matrix_at(
        self, in_force: InForce, first_step: int, step: int
    ) -> tuple[NextGeneration | None, float]:
        """Return the matrix at a step, and what turns its radius into R(t)."""
        times, matrix = self.space.definition.clock.times, None
        if self._equations:
            later = self._equations.at(float(times[step]), list(map(float, in_force)))
            matrix = NextGeneration(later, self._route)
        if matrix and self.is_of_odes:
            return matrix, math.inf if math.isinf(matrix.r0) else 1.0
        # The cells' R0 knows of their contacts and of whole steps, which the equations do not.
        r0 = r0_of_rules(individual_at(self.individual, times[step], in_force), self._route.rules)
        r0 *= self._spectral_ratio(in_force, first_step)
        if matrix is None:
            return None, r0
        first = self._radius(matrix, matrix.equations.counts(matrix.equations.disease_free))
        return matrix, r0 / first if first else 1.0

    def _spectral_ratio(self, in_force: InForce, step: int) -> float:
        """Return the spectral R0 over the mean one. Cases soon gather among the most active.

        It is slow to find, so it is found anew only where interventions may reshape the classes.
        """
        has_classes = self._equations is not None and self._equations.system.shape[0] > 1
        if not self.engine.has_individuals and not has_classes:
            return 1.0  # To such an engine, all cells are then alike.
        key = in_force if has_classes else ()
        if key not in self._ratios:
            time, self._ratios[key] = self.space.definition.clock.times[step], 1.0
            later = individual_at(self.individual, time, key) if step and key else self.individual
            with contextlib.suppress(Undefined):
                if later and 0 < max(later.means) < math.inf and later.spectral:
                    self._ratios[key] = later.spectral / max(later.means)
        return self._ratios[key]

    def _radius(self, matrix: NextGeneration | None, cells: Reals) -> float:
        """Return the spectral radius at some counts, or with no matrix the susceptible share."""
        if matrix is None:
            susceptible = self.individual.risks.susceptible
            before = sum(self.individual.baseline.totals[state] for state in susceptible)
            return float(cells[:, susceptible].sum() / before) if before else 0.0
        equations = matrix.equations
        shares = self._by_class(equations, cells).ravel() / equations.population
        # The equations' R0 is that of a vanishing share of cases, and the cells' is of one case.
        return matrix.radius_among(shares, 1e-6 if self.is_of_odes else 1.0)

    @functools.cached_property
    def _solution(self) -> Sequence[Reals]:
        """The equations' cells by time, class and state, if they can be had."""
        with contextlib.suppress(InputError):
            if self._has_classes_of(system := CompartmentSystem(self.space, is_continuous=True)):
                return list(Solution(system, by_class=True).advance().counts)
        return []

    def _by_class(self, equations: AutonomousSystem, cells: Reals) -> Reals:
        """Share totals out as the equations do when theirs are nearest, as runs keep no classes."""
        if len(cells) == equations.system.shape[0]:
            return cells
        template = equations.counts(equations.disease_free)
        if self._solution:
            gaps = np.sqrt(self._solution_totals) - np.sqrt(cells)
            template = self._solution[int(np.square(gaps).sum(axis=1).argmin())]
        shares = np.where(template.any(axis=0), template, template.sum(axis=1, keepdims=True))
        return np.asarray(cells * shares / shares.sum(axis=0))

    @functools.cached_property
    def _solution_totals(self) -> Reals:
        return np.array([cells.sum(axis=0) for cells in self._solution])
