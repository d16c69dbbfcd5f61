"""The weights of a layer of places and bands, as a matrix that is applied and never written out."""

from typing import Any

import numpy as np

from epicell._model.evaluate import ratio
from epicell._space.arrays import Integers, Reals
from epicell._space.layers.class_contacts import ClassContacts


class ClassWeights:
    """What one cell weighs for another, between the members of a list: classes, or cells.

    The matrix is that of `ClassContacts`, at one time. It is kept as its factors, so a product
    costs a pass over the flows for each band.

    Args:
        contacts: The layer.
        classes: The layer's class of each member of the list, or -1 for none.
        people: The cells that each member stands for.
        away: The share of the time that is spent away, by place.
    """

    def __init__(
        self, contacts: ClassContacts, classes: Integers, people: Any, away: Reals
    ) -> None:
        self._contacts, self._away = contacts, away[:, None]
        self._slots, self._count = classes + 1, contacts.n_places * contacts.n_bands + 1
        self._from, self._to = contacts.flow_shares, contacts.flow_shares.T
        people = np.broadcast_to(people, classes.shape)
        self._per_person = ratio(1.0, self._present(people))

    def _present(self, amounts: Reals) -> Reals:
        """Return how much of the members' amounts is in each place at any moment, by band."""
        totals = np.bincount(self._slots, amounts, self._count)[1:].reshape(len(self._away), -1)
        if not self._away.any():
            return np.asarray(totals, np.float64)
        return np.asarray((1 - self._away) * totals + self._to @ (self._away * totals))

    def _met(self, there: Reals) -> Reals:
        """Return, for each member, the mean of a value over the places where it spends its time."""
        if self._away.any():
            there = (1 - self._away) * there + self._away * (self._from @ there)
        return np.append(0.0, there).take(self._slots)

    def around(self, amounts: Reals) -> Reals:
        """Return the weighted sum that a cell of each member sees, given each member's total."""
        return self._met((self._present(amounts) * self._per_person) @ self._contacts.matrix.T)

    def reached(self, amounts: Reals) -> Reals:
        """Return the transposed product: the totals of those for whom a cell weighs, weighted."""
        return self._met((self._present(amounts) @ self._contacts.matrix) * self._per_person)

    def own(self) -> Reals:
        """Return what a cell of each member weighs for itself."""
        away, flows = self._away, self._from
        at_home = (1 - away) * (1 - away + 2 * away * flows.diagonal()[:, None])
        squares = at_home * self._per_person + away**2 * (flows.power(2) @ self._per_person)
        return np.append(0.0, squares * self._contacts.matrix.diagonal())[self._slots]
