"""Widen or narrow forecasts until past ones would have held as often as they claimed."""

import numpy as np
from scipy.special import ndtr, ndtri

from epicell._neural.forecasting.scores import QUANTILES
from epicell._neural.forecasting.windows import Reals

MEMORY = 104
"""How many of the latest steps are judged."""
_Z = ndtri(QUANTILES)
_SHARES = np.array([0.5, 0.9])
_DUE = ndtri(0.5 + _SHARES / 2)
_PRIOR_STEPS, _NARROWEST, _WIDEST = 12, 0.7, 2.5


def _through(xs: Reals, ys: Reals, at: Reals) -> Reals:
    """Follow each row's broken line, and go straight on past its ends."""
    xs, ys = np.broadcast_arrays(xs, ys)
    piece = np.clip((xs[..., None, :] <= at[..., None]).sum(axis=-1) - 1, 0, xs.shape[-1] - 2)
    x0, x1, y0, y1 = (np.take_along_axis(own, piece + k, -1) for own in (xs, ys) for k in (0, 1))
    return np.asarray(y0 + (at - x0) * (y1 - y0) / np.maximum(x1 - x0, 1e-9))


def surprises(logs: Reals, truth: Reals, luck: Reals) -> Reals:
    """Return how far out each count fell, as a normal score. `logs` are quantiles of log(1 + it).

    A whole count stands for all that rounds to it, so `luck` picks a place within that range.
    """
    ends = np.log1p(np.maximum(truth[..., None] + np.array([-0.5, 0.5]), 0))
    low, high = np.moveaxis(ndtr(np.clip(_through(logs, _Z, ends), -8, 8)), -1, 0)
    low = np.where(truth < 0.5, 0, low)
    return np.asarray(np.abs(ndtri(low + luck * (high - low))))


def stretched(logs: Reals, past: Reals, horizon: int) -> Reals:
    """Rescale one origin's quantiles by the surprises so far, which have a row for each step.

    Errors far ahead overlap, so more steps are needed before they are believed.
    """
    is_known = ~np.isnan(past)
    if not (steps := is_known.any(axis=1).sum()):
        return logs
    ratios = np.clip(np.quantile(past[is_known].clip(max=8), _SHARES) / _DUE, _NARROWEST, _WIDEST)
    factors = np.interp(np.abs(_Z), _DUE, ratios ** (steps / (steps + _PRIOR_STEPS + horizon)))
    return _through(_Z, logs, np.broadcast_to(np.sort(_Z * factors), logs.shape))
