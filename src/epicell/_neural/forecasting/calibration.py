"""Widen or narrow forecasts until past ones would have held as often as they claimed.

Throughout, `log_quantiles` are a forecast's quantiles of log(1 + count), along the last axis.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from epicell._neural.forecasting.panel import Reals
from epicell._neural.forecasting.scores import QUANTILES

_Z = ndtri(QUANTILES)  # The normal score of each quantile.
_PRIOR_STEPS = 12  # The belief that no correction is needed is worth this many steps of data.
_BISECTIONS = 16


class Settings(NamedTuple):
    """The central intervals that are made to hold, and bounds on the factor that scales one."""

    coverages: tuple[float, float]
    factor_range: tuple[float, float]


def _interpolate(xs: Reals, ys: Reals, at: Reals) -> Reals:
    """Interpolate each row linearly, and extrapolate past its ends."""
    xs, ys = np.broadcast_arrays(xs, ys)
    segment = np.clip((xs[..., None, :] <= at[..., None]).sum(axis=-1) - 1, 0, xs.shape[-1] - 2)
    x0, x1, y0, y1 = (np.take_along_axis(a, segment + k, -1) for a in (xs, ys) for k in (0, 1))
    return np.asarray(y0 + (at - x0) * (y1 - y0) / np.maximum(x1 - x0, 1e-9))


def quantile_residuals(log_quantiles: Reals, truth: Reals, uniforms: Reals) -> Reals:
    """Return the sizes of the counts' randomised quantile residuals (Dunn and Smyth 1996).

    Each is a normal score for where a count fell in its forecast. A whole count stands for all that
    rounds to it, so one of the `uniforms` picks a point within that range.
    """
    bounds = np.log1p(np.maximum(truth[..., None] + np.array([-0.5, 0.5]), 0))
    low, high = np.moveaxis(ndtr(np.clip(_interpolate(log_quantiles, _Z, bounds), -8, 8)), -1, 0)
    low = np.where(truth < 0.5, 0, low)
    return np.asarray(np.abs(ndtri(low + uniforms * (high - low))))


def recalibrate(log_quantiles: Reals, residuals: Reals, horizon: int, settings: Settings) -> Reals:
    """Rescale one origin's quantiles by the residuals so far, which have a row for each step.

    The correction is shrunk towards none. Errors far ahead overlap, so more steps are needed before
    they are believed.
    """
    is_known = ~np.isnan(residuals)
    if not (steps := is_known.any(axis=1).sum()):
        return log_quantiles
    observed_z = np.quantile(residuals[is_known].clip(max=8), settings.coverages)
    nominal_z = ndtri(0.5 + np.array(settings.coverages) / 2)
    ratios = np.clip(observed_z / nominal_z, *settings.factor_range)
    shrunk = ratios ** (steps / (steps + _PRIOR_STEPS + horizon))
    scores = np.sort(_Z * np.interp(np.abs(_Z), nominal_z, shrunk))
    return _interpolate(_Z, log_quantiles, np.broadcast_to(scores, log_quantiles.shape))


def mix(log_quantiles: Reals) -> Reals:
    """Return the quantiles of an even mixture of the forecasts along the first axis.

    Each level is found by bisection on the mean of their distribution functions.
    """
    low, high = log_quantiles.min(axis=0), log_quantiles.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        at = np.broadcast_to(middle, log_quantiles.shape)
        is_low = ndtr(_interpolate(log_quantiles, _Z, at)).mean(axis=0) < QUANTILES
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return np.sort((low + high) / 2)
