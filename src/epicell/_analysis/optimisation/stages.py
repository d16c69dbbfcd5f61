"""The stages of an optimisation: screen many plans, refine the best, and confirm one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epicell._analysis.optimisation.criteria import STATUSES, Criterion, Status, status_of
from epicell._analysis.optimisation.goals import Goal, Trial
from epicell._analysis.optimisation.search import Plan, Score, Search, first_plans
from epicell._analysis.optimisation.variables import Variables
from epicell._space.arrays import Reals

Evaluate = Callable[[Reals, range], list[Trial]]
"""Makes the runs of some numbers for each of some plans."""

_SCREENING_SHARE, _MIN_SCREENING_RUNS = 0.2, 10
_FIRST_RADIUS, _SCREENED_RADIUS = 1 / 8, 1 / 64
_EXACT_RADIUS, _NOISY_RADIUS = 2e-5, 1 / 400
"""The half-widths, as shares of each range, at which the search ends: with no chance, and with."""
_FINALISTS = 3


class Attempt(NamedTuple):
    """A plan, with what it gave in some runs that had no part in choosing it."""

    plan: Plan
    runs: range
    trial: Trial
    status: Status


@dataclass(frozen=True)
class Optimum:
    """What an optimisation found.

    Attributes:
        trials: Each plan that was tried, with the most runs that it got in the search.
        criterion: What tells whether those meet the conditions, with no margin.
        attempts: The one or two plans that went on to fresh runs.
    """

    trials: dict[Plan, Trial]
    criterion: Criterion
    attempts: list[Attempt]

    @property
    def chosen(self) -> Attempt:
        """The attempt that came out best, or the later of two that came out alike."""
        return min(self.attempts[::-1], key=lambda attempt: STATUSES.index(attempt.status))


class Optimiser:
    """Finds the best plan. All the plans of the search have common random numbers.

    `runs` is the number by which the best plans are judged. With no `fresh_runs`, the model has no
    chance in it, and one run says all.
    """

    def __init__(
        self, variables: Variables, goal: Goal, evaluate: Evaluate, runs: int, fresh_runs: int
    ) -> None:
        self._variables, self._goal, self._evaluate = variables, goal, evaluate
        self._runs, self._fresh_runs = runs, fresh_runs
        self._screening_runs = min(runs, max(round(_SCREENING_SHARE * runs), _MIN_SCREENING_RUNS))
        self._trials: dict[int, dict[Plan, Trial]] = {self._screening_runs: {}, runs: {}}

    @property
    def expected_runs(self) -> int:
        """Roughly how many runs it makes in all."""
        n = len(self._variables)
        screening, refining = 32 * n + 15 * n**2, 10 + 10 * n**2
        return screening * self._screening_runs + refining * self._runs + self._fresh_runs

    def _tried(self, plans: Reals, runs: int) -> list[Trial]:
        known, keys = self._trials[runs], list(map(tuple, plans.tolist()))
        if new := [plan for plan in dict.fromkeys(keys) if plan not in known]:
            known |= zip(new, self._evaluate(np.array(new), range(runs)), strict=True)
        return [known[plan] for plan in keys]

    def _scores(self, criterion: Criterion, runs: int, plans: Reals) -> list[Score]:
        return [criterion.score(trial) for trial in self._tried(plans, runs)]

    def _search(
        self, criterion: Criterion, runs: int, plans: Reals, rng: np.random.Generator
    ) -> Search:
        """Return a search that has scored some plans, and any others that have had those runs."""
        search = Search(self._variables, functools.partial(self._scores, criterion, runs), rng)
        search.try_plans(np.array([*self._trials[runs], *plans]))
        return search

    def run(self, seed: int) -> Optimum:
        """Search, and confirm what is found."""
        rng = np.random.default_rng(seed)
        plans = first_plans(self._variables, rng)
        criterion = plain = Criterion.plain(self._goal, self._tried(plans, self._screening_runs))
        if self._fresh_runs:
            criterion = plain.guarded(self._runs, self._fresh_runs)
        search = self._search(criterion, self._screening_runs, plans, rng)
        winners = [search.refine(plan, _FIRST_RADIUS, _SCREENED_RADIUS) for plan in search.starts()]
        if self._fresh_runs:
            # With more runs, all the winners may turn out to miss. The safer plans will not.
            finalists = np.array(winners + search.ranked()[:_FINALISTS] + search.ladder())
            attempts = self._confirmed(criterion, finalists, rng)
        else:
            best = search.refine(search.ranked()[0], 2 * _SCREENED_RADIUS, _EXACT_RADIUS)
            trial = self._trials[1][best]
            attempts = [Attempt(best, range(1), trial, status_of(trial, None))]
        trials = self._trials[self._screening_runs] | self._trials[self._runs]
        return Optimum(trials, plain, attempts)

    def _confirmed(
        self, criterion: Criterion, finalists: Reals, rng: np.random.Generator
    ) -> list[Attempt]:
        """Try the best plan on fresh runs. If they do not confirm it, try a safer one on others.

        Each attempt confirms a wrong plan with a chance of 2.5% at most, so there are only two.
        """
        attempts = list[Attempt]()
        for first in (self._runs, self._runs + self._fresh_runs):
            search = self._search(criterion, self._runs, finalists, rng)
            best = search.refine(search.ranked()[0], _FIRST_RADIUS / 2, _NOISY_RADIUS)
            if attempts and best == attempts[0].plan:
                break
            runs = range(first, first + self._fresh_runs)
            (fresh,) = self._evaluate(np.array([best]), runs)
            attempts.append(Attempt(best, runs, fresh, status_of(fresh, self._goal.chance)))
            if attempts[-1].status == "met" or search.scores[best].violation:
                break
            criterion = criterion.corrected(self._trials[self._runs][best], fresh)
        return attempts
