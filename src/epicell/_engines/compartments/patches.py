"""Patches, the parts of a population that its groups keep apart, and the contacts between them."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from epicell._engines.compartments.pools import Pool
from epicell._engines.compartments.strata import Strata
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells
from epicell._space.layers.base import LinearMap


class Patches:
    """The subpopulations of a metapopulation model, and the weights of the contacts between them.

    The cells of a patch share a group in each layer that is kept apart. With no such layer, there
    is one patch.
    """

    def __init__(self, cells: Cells, strata: Strata, features: Mapping[str, int]) -> None:
        """`features` has the number of each kept attribute's feature."""
        self.cells, self.strata = cells, strata
        self.of_class = np.zeros(len(strata.sizes), np.int64)
        self.groups: dict[str, Integers] = {}
        """By attribute: the group of each patch, from 1, or 0 for none."""
        if features:
            values = strata.values[list(features.values())]
            codes = [np.unique(row, return_inverse=True)[1] + 1 for row in values]
            groups, self.of_class = np.unique(
                np.where(np.isnan(values), 0, codes), axis=1, return_inverse=True
            )
            self.of_class = self.of_class.ravel()
            self.groups = dict(zip(features, groups, strict=True))
        self.initial_sizes = np.bincount(self.of_class, strata.sizes).astype(np.float64)
        self.count = len(self.initial_sizes)
        self._contacts = functools.cache(self._mean_contacts)

    def is_global(self, pool: Pool) -> bool:
        """Tell whether a pool's neighbours come evenly from the whole population."""
        return not (pool.attribute or pool.classes) and (self.count == 1 or pool.is_everyone)

    def mean_around(self, pool: Pool, amounts: Reals, sizes: Reals) -> Reals:
        """Return how much of some amounts a cell of each patch has around it, over the pool's size.

        `amounts` has a row for each patch, and `sizes` has the cells that are now in each.
        """
        if pool.attribute:
            groups = self.groups[pool.attribute]
            totals = np.zeros((groups.max() + 1, amounts.shape[1]))
            np.add.at(totals, groups, amounts)
            totals[0] = 0
            return totals[groups]
        overall = amounts.sum(axis=0, keepdims=True) / self.cells.population
        if self.is_global(pool) or (contacts := self._contacts(pool)) is None:
            return np.asarray(overall)
        shares = amounts / np.where(sizes > 0, sizes, np.inf)[:, None]
        # Nobody starts in some patches, so nothing says whom their cells meet.
        return np.where(self.initial_sizes[:, None] > 0, np.maximum(contacts(shares), 0), overall)

    def between_classes(self, pool: Pool) -> Reals:
        """Return what a cell of each class (column) adds for a cell of each (row), at time 0."""
        weights = self.mean_around(pool, np.eye(self.count), self.initial_sizes)
        return np.broadcast_to(weights, (self.count,) * 2)[np.ix_(self.of_class, self.of_class)]

    def _mean_contacts(self, pool: Pool) -> LinearMap | None:
        """Return a cell's contacts with each patch at time 0, as shares of the mean over all."""
        cells, patch = self.cells, np.zeros(self.cells.size, np.int64)
        patch[cells.existing] = self.of_class[self.strata.of_cell]
        parts = [(s, layer.contact_matrix(cells, patch, self.count)) for s, layer in pool.layers]

        def pairs(shares: Reals) -> Any:
            return sum(sign * part(shares) for sign, part in parts)

        if not (total := np.sum(pairs(np.ones((self.count, 1))))):
            return None
        scale = (
            self.cells.population
            / total
            / np.where(self.initial_sizes, self.initial_sizes, 1)[:, None]
        )
        return lambda shares: scale * pairs(shares)
