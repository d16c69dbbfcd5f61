"""Reduce borders to what a page can show, with no gap between neighbours.

The method is that of Visvalingam and Whyatt (1993), made parallel: each round removes the vertices
whose triangles are small, and smaller than those on either side. That test is the same in both
rings that share a border, so both lose the same vertices. GEOS's `coverage_simplify` does the same
several times more slowly, and needs an extra.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.boundaries.rings import Rings

GRID = 2**15 - 1
"""The longer side of a map, in the whole units of its coordinates."""
MAX_VERTICES = 300_000

_FIRST_AREA = 2
_GROWTH = 1.6
_TIE_BITS = 24
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)
_FIXED = np.iinfo(np.int64).max
_DIRECTIONS = ((1, 0), (1, 2), (1, -2))
"""A ring keeps its farthest vertex each way along these, so that no small place vanishes."""


def simplified(rings: Rings, max_vertices: int = MAX_VERTICES) -> Rings:
    """Return rings on a grid of whole numbers, with y downwards, and about so many vertices."""
    rings = _quantised(rings)
    if len(rings.points) <= max_vertices:
        return replace(rings, points=rings.points.astype(np.int32))
    is_fixed, limit = _fixed_vertices(rings), float(_FIRST_AREA)
    while len(rings.points) > max(max_vertices, 1.5 * np.count_nonzero(is_fixed)):
        before, after = rings.neighbours()
        x, y = np.ascontiguousarray(rings.points.T)
        area = np.abs((x[before] - x) * (y[after] - y) - (x[after] - x) * (y[before] - y))
        ties = (_codes(rings).astype(np.uint64) * _FIBONACCI) >> np.uint64(64 - _TIE_BITS)
        rank = np.where(is_fixed, _FIXED, area << _TIE_BITS | ties.astype(np.int64))
        is_removed = (area < limit) & (rank < rank[before]) & (rank < rank[after])
        if limit > GRID**2 and not is_removed.any():
            break
        rings, is_fixed = rings.only(~is_removed), is_fixed[~is_removed]
        limit *= _GROWTH
    return replace(rings, points=rings.points.astype(np.int32))


def _quantised(rings: Rings) -> Rings:
    x, y = rings.points.T
    scale = GRID / max(np.ptp(x), np.ptp(y))
    columns, rows = (np.rint(v * scale).astype(np.int64) for v in (x - x.min(), y.max() - y))
    rings = rings.moved_to(columns, rows)
    codes = _codes(rings)
    return rings.only(codes != codes[rings.neighbours()[0]])


def _codes(rings: Rings) -> NDArray[np.int64]:
    """Return a number for each vertex, which those at one point share."""
    return np.asarray(rings.points[:, 0] * (GRID + 1) + rings.points[:, 1], np.int64)


def _fixed_vertices(rings: Rings) -> NDArray[np.bool_]:
    """Mark the vertices at which borders meet or part, and each ring's extremes."""
    codes, (before, after) = _codes(rings), rings.neighbours()
    _, point = np.unique(codes, return_inverse=True)
    ends = codes[before], codes[after]
    sides = np.minimum(*ends) * (GRID + 1) ** 2 + np.maximum(*ends)
    some_sides = np.empty(point.max() + 1, np.int64)
    some_sides[point] = sides
    is_fixed = np.zeros(len(some_sides), np.bool_)
    is_fixed[point[sides != some_sides[point]]] = True
    for direction in _DIRECTIONS:
        along = (rings.points @ np.array(direction)) * (GRID + 1) ** 2 + codes
        for extreme in (np.minimum, np.maximum):
            farthest = np.repeat(extreme.reduceat(along, rings.starts), rings.sizes)
            is_fixed[point[along == farthest]] = True
    return is_fixed[point]
