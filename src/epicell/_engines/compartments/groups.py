"""Which `groups` layers divide the population so much that they must be kept apart."""

from dataclasses import dataclass

import numpy as np

from epicell._engines.compartments.conditions import unconditional
from epicell._model import tree
from epicell._model.tree import Node
from epicell._space.arrays import Reals
from epicell._space.cells import Cells
from epicell._space.hazards import Hazards
from epicell._space.layers.base import Layer
from epicell._space.space import Space
from epicell._space.vocabulary import EMPTY_TEXT

_FEW_OTHERS = 10
_LARGE = 50
"""In a group of this size, counting the cell among its own neighbours errs by 2%."""


@dataclass(frozen=True)
class GroupOf(Node):
    """The value of a group's attribute, which is its argument. It is NaN for a cell in no group."""

    attribute: str


@dataclass(frozen=True)
class Grouping:
    """The groups of an attribute.

    In `well_mixed` ones, counts are the group's totals. `closed` ones have no contact at all with
    one another.
    """

    attribute: str
    well_mixed: bool
    closed: bool

    @property
    def feature(self) -> Node:
        """The feature that gives each group classes of its own."""
        return GroupOf(self.attribute, args=(tree.Attribute(self.attribute),))


def group_of(cells: Cells, name: str, values: Reals) -> Reals:
    """Return the values, with NaN for a blank, and for a cell that is alone for good."""
    is_out = values == EMPTY_TEXT if cells.is_text(name) else np.isnan(values)
    if name not in cells.changing:
        is_out = is_out | np.isin(values, cells.numbers(name)[_group_sizes(cells, name) == 1])
    return np.where(is_out, np.nan, values)


def _group_sizes(cells: Cells, name: str) -> Reals:
    """Return the size of each cell's group, or 0."""
    labels = cells.group_labels((name,)) + 1
    labels = labels if cells.exists is None else labels * cells.exists
    return np.where(labels > 0, np.bincount(labels, cells.weights)[labels], 0.0)


def small_groups(cells: Cells, layers: list[Layer]) -> list[str]:
    """Return the attributes of those layers of groups whose members have few others."""
    names: set[str] = set()
    for layer in layers:
        if layer.group_attributes:
            others = layer.sum_around(cells, 1.0, weighted=False)
            if others.any() and cells.total(others) < _FEW_OTHERS * cells.total(others > 0):
                names.update(layer.group_attributes)
    return sorted(names)


def groupings_to_keep(space: Space, nodes: list[Node]) -> list[Grouping]:
    """Return the groups that are large or closed, among those that some trees count in.

    Those that matter most come first.
    """
    cells, terms = space.cells, [*tree.find(tree.Contacts, *nodes), *tree.find(tree.Impact, *nodes)]
    # Groups of several attributes join no cells that those of each attribute do not.
    read = Hazards(unconditional(space)).layers(terms)
    layers = [layer for layer in read if len(layer.group_attributes or ()) < 2]
    infected = space.definition.infected or space.definition.all_states
    reaches_all = (
        any(layer.group_attributes == () or layer.class_contacts(cells) for layer in layers)
        or bool(tree.find(tree.At, *nodes))
        or any(total.states & infected for total in tree.find(tree.Total, *nodes))
        or bool(tree.find(tree.InState, *tree.find(tree.TotalWhere, *nodes)))
    )
    ranked = []
    for layer in layers:
        if layer.group_attributes:
            (name,) = layer.group_attributes
            sizes = _group_sizes(cells, name)
            share_in_large = cells.total(sizes >= _LARGE) / (cells.total(sizes > 1) or 1)
            closed = (
                not reaches_all
                and name not in cells.changing
                and all(_lies_within(cells, other, name) for other in layers)
            )
            is_place = name in cells.changing and _is_place(cells, name)
            if share_in_large >= 0.5 or closed or is_place:
                grouping = Grouping(name, bool(share_in_large >= 0.9 or is_place), closed)
                ranked.append((not closed, -cells.total(sizes), grouping))
    kept = [grouping for *_, grouping in sorted(ranked, key=lambda entry: entry[:2])]
    is_divided = any(grouping.closed for grouping in kept)
    return kept if reaches_all or is_divided else [*_communities(cells, layers), *kept]


def _communities(cells: Cells, layers: list[Layer]) -> list[Grouping]:
    """Find large parts that no chain of groups joins, such as towns of homes and workplaces.

    They are the connected components of the graph that links each cell to one member of each of its
    groups. They become an attribute, named after those of the groups. The small parts count as one.
    """
    names = [name for layer in layers for name in layer.group_attributes or ()]
    if len(names) < max(len(layers), 2) or cells.changing.intersection(names):
        return []
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = []
    for name in names:
        labels = cells.group_labels((name,))
        inside, leaders = cells.existing[labels[cells.existing] >= 0], np.zeros_like(labels)
        leaders[labels[inside]] = inside
        links.append((inside, leaders[labels[inside]]))
    ends = np.concatenate(links, axis=1)
    graph = coo_array((np.ones(ends.shape[1]), (ends[0], ends[1])), (cells.size, cells.size))
    components = connected_components(graph, directed=False)[1]
    sizes = np.bincount(components, cells.weights)
    if not _LARGE <= sizes.max() < 0.95 * cells.population:
        return []
    cells.cache[name := " + ".join(names)] = cells.framed(
        np.where(sizes[components] < _LARGE, 0, components + 1)
    )
    return [Grouping(name, well_mixed=False, closed=True)]


def _is_place(cells: Cells, name: str) -> bool:
    """Tell whether cells move between a few large groups, such as wards, that each `set` names."""
    changes = [node for other, node in cells.definition.assignments() if other == name]
    sizes = _group_sizes(cells, name)
    return not any(node.needs for node in changes) and not ((sizes > 0) & (sizes < _LARGE)).any()


def _lies_within(cells: Cells, layer: Layer, name: str) -> bool:
    """Tell whether all neighbours share the cell's value of an attribute, by summing hashes."""
    if layer.group_attributes == (name,):
        return True
    labels = cells.group_labels((name,))
    if cells.weights is not None:  # Sums over billions would be too rough for that.
        inner = cells.group_labels(layer.group_attributes or ())
        pairs = np.unique([inner[inner >= 0], labels[inner >= 0]], axis=1)
        return len(pairs[0]) == len(set(pairs[0].tolist()))
    hashes = np.random.default_rng(0).integers(2**20, size=labels.max() + 2)[labels]
    around, count = (layer.sum_around(cells, x, weighted=False) for x in (hashes, 1.0))
    return bool((np.abs(around - hashes * count) < 0.5).all())
