"""The baseline against which the CDC's forecast hubs score their models.

It is a random walk from the last count, whose steps are the place's past changes with both signs.
The method is that of `cdc_baseline_forecaster` in the R package epipredict, as FluSight runs it.
"""

import functools

import numpy as np
from scipy.stats import qmc

from epicell._neural.forecasting.panel import Indices, Reals, forward_fill
from epicell._neural.forecasting.scores import MEDIAN, QUANTILES

_PATHS = 4096
_SHARES = np.linspace(0, 1, _PATHS)


def hub_baseline(values: Reals, horizon: int, origins: range) -> Reals:
    """Return quantiles by origin and place. The median is the last count, and none is negative."""
    lasts, changes = forward_fill(values), np.diff(values, axis=0)
    has_fractions = np.logical_or.accumulate((values % 1 > 0).any(axis=1))
    quantiles = np.empty((len(origins), values.shape[1], len(QUANTILES)))
    for levels, origin in zip(quantiles, origins, strict=True):
        for place, last in enumerate(lasts[origin]):
            levels[place] = _random_walk(last, changes[:origin, place], horizon)
        if not has_fractions[origin]:  # FluSight rounds each quantile outwards.
            levels[:] = np.where(QUANTILES < 0.5, np.floor(levels + 1e-6), np.ceil(levels - 1e-6))
    return np.abs(quantiles)  # Rounding up gives negative zeros.


def _random_walk(last: float, changes: Reals, horizon: int) -> Reals:
    """Return one place's quantiles. Its steps are evenly spaced quantiles of its changes."""
    sizes = np.sort(np.abs(changes[~np.isnan(changes)]))
    if not len(sizes):
        return np.full(len(QUANTILES), last)
    both_signs = np.concatenate([-sizes[::-1], sizes])
    steps = np.interp(_SHARES, np.linspace(0, 1, len(both_signs)), both_signs)
    first, *later = _step_ranks(horizon)
    # The original keeps the paths above zero after their first step, and then only at the end.
    paths = np.maximum(last + steps[first], 0)
    for ranks in later:
        paths += steps[ranks]
    levels = np.interp(QUANTILES, _SHARES, np.sort(paths))
    return np.asarray(np.maximum(levels - levels[MEDIAN] + last, 0))


@functools.cache
def _step_ranks(horizon: int) -> Indices:
    """Return the rank of the change that each path takes, by step.

    The original shuffles 100,000 paths at random. Sobol's points need far fewer.
    """
    points = qmc.Sobol(horizon, rng=np.random.default_rng(0)).random(_PATHS)
    return np.asarray(points.T.argsort().argsort(), np.int64)
