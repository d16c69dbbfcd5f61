"""Unlike forecasts of one panel: the network, copies tuned on real counts, and two regressions."""

import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from epicell._neural.forecasting import baselines
from epicell._neural.forecasting.batches import random_batches
from epicell._neural.forecasting.features import Features
from epicell._neural.forecasting.network import (
    QuantileNetwork,
    network_to_arrays,
    predict,
    train_network,
)
from epicell._neural.forecasting.panel import Indices, Panel, Reals
from epicell._neural.forecasting.regression import MedianRegression
from epicell._neural.forecasting.scores import MEDIAN
from epicell._neural.forecasting.statistics import steps_per_period

_MAX_TUNING_STEPS = 80  # More would learn the few real seasons by heart.
_COUNTS_PER_TUNING_STEP = 30
_OWN_RATE, _OTHER_RATE = 2e-4, 1e-4  # Learning rates. Other tables are less like what is to come.
_FROM_SCRATCH = (5e-4, 2)  # With no trained network: the rate, and the factor on the steps.
_MAX_TUNING_PLACES = 200

# Beside the untuned network's weight of 1, a copy has the periods that it was tuned on over these.
_OWN_PERIODS, _MAX_OWN_WEIGHT = 150, 2.0
_OTHER_PERIODS, _MAX_OTHER_WEIGHT = 400, 1.0
_REGRESSION_WEIGHT = 0.35  # With ample data. It has half of that with
_REGRESSION_TIMES = 150  # so many times to learn from.
_RIDGE_WEIGHT = 0.15
_MIN_RIDGE_YEARS = 3
# The most by which a member may move a logarithm, so that one odd year cannot spoil the rest.
_MAX_SHIFT = 0.25

_last_tuned: dict[bytes, QuantileNetwork] = {}
"""The last copy that was tuned on other panels, which each round of a backtest would make again."""


def _tune(
    network: QuantileNetwork,
    panels: Sequence[Panel],
    seed: int,
    progress: Callable[[float], None],
    rate: float,
    length: int = 1,
) -> QuantileNetwork:
    """Return a copy of a network, trained briefly on some panels."""
    rng = np.random.default_rng([seed, 2])
    shuffled = [_shuffled(panel, rng) for panel in panels]
    features = Features(shuffled, _MAX_TUNING_PLACES)
    # A table's places move together, so its say grows with its length alone.
    n_places = [min(panel.values.shape[1], _MAX_TUNING_PLACES) for panel in shuffled]
    weights = np.sqrt(features.lengths) / np.repeat(n_places, n_places)
    n_counts = sum(int((~np.isnan(panel.values)).sum()) for panel in shuffled)
    steps = length * min(_MAX_TUNING_STEPS, 10 + n_counts // _COUNTS_PER_TUNING_STEP)
    batches = random_batches(features, features.lengths, weights, rng)
    return train_network(network, batches, steps, rate, progress=lambda k: progress(k / steps))[0]


def _shuffled(panel: Panel, rng: np.random.Generator) -> Panel:
    """Return a panel with no totals, whose first places are a fair sample of those with counts."""
    values = np.delete(panel.values, panel.totals, axis=1)
    if values.shape[1] > _MAX_TUNING_PLACES:
        values = rng.permutation(values, axis=1)
        values = values[:, np.argsort(np.isnan(values[:-1]).all(axis=0), kind="stable")]
    return replace(panel, values=values, totals=())


def _tune_on_others(
    network: QuantileNetwork, panels: Sequence[Panel], seed: int, progress: Callable[[float], None]
) -> QuantileNetwork:
    arrays = [*network_to_arrays(network).values(), *(panel.values for panel in panels)]
    facts = seed, [(p.values.shape, p.season, p.is_daily, p.first_day, p.totals) for p in panels]
    key = hashlib.sha256(b"".join([repr(facts).encode(), *(a.tobytes() for a in arrays)])).digest()
    if (tuned := _last_tuned.get(key)) is None:
        tuned = _tune(network, panels, seed, progress, _OTHER_RATE)
        _last_tuned.clear()
        _last_tuned[key] = tuned
    return tuned


class Ensemble:
    """What is fitted to a panel's steps before `train_end` and to other panels, with its weights.

    Attributes:
        has_ridge: Whether there were enough years for a ridge regression.
    """

    def __init__(
        self,
        network: QuantileNetwork | None,
        panel: Panel,
        train_end: int,
        also: Sequence[Panel],
        seed: int,
        progress: Callable[[float], None],
    ) -> None:
        """Tune copies of the network or, given None, train one on the real counts alone."""
        own = [replace(panel, values=panel.values[:train_end])] if train_end else []
        period, self._train_end = steps_per_period(panel), train_end
        others = list(also)
        if network is None:
            network = _tune(QuantileNetwork(seed), own + others, seed, progress, *_FROM_SCRATCH)
            own = others = []
        self._networks, weights = [network], [1.0]
        if own:
            self._networks.append(
                _tune(network, own, seed, lambda done: progress(done / 2), _OWN_RATE)
            )
            weights.append(min(train_end / period / _OWN_PERIODS, _MAX_OWN_WEIGHT))
        if others:
            self._networks.append(
                _tune_on_others(network, others, seed, lambda done: progress(0.5 + done / 2))
            )
            n_periods = sum(len(other.values) for other in others) / period
            weights.append(min(n_periods / _OTHER_PERIODS, _MAX_OTHER_WEIGHT))
        self._weights = np.divide(weights, sum(weights), dtype=np.float32)
        self.has_ridge = bool(panel.season) and train_end >= _MIN_RIDGE_YEARS * panel.season
        # The regression does not know the days of the week.
        self._regression = None if panel.is_daily else MedianRegression(panel, train_end, also)

    def forecaster(self, panels: Sequence[Panel]) -> Callable[[Indices, Sequence[int]], Reals]:
        """Return what forecasts some panels like its own, from some origins, at some horizons.

        It gives quantiles of log(1 + count), by panel, origin, place and horizon.
        """
        return functools.partial(self._forecast, panels, Features(panels))

    def _forecast(
        self, panels: Sequence[Panel], features: Features, origins: Indices, horizons: Sequence[int]
    ) -> Reals:
        indices = features.starts.reshape(len(panels), 1, -1) + origins[:, None]
        untuned, *tuned = predict(self._networks, features, indices, horizons)
        logs = untuned.copy()
        for weight, other in zip(self._weights[1:], tuned, strict=True):
            logs += (weight * (other - untuned)).clip(-_MAX_SHIFT, _MAX_SHIFT)
        medians = logs[..., MEDIAN].copy()
        for weight, counts in self._regressions(panels, origins, horizons):
            moves = weight * np.nan_to_num(np.log1p(counts) - medians)
            logs += moves.clip(-_MAX_SHIFT, _MAX_SHIFT)[..., None]
        return np.sort(logs)

    def _regressions(
        self, panels: Sequence[Panel], origins: Indices, horizons: Sequence[int]
    ) -> Iterator[tuple[float, Reals]]:
        """Yield each regression's weight, and its counts by panel, origin, place and horizon."""
        if (regression := self._regression) and (n_times := regression.n_times):
            weight = _REGRESSION_WEIGHT * n_times / (n_times + _REGRESSION_TIMES)
            yield weight, np.array([regression.medians(p, origins, horizons) for p in panels])
        if self.has_ridge:
            end = self._train_end
            by_panel = [[baselines.ridge(p, h, end)[origins] for h in horizons] for p in panels]
            yield _RIDGE_WEIGHT, np.moveaxis(np.array(by_panel), 1, -1)
