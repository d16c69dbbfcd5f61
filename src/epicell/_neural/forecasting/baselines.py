"""Simple forecasts to measure against. Each gives a point forecast by origin and place."""

import numpy as np
import pandas as pd

from epicell._neural.forecasting.panel import Panel, Reals, forward_fill
from epicell._neural.forecasting.scores import QUANTILES

_RIDGE_LAGS = 20
_RIDGE_HARMONICS = 3
_RIDGE_PENALTY = 1.0


def _lag(values: Reals, steps: int) -> Reals:
    """Return, at each time, the values of some steps earlier, or later if `steps` is negative."""
    return pd.DataFrame(values).shift(steps).to_numpy()


def persistence(panel: Panel) -> Reals:
    """Return the last known count."""
    return forward_fill(panel.values)


def seasonal_lag(panel: Panel) -> int:
    """Return the steps back to the same week, or day of the week, a year ago."""
    return 364 if panel.is_daily else round(panel.season)


def seasonal_naive(panel: Panel, horizon: int) -> Reals:
    """Return the count a year before the target or, where there is none, the last."""
    filled, year = forward_fill(panel.values), seasonal_lag(panel)
    earlier = _lag(filled, -horizon % year) if year else filled
    return np.where(np.isnan(earlier), filled, earlier)


def ridge(panel: Panel, horizon: int, train_end: int) -> Reals:
    """Return a ridge autoregression with harmonics of the year (Hoerl and Kennard 1970).

    It predicts the change up to the target. All places share it, each scaled by its highest count,
    and it is fitted to the targets before `train_end`.
    """
    times = np.arange(len(panel.values))[:, None]
    scale = np.fmax(np.fmax.reduce(panel.values[:train_end], initial=0), 1e-9)
    scale = np.where(scale > 1e-9, scale, scale.max())
    lags = [forward_fill(panel.values) / scale]
    for _ in range(_RIDGE_LAGS - 1):
        lags.append(np.where(np.isnan(older := _lag(lags[-1], 1)), lags[-1], older))
    angles = 2 * np.pi * times / (panel.season or np.inf)
    waves = [wave(k * angles) for k in range(1, _RIDGE_HARMONICS + 1) for wave in (np.sin, np.cos)]
    design = np.stack(np.broadcast_arrays(*lags, *waves, np.ones(1)), axis=-1)
    changes = _lag(panel.values, -horizon) / scale - lags[0]
    is_training = ~np.isnan(changes) & (times + horizon < train_end)
    x, y = design[is_training], changes[is_training]
    coefficients = np.linalg.solve(x.T @ x + _RIDGE_PENALTY * np.eye(x.shape[1]), x.T @ y)
    return np.asarray(np.maximum(lags[0] + design @ coefficients, 0) * scale)


def empirical_quantiles(points: Reals, panel: Panel, horizon: int, origins: range) -> Reals:
    """Return quantiles: the point, plus each place's errors so far, taken with both signs."""
    errors, quantiles = np.abs(panel.values - _lag(points, horizon)), []
    for origin in origins:
        ordered = np.sort(errors[: origin + 1], axis=0)
        last_rank = np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0)
        ranks = np.round(np.abs(2 * QUANTILES[:, None] - 1) * last_rank).astype(int)
        spread = np.nan_to_num(np.take_along_axis(ordered, ranks, axis=0))
        quantiles.append(points[origin, :, None] + spread.T * np.sign(QUANTILES - 0.5))
    return np.maximum(quantiles, 0)
