"""Random batches of examples to train a network on."""

from collections.abc import Iterator

import numpy as np

from epicell._neural.forecasting.features import Batch, Features
from epicell._neural.forecasting.panel import Indices, Reals

BATCH_ORIGINS = 256
_BATCH_HORIZONS = 5  # For each origin.
_EARLY_STEPS = 30
_LATE_SIZE = 0.08  # The typical share by which a late count falls short.


def _random_horizons(longest: Indices, is_daily: Reals, rng: np.random.Generator) -> Indices:
    """Return a row of horizons for each origin, spread over their range but mostly short."""
    strata = np.arange(_BATCH_HORIZONS) + rng.random((len(is_daily), _BATCH_HORIZONS))
    offset = np.where(is_daily, 4, 0.3)[:, None]
    ratio = (longest[:, None] + 1 + offset) / (1 + offset)
    return np.asarray((1 + offset) * ratio ** (strata / _BATCH_HORIZONS) - offset + 1e-9, np.int64)


def random_batches(
    features: Features,
    ends: Indices,
    weights: Reals,
    rng: np.random.Generator,
    early_share: float = 0.0,
    late_share: float = 0.0,
) -> Iterator[Batch]:
    """Yield batches for ever, with targets before each series' end.

    Series are picked in proportion to `weights`. `early_share` of the origins are kept within the
    first steps, where history is scarce, and `late_share` lack some reports of their last counts.
    """
    while True:
        series, times = np.empty((2, 0), np.int64)
        while len(series) < BATCH_ORIGINS:
            picked = rng.choice(len(ends), 32 * BATCH_ORIGINS, p=weights / weights.sum())
            is_early, n_origins = rng.random(len(picked)) < early_share, ends[picked] - 1
            drawn = rng.integers(np.where(is_early, np.minimum(n_origins, _EARLY_STEPS), n_origins))
            indices = features.starts[picked] + drawn
            # Times with many cases matter most, so more of them are kept.
            is_kept = 1.6 * rng.random(len(picked)) < np.exp(features.height(indices) / 2).clip(0.6)
            is_kept &= features.has_begun(indices)
            series, times = np.append(series, picked[is_kept]), np.append(times, drawn[is_kept])
        for start in range(0, len(series) - BATCH_ORIGINS + 1, BATCH_ORIGINS):
            rows = slice(start, start + BATCH_ORIGINS)
            yield _batch(features, series[rows], times[rows], ends, late_share, rng)


def _batch(
    features: Features,
    series: Indices,
    times: Indices,
    ends: Indices,
    late_share: float,
    rng: np.random.Generator,
) -> Batch:
    origins, is_daily = features.starts[series] + times, features.is_daily[series]
    horizons = _random_horizons(features.longest[series], is_daily, rng)
    truth = features.counts(origins[:, None] + horizons)
    is_known = ~np.isnan(truth) & (times[:, None] + horizons < ends[series, None])
    # Errors grow with the horizon, and the far ones would otherwise drown the near.
    weight = is_known * (np.where(is_daily[:, None], (horizons + 6) / 7, horizons) / 4) ** -0.35
    is_late = (rng.random(len(series)) < late_share) & ~is_daily
    shared = is_late * rng.exponential(_LATE_SIZE, len(series))
    shortfall = np.column_stack([shared * rng.exponential(1, len(series)), shared])
    inputs = features.inputs(origins, horizons, shortfall if late_share else None)
    truth = np.where(is_known, truth, 0)
    return Batch(inputs, features.scale(origins), truth, weight.astype(np.float32))
