"""The scores of a backtest, gathered as its forecasts are made."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epicell._neural.forecasting.panel import Indices, Reals
from epicell._neural.forecasting.scores import pooled, score_each

MAX_KEPT = 500_000
"""The most forecasts, over rounds, horizons and places, whose own scores are kept."""
_KEPT_SCORES = ("wis", "log_wis", "in50", "in95")


class Scoreboard:
    """Each method's scores by round and horizon, and by place too unless they are too many.

    Attributes:
        n_scored: The forecasts that had a count to be scored against, by round and horizon.
    """

    def __init__(self, n_rounds: int, horizons: Sequence[int], places: Sequence[str]) -> None:
        self.horizons, self.places = list(horizons), list(places)
        self.n_scored = np.zeros((n_rounds, len(horizons)), np.int64)
        self.keeps_each = self.n_scored.size * len(places) <= MAX_KEPT
        self._sums: dict[str, dict[str, Reals]] = {}
        self._each: dict[str, Reals] = {}
        self._methods: list[str] = []

    def add(
        self, rounds: Indices, horizon: int, truth: Reals, by_method: Mapping[str, Reals]
    ) -> None:
        """Score quantiles by round and place, where epicell has a forecast and `truth` a count."""
        is_scored = ~np.isnan(truth + by_method["epicell"][..., 0])
        if not is_scored.any():
            return
        (rows, places), k = np.nonzero(is_scored), self.horizons.index(horizon)
        self.n_scored[rounds, k] = is_scored.sum(axis=1)
        # A method that missed a round would be compared on other forecasts.
        self._methods = [name for name in self._methods or by_method if name in by_method]
        for method in self._methods:
            scores = score_each(truth[is_scored], by_method[method][is_scored])
            sums = self._sums.setdefault(method, {})
            for name, values in scores.items():
                by_round = sums.setdefault(name, np.zeros(self.n_scored.shape))
                by_round[rounds, k] = np.bincount(rows, values, len(rounds))
            if self.keeps_each:
                if method not in self._each:
                    shape = (*self.n_scored.shape, len(self.places), len(_KEPT_SCORES))
                    self._each[method] = np.full(shape, np.nan)
                kept = np.transpose([scores[name] for name in _KEPT_SCORES])
                self._each[method][rounds[rows], k, places] = kept

    def dataset(self) -> xr.Dataset:
        """Return the scores by horizon, by round and by forecast. A mean of none is NaN."""
        by_horizon, by_round = self._pooled(axis=0), self._pooled(axis=1)
        dataset = xr.Dataset(
            {
                "scores": by_horizon.rename(pool="horizon"),
                "round_scores": by_round.rename(pool="round"),
                "n_scored": (("round", "horizon"), self.n_scored),
            },
            {"horizon": self.horizons},
        )
        if not self.keeps_each:
            return dataset
        each = np.stack([self._each[method] for method in self._methods], axis=3)
        dimensions = ("round", "horizon", "scored_location", "method", "forecast_score")
        labels = {"scored_location": self.places, "forecast_score": _KEPT_SCORES}
        dataset = dataset.assign(forecast_scores=(dimensions, each))
        return dataset.assign_coords({key: np.array(own, object) for key, own in labels.items()})

    def _pooled(self, axis: int) -> xr.DataArray:
        counts, scores = self.n_scored.sum(axis), {}
        counts = np.where(counts > 0, counts, np.nan)
        for method in self._methods:
            scores[method] = pooled(
                {k: s.sum(axis) / counts for k, s in self._sums[method].items()}
            )
        baseline = scores["hub_baseline"]["wis"]
        for own in scores.values():
            own["relative_wis"] = own["wis"] / np.where(baseline > 0, baseline, np.nan)
        values = np.array([[*own.values()] for own in scores.values()]).transpose(2, 0, 1)
        names = {"method": [*scores], "score": [*scores["epicell"]]}
        labels = {key: np.array(own, object) for key, own in names.items()}
        return xr.DataArray(values, labels, ("pool", "method", "score"))
