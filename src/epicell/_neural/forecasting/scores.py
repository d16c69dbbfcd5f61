"""The quantiles of a forecast, and the scores of forecasts against the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

QUANTILES = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.951, 0.05), 2), 0.975, 0.99])
"""The 23 levels that forecast hubs ask for."""
MEDIAN = len(QUANTILES) // 2  # Its index among them.


def score_each(truth: NDArray[Any], quantiles: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return the scores of each of some forecasts, which have a row of quantiles each.

    The errors are the median's. The weighted interval score (Bracher and others 2021) is twice the
    mean pinball loss, and `log_wis` is the same for log(1 + count), as in Bosse and others (2023).
    """
    import scoringrules

    def wis(observed: NDArray[Any], levels: NDArray[Any]) -> NDArray[Any]:
        losses = scoringrules.quantile_score(observed[:, None], levels, QUANTILES, backend="numpy")
        return np.asarray(2 * np.mean(losses, axis=-1))

    errors = quantiles[:, MEDIAN] - truth
    scores = {"squared_error": errors**2, "error": np.abs(errors), "wis": wis(truth, quantiles)}
    scores["log_wis"] = wis(np.log1p(truth), np.log1p(quantiles))
    for percent in (50, 90, 95):
        tail = int(np.abs(QUANTILES - (100 - percent) / 200).argmin())
        scores[f"in{percent}"] = (quantiles[:, tail] <= truth) & (truth <= quantiles[:, -1 - tail])
    return scores


def pooled(means: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns of scores.csv, from the means of what `score_each` gives."""
    return {
        "rmse": np.sqrt(means["squared_error"]),
        "mae": means["error"],
        "wis": means["wis"],
        "coverage_50": means["in50"],
        "coverage_90": means["in90"],
        "log_wis": means["log_wis"],
        "coverage_95": means["in95"],
    }


def score(truth: NDArray[Any], quantiles: NDArray[Any]) -> dict[str, float]:
    """Return the pooled scores of some forecasts, which have a row of quantiles each."""
    means = {name: values.mean() for name, values in score_each(truth, quantiles).items()}
    return {name: float(value) for name, value in pooled(means).items()}
