"""95% intervals for a ratio of two sums, whose terms come in clusters.

Both are the exact interval of a count, at the effective size that the clustering leaves it (Korn
and Graubard 1998). Cases are clusters of offspring, and runs are clusters of cases.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import special
from epicell._space.arrays import Reals

_LOW, _HIGH = 0.025, 0.975


class RatioSums:
    """The sums over some units that give several ratios Σy / Σx, and their variances."""

    def __init__(self, n_ratios: int) -> None:
        self._sums = np.zeros((5, n_ratios))
        self.x, self.y, self._xx, self._xy, self._yy = self._sums

    def add(self, x: NDArray[Any], y: NDArray[Any]) -> None:
        """Take some units, with a row for each and a column for each ratio."""
        x, y = x.astype(np.float64), y.astype(np.float64)
        self._sums += [term.sum(axis=0) for term in (x, y, x * x, x * y, y * y)]

    @property
    def ratio(self) -> Reals:
        """It is 0 where there is no unit."""
        return np.asarray(self.y / np.maximum(self.x, 1))

    @property
    def variance(self) -> Reals:
        """That of Σy about the true ratio times Σx, or 0 with a single unit.

        It is widened by Student's t, on the effective number of units (Kish 1965).
        """
        ratio, units = self.ratio, self.x**2 / np.maximum(self._xx, 1)
        squares = np.maximum(self._yy - 2 * ratio * self._xy + ratio**2 * self._xx, 0)
        widening = special.stdtrit(np.maximum(units - 1, 1), _HIGH) / special.ndtri(_HIGH)
        unbiased = np.divide(squares * units, units - 1, out=0 * squares, where=units > 1)
        return np.asarray(unbiased * widening**2)


def mean_interval(total: Reals, size: Reals, design_effect: Reals) -> tuple[Reals, Reals]:
    """Bound a mean count, given how many times a Poisson count's variance its total has."""
    count, scale = total / design_effect, design_effect / size
    low = np.where(total > 0, special.gammaincinv(count, _LOW), 0)
    return low * scale, special.gammaincinv(count + 1, _HIGH) * scale


def share_interval(total: float, size: float, variance: float) -> tuple[float, float]:
    """Bound a share, given the variance of its total. It is at least as wide as a binomial's."""
    binomial = total * (1 - total / size)
    design_effect = max(variance / binomial, 1) if binomial else 1
    yes, no = total / design_effect, (size - total) / design_effect
    low = special.betaincinv(yes, no + 1, _LOW) if yes else 0
    return float(low), float(special.betaincinv(yes + 1, no, _HIGH) if no else 1)
