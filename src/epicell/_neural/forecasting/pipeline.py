"""A forecast: an ensemble's quantiles, weighted and calibrated by the table's own past.

A forecast from an origin rests on the counts up to it. What is fitted rests on fewer still.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from epicell._neural.forecasting import calibration, revisions, stacking, totals
from epicell._neural.forecasting.endings import ending_panels
from epicell._neural.forecasting.ensemble import Ensemble
from epicell._neural.forecasting.network import QuantileNetwork
from epicell._neural.forecasting.panel import Indices, Panel, Reals, n_training_counts
from epicell._neural.forecasting.scores import MEDIAN
from epicell._neural.forecasting.units import Units

_PAST_STEPS = (13, 104)  # Bounds on how many of the latest steps weigh and calibrate a forecast,
_PAST_COUNTS = 20_000  # which are fewer where many places would make it slow.
_HORIZONS_AT_ONCE = 4
_COUNTS_AT_ONCE = 500_000
_CALIBRATION = calibration.Settings(coverages=(0.5, 0.95), factor_range=(0.75, 2.5))


class _Past(NamedTuple):
    """One horizon's forecasts from consecutive origins, and what they say of later ones.

    Attributes:
        logs: Uncalibrated quantiles of log(1 + count), by origin and place.
        weights: By origin, that of last year's count.
        residuals: By origin and place, for the origins whose targets have passed.
    """

    logs: Reals
    weights: Reals
    residuals: Reals


class ForecastPipeline:
    """Forecasts the places of one panel, from any origins.

    Attributes:
        train_end: The steps before this one were fitted to. It is 0 if they were too few.
        has_ridge: Whether there were enough years to blend a ridge regression in.
        revision: The factor by which the last counts were corrected in all, or None.
        summed: The positions of the totals whose forecasts are the sums of their places'.
    """

    def __init__(
        self,
        network: QuantileNetwork | None,
        panel: Panel,
        train_end: int,
        known_end: int,
        seed: int,
        progress: Callable[[float], None],
        also: Sequence[Panel] = (),
    ) -> None:
        """Fit an ensemble round the network or, given None, round one trained on real counts alone.

        The steps before `known_end` say whether counts are whole, and how large. `progress` is
        given the share of the work that is done. `also` has other series to learn from.
        """
        self._units, self._seed, self._progress = Units(panel.values[:known_end]), seed, progress
        self._parts = totals.find_parts(panel, known_end)
        self._original, corrected = panel, revisions.corrected(panel)
        self._panel = self._prepared(corrected)
        self.summed, self.revision = tuple(self._parts), revisions.last_factor(panel, corrected)
        self.train_end = train_end if n_training_counts(panel.values[:train_end]) else 0
        also = [Units(other.values).scaled(other) for other in also]
        self._ensemble = Ensemble(
            network, self._panel, self.train_end, also, seed, lambda done: progress(done / 2)
        )
        self.has_ridge = self._ensemble.has_ridge
        self._forecast = self._ensemble.forecaster([self._panel])
        self._window = int(np.clip(_PAST_COUNTS // panel.values.shape[1], *_PAST_STEPS))

    def quantiles(self, origins: Sequence[range], horizons: Sequence[int]) -> Iterator[Reals]:
        """Yield, for each horizon and its range of origins, quantiles by origin and place."""
        pasts = self._pasts(origins, horizons)
        for span, horizon, past in zip(origins, horizons, pasts, strict=True):
            rows = range(len(past.logs) - len(span), len(past.logs))
            logs = [self._calibrated(past.logs[row], past, row, horizon) for row in rows]
            yield self._counts(np.array(logs))

    def mixed_quantiles(self, endings: Reals, horizons: Sequence[int]) -> Reals:
        """Return quantiles by horizon and place from the last time, whose counts are uncertain.

        `endings` are samples of the last counts, by time and place. Each gives a forecast, and the
        result is their mixture.
        """
        panels = [*map(self._prepared, ending_panels(self._original, endings, len(horizons)))]
        last, size = len(self._panel.values) - 1, max(1, _COUNTS_AT_ONCE // self._panel.values.size)
        groups = (panels[start : start + size] for start in range(0, len(panels), size))
        parts = [self._ensemble.forecaster(group)(np.array([last]), horizons) for group in groups]
        by_horizon = np.moveaxis(np.concatenate(parts)[:, 0], -2, 0)
        trust, mixed = totals.trust_in_sum(self._panel)[last], []
        pasts = self._pasts([range(last, last + 1)] * len(horizons), horizons)
        for horizon, unadjusted, past in zip(horizons, by_horizon, pasts, strict=True):
            last_year = stacking.last_year(self._panel, np.array([last]), horizon)
            logs = stacking.moved(unadjusted, last_year, past.weights[-1:])
            logs = totals.towards_sum(logs, self._panel, trust)
            mixed.append(calibration.mix(self._calibrated(logs, past, len(past.logs) - 1, horizon)))
        return self._counts(np.array(mixed))

    def _prepared(self, panel: Panel) -> Panel:
        return totals.with_sum(self._units.scaled(panel))

    def _counts(self, log_quantiles: Reals) -> Reals:
        counts = np.expm1(np.clip(log_quantiles[..., :-1, :], 0, 40, dtype=np.float64))
        is_integer = self._units.is_integer
        counts = totals.add_up(self._units.restored(counts), self._parts, is_integer=is_integer)
        return np.asarray(np.round(counts) if is_integer else counts)

    def _calibrated(self, logs: Reals, past: _Past, row: int, horizon: int) -> Reals:
        """Rescale quantiles by the residuals that were known at one of the past's origins."""
        known = past.residuals[: max(row + 1 - horizon, 0)][-self._window :]
        return calibration.recalibrate(logs, known, horizon, _CALIBRATION)

    def _pasts(self, origins: Sequence[range], horizons: Sequence[int]) -> Iterator[_Past]:
        """Yield each horizon's forecasts up to its last origin, of targets that were not fitted."""
        for start in range(0, len(horizons), _HORIZONS_AT_ONCE):
            group = slice(start, start + _HORIZONS_AT_ONCE)
            spans = [
                np.arange(max(span[0] + 1 - self._window - h, self.train_end - h, 0), span[-1] + 1)
                for span, h in zip(origins[group], horizons[group], strict=True)
            ]
            needed = np.unique(np.concatenate(spans))
            (logs,) = self._forecast(needed, horizons[group])
            for k, (span, horizon) in enumerate(zip(spans, horizons[group], strict=True)):
                yield self._past(logs[np.searchsorted(needed, span), :, k], span, horizon)
                self._progress(0.5 + (start + k + 1) / len(horizons) / 2)

    def _past(self, logs: Reals, origins: Indices, horizon: int) -> _Past:
        panel, targets = self._panel, origins[:-horizon] + horizon
        # Totals would count their places twice.
        truth = panel.values[targets]
        truth[:, panel.totals] = np.nan
        last_year = stacking.last_year(panel, origins, horizon)
        weights = stacking.past_weights(logs[..., MEDIAN], last_year, truth, horizon, panel.season)
        logs = stacking.moved(logs, last_year, weights)
        logs = totals.towards_sum(logs, panel, totals.trust_in_sum(panel)[origins])
        uniforms = np.random.default_rng([self._seed, 3]).random(panel.values.shape)[targets]
        residuals = calibration.quantile_residuals(logs[:-horizon], truth, uniforms)
        return _Past(logs, weights, residuals)
