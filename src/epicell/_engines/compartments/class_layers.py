"""Layers of places and bands in a compartment system, whose classes never straddle theirs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epicell._engines.compartments.class_weights import ClassWeights
from epicell._engines.compartments.features import Features
from epicell._engines.compartments.strata import Strata
from epicell._messages import Message
from epicell._model.tree import Node
from epicell._space.arrays import Reals
from epicell._space.cells import Cells, attributes_in
from epicell._space.layers.class_contacts import ClassContacts


class FeaturedContacts(NamedTuple):
    """A layer by its name, with the numbers of the features that are its place and its band."""

    name: str
    contacts: ClassContacts
    place: int | None
    band: int | None
    away: Node

    @classmethod
    def of(
        cls,
        name: str,
        contacts: ClassContacts,
        features: Features,
        featured: Callable[[Node], Node],
    ) -> "FeaturedContacts":
        """Add a layer's place and band to the features."""
        nodes = contacts.place, contacts.band
        place, band = (None if node is None else features.add(node) for node in nodes)
        return cls(name, contacts, place, band, featured(contacts.away))

    @property
    def numbers(self) -> set[int]:
        return {number for number in (self.place, self.band) if number is not None}


class ClassMixing:
    """The weights of one layer between a system's classes, kept while they stay the same."""

    def __init__(self, cells: Cells, strata: Strata, featured: FeaturedContacts) -> None:
        self.featured, self._document, contacts = featured, cells.document, featured.contacts
        zeros = np.zeros(len(strata.sizes))
        place, band = (zeros if k is None else strata.values[k] for k in featured[2:4])
        self._classes = np.nan_to_num(place * contacts.n_bands + band, nan=-1).astype(np.int64)
        self._members = np.flatnonzero(self._classes >= 0)
        self._places = self._classes[self._members] // contacts.n_bands
        self._sizes, self._states = strata.sizes, len(cells.definition.states)
        self.has_fixed_sizes = cells.changing.isdisjoint(
            attributes_in(contacts.place, contacts.band)
        )
        self._last: tuple[Reals, ClassWeights] | None = None

    def weights(self, away: Reals, counts: Reals) -> ClassWeights:
        """Return the weights, given `away` by class and the counts by compartment."""
        if self._last and self.has_fixed_sizes and np.array_equal(self._last[0], away):
            return self._last[1]
        by_place = np.zeros(self.featured.contacts.n_places)
        by_place[self._places] = np.broadcast_to(away, len(self._classes))[self._members]
        if len(wrong := by_place[~((by_place >= 0) & (by_place <= 1))]):
            keys = ("contacts", self.featured.name, "commuting", "away")
            raise self._document.error(keys, Message("mixing.away-not-a-share", value=wrong[0]))
        sizes = self._sizes if self.has_fixed_sizes else counts.reshape(-1, self._states).sum(1)
        self._last = away, ClassWeights(self.featured.contacts, self._classes, sizes, by_place)
        return self._last[1]
