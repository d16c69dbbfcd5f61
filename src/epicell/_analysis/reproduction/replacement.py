"""R(t), the replacement number: how many one case would infect if things stayed as they are at t.

It is Fraser's (2007) instantaneous reproduction number.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.interventions import replay
from epicell._analysis.reproduction.conditions import like_times, population_r0_at
from epicell._analysis.reproduction.individual import Individual
from epicell._analysis.reproduction.next_generation import MOST_IN_MATRIX, NextGeneration
from epicell._analysis.steady import Steady
from epicell._engines.equations.strata import NoEquations
from epicell._engines.equations.system import System
from epicell._engines.equations.values import Reals
from epicell._space.space import Space

InForce = tuple[bool, ...]
_SLIGHT = 1e-9


class Replacement:
    """R(t) is R0 under the conditions at t, times the share of transmission that is left.

    Runs count by their cases at t. So those that died out, with no lockdown, do not hide one.
    """

    def __init__(self, individual: Individual, space: Space, engine: str) -> None:
        self.individual, self.space, self.engine = individual, space, engine
        self._ill = sorted(space.definition.infected)
        self._weights: dict[InForce, Reals] = {}
        self._cells: dict[InForce, Reals] = {}
        """By the interventions in force: the weighted sums of runs, by time, class and state."""
        self._steady: Steady | None
        try:
            self._steady = Steady(individual.background.space, "ode")
        except NoEquations:
            self._steady = None
        else:
            if not individual.background.is_settled:
                self._steady.disease_free = self._steady.first_healthy

    def add_runs(self, counts: NDArray[np.int64]) -> None:
        """Add runs of the automaton, by run, time and state."""
        self._add(counts[:, :, None])

    def add_solution(self, system: System, history: Reals) -> None:
        """Add a solution of the equations, by time, class and state."""
        is_alike = self._steady is not None and np.array_equal(
            self._steady.system.strata.values, system.strata.values, equal_nan=True
        )
        self._add((history if is_alike else history.sum(axis=1, keepdims=True))[None])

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
            alike = like_times(self.space.cells, in_force)
            conditions = functools.cache(functools.partial(self._conditions, in_force))
            for step in np.flatnonzero(weights):
                r0, matrix = conditions(alike[step])
                left = self._left(matrix, self._cells[in_force][step] / weights[step])
                total[step] += weights[step] * r0 * left if r0 and left else 0.0
        return np.asarray(total / sum(self._weights.values()))

    def _conditions(self, in_force: InForce, step: int) -> tuple[float, NextGeneration | None]:
        individual, time = self.individual, float(self.space.definition.clock.times[step])
        way, flags = individual.ways[individual.lead], list(map(float, in_force))
        matrix = NextGeneration(self._steady.at(time, flags), way) if self._steady else None
        if matrix and self.engine == "ode":
            return matrix.r0, matrix
        return population_r0_at(individual, time, in_force), matrix

    def _left(self, matrix: NextGeneration | None, cells: Reals) -> float:
        """Compare what the infected cause now with what they would in a population free of disease.

        That counts immunity, vaccines that only lower a risk, and rules that follow the totals.
        """
        if matrix is None:
            exposed = self.individual.risks.exposed
            before = sum(self.individual.background.totals[state] for state in exposed)
            return float(cells[:, exposed].sum() / before) if before else 0.0
        steady = matrix.steady
        free, now = steady.disease_free, self._by_class(steady, cells).ravel() / steady.population
        # The equations' R0 is that of a vanishing share of cases, and the cells' is of one case.
        few = (1e-6 if self.engine == "ode" else 1) / steady.population
        mix = self._mix_of_cases(steady, now)
        cases, healthy = max(now[matrix.ill].sum(), few), np.where(matrix.ill, 0, now)
        actual = matrix.infections(healthy + cases * mix, now) - matrix.infections(free, now)
        first = matrix.infections(free * (1 - few) + few * mix, free) - matrix.infections(
            free, free
        )
        actual, first = np.maximum(actual, 0) / cases, first / few
        if not first.sum() > 0:
            return 0.0
        if len(first) > MOST_IN_MATRIX or not 0 < matrix.r0 < np.inf:
            return float(actual.sum() / first.sum())
        return matrix.radius(actual / np.where(first > 0, first, np.inf)) / matrix.r0

    def _by_class(self, steady: Steady, cells: Reals) -> Reals:
        """Where only the totals are known, share each state out as it is with no disease."""
        if len(cells) == steady.system.shape[0]:
            return cells
        free = steady.cells(steady.disease_free)
        shares = np.where(free.any(axis=0), free, free.sum(axis=1, keepdims=True))
        return np.asarray(cells * shares / shares.sum(axis=0))

    def _mix_of_cases(self, steady: Steady, now: Reals) -> Reals:
        """Return the infected as shares, with a few in each state: all may still be latent."""
        ill = steady.cells(now * steady.is_infected)
        by_class = ill.sum(axis=1) if ill.any() else steady.cells(now).sum(axis=1)
        ill[:, self._ill] += 1e-6 * by_class[:, None]
        return np.asarray(ill.ravel() / ill.sum())
