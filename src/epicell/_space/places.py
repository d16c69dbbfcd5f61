"""Where cells go on a map, and which of them are shown when there are too many."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from epicell._space.cells import Cells
from epicell._space.layers import Integers, Layer, Network

_MOST_PIXELS = 65_536
_MOST_POINTS = 10_000
_MOST_IN_GRAPH = 500
_MOST_LINES = 12_000


@dataclass(frozen=True)
class Places:
    """The spots of a map. `kind` is grid, pixels, points, graph or crowd.

    A spot shows one of `cells`. For pixels it sums up the people whose site `of_site` sends there.
    A graph or a crowd may have no coordinates, and a report then lays it out.
    """

    kind: str
    cells: Integers
    coordinates: dict[str, NDArray[np.float64] | Integers] = field(default_factory=dict)
    stride: int = 1
    of_site: NDArray[np.int32] | None = None
    edges: Integers | None = None


def choose_places(cells: Cells, layers: Iterable[Layer]) -> Places:
    """Decide how to draw the cells."""
    roster = cells.roster
    if roster.kind == "grid":
        return _grid(cells)
    if roster.kind == "population":
        return _pixels(cells)
    stride = math.ceil(cells.population / _MOST_POINTS)
    shown = np.arange(0, cells.size, stride) if cells.exists is None else cells.existing[::stride]
    coordinates: dict[str, NDArray[np.float64] | Integers] = {}
    if cells.positions is not None:
        is_xy = "x" in roster.columns or "x" in cells.definition.attributes
        axes = ("x", "y") if is_xy else ("row", "col")
        coordinates = dict(zip(axes, cells.positions[shown].T, strict=False))
    if cells.population <= _MOST_IN_GRAPH and (edges := _edges(cells, layers)) is not None:
        return Places("graph", shown, coordinates, edges=edges)
    if roster.sites is not None and stride == 1 and "row" in coordinates:
        is_tiled = math.prod(roster.shape) <= _MOST_PIXELS
        if is_tiled and len(np.unique(roster.sites[shown])) == len(shown):
            return Places("grid", shown, coordinates)
    return Places("points" if coordinates else "crowd", shown, coordinates, stride)


def _stride(shape: tuple[int, ...]) -> int:
    most = _MOST_PIXELS if len(shape) > 1 else 1000
    stride = max(1, int((math.prod(shape) / most) ** (1 / len(shape))), max(shape) // 2000)
    while math.prod(-(-size // stride) for size in shape) > most:
        stride += 1
    return stride


def _grid(cells: Cells) -> Places:
    shape = cells.roster.shape
    stride = _stride(shape)
    axes = np.meshgrid(*(np.arange(0, size, stride) for size in shape), indexing="ij")
    shown = np.ravel_multi_index(axes, shape).ravel()
    if cells.exists is not None:
        shown = shown[cells.exists[shown]]
    return Places("grid", shown, dict(cells.roster.labels(shown)), stride)


def _pixels(cells: Cells) -> Places:
    shape, sites = cells.roster.shape, cells.roster.sites
    assert sites is not None
    inhabited = np.flatnonzero(np.bincount(sites if cells.exists is None else sites[cells.exists]))
    row, col = np.divmod(inhabited, shape[1])
    stride = max(1, math.ceil(math.sqrt(len(inhabited) / (_MOST_PIXELS / 3))), max(shape) // 1500)
    blocks, block = np.unique(row // stride * shape[1] + col // stride, return_inverse=True)
    of_site = np.zeros(math.prod(shape), np.int32)
    of_site[inhabited] = block
    coordinates = {"row": blocks // shape[1] * stride, "col": blocks % shape[1] * stride}
    return Places("pixels", np.empty(0, np.int64), dict(coordinates), stride, of_site)


def _edges(cells: Cells, layers: Iterable[Layer]) -> Integers | None:
    """Return the lines of the networks, between spots, unless they are too many to draw."""
    contacts = cells.definition.contacts.values()
    listed = [
        layer.sources
        for layer, contact in zip(layers, contacts, strict=True)
        if isinstance(layer, Network) and layer.sources and contact.spec.kind != "distance"
    ]
    if not listed:
        return None
    spot = np.full(cells.size, -1)
    spot[cells.existing] = np.arange(cells.population)
    ends = np.vstack([np.column_stack([spot[rows.rows], spot[rows.cells]]) for rows in listed])
    ends = np.unique(np.sort(ends[(ends >= 0).all(axis=1)], axis=1), axis=0)
    return ends if len(ends) <= _MOST_LINES else None
