"""Sobol's indices: the share of a measure's variance that each parameter accounts for.

The design and the estimators are those of Saltelli and others (2010), Computer Physics
Communications 181:259, as in `scipy.stats.sobol_indices`. That function takes a model with no
chance in it, and so the estimators are written out here.

The design has blocks of n points: A, B, and then for each parameter A with that one taken from B.
The points in the same row of each block have common random numbers, and each row has its own. The
indices are those of the measure's expected value. Chance is kept out of them by multiplying only
runs that have different random numbers, whose errors are independent.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epicell._analysis.sweep import Range, values_at
from epicell._space.arrays import Reals

STATISTICS = ("first", "total", "first_low", "first_high", "total_low", "total_high")
CHANCE = ("chance", "chance_low", "chance_high")
ESTIMATED, MISSING, CONSTANT, ONLY_CHANCE = "estimated", "missing", "constant", "only-chance"
"""What became of a measure. Only the first kind has indices."""
_ROUNDING = 1e-9
"""A measure that varies by a smaller share of its size does so only by numerical error."""
_DECIMALS = 6


def saltelli_design(ranges: Mapping[str, Range], n: int, seed: int) -> Reals:
    """Return the points of all the blocks, from a scrambled Sobol sequence. n is a power of two."""
    from scipy.stats import qmc

    shares = qmc.Sobol(2 * len(ranges), bits=53, rng=np.random.default_rng(seed)).random(n)
    a, b = (values_at(ranges, half) for half in np.hsplit(shares, 2))
    return np.vstack([a, b, *(np.where(is_from_b, b, a) for is_from_b in np.eye(len(ranges)))])


def _product(x: Reals, y: Reals) -> Reals:
    """Return an unbiased estimate of E[x] E[y], from the runs on the last axis."""
    runs, same_run = x.shape[-1], (x * y).sum(axis=-1)
    if runs == 1:
        return np.asarray(same_run)
    return np.asarray((x.sum(axis=-1) * y.sum(axis=-1) - same_run) / (runs * (runs - 1)))


def _half_width(terms: Reals) -> Reals:
    """Return half the width of a 95% interval for the mean over the rows, taken as independent.

    Sobol's rows are more even than that, so it errs on the wide side. Means of batches of them
    would give narrower intervals, but at some sizes those hold the truth only five times in six.
    """
    from scipy.special import stdtrit

    n = terms.shape[-1]
    return np.asarray(stdtrit(n - 1, 0.975) * terms.std(axis=-1, ddof=1) / np.sqrt(n))


def _share(part: Reals, whole: Reals) -> tuple[Reals, Reals, Reals]:
    """Return a ratio of means over the rows, and its 95% interval by the delta method."""
    ratio = part.mean(axis=-1) / whole.mean()
    half = _half_width(part - np.multiply.outer(ratio, whole)) / whole.mean()
    value, low, high = np.clip([ratio, ratio - half, ratio + half], 0, 1).round(_DECIMALS)
    return value, low, high


def measure_indices(values: Reals, is_stochastic: bool) -> tuple[str, Reals | float, Reals | float]:
    """Return what became of a measure, its indices and its chance, from [block, row, run]."""
    if np.isnan(values).any():
        return MISSING, np.nan, np.nan
    if np.ptp(values[:2]) <= _ROUNDING * np.abs(values[:2]).max():
        return CONSTANT, np.nan, np.nan
    values = (values - values[:2].mean()) / values[:2].std()
    a, b, mixed = values[0], values[1], values[2:]
    variance = (values[:2] ** 2).mean(axis=(0, 2))
    chance = np.full(len(CHANCE), np.nan if is_stochastic and a.shape[-1] == 1 else 0.0)
    if np.ptp(values, axis=-1).any():
        within = values[:2].var(axis=-1, ddof=1).mean(axis=0)
        # Common random numbers make this exactly 0 where no parameter has any effect.
        variance = _product(a - b, a - b) / 2
        chance = np.array(_share(within, within + variance))
        if variance.mean() <= _half_width(variance):
            return ONLY_CHANCE, np.nan, chance
    first, *first_interval = _share(_product(b, mixed - a), variance)
    total, *total_interval = _share(_product(mixed - a, mixed - a) / 2, variance)
    return ESTIMATED, np.column_stack([first, total, *first_interval, *total_interval]), chance


def with_indices(sweep: xr.Dataset, is_stochastic: bool) -> xr.Dataset:
    """Add the indices of each measure to a sweep over `saltelli_design`."""
    n_measures, n_parameters = sweep.sizes["measure"], sweep.sizes["parameter"]
    indices = np.empty((n_measures, n_parameters, len(STATISTICS)))
    chance, statuses = np.empty((n_measures, len(CHANCE))), []
    for k in range(n_measures):
        values = sweep["measures"].values[..., k].reshape(n_parameters + 2, -1, sweep.sizes["run"])
        status, indices[k], chance[k] = measure_indices(values, is_stochastic)
        statuses.append(status)
    variables = {
        "sobol": (("measure", "parameter", "statistic"), indices),
        "sobol_status": ("measure", np.array(statuses, object)),
        **{name: ("measure", column) for name, column in zip(CHANCE, chance.T, strict=True)},
    }
    return sweep.assign(variables).assign_coords(statistic=np.array(STATISTICS, object))


def sensitivity_table(sweep: xr.Dataset) -> pd.DataFrame:
    """Return sensitivity.csv: a row for each measure and parameter."""
    columns = sweep["sobol"].to_dataset("statistic").merge(sweep[list(CHANCE)])
    return columns.to_dataframe(["measure", "parameter"]).reset_index()
