"""How many partners a cell has in the steady state of a large population."""

from collections.abc import Sequence

import numpy as np

from epicell._space.arrays import Reals

_MAX_CLASSES = 200
"""More different chances of seeking than this are represented by so many quantiles."""
_LEAST_CHANCE = 1e-12


def _binomial_table(most: int, chance: float) -> Reals:
    """Return the chance of k successes in n trials, at [n, k], by Pascal's rule.

    Importing `scipy.stats` for it would double the time of `check`.
    """
    table = np.eye(most + 1)
    for n in range(most):
        table[n + 1] = (1 - chance) * table[n] + chance * np.roll(table[n], 1)
    return table


def partner_shares(finding: Reals, ending: float, most: int) -> Reals:
    """Return the share of the time with 0 to `most` partners, for each chance of finding one.

    This is the stationary law of one cell's Markov chain. The number rises by at most one in a
    step, so the flows across each level balance, and give it from the top down.
    """
    kept = _binomial_table(most, 1 - max(ending, _LEAST_CHANCE))
    finding = np.maximum(finding, _LEAST_CHANCE**2)[:, None]
    shares = np.zeros((len(finding), most + 1))
    shares[:, most] = 1
    for level in reversed(range(most)):
        above = slice(level + 1, None)
        falls = kept[above, :level].sum(axis=1) + kept[above, level] * (1 - finding)
        rises = np.maximum(kept[level, level] * finding[:, 0], 1e-200)
        shares[:, level] = (shares[:, above] * falls).sum(axis=1) / rises
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def mean_partners(seeking: Sequence[Reals], ending: float, most: int) -> list[float]:
    """Return the mean number of partners on each of one or two sides, given each cell's chance.

    Partnerships are as many on one side as on the other. So the side that would have more finds
    a partner less often than it seeks one.
    """
    means = [_mean(chances, ending, most) for chances in seeking]
    total = min(mean * len(chances) for mean, chances in zip(means, seeking, strict=True))
    return [total / max(len(chances), 1) for chances in seeking]


def _mean(chances: Reals, ending: float, most: int) -> float:
    classes, counts = np.unique(chances, return_counts=True)
    if len(classes) > _MAX_CLASSES:
        classes = np.quantile(chances, (np.arange(_MAX_CLASSES) + 0.5) / _MAX_CLASSES)
        counts = np.ones(_MAX_CLASSES, np.int64)
    return float(
        np.average(partner_shares(classes, ending, most) @ np.arange(most + 1), weights=counts)
    )
