"""Who can infect whom at time 0, worked out with NumPy for summaries and analyses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model import tree
from epicell._model.evaluate import evaluate
from epicell._space import stencils
from epicell._space.cells import Cells
from epicell._space.layers import Groups, Integers, Layer, Network, Rows, Stencil
from epicell._space.roster import EMPTY_TEXT


@dataclass(frozen=True)
class Pairs:
    """`source` can infect `cell`. Only a reflecting border repeats a pair."""

    cell: Integers
    source: Integers
    distance: NDArray[np.float64]

    def where(self, kept: NDArray[np.bool_]) -> "Pairs":
        return Pairs(self.cell[kept], self.source[kept], self.distance[kept])

    def value(self, cells: Cells, node: tree.Node) -> NDArray[Any]:
        """Return the value of an expression for each pair."""

        def leaf(node: tree.Node, args: list[Any]) -> Any:
            if isinstance(node, tree.Attribute):
                return cells.flat(cells.attribute(node.name))[
                    self.source if node.source else self.cell
                ]
            return self.distance if isinstance(node, tree.Distance) else cells.leaf(node, args)

        return np.broadcast_to(evaluate(node, leaf), self.cell.shape)


def pairs_of(cells: Cells, layer: Layer, chosen: Integers) -> Pairs:
    """Return the neighbours of some cells."""
    if isinstance(layer, Stencil):
        pairs = _stencil_pairs(cells, layer, chosen)
    elif isinstance(layer, Network):
        pairs = _network_pairs(layer, chosen)
    elif isinstance(layer, Groups):
        labels = group_labels(cells, layer)
        chosen = chosen[labels[chosen] >= 0]
        owner, source = _members(labels, labels[chosen])
        pairs = Pairs(chosen[owner], source, np.zeros(len(source))).where(chosen[owner] != source)
    else:
        found = [pairs_of(cells, part, chosen) for part in layer.layers]
        keys = np.unique(found[0].cell * cells.size + found[0].source)
        for other in found[1:]:
            keys = np.intersect1d(keys, other.cell * cells.size + other.source)
        cell, source = np.divmod(keys, cells.size)
        labels = group_labels(cells, layer.groups)
        kept = (cell != source) & (labels[cell] == labels[source]) & (labels[cell] >= 0)
        pairs = Pairs(cell, source, np.zeros(len(cell))).where(kept)
    if isinstance(layer, Stencil | Network):
        for limit in (layer.reach, getattr(layer, "radius", None)):
            if limit is not None:
                floor = 0 if limit is not layer.reach or isinstance(layer, Stencil) else -np.inf
                pairs = pairs.where(pairs.distance <= np.fmax(pairs.value(cells, limit), floor))
    return pairs if cells.exists is None else pairs.where(cells.exists[pairs.source])


def group_labels(cells: Cells, groups: Groups) -> Integers:
    """Number the groups from 0. A cell with an empty value gets -1."""
    if groups not in cells.memo:
        cells.memo[groups] = _labels(cells, groups)
    return cells.memo[groups]


def _labels(cells: Cells, groups: Groups) -> Integers:
    """Number them in order of appearance, which keeps a pass over the cells local in memory."""
    import pandas as pd

    if not groups.attributes:
        return np.zeros(cells.size, np.int64)
    wider, name = group_labels(cells, Groups(groups.attributes[:-1])), groups.attributes[-1]
    values = cells.numbers(name)
    inside = (wider >= 0) & (values != EMPTY_TEXT if cells.is_text(name) else ~np.isnan(values))
    labels = np.full(cells.size, -1)
    labels[inside] = pd.factorize(wider[inside] * cells.size + pd.factorize(values[inside])[0])[0]
    return labels


def _ranges(starts: Integers, sizes: Integers) -> tuple[Integers, Integers]:
    """Return which range each item is from, and the items of all the ranges."""
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(sizes) + sizes)[owner]


def _members(labels: NDArray[Any], wanted: Integers) -> tuple[Integers, Integers]:
    order = np.argsort(labels, kind="stable")
    first, last = (np.searchsorted(labels[order], wanted, side) for side in ("left", "right"))
    owner, items = _ranges(first, last - first)
    return owner, order[items]


def _network_pairs(layer: Network, chosen: Integers) -> Pairs:
    rows: Rows | None = layer.sources
    if rows is None:
        assert layer.positions is not None
        owner, source = np.divmod(
            np.arange(len(chosen) * len(layer.positions)), len(layer.positions)
        )
        gaps = layer.positions[chosen[owner]] - layer.positions[source]
        return Pairs(chosen[owner], source, np.sqrt((gaps**2).sum(axis=1))).where(
            chosen[owner] != source
        )
    owner, items = _ranges(rows.starts[chosen], np.diff(rows.starts)[chosen])
    values = np.zeros(len(items)) if rows.values is None else rows.values[items]
    return Pairs(chosen[owner], rows.cells[items].astype(np.int64), values)


def _stencil_pairs(cells: Cells, layer: Stencil, chosen: Integers) -> Pairs:
    sites = cells.roster.sites
    offsets = stencils.offsets_in(layer.patterns[-1])
    here = np.unravel_index(chosen if sites is None else sites[chosen], layer.shape)
    there = [
        stencils.fold(here[k][:, None] + offsets[:, k], layer.shape[k], layer.border)
        for k in range(3)
    ]
    owner, which = np.nonzero((there[0] >= 0) & (there[1] >= 0) & (there[2] >= 0))
    source = np.asarray(np.ravel_multi_index([axis[owner, which] for axis in there], layer.shape))
    if sites is not None:
        pair, source = _members(sites, source)
        owner, which = owner[pair], which[pair]
    lengths = (
        np.abs(offsets).sum(axis=1)
        if layer.metric == "von_neumann"
        else np.abs(offsets).max(axis=1, initial=0)
    )
    centre = np.flatnonzero(lengths == 0)[: int(layer.centred)]
    pairs = Pairs(chosen[owner], source, lengths[which].astype(np.float64))
    return pairs.where(~np.isin(which, centre) | (pairs.cell != source))
