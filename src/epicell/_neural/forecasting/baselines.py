"""Simple forecasts to measure against. Each gives a point by origin and place."""

import numpy as np

from epicell._neural.forecasting.scores import QUANTILES
from epicell._neural.forecasting.windows import Panel, Reals, filled

_LAGS, _HARMONICS, _PENALTY = 20, 3, 1.0


def _later(values: Reals, steps: int) -> Reals:
    """Shift counts down by some steps, or up by a negative number of them."""
    found = np.full(values.shape, np.nan)
    if 0 <= steps < len(values):
        found[steps:] = values[: len(values) - steps]
    elif steps < 0:
        found[:steps] = values[-steps:]
    return found


def persistence(panel: Panel) -> Reals:
    return filled(panel.values)


def year_of(panel: Panel) -> int:
    """Return the steps back to the same week, or day of the week, a year ago."""
    return 364 if panel.is_daily else round(panel.season)


def seasonal(panel: Panel, horizon: int) -> Reals:
    """Return the count a year before the target or, where there is none, the last."""
    carried, year = filled(panel.values), year_of(panel)
    earlier = _later(carried, -horizon % year) if year else carried
    return np.where(np.isnan(earlier), carried, earlier)


def ridge(panel: Panel, horizon: int, trained_until: int) -> Reals:
    """Regress on 20 recent counts and on harmonics of the year, for all places together."""
    carried, steps = filled(panel.values), len(panel.values)
    scale = np.fmax(np.fmax.reduce(panel.values[:trained_until], initial=0), 1e-9)
    scale = np.where(scale > 1e-9, scale, scale.max())
    columns = [carried / scale]
    for _ in range(_LAGS - 1):
        columns.append(np.where(np.isnan(older := _later(columns[-1], 1)), columns[-1], older))
    angles = 2 * np.pi * np.arange(steps)[:, None] / (panel.season or np.inf)
    waves = [wave(k * angles) for k in range(1, _HARMONICS + 1) for wave in (np.sin, np.cos)]
    terms = np.stack(np.broadcast_arrays(*columns, *waves, np.ones(1)), axis=-1)
    changes = _later(panel.values, -horizon) / scale - columns[0]
    is_known = ~np.isnan(changes) & (np.arange(steps)[:, None] + horizon < trained_until)
    rows = terms[is_known]
    slopes = np.linalg.solve(
        rows.T @ rows + _PENALTY * np.eye(rows.shape[1]), rows.T @ changes[is_known]
    )
    return np.asarray(np.maximum(columns[0] + terms @ slopes, 0) * scale)


def with_spread(points: Reals, panel: Panel, horizon: int, origins: range) -> Reals:
    """Return quantiles: the point, plus each place's errors so far, taken with both signs."""
    sizes, found = np.abs(panel.values - _later(points, horizon)), []
    for origin in origins:
        ordered = np.sort(sizes[: origin + 1], axis=0)
        counts = (~np.isnan(ordered)).sum(axis=0)
        ranks = np.round(np.abs(2 * QUANTILES[:, None] - 1) * np.maximum(counts - 1, 0)).astype(int)
        spread = np.nan_to_num(np.take_along_axis(ordered, ranks, axis=0))
        found.append(points[origin, :, None] + spread.T * np.sign(QUANTILES - 0.5))
    return np.maximum(found, 0)
