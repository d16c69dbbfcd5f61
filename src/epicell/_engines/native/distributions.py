"""Further probability distributions, built on `draws`. Arguments out of range give NaN."""

import math

import numpy as np

from epicell._engines.native.draws import branch, draw_exponential, draw_gamma, draw_uniform
from epicell._engines.native.scalars import routine

_DIRECT_LIMIT = 24
"""Up to this many trials or arrivals are drawn one by one."""
_MAX_INTEGER = 2.0**53
"""A float64 holds every integer up to this."""


@routine
def draw_beta(key: int, cell: int, a: float, b: float) -> float:
    """Draw as X / (X + Y), for two gamma variates."""
    first = draw_gamma(branch(key, 0), cell, a, 1.0)
    total = first + draw_gamma(branch(key, 1), cell, b, 1.0)
    if total == 0:  # Tiny shapes put nearly all the mass at the two ends.
        return 1.0 * (draw_uniform(branch(key, 2), cell, 0.0, a + b) < a)
    return first / total


@routine
def draw_weibull(key: int, cell: int, shape: float, scale: float) -> float:
    """Draw as a power of an exponential variate."""
    if not (shape > 0 and scale >= 0):
        return math.nan
    return float(scale * draw_exponential(key, cell, 1.0) ** (1 / shape))


@routine
def draw_f(key: int, cell: int, a: float, b: float) -> float:
    """Draw from Fisher's F, as a ratio of two scaled chi-squared variates."""
    numerator = draw_gamma(branch(key, 0), cell, a / 2, 2 / a)
    return numerator / draw_gamma(branch(key, 1), cell, b / 2, 2 / b)


@routine
def draw_binomial(key: int, cell: int, n: float, p: float) -> float:
    """Halve the trials by drawing their median, which is a beta (Knuth, TAOCP 3.4.1)."""
    if not (0 <= n <= _MAX_INTEGER and 0 <= p <= 1 and np.floor(n) == n):
        return math.nan
    count = 0.0
    while n > _DIRECT_LIMIT:
        rank, key = np.floor(n / 2) + 1, branch(key, -1)
        median = draw_beta(branch(key, -2), cell, rank, n + 1 - rank)
        if median >= p:
            n, p = rank - 1, p / median
        else:
            count, n, p = count + rank, n - rank, (p - median) / (1 - median)
    for trial in range(int(n)):
        count += draw_uniform(branch(key, trial), cell, 0.0, 1.0) < p
    return count


@routine
def draw_poisson(key: int, cell: int, mean: float) -> float:
    """Count arrivals, leaping over most of them with one gamma (Knuth, TAOCP 3.4.1)."""
    if not 0 <= mean <= _MAX_INTEGER:
        return math.nan
    count = 0.0
    while mean > _DIRECT_LIMIT:
        skipped, key = np.floor(mean * 7 / 8), branch(key, -1)
        arrival = draw_gamma(branch(key, -2), cell, skipped, 1.0)
        if arrival >= mean:
            return count + draw_binomial(branch(key, -3), cell, skipped - 1, mean / arrival)
        count, mean = count + skipped, mean - arrival
    number = 0
    while True:
        mean -= draw_exponential(branch(key, number), cell, 1.0)
        if mean < 0:
            return count + number
        number += 1
