"""Partitions, as arrays with the number of each member's class."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd
from epicell._space.arrays import Integers

_MOST_SORTED = 100_000
"""To sort up to this many numbers takes less time than to import pandas, which hashes them."""


def _ranks(values: NDArray[Any]) -> tuple[Integers, int]:
    """Return each value's place among the distinct ones, with NaN last, and how many those are."""
    if len(values) <= _MOST_SORTED and values.dtype != object:
        levels, codes = np.unique(values, return_inverse=True)
    else:
        codes, levels = pd.factorize(values, sort=True, use_na_sentinel=False)
    return codes.astype(np.int64, copy=False), len(levels)


def split_classes(classes: Integers, rows: Iterable[NDArray[Any]]) -> Integers:
    """Split the classes by the values in some rows, and number them in the order of those."""
    for row in rows:
        codes, n_levels = _ranks(row)
        classes = _ranks(classes * n_levels + codes)[0]
    return classes


def refine(classes: Integers, images: Collection[Integers], most_classes: int) -> Integers | None:
    """Split the classes until each map treats all members of one alike. Return None if too many.

    An image says what each member becomes, in a row for each equally likely outcome. A rule that
    asks for two doses thus gets classes for none and for one. This is the partition refinement of
    Moore (1956), with a sum of random hashes in place of a list of classes.
    """
    hashes = np.random.default_rng(0).integers(2**52, size=max(most_classes, classes.max() + 1))
    while True:
        finer = split_classes(classes, (hashes[classes[image]].sum(axis=0) for image in images))
        if finer.max() == classes.max():
            return classes
        if finer.max() >= most_classes:
            return None
        classes = finer
