"""Make the forecasts of places agree with that of their total.

Quantiles do not add up, as places do not all err the same way. It is their centres that agree.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from epicell._neural.forecasting.panel import Indices, Panel, Reals, forward_fill
from epicell._neural.forecasting.scores import MEDIAN, QUANTILES
from epicell._neural.forecasting.statistics import lagged, trailing_mean

_RECENT_STEPS = 156
_TOLERANCE = 0.03  # A total may differ from the sum of its places by this share.
_MAX_SEARCHED = 400  # With more places, only a total of all of them is recognised.
_SMALL_COUNT = 3
_HALF_TRUST = 3  # The sum's forecast has half the say with this many places of a size.
_MAX_RATIO = 1.4  # The most by which it may scale theirs.
_SETTLING_STEPS = 4  # A place that has just begun to report makes the sum jump.
# The share of the probability that each quantile stands for.
_MASSES = np.diff(np.concatenate([[0], (QUANTILES[1:] + QUANTILES[:-1]) / 2, [1]]))


def find_parts(panel: Panel, known_end: int) -> dict[int, Indices]:
    """Return the places that each total sums, by the counts before `known_end`.

    A total is left out if no places add up to it, or if its recent counts do not show which do.
    """
    values, found = panel.values[:known_end], {}
    places = np.delete(np.arange(values.shape[1]), panel.totals)
    for total in panel.totals:
        rows = np.flatnonzero(~np.isnan(values[:, total]))[-_RECENT_STEPS:]
        sums, counts = values[rows, total], np.nan_to_num(values[rows][:, places])
        is_part = np.ones(len(places), bool)
        if not _adds_up(counts, sums) and len(rows) and len(places) <= _MAX_SEARCHED:
            is_part = nnls(counts, sums, maxiter=100 * len(places))[0] > 0.5
        # The last counts matter most, and a place that is not forecast may be in them alone.
        lately = rows[-_SETTLING_STEPS:]
        is_still = any(
            _adds_up(np.nan_to_num(recent[:, places[is_part]]), values[lately, total], 3)
            for recent in (values[lately], forward_fill(values)[lately])
        )
        if is_part.any() and is_still and _adds_up(counts[:, is_part], sums):
            found[total] = places[is_part]
    return found


def _adds_up(counts: Reals, sums: Reals, slack: float = 1) -> bool:
    return bool(np.abs(counts.sum(axis=1) - sums).sum() <= slack * _TOLERANCE * sums.sum())


def _centres(quantiles: Reals) -> Reals:
    """Return the medians, or for small counts the means.

    Many places that will each most likely have no case do not add up to a total of none.
    """
    medians, means = quantiles[..., MEDIAN], quantiles @ _MASSES
    return np.asarray(medians + (means - medians) / (1 + (medians / _SMALL_COUNT) ** 4))


def with_sum(panel: Panel) -> Panel:
    """Return the panel with one more total, as its last place: the sum of those that are none."""
    parts = np.delete(panel.values, panel.totals, axis=1)
    total = np.where(np.isnan(parts).all(axis=1), np.nan, np.nansum(forward_fill(parts), axis=1))
    totals = (*panel.totals, panel.values.shape[1])
    return replace(panel, values=np.column_stack([panel.values, total]), totals=totals)


def trust_in_sum(panel: Panel) -> Reals:
    """Return, by time, from 0 to 1, how far the forecast of the sum should rule its places'.

    Chance cancels in a sum of many places, so its trend is clearer than theirs. That fails where
    some of them are not up to date.
    """
    parts = np.delete(panel.values, panel.totals, axis=1)
    filled = forward_fill(parts)
    sizes = np.nan_to_num(trailing_mean(filled, _SETTLING_STEPS)).clip(0)
    shares = sizes / (sizes.sum(axis=1, keepdims=True) + 1e-9)
    is_late = np.isnan(lagged(filled, _SETTLING_STEPS)) & ~np.isnan(
        lagged(panel.values[:, -1:], _SETTLING_STEPS)
    )
    unsettled = (shares * (np.isnan(parts) | is_late)).sum(axis=1)
    n_others = np.where(sizes.any(axis=1), 1 / ((shares**2).sum(axis=1) + 1e-9) - 1, 0).clip(0)
    return np.asarray(n_others / (n_others + _HALF_TRUST) * (1 - unsettled).clip(0) ** 8)


def towards_sum(log_quantiles: Reals, panel: Panel, trust: Reals) -> Reals:
    """Scale the places' quantiles of log(1 + count) towards adding up to the last place's."""
    counts = np.expm1(np.clip(log_quantiles, 0, 40))
    centres, is_part = _centres(counts), ~np.isin(range(counts.shape[-2]), panel.totals)
    ratio = (centres[..., -1] + 1) / (np.nansum(centres[..., is_part], axis=-1) + 1)
    factors = np.nan_to_num(ratio, nan=1).clip(1 / _MAX_RATIO, _MAX_RATIO) ** trust
    scaled = np.log1p(counts * np.where(is_part, factors[..., None], 1)[..., None])
    # Quantiles below 0 say how sure a count of 0 is.
    return np.where(log_quantiles < 0, log_quantiles, scaled)


def add_up(quantiles: Reals, parts: dict[int, Indices], *, is_integer: bool = True) -> Reals:
    """Scale each total's quantiles of counts until its centre is the sum of its places'."""
    # Fractions are not small counts, however small they are.
    centres = _centres if is_integer else lambda values: values[..., MEDIAN]
    result, least = quantiles.copy(), 0.01 if is_integer else 1e-12
    for total, places in parts.items():
        wanted = np.nansum(centres(quantiles[..., places, :]), axis=-1)
        for _ in range(3):  # The centre of small counts is not in proportion to them.
            ratio = (wanted + least) / (centres(result[..., total, :]) + least)
            result[..., total, :] *= ratio[..., None]
    return result
