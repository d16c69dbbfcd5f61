"""When a plan counts as meeting its conditions: in the search, and on fresh runs.

The cheapest plan that seems to meet a condition lies on its edge, and is there partly by chance:
the winner's curse. So the search asks for a margin, with which most plans that it picks will pass
on fresh runs, and only those runs decide what is claimed.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.special import betaincinv, stdtrit

from epicell._analysis.optimisation.goals import Goal, Trial
from epicell._analysis.optimisation.search import Score
from epicell._space.arrays import Reals

Status = Literal["met", "unconfirmed", "not-met"]
STATUSES: tuple[Status, ...] = ("met", "unconfirmed", "not-met")

_TAIL = 0.025
"""The chance that one set of fresh runs confirms a plan that does not meet its conditions."""
_SEARCH_ERRORS = 1.0
"""The standard errors that the search leaves, beyond what the fresh runs will need to show."""


def share_interval(hits: int, runs: int) -> tuple[float, float]:
    """Return the exact 95% interval of a share (Clopper and Pearson, 1934)."""
    low = betaincinv(hits, runs - hits + 1, _TAIL) if hits else 0
    high = betaincinv(hits + 1, runs - hits, 1 - _TAIL) if hits < runs else 1
    return float(low), float(high)


def mean_interval(values: Reals) -> tuple[Reals, Reals]:
    """Return Student's 95% interval for the mean of each column. One run's is its own value."""
    mean, runs = values.mean(axis=0), len(values)
    if runs == 1:
        return mean, mean
    with np.errstate(invalid="ignore"):
        half = stdtrit(runs - 1, 1 - _TAIL) * values.std(axis=0, ddof=1) / math.sqrt(runs)
    return mean - half, mean + half


def status_of(fresh: Trial, chance: float | None) -> Status:
    """Tell whether some runs show that the conditions are met, or that they are not, or neither."""
    if chance is None:
        low, high = (bound.min(initial=0) for bound in mean_interval(fresh.slack))
        if fresh.slack.min(initial=0) < -1e50:  # A mean that lacks a run has no interval.
            return "not-met"
    else:
        low, high = np.subtract(share_interval(fresh.holds.sum(), len(fresh.holds)), chance)
    return "met" if low >= 0 else "unconfirmed" if high >= 0 else "not-met"


@dataclass(frozen=True)
class Criterion:
    """Scores the plans of a search.

    Attributes:
        scales: The unit of each condition's slack, so that misses of several can be added.
        share: With a chance: the share of runs in which the conditions must hold.
        deviations: Without one: by how many standard deviations of a run each mean must be inside.
        shift: More that is asked of each margin.
    """

    goal: Goal
    scales: Reals
    share: float | None = None
    deviations: float = 0.0
    shift: Reals | float = 0.0

    @classmethod
    def plain(cls, goal: Goal, trials: list[Trial]) -> Self:
        """Return one that asks for no margin, with scales from the first plans that were tried."""
        slack = np.ma.masked_outside(np.vstack([trial.slack for trial in trials]), -1e50, 1e50)
        spread = np.ma.filled(slack.std(axis=0), 0) if goal.conditions else np.empty(0)
        return cls(goal, np.where(spread > 0, spread, 1), goal.chance)

    def guarded(self, runs: int, fresh_runs: int) -> Self:
        """Return one whose best plan, judged by some runs, is likely to pass on the fresh ones."""
        error = _SEARCH_ERRORS * math.sqrt(1 / runs + 1 / fresh_runs)
        if self.share is None:
            needed = stdtrit(fresh_runs - 1, 1 - _TAIL) / math.sqrt(fresh_runs)
            return replace(self, deviations=float(needed + error))
        hits = np.arange(1, fresh_runs + 1)
        is_enough = betaincinv(hits, fresh_runs - hits + 1, _TAIL) >= self.share
        share = hits[is_enough].min(initial=fresh_runs) / fresh_runs
        return replace(self, share=min(share + error * math.sqrt(share * (1 - share)), 1))

    def corrected(self, searched: Trial, fresh: Trial) -> Self:
        """Return one that also asks for the margin by which the search flattered a plan."""
        flattery = self.score(searched).margins - self.score(fresh).margins
        return replace(self, shift=np.where(np.abs(flattery) < 1e50, np.maximum(flattery, 0), 0))

    def score(self, trial: Trial) -> Score:
        """Return the mean objective as a cost, and the margins."""
        slack, runs = trial.slack / self.scales, len(trial.slack)
        if self.share is None:
            spread = slack.std(axis=0, ddof=1) if self.deviations and runs > 1 else 0
            margins = slack.mean(axis=0) - self.deviations * spread
        else:  # The slack of the worst of the runs that must hold.
            needed = max(math.ceil(self.share * runs - 1e-9), 1)
            margins = np.sort(slack.min(axis=1))[[runs - needed]]
        mean = float(trial.objective.mean())
        return Score(-mean if self.goal.is_maximised else mean, margins - self.shift)
