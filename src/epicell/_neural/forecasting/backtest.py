"""Rolling-origin evaluation: forecast the last 30% of a table, with the first 50% to train on."""

from collections.abc import Iterator, Sequence

import numpy as np

from epicell._neural.forecasting import baselines
from epicell._neural.forecasting.hub_baseline import hub_baseline
from epicell._neural.forecasting.panel import Panel, Reals
from epicell._neural.forecasting.pipeline import ForecastPipeline
from epicell._neural.forecasting.version1.pipeline import Version1Pipeline

Pipeline = ForecastPipeline | Version1Pipeline


def split_steps(steps: int) -> tuple[int, int]:
    """Return the step at which validation starts, and that at which the test does."""
    return steps // 2, int(0.7 * steps)  # As published: 251 of 360, in floating point.


def backtest_forecasts(
    pipeline: Pipeline, panel: Panel, horizons: Sequence[int]
) -> Iterator[tuple[int, dict[str, Reals]]]:
    """Yield each horizon, with each method's quantiles by step of the test and place."""
    steps = len(panel.values)
    train_end, test_start = split_steps(steps)
    all_origins = [range(test_start - horizon, steps - horizon) for horizon in horizons]
    forecasts = pipeline.quantiles(all_origins, horizons)
    for horizon, origins, quantiles in zip(horizons, all_origins, forecasts, strict=True):
        simple = simple_forecasts(panel, horizon, origins, train_end, test_start)
        has_begun = ~np.isnan(simple["persistence"])
        yield horizon, {"epicell": np.where(has_begun, quantiles, np.nan), **simple}


def simple_forecasts(
    panel: Panel, horizon: int, origins: range, train_end: int, first_target: int
) -> dict[str, Reals]:
    """Return each simple method's quantiles by origin and place.

    The ridge is fitted to the steps before `train_end`. The seasonal method needs a year of steps
    before `first_target`.
    """
    points = {"persistence": baselines.persistence(panel)}
    if 0 < baselines.seasonal_lag(panel) <= first_target:
        points["seasonal"] = baselines.seasonal_naive(panel, horizon)
    points["ridge"] = baselines.ridge(panel, horizon, train_end)
    simple = {
        name: baselines.empirical_quantiles(point, panel, horizon, origins)
        for name, point in points.items()
    }
    return simple | {"hub_baseline": hub_baseline(panel.values, horizon, origins)}
