"""Move a forecast towards last year's count, as far as that would have helped in the table's past.

It is stacking (Breiman 1996) with one weight, by least squares on square roots of counts.
"""

import numpy as np
from scipy.signal import lfilter

from epicell._neural.forecasting.panel import Indices, Panel, Reals
from epicell._neural.forecasting.scores import MEDIAN

_HALF_LIFE = 1.0  # Of the evidence, in years.
_PRIOR_YEARS = 0.3  # The belief that it does not help is worth so many years of evidence.
_THRESHOLD = 0.2  # One season can give such a weight by chance, so it is dropped.
_MAX_WEIGHT = 0.8


def last_year(panel: Panel, origins: Indices, horizon: int) -> Reals:
    """Return, by origin and place, the count of a year before the target, or NaN."""
    times = origins + horizon - round(panel.season)
    is_known = (times >= 0) & (times <= origins)
    return np.where(is_known[:, None], panel.values[np.where(is_known, times, 0)], np.nan)


def past_weights(
    log_medians: Reals, other: Reals, truth: Reals, horizon: int, season: float
) -> Reals:
    """Return the weight of another forecast for each origin, by the errors known by then.

    Args:
        log_medians: Ours, of log(1 + count), by origin and place.
        other: The counts that the other forecast gives.
        truth: The counts at the targets, for the origins whose targets have passed.
    """
    if not season:
        return np.zeros(len(log_medians))
    ours = np.exp(log_medians[: len(truth)] / 2)
    errors, gaps = np.sqrt(1 + truth) - ours, np.sqrt(1 + other[: len(truth)]) - ours
    is_known, memory = ~np.isnan(errors + gaps), 0.5 ** (1 / (_HALF_LIFE * season))

    def discounted(terms: Reals) -> Reals:
        known_by_origin = np.concatenate([np.zeros(horizon), terms])[: len(log_medians)]
        return np.asarray(lfilter([1], [1, -memory], known_by_origin))

    products, squares = (np.where(is_known, gaps * x, 0).sum(axis=1) for x in (errors, gaps))
    best = (discounted(products) / (discounted(squares) + 1e-9)).clip(0, 1.2)
    years = discounted(is_known.any(axis=1)) / season
    shrunk = best * years / (years + _PRIOR_YEARS)
    # From the threshold, the weight rises to meet the shrunk one at twice that.
    return np.asarray(np.minimum(2 * (shrunk - _THRESHOLD), shrunk).clip(0, _MAX_WEIGHT))


def moved(log_quantiles: Reals, other: Reals, weights: Reals) -> Reals:
    """Return quantiles, by origin and place, whose medians have moved towards some other counts."""
    ours = np.exp(log_quantiles[..., MEDIAN] / 2)
    blended = ours + weights[..., None] * np.nan_to_num(np.sqrt(1 + other) - ours)
    return np.asarray(log_quantiles + 2 * np.log(blended / ours)[..., None])
