"""The mean-field view of a layer: a cell's neighbours are independent draws from the population."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from epicell._engines.compartments.class_layers import FeaturedContacts
from epicell._engines.compartments.conditions import layer_risks
from epicell._engines.compartments.groups import Grouping
from epicell._engines.compartments.limits import Inexpressible
from epicell._messages import Message
from epicell._model import tree
from epicell._model.tree import Needs, Node, Number, op
from epicell._space.cells import attributes_in
from epicell._space.hazards import Hazards, Neighbourhood
from epicell._space.layers.base import Layer, SignedLayers
from epicell._space.space import Space


@dataclass(frozen=True, eq=False)
class Pool:
    """The neighbours that one count looks at: `size` of them, each of the mean `weight`.

    In an `exact` pool, such as everyone, a count does not vary from cell to cell. With an
    `attribute`, the neighbours are the whole of the cell's group, and `size` is 1. With `classes`,
    they are everyone, each with the weight that a layer of places and bands gives.
    """

    size: Node
    layers: SignedLayers
    weight: float = 1.0
    exact: bool = False
    attribute: str = ""
    classes: FeaturedContacts | None = None

    @functools.cached_property
    def is_everyone(self) -> bool:
        """Whether the neighbours are the whole population."""
        return [(sign, layer.group_attributes) for sign, layer in self.layers] == [(1, ())]


class Pools:
    """The pools of a model: one for each neighbourhood of its `hazards`.

    `kept` has the groups that are kept apart, and `class_layers` the layers of places and bands.
    """

    def __init__(
        self,
        space: Space,
        hazards: Hazards,
        kept: Collection[Grouping],
        class_layers: Mapping[str, FeaturedContacts],
    ) -> None:
        self.space, self.hazards, self.kept = space, hazards, kept
        self.class_layers = class_layers
        self.frozen: set[str] = set()
        """The layers that change, but are taken as they are at time 0."""
        self.regrouped: set[str] = set()
        """The attributes that move cells between groups which the equations do not keep apart."""
        self._pool = functools.cache(self._make)
        self.of = functools.cache(self._of)

    def _of(self, term: tree.ContactTerm) -> list[Pool]:
        """Return the pools that a contact term, or one of its sums, draws from."""
        return list(map(self._pool, self.hazards.neighbourhoods(term)))

    def is_random(self, node: Node | None) -> bool:
        """Tell whether a value depends on which neighbours a cell happens to have."""
        return any(
            not pool.exact for part in tree.find(tree.ContactTerm, node) for pool in self.of(part)
        )

    def is_linear(self, node: Node) -> bool:
        """Tell whether a value's mean follows from the means of its counts."""
        random = [arg for arg in node.args if self.is_random(arg)]
        if isinstance(node, tree.ContactTerm):
            return not random
        if not random:
            return True
        name = node.name if isinstance(node, tree.Op) else ""
        if name == "risk":
            return all(map(self.is_linear, layer_risks(node.args[0])))
        is_choice = name == "if" or isinstance(node, tree.Pick)
        keeps_linear = (
            name in ("+", "-", "neg")
            or (name == "*" and len(random) == 1)
            or (name == "/" and not self.is_random(node.args[1]))
            or (is_choice and not self.is_random(node.args[0]))
        )
        return keeps_linear and all(map(self.is_linear, random))

    def _make(self, neighbourhood: Neighbourhood) -> Pool:
        cells, layers = self.space.cells, neighbourhood.layers
        if classes := self.class_layers.get(neighbourhood.name or ""):
            return Pool(tree.ONE, layers, exact=True, classes=classes)
        for name, layer in self.space.layers.items():
            if any(layer in part.factors for _, part in layers) and layer.class_contacts(cells):
                place = cells.document.place(("contacts", name))
                raise Inexpressible(Message("mixing.no-pairs", place, layer=name))
        has_everyone = any(layer.group_attributes == () for _, layer in layers)
        if neighbourhood.degree is not None:
            sizes = [op("*", Number(float(s)), self._size(layer, "impact")) for s, layer in layers]
            return Pool(tree.joined("+", sizes), layers, exact=has_everyone)
        if neighbourhood.name is None:
            return Pool(tree.ONE, layers)
        if has_everyone:
            return Pool(tree.Population(), layers, exact=True)
        ((_, layer),) = layers
        for grouping in self.kept:
            if grouping.well_mixed and layer.group_attributes == (grouping.attribute,):
                return Pool(tree.ONE, layers, exact=True, attribute=grouping.attribute)
        size, weight = self._size(layer, neighbourhood.name), 1.0
        if layer.weight and (contacts := layer.total_neighbours(cells)):
            weight = float(layer.sum_around(cells, 1.0).sum()) / contacts
        return Pool(size, layers, weight)

    def _size(self, layer: Layer, name: str) -> Node:
        """Return a layer's mean degree, and note any change to the layer that is left out."""
        cells = self.space.cells
        if (size := layer.mean_degree(cells)).needs:
            return size
        kept = {grouping.attribute for grouping in self.kept}
        regrouping = cells.changing.intersection(layer.group_attributes or ())
        self.regrouped |= regrouping - kept
        nodes = [node for node in (layer.max_distance, layer.weight) if node]
        if (
            regrouping & kept
            or attributes_in(*nodes) & cells.changing
            or any(node.needs & Needs.STEP or tree.find(tree.InState, node) for node in nodes)
        ):
            self.frozen.add(name)
        return size
