"""A median regression on real counts, whose errors are unlike those of the network.

As in Flusion (Ray and others 2025), it works on fourth roots that are scaled by each place's high
counts, so that all places and tables can share it, and it knows the time of the season.
"""

from collections.abc import Sequence

import numpy as np

from epicell._neural.forecasting.panel import Panel, Reals, forward_fill
from epicell._neural.forecasting.statistics import lagged, trailing_max, trailing_mean

_LAGS = (1, 2, 3, 5, 8)
_SCALE_STEPS = 208
_SEASON_KNOTS = np.arange(-4, 5) / 13  # In years from the height of the season.
_PENALTY = 0.01  # Against a weight of 1 for each time of each table.
_ITERATIONS = 4
_SMALLEST_ERROR = 0.03
_MAX_ROWS = 40_000  # Of each table. One with more gives only some of its places.


def _season_time(total: Reals, season: float) -> tuple[Reals, Reals]:
    """Return each time's distance in years from the usual height of the season, and its clarity.

    Both come from the first harmonic of the counts up to that time, and need a whole year of them.
    """
    if not season:
        return np.zeros(total.shape), np.zeros(total.shape)
    wave = np.exp(2j * np.pi * np.arange(len(total))[:, None] / season)
    roots, year = np.nan_to_num(total) ** 0.25, round(season)
    # Each term sums one whole year, so that a part of one does not pull the height towards it.
    deviations = trailing_mean(roots * wave.real, year) + 1j * trailing_mean(
        roots * wave.imag, year
    )
    is_whole = np.arange(len(total))[:, None] >= year - 1
    harmonic = (deviations * is_whole).cumsum(axis=0)
    clarity = np.abs(harmonic) / ((np.abs(deviations) * is_whole).cumsum(axis=0) + 1e-9)
    return np.angle(wave * harmonic.conj()) / (2 * np.pi), clarity


class _Design:
    """One panel's predictors, by time and place. None rests on a later count."""

    def __init__(self, panel: Panel, places: slice = slice(None)) -> None:
        filled = forward_fill(panel.values)
        total = np.nansum(np.delete(filled, panel.totals, axis=1), axis=1, keepdims=True)
        self.counts, self.roots = panel.values[:, places], (filled[:, places] + 0.5) ** 0.25
        self.units, own = self._describe(self.roots)
        _, overall = self._describe((total + 0.5) ** 0.25)
        time, clarity = _season_time(total, panel.season)
        seasonal = [clarity * np.exp(-(((time - knot) * 13) ** 2)) for knot in _SEASON_KNOTS]
        products = [series[0] * series[k] for series in (own, overall) for k in (0, 2)]
        products += [own[0] * overall[2]]
        products += [
            (5 * time).clip(-1.5, 1.5) * clarity * s[k] for s in (own, overall) for k in (0, 2)
        ]
        self._columns = [*own, *overall, *seasonal, *products, np.ones((len(total), 1))]

    @staticmethod
    def _describe(roots: Reals) -> tuple[Reals, list[Reals]]:
        """Return the series' units, and in those their height and their recent changes."""
        units = trailing_max(trailing_mean(roots, 5), _SCALE_STEPS)
        figures = [roots - trailing_mean(roots, _SCALE_STEPS)]
        figures += [roots - lagged(roots, lag) for lag in _LAGS]
        figures += [
            roots - 2 * lagged(roots, 2) + lagged(roots, 4),
            roots - trailing_max(roots, 12),
        ]
        figures += [roots - trailing_mean(roots, 13)]
        return units, [figure / units for figure in figures]

    def at(self, times: Reals) -> Reals:
        """Return the predictors by time and place."""
        return np.stack(np.broadcast_arrays(*(column[times] for column in self._columns)), axis=-1)


class MedianRegression:
    """A regression for each horizon, on a panel's counts before `train_end` and on other panels.

    Attributes:
        n_times: The times that it learns from, in all the tables.
    """

    def __init__(self, panel: Panel, train_end: int, also: Sequence[Panel]) -> None:
        self._tables, self._fitted = [], dict[int, Reals]()
        for table, end in [(panel, train_end), *((other, len(other.values)) for other in also)]:
            stride = max(1, -(-end * table.values.shape[1] // _MAX_ROWS))
            design = _Design(table, slice(None, None, stride))
            first = round(table.season) or max(_LAGS)  # Until then the scale is not known.
            if end > first:
                self._tables.append((design, first, design.at(np.arange(first, end))))
        self.n_times = sum(len(predictors) for *_, predictors in self._tables)

    def medians(self, panel: Panel, origins: Reals, horizons: Sequence[int]) -> Reals:
        """Return a panel's counts by origin, place and horizon, or NaN where it cannot say."""
        for horizon in set(horizons) - set(self._fitted):
            self._fitted[horizon] = self._coefficients(horizon)
        design = _Design(panel)
        changes = design.at(origins) @ np.transpose([self._fitted[horizon] for horizon in horizons])
        roots = design.roots[origins, :, None] + changes * design.units[origins, :, None]
        # Until a year has shown how high its counts go, a place's units mean little.
        is_ready = lagged(design.roots, round(panel.season))[origins, :, None] > 0
        return np.where(is_ready, (roots.clip(0) ** 4 - 0.5).clip(0), np.nan)

    def _coefficients(self, horizon: int) -> Reals:
        """Minimise absolute errors and a ridge penalty, by iteratively reweighted least squares."""
        parts = []
        for design, first, predictors in self._tables:
            x = predictors[:-horizon]
            now, later = (
                slice(first, first + len(x)),
                slice(first + horizon, first + horizon + len(x)),
            )
            y = ((design.counts[later] + 0.5) ** 0.25 - design.roots[now]) / design.units[now]
            # Places move together, so many of them are little more evidence than one.
            weights = np.full(y.shape, 1 / y.shape[1])
            is_known = ~np.isnan(y + x.sum(axis=-1))
            parts.append((x[is_known], y[is_known], weights[is_known]))
        x, y, weights = map(np.concatenate, zip(*parts, strict=True))
        if weights.sum() < horizon:  # Too few times are that far apart.
            return np.full(x.shape[1], np.nan)
        errors, penalty = np.full(len(y), _SMALLEST_ERROR), _PENALTY * np.eye(x.shape[1])
        for _ in range(_ITERATIONS):
            weighted = x.T * (weights * _SMALLEST_ERROR / errors)
            coefficients = np.linalg.solve(weighted @ x + penalty, weighted @ y)
            errors = np.maximum(np.abs(y - x @ coefficients), _SMALLEST_ERROR)
        return np.asarray(coefficients)
