"""Contacts between classes of cells: places joined by commuting, and bands joined by a matrix.

A resident of i spends the share p[i, k] of the time in k, and there has C[a, b] contacts with the
band b. So a cell of place j and band b weighs Σₖ p[i, k] C[a, b] p[j, k] / M[k, b], where M[k, b]
is the number of that band who are in k. This is the residence-time model of Sattenspiel and Dietz
(1995, Mathematical Biosciences 128:71), in its limit of short trips.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epicell._model import tree
from epicell._model.evaluate import ratio
from epicell._model.tree import Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class ClassContacts:
    """The weights between classes of cells. A class is numbered place * n_bands + band.

    Attributes:
        place, band: The number of a cell's place or band, from 0. A cell for which either is NaN
            has no contacts. None stands for the one place, or the one band, that all share.
        matrix: In row a and column b, the contacts that a cell of band a has with band b.
        flow_shares: In row i, where the residents of i go. Each row sums to 1.
        away: The share of the time that is spent there. It is the same for a place's cells.
        place_names, band_names: What the user calls them.
    """

    place: Node | None
    band: Node | None
    matrix: Reals
    flow_shares: "csr_array"
    away: Node = tree.ZERO
    place_names: tuple[str, ...] = ()
    band_names: tuple[str, ...] = ()

    @property
    def n_places(self) -> int:
        return int(self.flow_shares.shape[0])

    @property
    def n_bands(self) -> int:
        return len(self.matrix)

    def around(self, amounts: Reals, sizes: Reals, away: Any) -> Reals:
        """Return the weighted sum of a value that a cell of each place and band sees.

        Args:
            amounts: The value's sum over each class, as [places, bands, ...].
            sizes: All the cells of each class, as [places, bands]. An empty class adds nothing.
            away: For each place, or for all, the share of the time that is spent away.
        """
        shape = self.n_places, self.n_bands, -1
        away = np.broadcast_to(np.asarray(away, np.float64), self.n_places)[:, None]

        def present(residents: Reals) -> Reals:
            rows = np.reshape(residents, (self.n_places, -1))
            return np.reshape((1 - away) * rows + self.flow_shares.T @ (away * rows), shape)

        met = (self.matrix @ ratio(present(amounts), present(sizes))).reshape(self.n_places, -1)
        return np.reshape((1 - away) * met + away * (self.flow_shares @ met), np.shape(amounts))

    def classes_of(self, cells: Cells) -> Integers:
        """Return each cell's class, or -1 if it has none or does not exist."""
        place, band = (cells.value(node or tree.ZERO) for node in (self.place, self.band))
        number = cells.flat(place * self.n_bands + band)
        return np.where(cells.only_existing(~np.isnan(number)), number, -1).astype(np.int64)

    def totals(self, classes: Integers, values: Any) -> Reals:
        """Return the sum of the cells' values in each class, as [places, bands]."""
        values = np.broadcast_to(values, classes.shape)
        sums = np.bincount(classes + 1, values, self.n_places * self.n_bands + 1)
        return np.asarray(sums[1:], np.float64).reshape(self.n_places, self.n_bands)

    def away_by_place(self, cells: Cells, classes: Integers) -> Reals:
        """Return `away` for each place, at the cells' time. It is 0 where nobody lives."""
        away, has_class = np.zeros(self.n_places), classes >= 0
        away[classes[has_class] // self.n_bands] = cells.flat(cells.value(self.away))[has_class]
        return away
