"""The case reproduction number: the mean offspring of those infected at each time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epicell._analysis.transmission.cases import Cases
from epicell._analysis.transmission.ratios import RatioSums, mean_interval
from epicell._results.recorders import infection_log as log
from epicell._space.arrays import Reals

MAX_CUT_SHORT = 0.01
"""Rt is given while no more than this share of a cohort is cut short."""
_COHORTS_AT_ONCE = 2**19


def _run_batches(cases: Cases) -> Iterator[range]:
    """Cut the runs into batches, for each of which a table by run and time is small."""
    runs, size = range(len(cases.log.starts) - 1), max(1, _COHORTS_AT_ONCE // len(cases.log.times))
    return (runs[first : first + size] for first in runs[::size])


class Cohorts:
    """Sums over the people who were infected at each recorded time, in all the runs.

    Args:
        periods: For each time, the number of its cohort, if some times are to be pooled.

    Attributes:
        times: The time of each cohort, or the middle of its period.
        sizes: The number of cases in each cohort.
        cut_short: How many of them could still infect at the end.
        means: Their mean offspring, as far as the runs went.
    """

    def __init__(self, cases: Cases, periods: NDArray[np.int64] | None = None) -> None:
        stored, self.times = cases.log, cases.log.times
        if periods is None:
            periods = np.arange(len(self.times))
        else:
            self.times = np.bincount(periods, self.times) / np.maximum(np.bincount(periods), 1)
        self._by_run = RatioSums(n_times := len(self.times))
        self.cut_short, self._squares = np.zeros((2, n_times))
        for runs in _run_batches(cases):
            sizes, totals = np.zeros((2, len(runs) * n_times))
            for block in stored.blocks(runs):
                is_person = cases.is_person(block)
                times = periods[stored.rows[block, log.TIME][is_person]]
                offspring = cases.offspring[block][is_person].astype(np.float64)
                cohorts = (stored.runs_of(block)[is_person] - runs.start) * n_times + times
                sizes += np.bincount(cohorts, minlength=len(sizes))
                totals += np.bincount(cohorts, offspring, len(sizes))
                self._squares += np.bincount(times, offspring**2, n_times)
                self.cut_short += np.bincount(times, cases.is_cut_short[block][is_person], n_times)
            self._by_run.add(sizes.reshape(-1, n_times), totals.reshape(-1, n_times))
        self.sizes, self.means = self._by_run.x, self._by_run.ratio

    def n_complete(self, tolerance: float = MAX_CUT_SHORT) -> int:
        """Return how many times come before more than some share of the cases is cut short.

        The share is made to rise with time (isotonic regression). To keep whichever cohorts happen
        to have ended would choose short cases.
        """
        excess = np.cumsum([0, *(self.cut_short - tolerance * self.sizes)])
        return len(excess) - 1 - int(excess[::-1].argmin())

    def _design_effects(self, kept: NDArray[np.intp]) -> Reals:
        """Return how many times a Poisson count's variance the offspring of some cohorts have.

        It is the largest of three: from the cohort's own cases, from the dispersion within all the
        cohorts, which a small one cannot show, and from the differences between runs.
        """
        sizes, means, totals = self.sizes[kept], self.means[kept], self._by_run.y[kept]
        squares, freedom = self._squares[kept] - totals * means, sizes - 1
        products = (totals**2 - self._squares[kept]) / sizes  # On average, freedom * mean**2.
        inverse_k = max((squares - freedom * means).sum(), 0) / max(products.sum(), 1)
        own = squares * sizes / np.maximum(freedom, 1)
        observed = np.maximum(own, self._by_run.variance[kept]) / np.maximum(totals, 1)
        return np.asarray(np.maximum(observed, 1 + inverse_k * (totals + 1) / sizes))

    def table(self) -> pd.DataFrame:
        """Return rt.csv, which has the times at which someone was infected, until too late."""
        kept = np.flatnonzero(self.sizes[: self.n_complete()])
        sizes = self.sizes[kept]
        low, high = mean_interval(self._by_run.y[kept], sizes, self._design_effects(kept))
        # The few that are cut short may have had as many offspring still to come as a new case.
        high *= 1 + self.cut_short[kept] / sizes
        columns = {"t": self.times[kept], "rt": self.means[kept], "low": low, "high": high}
        return pd.DataFrame(columns)
