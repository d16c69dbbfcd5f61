"""A forecast of version 1: the network's quantiles, blended with fits to the table, and calibrated.

A forecast from an origin rests on the counts up to it. What is fitted rests on fewer still.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from epicell._neural.forecasting import baselines, calibration
from epicell._neural.forecasting.endings import ending_panels
from epicell._neural.forecasting.network import train_network
from epicell._neural.forecasting.panel import Panel, Reals, n_training_counts
from epicell._neural.forecasting.scores import MEDIAN
from epicell._neural.forecasting.version1.features import Features
from epicell._neural.forecasting.version1.network import (
    QuantileNetwork,
    predict,
    predict_changes,
    random_batches,
)

_MAX_TUNING_STEPS = 100
_COUNTS_PER_TUNING_STEP = 30  # A small table gets few steps, or it would be learnt by heart.
_TUNING_RATE = 1e-4
_MIN_RIDGE_YEARS = 3
# A blend is the weight of the other forecast, and the most by which it may move a logarithm. The
# limit keeps one odd year, such as a pandemic, from spoiling the rest.
_TUNED_BLEND = (0.5, 0.2)
_RIDGE_BLEND = (0.2, 0.15)
_MAX_MEAN = 1e5  # Counts with a higher mean, or with fractions, are unlike those of training,
_RESCALED_MEAN = 300  # so they are rescaled to this one.
_CALIBRATION = calibration.Settings(coverages=(0.5, 0.9), factor_range=(0.7, 2.5))
_CALIBRATION_STEPS = (13, 104)  # Bounds on how many of the latest steps calibrate a forecast,
_CALIBRATION_COUNTS = 20_000  # which are fewer where many places would make it slow.


def _blend(log_quantiles: Reals, differences: Reals, weight: float, limit: float) -> Reals:
    return np.asarray(log_quantiles + np.clip(weight * np.nan_to_num(differences), -limit, limit))


class Version1Pipeline:
    """Forecasts the places of one panel, as `forecasting.pipeline` does for later networks.

    It corrects no count for revisions, and makes no total agree with its places.
    """

    revision, summed = None, ()

    def __init__(
        self,
        network: QuantileNetwork,
        panel: Panel,
        train_end: int,
        known_end: int,
        seed: int,
        progress: Callable[[float], None],
    ) -> None:
        """Tune a copy of the network on the panel."""
        positive = panel.values[:known_end][panel.values[:known_end] > 0]
        self._is_integer = bool((positive % 1 == 0).all())
        is_usual = not len(positive) or (self._is_integer and positive.mean() < _MAX_MEAN)
        self._unit = 1.0 if is_usual else positive.mean() / _RESCALED_MEAN
        self._panel = replace(panel, values=panel.values / self._unit)
        self._features, self._seed, self._progress = Features([self._panel]), seed, progress
        n_counts = n_training_counts(panel.values[:train_end])
        self.train_end = train_end if n_counts else 0
        self.has_ridge = bool(panel.season) and self.train_end >= _MIN_RIDGE_YEARS * panel.season
        self._tuned = None
        if n_counts:
            steps = min(_MAX_TUNING_STEPS, 10 + n_counts // _COUNTS_PER_TUNING_STEP)
            self._tuned = self._train(network, steps, _TUNING_RATE)
        self._network = network

    def quantiles(self, origins: Sequence[range], horizons: Sequence[int]) -> Iterator[Reals]:
        """Yield, for each horizon and its range of origins, quantiles by origin and place."""
        uniforms = np.random.default_rng([self._seed, 3]).random(self._panel.values.shape)
        for done, (span, horizon) in enumerate(zip(origins, horizons, strict=True), 1):
            pairs = self._with_residuals(span, horizon, uniforms)
            yield self._counts(
                np.array([calibration.recalibrate(*p, horizon, _CALIBRATION) for p in pairs])
            )
            self._progress(0.5 + done / len(horizons) / 2)

    def mixed_quantiles(self, endings: Reals, horizons: Sequence[int]) -> Reals:
        """Return quantiles by horizon and place from the last time, whose counts are uncertain.

        `endings` are samples of the last counts, by time and place. Each gives a forecast, and the
        result is their mixture.
        """
        values = self._panel.values
        n_times = len(values)
        panels = ending_panels(self._panel, endings / self._unit, len(horizons))
        logs = self._blended_at_end(panels, horizons)
        uniforms, mixed = np.random.default_rng([self._seed, 3]).random(values.shape), []
        for k, horizon in enumerate(horizons):
            residuals = self._with_residuals(range(n_times - 1, n_times), horizon, uniforms)[0][1]
            mixed.append(
                calibration.mix(
                    calibration.recalibrate(logs[:, k], residuals, horizon, _CALIBRATION)
                )
            )
            self._progress(0.5 + (k + 1) / len(horizons) / 2)
        return self._counts(np.array(mixed))

    def _counts(self, log_quantiles: Reals) -> Reals:
        counts = np.expm1(np.clip(log_quantiles, 0, 40)) * self._unit
        return np.asarray(np.round(counts) if self._is_integer else counts)

    def _train(self, network: QuantileNetwork, steps: int, rate: float) -> QuantileNetwork:
        ends = np.full(len(self._features.starts), self.train_end)
        batches = random_batches(self._features, ends, np.random.default_rng([self._seed, 2]))
        return train_network(
            network, batches, steps, rate, progress=lambda done: self._progress(done / steps / 2)
        )[0]

    def _blended(self, origins: Reals, horizon: int) -> Reals:
        """Return uncalibrated quantiles of log(1 + count), by origin and place."""
        indices = self._features.starts + origins[:, None]
        return self._combined(
            lambda network: predict(network, self._features, indices, horizon),
            lambda: baselines.ridge(self._panel, horizon, self.train_end)[origins],
        )

    def _blended_at_end(self, panels: Sequence[Panel], horizons: Sequence[int]) -> Reals:
        """Return the same from the last time of other panels, by panel, horizon and place."""
        inputs, levels, n_places = [], [], self._panel.values.shape[1]
        for panel in panels:
            features = Features([panel])
            origins = np.tile(features.starts + len(panel.values) - 1, len(horizons))
            inputs.append(features.inputs(origins, np.repeat(horizons, n_places)))
            levels.append(features.level(origins))

        def by_network(network: QuantileNetwork) -> Reals:
            logs = np.concatenate(levels)[:, None] + predict_changes(network, np.vstack(inputs))
            return np.reshape(logs, (len(panels), len(horizons), n_places, -1)).astype(np.float64)

        def by_ridge() -> Reals:
            end = self.train_end
            return np.array([[baselines.ridge(p, h, end)[-1] for h in horizons] for p in panels])

        return self._combined(by_network, by_ridge)

    def _combined(
        self, by_network: Callable[[QuantileNetwork], Reals], by_ridge: Callable[[], Reals]
    ) -> Reals:
        logs = by_network(self._network)
        if self._tuned:
            logs = np.sort(_blend(logs, by_network(self._tuned) - logs, *_TUNED_BLEND))
        if self.has_ridge:
            ridge = np.log1p(by_ridge())
            logs = _blend(logs, (ridge - logs[..., MEDIAN])[..., None], *_RIDGE_BLEND)
        return logs

    def _with_residuals(
        self, origins: range, horizon: int, uniforms: Reals
    ) -> list[tuple[Reals, Reals]]:
        """Return each origin's uncalibrated quantiles, and the residuals that may calibrate them.

        Those are of the forecasts whose targets it knows, and were not fitted to.
        """
        values = self._panel.values
        window = int(np.clip(_CALIBRATION_COUNTS // values.shape[1], *_CALIBRATION_STEPS))
        first = max(origins[0] + 1 - window - horizon, self.train_end - horizon, 0)
        logs = self._blended(np.arange(first, origins[-1] + 1), horizon)
        known = slice(first + horizon, origins[-1] + 1)
        residuals = calibration.quantile_residuals(logs[:-horizon], values[known], uniforms[known])
        return [
            (logs[k], residuals[: max(k + 1 - horizon, 0)][-window:])
            for k in range(origins[0] - first, len(logs))
        ]
