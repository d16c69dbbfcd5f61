"""How good forecasts were."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

QUANTILES = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.951, 0.05), 2), 0.975, 0.99])
MEDIAN = len(QUANTILES) // 2


def bounds(quantiles: NDArray[Any], share: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the ends of the central interval that holds a share."""
    low = int(np.abs(QUANTILES - (1 - share) / 2).argmin())
    return quantiles[..., low], quantiles[..., -1 - low]


def score(truth: NDArray[Any], quantiles: NDArray[Any]) -> dict[str, float]:
    """Pool some forecasts. The errors are the median's, and WIS is twice the mean pinball loss."""
    import scoringrules

    errors = quantiles[:, MEDIAN] - truth
    losses = scoringrules.quantile_score(truth[:, None], quantiles, QUANTILES, backend="numpy")
    found = {"rmse": np.sqrt(np.mean(errors**2)), "mae": np.abs(errors).mean()}
    found["wis"] = 2 * np.mean(losses)
    for percent in (50, 90):
        low, high = bounds(quantiles, percent / 100)
        found[f"coverage_{percent}"] = np.mean((low <= truth) & (truth <= high))
    return {name: float(value) for name, value in found.items()}
