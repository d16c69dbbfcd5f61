"""The panels that a nowcast's samples make, of which each gives a forecast."""

from dataclasses import replace

import numpy as np

from epicell._neural.forecasting.panel import Panel, Reals

_ENDINGS = (16, 100)  # Bounds on how many of the samples are forecast from,
_ENDING_COUNTS = 2_000_000  # which are fewer for a large table,
_ENDING_FORECASTS = 100_000  # or for many places and horizons.


def ending_panels(panel: Panel, endings: Reals, n_horizons: int) -> list[Panel]:
    """Return the panel with some of the `endings`: samples of its last counts."""
    n_forecasts = panel.values.shape[1] * n_horizons
    most = min(_ENDING_COUNTS // panel.values.size, _ENDING_FORECASTS // n_forecasts)
    n_used = int(np.clip(most, *_ENDINGS))
    # Samples that are evenly spread by their last total stand for all better than random ones.
    order = np.argsort(np.nansum(endings[:, -1], axis=-1), kind="stable")
    chosen = order[((np.arange(n_used) + 0.5) * len(order) / n_used).astype(int)]
    past = panel.values[: -endings.shape[1]]
    return [replace(panel, values=np.concatenate([past, ending])) for ending in endings[chosen]]
