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

from epicell._analysis.interventions import replay
from epicell._analysis.reproduction.background import Undefined, Way
from epicell._analysis.reproduction.conditions import individual_at, like_times, r0_of_rules
from epicell._analysis.reproduction.individual import Individual
from epicell._analysis.reproduction.next_generation import NextGeneration
from epicell._analysis.steady import Steady
from epicell._engines.equations.solving import solve_by_level
from epicell._engines.equations.strata import NoEquations
from epicell._engines.equations.system import System
from epicell._engines.equations.values import Reals
from epicell._errors import InputError
from epicell._space.space import Space

InForce = tuple[bool, ...]
_SLIGHT = 1e-9


class Replacement:
    """Gathers runs or a solution, and gives their R(t).

    Runs count by their cases at t. So those that died out, with no lockdown, do not hide one.
    """

    def __init__(self, individual: Individual, space: Space, engine: str) -> None:
        self.individual, self.space, self.engine = individual, space, engine
        self.is_of_ode = False
        """Whether it rests on the differential equations alone, and not on the R0 of the cells."""
        self._ill = sorted(space.definition.infected)
        self._weights: dict[InForce, Reals] = {}
        self._cells: dict[InForce, Reals] = {}
        """By the interventions in force: the weighted sums of runs, by time, class and state."""
        self._ratios: dict[InForce, float] = {}
        self._steady: Steady | None = None
        with contextlib.suppress(NoEquations):
            self._steady = individual.background.equations("ode")

    def add_runs(self, counts: NDArray[np.int64]) -> None:
        """Add runs of the automaton, by run, time and state."""
        self._add(counts[:, :, None])

    def add_solution(self, system: System, history: Reals) -> None:
        """Add a solution of the equations, by time, class and state."""
        is_alike = self._has_classes_of(system)
        self.is_of_ode = is_alike and system.is_continuous
        self._add((history if is_alike else history.sum(axis=1, keepdims=True))[None])

    def _has_classes_of(self, system: System) -> bool:
        return self._steady is not None and np.array_equal(
            self._steady.system.strata.values, system.strata.values, equal_nan=True
        )

    def _add(self, cells: NDArray[np.float64] | NDArray[np.int64]) -> None:
        counts = cells.sum(axis=2)
        infected = counts[..., self._ill].sum(axis=2)
        # Once every run is over, the largest outbreaks still speak for them.
        weights = infected + _SLIGHT * (infected.cumsum(axis=1) + _SLIGHT)
        for step, (in_force, _) in enumerate(replay(self.space.cells, counts)):
            patterns, which = np.unique(in_force, axis=0, return_inverse=True)
            for k, pattern in enumerate(map(tuple, patterns.tolist())):
                if pattern not in self._cells:
                    self._cells[pattern] = np.zeros(cells.shape[1:])
                    self._weights[pattern] = np.zeros(cells.shape[1])
                own = weights[:, step] * (which.ravel() == k)
                self._weights[pattern][step] += own.sum()
                self._cells[pattern][step] += np.tensordot(own, cells[:, step], 1)

    def values(self) -> Reals:
        """Return R(t) at each of the model's times."""
        total = np.zeros(self.space.definition.clock.steps + 1)
        for in_force, weights in self._weights.items():
            alike, steps = like_times(self.space.cells, in_force), np.flatnonzero(weights)
            conditions = functools.cache(functools.partial(self._conditions, in_force, steps[0]))
            for step in steps:
                matrix, scale = conditions(alike[step])
                left = self._radius(matrix, self._cells[in_force][step] / weights[step])
                total[step] += weights[step] * scale * left if scale and left else 0.0
        return np.asarray(total / sum(self._weights.values()))

    @functools.cached_property
    def _way(self) -> Way:
        """The ways that the outbreak took. One may open late, as when the vaccinated fall ill."""
        individual, seen = self.individual, sum(self._cells.values()) != 0
        taken = np.flatnonzero(np.any(seen, axis=(0, 1)))
        ways = [way for way in individual.background.ways if np.isin(way.targets, taken).any()]
        return Way.joined([individual.ways[individual.lead], *ways])

    def _conditions(
        self, in_force: InForce, first_step: int, step: int
    ) -> tuple[NextGeneration | None, float]:
        """Return the matrix at a step, and what turns its radius into R(t)."""
        times, matrix = self.space.definition.clock.times, None
        if self._steady:
            later = self._steady.at(float(times[step]), list(map(float, in_force)))
            matrix = NextGeneration(later, self._way)
        if matrix and self.is_of_ode:
            return matrix, math.inf if math.isinf(matrix.r0) else 1.0
        # The cells' R0 knows of their contacts and of whole steps, which the equations do not.
        r0 = r0_of_rules(individual_at(self.individual, times[step], in_force), self._way.rules)
        r0 *= self._spectral_ratio(in_force, first_step)
        if matrix is None:
            return None, r0
        first = self._radius(matrix, matrix.steady.cells(matrix.steady.disease_free))
        return matrix, r0 / first if first else 1.0

    def _spectral_ratio(self, in_force: InForce, step: int) -> float:
        """Return the spectral R0 over the mean one. Cases soon gather among the most active.

        It is slow to find, so it is found anew only where interventions may reshape the classes.
        """
        has_classes = self._steady is not None and self._steady.system.shape[0] > 1
        if self.engine != "automaton" and not has_classes:
            return 1.0  # To the equations, all cells are then alike.
        key = in_force if has_classes else ()
        if key not in self._ratios:
            time, self._ratios[key] = self.space.definition.clock.times[step], 1.0
            own = individual_at(self.individual, time, key) if step and key else self.individual
            with contextlib.suppress(Undefined):
                if own and 0 < max(own.means) < math.inf and own.spectral:
                    self._ratios[key] = own.spectral / max(own.means)
        return self._ratios[key]

    def _radius(self, matrix: NextGeneration | None, cells: Reals) -> float:
        if matrix is None:
            exposed = self.individual.risks.exposed
            before = sum(self.individual.background.totals[state] for state in exposed)
            return float(cells[:, exposed].sum() / before) if before else 0.0
        steady = matrix.steady
        shares = self._by_class(steady, cells).ravel() / steady.population
        # The equations' R0 is that of a vanishing share of cases, and the cells' is of one case.
        return matrix.radius_among(shares, 1e-6 if self.is_of_ode else 1.0)

    @functools.cached_property
    def _solution(self) -> Sequence[Reals]:
        """The equations' cells by time, class and state, if they can be had."""
        with contextlib.suppress(InputError):
            if self._has_classes_of(system := System(self.space, "ode")):
                return list(solve_by_level(system, np.arange(system.shape[0]))[0])
        return []

    def _by_class(self, steady: Steady, cells: Reals) -> Reals:
        """Share totals out as the equations do when theirs are nearest, as runs keep no classes."""
        if len(cells) == steady.system.shape[0]:
            return cells
        like = steady.cells(steady.disease_free)
        if self._solution:
            gaps = np.sqrt(self._solution_totals) - np.sqrt(cells)
            like = self._solution[int(np.square(gaps).sum(axis=1).argmin())]
        shares = np.where(like.any(axis=0), like, like.sum(axis=1, keepdims=True))
        return np.asarray(cells * shares / shares.sum(axis=0))

    @functools.cached_property
    def _solution_totals(self) -> Reals:
        return np.array([cells.sum(axis=0) for cells in self._solution])
