"""The distribution of offspring. A histogram has the number of cases with 0, 1, 2... of them."""

import math

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import special
from epicell._space.arrays import Reals

Histogram = NDArray[np.int64]
_DISPERSIONS = (1e-12, 1e6)
"""Beyond the largest, the negative binomial cannot be told from Poisson's distribution."""


def mean(histogram: Histogram) -> float | None:
    """Return the mean of the values that a histogram counts, if it counts any."""
    total = histogram.sum()
    return float(histogram @ np.arange(len(histogram)) / total) if total else None


def dispersion(histogram: Histogram) -> float | None:
    """Return the negative binomial's k by maximum likelihood, as in Lloyd-Smith and others (2005).

    It is finite only if the variance exceeds the mean (Levin and Reeds 1977).
    """
    from scipy.optimize import brentq

    if not (average := mean(histogram)) or histogram.sum() < 2:
        return None
    values, shares = np.arange(len(histogram)), histogram / histogram.sum()
    above = shares[::-1].cumsum()[::-1][1:]

    def score(log_k: float) -> float:
        """The slope of the log-likelihood, with its leading terms cancelled for a large k."""
        k = math.exp(log_k)
        spread = above @ (values[:-1] / (k + values[:-1]))
        return float(average - k * math.log1p(average / k) - spread)

    low, high = map(math.log, _DISPERSIONS)
    if shares @ (values - average) ** 2 <= average or score(high) >= 0:
        return math.inf
    return math.exp(brentq(score, low, high))


def fitted_shares(average: float, k: float, size: int) -> Reals:
    """Return the negative binomial's chances of 0 to `size` - 1."""
    values, k = np.arange(size), min(k, _DISPERSIONS[1])
    ways = special.gammaln(values + k) - special.gammaln(k) - special.gammaln(values + 1)
    return np.exp(ways - k * math.log1p(average / k) - values * math.log1p(k / average))


def share_causing(histogram: Histogram, part: float) -> float | None:
    """Return the least share of the cases that has some part of all the offspring."""
    values = np.flatnonzero(histogram)[::-1]
    values = values[values > 0]
    if not len(values):
        return None
    cases, caused = (np.cumsum([0, *histogram[values] * weight]) for weight in (1, values))
    return float(np.interp(part * caused[-1], caused, cases) / histogram.sum())
