"""A typical sample of the groups that a run would draw, for summaries and analyses."""

import numpy as np

from epicell._model.definition import Grouping
from epicell._space.arrays import Booleans, Integers, Reals

_GOLDEN_RATIO = (5**0.5 - 1) / 2


def typical_groups(
    grouping: Grouping, strata: Integers, is_first: Booleans, seed: list[int]
) -> Reals:
    """Return each cell's group from 1, or NaN, by the method of `native.grouping.deal_groups`.

    Args:
        grouping: The sizes of the groups.
        strata: Only cells with the same number here share a group. Those with -1 join none.
        is_first: Which cells can be a group's first member. Others stand in if there are too few.
        seed: Fixes the sample.
    """
    generator, groups = np.random.default_rng(seed), np.full(len(strata), np.nan)
    cells = generator.permutation(np.flatnonzero(strata >= 0))
    if not len(cells):
        return groups
    cells = cells[np.argsort(2 * strata[cells] + ~is_first[cells], kind="stable")]
    stratum = np.cumsum(np.diff(strata[cells], prepend=strata[cells[0]]) != 0)
    counts = np.bincount(stratum)
    rank = np.arange(len(cells)) - (np.cumsum(counts) - counts)[stratum]
    opens = _opens_group(grouping, rank, counts[stratum])
    # In each stratum, the first cells take one group each and the rest fill them up at random.
    is_head = rank < np.bincount(stratum, opens)[stratum]
    rest = generator.permutation(np.flatnonzero(~is_head))
    numbers = np.cumsum(opens)
    groups[cells[is_head]] = numbers[opens]
    groups[cells[rest[np.argsort(stratum[rest], kind="stable")]]] = numbers[~opens]
    return groups


def _opens_group(grouping: Grouping, rank: Integers, count: Integers) -> Booleans:
    """Mark where each group begins, given each place's rank in its stratum and that one's size."""
    if not grouping.shares:
        n_groups = -(-count // grouping.sizes[0])
        return np.asarray(rank * n_groups % count < n_groups)
    points = np.arange(len(rank) // grouping.sizes[0] + 1) * _GOLDEN_RATIO % 1
    sizes = np.array(grouping.sizes)[np.searchsorted(np.cumsum(grouping.shares)[:-1], points)]
    starts, opens = np.cumsum(sizes), rank == 0
    opens[starts[starts < len(rank)]] = True
    return np.asarray(opens)
