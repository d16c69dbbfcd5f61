"""Sums over every cell's neighbours at time 0, with no list of pairs where one can be avoided."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model.tree import Needs
from epicell._space import stencils
from epicell._space.cells import Cells
from epicell._space.layers import Groups, Integers, Layer, Network, Stencil
from epicell._space.neighbours import Pairs, group_labels, pairs_of

_BATCH = 4_000_000
Reals = NDArray[np.float64]


def pattern_at_start(cells: Cells, layer: Stencil) -> Integers | None:
    """Return the pattern that all cells have at time 0, or None if they differ."""
    if layer.reach or (layer.radius and layer.radius.needs & Needs.OWN):
        return None
    radius = np.nan_to_num(cells.value(layer.radius)) if layer.radius else 0
    return layer.patterns[int(np.clip(radius, 0, len(layer.patterns) - 1))]


def batches(cells: Cells, most: int) -> Iterator[Integers]:
    """Yield the cells in batches whose pairs fit in memory, if each has `most` neighbours."""
    existing = cells.existing
    yield from np.array_split(existing, min(1 + len(existing) * most // _BATCH, len(existing)))


def most_neighbours(cells: Cells, layer: Layer) -> int:
    """Return a rough bound on the pairs that listing one cell's neighbours makes."""
    if isinstance(layer, Groups):
        return cells.size
    if isinstance(layer, Stencil) and cells.roster.sites is not None:
        return min(layer.most * int(np.bincount(cells.roster.sites).max()), cells.size + layer.most)
    if isinstance(layer, Stencil | Network):
        return layer.most
    return max(most_neighbours(cells, part) for part in layer.layers)


def weights_of(cells: Cells, layer: Layer, pairs: Pairs) -> Reals:
    """Return the weight of each pair."""
    weight = layer.weight if isinstance(layer, Network) else None
    return (
        np.ones(len(pairs.cell))
        if weight is None
        else pairs.value(cells, weight).astype(np.float64)
    )


def sum_around(cells: Cells, layer: Layer, values: Any, *, weighted: bool = True) -> Reals:
    """Sum a value over each cell's neighbours. Places with no cell give and get nothing."""
    values = np.broadcast_to(values, cells.size).astype(np.float64)
    values = values if cells.exists is None else values * cells.exists
    if isinstance(layer, Groups):
        labels = group_labels(cells, layer) + 1
        sums = np.where(labels > 0, np.bincount(labels, values)[labels] - values, 0)
    elif isinstance(layer, Stencil):
        pattern = pattern_at_start(cells, layer)
        sums = (
            _sum_by_radius(cells, layer, values)
            if pattern is None
            else _sum_in_pattern(cells, layer, values, pattern)
        )
    else:
        sums = np.zeros(cells.size)
        for batch in batches(cells, most_neighbours(cells, layer)):
            pairs = pairs_of(cells, layer, batch)
            weights = weights_of(cells, layer, pairs) if weighted else 1
            sums += np.bincount(pairs.cell, values[pairs.source] * weights, cells.size)
    return np.asarray(sums if cells.exists is None else sums * cells.exists, np.float64)


def _sum_in_pattern(cells: Cells, layer: Stencil, values: Reals, pattern: Integers) -> Reals:
    sites = cells.roster.sites
    here = values if sites is None else np.bincount(sites, values, math.prod(layer.shape))
    around = sum_on_grid(here.reshape(layer.shape), pattern, layer.border).ravel()
    return (around if sites is None else around[sites]) - values * layer.centred


def _sum_by_radius(cells: Cells, layer: Stencil, values: Reals) -> Reals:
    """Where radii differ from cell to cell, make one pass for each radius that occurs."""
    node, every = layer.reach or layer.radius, np.arange(cells.size)
    assert node
    own = Pairs(every, every, np.zeros(cells.size)).value(cells, node)
    sizes = np.abs(layer.patterns[-1])
    widest = (
        sizes.max()
        if layer.metric == "moore"
        else (sizes[:, :2].sum(1) + sizes[:, 2:].max(1)).max()
    )
    radii, sums = np.fmin(np.fmax(own, 0), widest).astype(np.int64), np.zeros(cells.size)
    for radius in np.unique(radii).tolist():
        ball = stencils.ball(cells.roster.shape, layer.metric, layer.border, radius)
        if layer.reach:
            sums += _sum_in_pattern(cells, layer, values * (radii == radius), ball)
        else:
            sums += _sum_in_pattern(cells, layer, values, ball) * (radii == radius)
    return sums


def sum_on_grid(values: NDArray[Any], pattern: Integers, border: str) -> Reals:
    """Sum each row of a pattern as the difference of two running sums along the last axis."""
    total, shape = np.zeros(values.shape), values.shape
    if not len(pattern):
        return total
    low, high = pattern[:, 2].min(), pattern[:, 3].max()
    # One more empty site on each axis is what index -1, past a closed border, finds.
    columns = stencils.fold(np.arange(low - 1, shape[2] + high), shape[2], border)
    running = np.pad(values, (0, 1))
    running = running[..., columns].cumsum(axis=2)
    for first, second, left, right in pattern.tolist():
        i, j = (
            stencils.fold(np.arange(n) + d, n, border)
            for n, d in zip(shape, (first, second), strict=False)
        )
        window = (
            running[..., right - low + 1 :][..., : shape[2]]
            - running[..., left - low :][..., : shape[2]]
        )
        total += window[i[:, None], j]
    return total


def total_neighbours(cells: Cells, layer: Layer) -> int:
    """Return the number of neighbours that all the cells have between them."""
    if isinstance(layer, Network) and layer.sources is None and layer.reach is None:
        return cells.population * (cells.population - 1)
    if isinstance(layer, Stencil) and cells.roster.sites is None and cells.exists is None:
        pattern = pattern_at_start(cells, layer)
        if pattern is not None:
            offsets = np.abs(stencils.offsets_in(pattern)) * (layer.border == "closed")
            return (
                int((np.array(layer.shape) - offsets).prod(axis=1).sum())
                - cells.size * layer.centred
            )
    return round(float(sum_around(cells, layer, 1.0, weighted=False).sum()))
