"""Narrow bins for values that are too many to give each a class of its own."""

import numpy as np
from numpy.typing import NDArray

from epicell._space.layers import Integers

MOST_BINS = 256
_SAMPLE = 20_000
Reals = NDArray[np.float64]


def positions(values: Reals) -> Reals:
    """Place each value from 0 to 1, halfway between its rank and its place in the range.

    Equal steps of that make bins that are narrow both where the values crowd and in a long tail.
    Zero, which means immune or harmless, is like no other value and gets -1.
    """
    finite = values[np.isfinite(values)]
    if not len(finite) or not np.ptp(finite):
        return np.where(np.isfinite(values), 0.0, values)
    sample = np.unique(finite[:: 1 + len(finite) // _SAMPLE])
    ranks = np.searchsorted(sample, values) / len(sample)
    return np.where(values == 0, -1.0, (ranks + (values - finite.min()) / np.ptp(finite)) / 2)


def bin_numbers(places: Reals, bins: int) -> Integers:
    """Number the bins. What is not a finite number gets bins of its own."""
    numbers = np.where(np.isfinite(places), np.minimum(places * bins, bins - 1), places)
    return np.nan_to_num(numbers, nan=bins, posinf=bins + 1, neginf=bins + 2).astype(np.int64)


def spread_within(values: Reals, means: Reals, weights: Reals) -> float:
    """Return the root mean square gap between values and their class's mean, over the mean size."""
    known = np.isfinite(values)
    size = np.abs(values[known]) @ weights[known]
    squares = (values[known] - means[known]) ** 2 @ weights[known]
    return float(np.sqrt(squares * weights[known].sum()) / size) if size else 0.0
