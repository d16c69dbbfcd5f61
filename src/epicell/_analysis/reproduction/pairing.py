"""The steady state of partnerships in which a cell has at most one partner."""

from typing import Any, NamedTuple

import numpy as np

from epicell._space.arrays import Integers, Reals

_MAX_SUMMED = 2000
"""Past so many seekers, their number is taken to be normal."""


class Pairing(NamedTuple):
    """By class: the chance that a seeker is matched, the seekers in a step, and who is paired."""

    matched: Reals
    seekers: Reals
    paired: Reals


def steady_pairing(sizes: Reals, seeking: Reals, ending: float, sides: Integers) -> Pairing:
    """Return the state in which as many partnerships form in a step as end.

    Some seekers are left over, even on the side that has fewer on average, because their numbers
    vary by chance. With 10,000 cells that can be one in twenty, so it is counted.

    Args:
        sizes: The cells of each class.
        seeking: The chance that a single cell of each class seeks a partner in a step.
        ending: The chance that a partnership ends in a step.
        sides: Each class's side, 0 or 1. If all are 0, any two cells can pair.
    """
    from scipy.optimize import brentq

    groups = [sides == side for side in range(int(sides.max()) + 1)]
    per_pair = 2 / len(groups)

    def at(matched: Any) -> Pairing:
        finding = seeking * matched
        paired = finding / (ending + (1 - ending) * finding)
        return Pairing(matched, sizes * (1 - (1 - ending) * paired) * seeking, paired)

    def pairs(matched: float, group: Any) -> float:
        return float(sizes[group] @ at(matched).paired[group] / per_pair)

    def with_pairs(count: float) -> Pairing:
        options: Any = {"xtol": 1e-300, "rtol": 1e-13, "maxiter": 1000}
        chances = [brentq(lambda q, g=g: pairs(q, g) - count, 0, 1, **options) for g in groups]
        return at(np.array(chances)[sides])

    def surplus(count: float) -> float:
        seekers = with_pairs(count).seekers
        return _new_pairs([(seekers[g], seeking[g]) for g in groups]) - ending * count

    most = min(pairs(1.0, group) for group in groups)
    if most == 0 or surplus(0.0) <= 0:
        return at(np.zeros(len(sizes)))
    return with_pairs(most if surplus(most) >= 0 else brentq(surplus, 0, most, rtol=1e-13))


def _new_pairs(sides: list[tuple[Reals, Reals]]) -> float:
    """Return the expected matches, given each side's mean seekers and chance of seeking by class.

    On each side the seekers are taken as binomial, with their true mean and variance.
    """
    from scipy.special import betainc, ndtr

    means = [float(seekers.sum()) for seekers, _ in sides]
    if min(means) <= 0:
        return 0.0
    chances = [float(s @ p) / mean for (s, p), mean in zip(sides, means, strict=True)]
    if len(sides) == 1:  # One is left over if their number is odd.
        is_odd = (1 - max(1 - 2 * chances[0], 0) ** (means[0] / chances[0])) / 2
        return max(means[0] - is_odd, 0) / 2
    if min(means) > _MAX_SUMMED:  # The mean of the lesser of two normals (Clark, 1961).
        spread = np.sqrt(sum(m * (1 - p) for m, p in zip(means, chances, strict=True))) + 1e-12
        z = (means[0] - means[1]) / spread
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return float(means[0] * ndtr(-z) + means[1] * ndtr(z) - spread * density)
    k = np.arange(int(min(means) + 10 * np.sqrt(min(means))) + 20)
    exceeds = [
        np.where(mean / p > k, betainc(k + 1, np.maximum(mean / p - k, 1e-9), p), 0.0)
        for mean, p in zip(means, chances, strict=True)
    ]
    return float(exceeds[0] @ exceeds[1])
