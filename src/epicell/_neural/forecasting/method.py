"""The forecast itself: the network, pulled a little towards what a place's own history teaches.

A forecast from an origin rests on the counts up to it. What is fitted rests on fewer still.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from epicell._neural.forecasting import baselines, calibration
from epicell._neural.forecasting.network import Network, predict, trained
from epicell._neural.forecasting.scores import MEDIAN
from epicell._neural.forecasting.training import lessons
from epicell._neural.forecasting.windows import FARTHEST, Panel, Reals, Windows

_LEAST_STEPS, _LEAST_COUNTS = 40, 100
_TUNING_STEPS, _TUNING_RATE, _COUNTS_A_STEP = 100, 1e-4, 30
_BARE_STEPS, _BARE_RATE = 150, 5e-4
_TUNED_PULL, _RIDGE_PULL = (0.5, 0.2), (0.2, 0.15)
"""A share of the way to the other forecast, and the most by which a logarithm may move."""
_RIDGE_YEARS = 3
_USUAL_MEAN, _LARGEST_MEAN = 300, 1e5
_MOST_JUDGED = 20_000


def counts_to_learn_from(values: Reals) -> int:
    """Return how many counts follow an earlier one, or 0 if that is too little to tune on."""
    found = int(((~np.isnan(values)).sum(axis=0) - 1).clip(0).sum())
    return found * bool(
        len(values) >= _LEAST_STEPS and found >= _LEAST_COUNTS and (values > 0).any()
    )


def _pulled(logs: Reals, gaps: Reals, pull: tuple[float, float]) -> Reals:
    return np.asarray(logs + np.clip(pull[0] * np.nan_to_num(gaps), -pull[1], pull[1]))


class Method:
    """Fits on the steps before `fitted`. With no network, it trains one on those alone.

    The steps before `known` say whether counts are whole, and how large.
    """

    def __init__(
        self,
        network: Network | None,
        panel: Panel,
        fitted: int,
        known: int,
        seed: int,
        tell: Callable[[float], None],
    ) -> None:
        early = panel.values[:known][panel.values[:known] > 0]
        self.is_whole = bool((early % 1 == 0).all())
        is_usual = not len(early) or (self.is_whole and early.mean() < _LARGEST_MEAN)
        self._unit = 1.0 if is_usual else early.mean() / _USUAL_MEAN
        self._panel = replace(panel, values=panel.values / self._unit)
        self._windows, self._seed, self._tell = Windows([self._panel]), seed, tell
        counts = counts_to_learn_from(panel.values[:fitted])
        self.fitted = fitted if counts else 0
        self.has_ridge = bool(panel.season) and self.fitted >= _RIDGE_YEARS * panel.season
        self._tuned = None
        if network is None:
            network = self._trained(Network(seed), _BARE_STEPS, _BARE_RATE)
        elif counts:
            steps = min(_TUNING_STEPS, 10 + counts // _COUNTS_A_STEP)
            self._tuned = self._trained(network, steps, _TUNING_RATE)
        self._network = network

    def _trained(self, network: Network, steps: int, rate: float) -> Network:
        ends = np.full(len(self._windows.firsts), self.fitted)
        batches = lessons(self._windows, ends, FARTHEST, np.random.default_rng([self._seed, 2]))
        return trained(network, batches, steps, rate, tell=lambda k: self._tell(k / steps / 2))[0]

    def _logs(self, origins: Reals, horizon: int) -> Reals:
        spots = self._windows.firsts + origins[:, None]
        logs = predict(self._network, self._windows, spots, horizon)
        if self._tuned:
            own = predict(self._tuned, self._windows, spots, horizon)
            logs = np.sort(_pulled(logs, own - logs, _TUNED_PULL))
        if self.has_ridge:
            own = np.log1p(baselines.ridge(self._panel, horizon, self.fitted)[origins])
            logs = _pulled(logs, (own - logs[..., MEDIAN])[..., None], _RIDGE_PULL)
        return logs

    def quantiles(self, origins: Sequence[range], horizons: Sequence[int]) -> Iterator[Reals]:
        """Yield, for each horizon and its origins, quantiles by origin and place."""
        values = self._panel.values
        luck = np.random.default_rng([self._seed, 3]).random(values.shape)
        memory = int(np.clip(_MOST_JUDGED // values.shape[1], 13, calibration.MEMORY))
        for k, (own, horizon) in enumerate(zip(origins, horizons, strict=True)):
            first = max(own[0] + 1 - memory - horizon, self.fitted - horizon, 0)
            logs = self._logs(np.arange(first, own[-1] + 1), horizon)
            judged = slice(first + horizon, own[-1] + 1)
            past = calibration.surprises(logs[:-horizon], values[judged], luck[judged])
            found = []
            for origin in own:
                lately = past[: max(origin + 1 - horizon - first, 0)][-memory:]
                found.append(calibration.stretched(logs[origin - first], lately, horizon))
            counts = np.expm1(np.clip(found, 0, 40)) * self._unit
            yield np.round(counts) if self.is_whole else counts
            self._tell(0.5 + (k + 1) / len(horizons) / 2)
