"""Score forecasts of the last 30% of a table, with the first 50% to train on."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from epicell._neural.forecasting import baselines
from epicell._neural.forecasting.method import Method
from epicell._neural.forecasting.windows import Panel, Reals


def split(steps: int) -> tuple[int, int]:
    """Return where validation starts, and where the test does."""
    return steps // 2, int(0.7 * steps)  # As published: 251 of 360, in floating point.


def all_forecasts(
    method: Method, panel: Panel, horizons: Sequence[int]
) -> Iterator[tuple[int, dict[str, Reals]]]:
    """Yield each horizon, with each method's quantiles by step of the test and place."""
    steps = len(panel.values)
    fitted, tested = split(steps)
    origins = [range(tested - horizon, steps - horizon) for horizon in horizons]
    points: dict[str, Callable[[int], Reals]] = {
        "persistence": lambda _: baselines.persistence(panel)
    }
    if 0 < baselines.year_of(panel) <= tested:
        points["seasonal"] = lambda horizon: baselines.seasonal(panel, horizon)
    points["ridge"] = lambda horizon: baselines.ridge(panel, horizon, fitted)
    for horizon, own, ours in zip(
        horizons, origins, method.quantiles(origins, horizons), strict=True
    ):
        simple = {
            name: baselines.with_spread(point(horizon), panel, horizon, own)
            for name, point in points.items()
        }
        has_begun = ~np.isnan(simple["persistence"])
        yield horizon, {"epicell": np.where(has_begun, ours, np.nan), **simple}
