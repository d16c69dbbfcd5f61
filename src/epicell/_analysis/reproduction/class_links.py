"""How a case is linked to every cell by the layers of places and bands."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from epicell._engines.compartments.class_weights import ClassWeights
from epicell._engines.compartments.partitions import split_classes
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells
from epicell._space.layers.base import Layer

Links = dict[Layer, tuple[Any, Any]]
_SAMPLED = 5


class ClassLinks:
    """The weights of those among some layers that are of places and bands, at the cells' time.

    Cells of one `kind` have the same class in all of them.
    """

    def __init__(self, cells: Cells, layers: Iterable[Layer]) -> None:
        self._cells, self.weights, self._classes = cells, dict[Layer, ClassWeights](), []
        for layer in layers:
            if contacts := layer.class_contacts(cells):
                self._classes.append(classes := contacts.classes_of(cells))
                away = contacts.away_by_place(cells, classes)
                self.weights[layer] = ClassWeights(contacts, classes, cells.people, away)

    @functools.cached_property
    def kind(self) -> Integers:
        return split_classes(np.zeros(self._cells.size, np.int64), self._classes)

    @functools.cached_property
    def own(self) -> dict[Layer, Reals]:
        """What each cell weighs for itself."""
        return {layer: weights.own() for layer, weights in self.weights.items()}

    def of(self, source: int) -> Links:
        """Return, by layer, whether a case is each cell's neighbour, and its weight."""
        unit = 1.0 * (np.arange(self._cells.size) == source) if self.weights else np.empty(0)
        columns = {layer: weights.around(unit) for layer, weights in self.weights.items()}
        return {layer: (1.0 * (column > 0), column) for layer, column in columns.items()}

    @functools.cached_property
    def _tables(self) -> dict[Layer, Reals]:
        """The weights by the kind of the source and that of the cell."""
        examples = np.unique(self.kind, return_index=True)[1]
        rows = [{x: link[1][examples] for x, link in self.of(k).items()} for k in examples]
        return {layer: np.array([row[layer] for row in rows]) for layer in self.weights}

    def between(self, cell: Integers, source: Integers) -> Links:
        """Return the same for some pairs. The kinds must be few."""
        if not self.weights:
            return {}
        weights = {
            x: table[self.kind[source], self.kind[cell]] for x, table in self._tables.items()
        }
        return {layer: (1.0 * (weight > 0), weight) for layer, weight in weights.items()}

    def typical_cells(self) -> list[int]:
        """Return a few cells that are spread evenly through the people."""
        people = np.cumsum(np.broadcast_to(self._cells.people, self._cells.size))
        ranks = people[-1] * (np.arange(_SAMPLED) + 0.5) / _SAMPLED
        return list(np.searchsorted(people, ranks).tolist())

    def heaviest_cells(self) -> list[int]:
        """Return the cell of each layer that weighs most in its own class, which is a small one."""
        return [int(own.argmax()) for own in self.own.values()]
