"""The layer that `mixing` and `commuting` make."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epicell._messages import Message
from epicell._model.document import Keys
from epicell._model.tree import ONE, Node, op
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells, attributes_in
from epicell._space.cohorts import unlisted
from epicell._space.layers import codegen
from epicell._space.layers.base import Layer
from epicell._space.layers.class_contacts import ClassContacts
from epicell._space.layers.class_sums import ClassSum, KindGather, each_kind, separate
from epicell._space.layers.class_values import people_of
from epicell._space.layers.codegen import Code, Gather, Kernel, Neighbour, Query
from epicell._space.layers.pairs import Pairs


@dataclass(frozen=True, eq=False)
class ClassLayer(Layer):
    """Every cell meets every cell, itself included, with a weight that their classes decide."""

    name: str
    contacts: ClassContacts
    has_tallies = False
    is_drawn_as_graph = False

    @property
    def keys(self) -> Keys:
        return "contacts", self.name

    def class_contacts(self, cells: Cells) -> ClassContacts:
        return self.contacts

    @property
    def attributes(self) -> set[str]:
        return attributes_in(self.contacts.place, self.contacts.band)

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        raise cells.document.error(self.keys, Message("mixing.no-pairs", layer=self.name))

    def sources_of(self, cells: Cells, cell: int) -> Integers:
        """They are those whom the cell would reach with the matrix transposed."""
        mirrored = replace(self.contacts, matrix=self.contacts.matrix.T)
        is_cell = np.arange(cells.size) == cell
        is_met = replace(self, contacts=mirrored).sum_around(cells, is_cell) > 0
        return np.flatnonzero(is_met & ~is_cell)

    def max_neighbours(self, cells: Cells) -> int:
        return cells.size

    def _sum_around(self, cells: Cells, values: Reals, weighted: bool) -> Reals:
        """The weights are the contacts, so there is no sum without them."""
        contacts, people = self.contacts, people_of(cells)
        classes = contacts.classes_of(cells)
        amounts, sizes = (contacts.totals(classes, x) for x in (values * people, people))
        sums = contacts.around(amounts, sizes, contacts.away_by_place(cells, classes))
        return np.append(sums, 0.0)[classes]

    def total_neighbours(self, cells: Cells) -> int:
        sample = unlisted(cells, self.attributes | attributes_in(self.contacts.away))
        return round(sample.total(self.sum_around(sample, 1.0)))

    def lower_sum(self, query: Query, value: Node) -> Node:
        if (factors := separate(value)) is None:
            return self.by_kind(query, value)
        own, source = factors
        total = ClassSum(query.states, self.contacts, self.keys, query.reader, args=(source,))
        return total if own == ONE else op("weigh", own, total)

    def by_kind(self, query: Query, value: Node) -> KindGather:
        """Return the sum as a loop that takes together the sources which it cannot tell apart."""
        term, guard = codegen.weighted(value, codegen.Copies()), self.lower_sum(query, ONE)
        return KindGather(query.states, self, query.reader, args=(term, guard))

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        assert isinstance(gather, KindGather)
        with each_kind(kernel, code, self.contacts, self.keys, gather) as kind:
            yield kind
