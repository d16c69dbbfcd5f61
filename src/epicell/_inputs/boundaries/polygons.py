"""The polygons of a layer's features: checked, and repaired where that leaves no doubt."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.boundaries.features import Features
from epicell._inputs.boundaries.rings import Rings, signed_area
from epicell._messages import Message, listing

Polygon = list[NDArray[np.float64]]
"""An outer ring and then its holes, each of which ends at its first point."""

_MAX_TWISTED_SHARE = 0.1
_MIN_VISIBLE_SHARE = 1e-4
"""A border that crosses itself is broken if that puts in doubt more than the first of these shares
of its feature's area, and more than the second of the whole map's."""
_MAX_COORDINATE = 1e12
_WKB_POLYGON, _WKB_LEAST_MULTI = 3, 4


class _Checker:
    """Gathers the features that were repaired or left out, and words the errors of the others."""

    def __init__(self, features: Features, names: Sequence[str]) -> None:
        self._table, self._names = features.table, names
        self.repaired: set[int] = set()
        self.shapeless: set[int] = set()

    def error(self, row: int, code: str, **arguments: object) -> InputError:
        return self._table.error(row, Message(code, name=self._names[row], **arguments))

    def polygons(self, row: int, geometry: Any) -> list[Polygon]:
        """Return a feature's polygons, with every ring closed and none that encloses nothing."""
        try:
            given = [[*map(_as_ring, rings)] for rings in _polygons_in(geometry)]
        except (TypeError, ValueError, KeyError, OverflowError):
            raise self.error(row, "boundaries.bad-coordinates") from None
        polygons = []
        for rings in (rings for rings in given if any(map(len, rings))):
            closed = [ring if _is_closed(ring) else np.vstack([ring, ring[:1]]) for ring in rings]
            kept = [ring for ring in closed if _has_area(ring)]
            if len(kept) < len(rings) or not all(map(_is_closed, rings)):
                self.repaired.add(row)
            polygons += [kept] if kept else []
        if not polygons and row in self.repaired:
            raise self.error(row, "boundaries.no-area")
        if not polygons:
            self.shapeless.add(row)
        return polygons

    def untangle(self, by_row: list[list[Polygon]], shapely: Any) -> None:
        """Repair in place the polygons whose rings touch or cross, or lie outside the first."""
        map_area = sum(abs(signed_area(rings[0])) for polygons in by_row for rings in polygons)
        for row, polygons in enumerate(by_row):
            shapes = [shapely.Polygon(rings[0], rings[1:]) for rings in polygons]
            if (is_valid := shapely.is_valid(shapes)).all():
                continue
            # Where a ring crosses itself, the lobe that turns the other way counts as negative.
            outlines = [shapely.Polygon(rings[0]) for rings in polygons]
            enclosed = shapely.area(shapely.make_valid(outlines, method="structure"))
            twisted = np.abs(enclosed - shapely.area(outlines)) / 2
            limit = max(_MAX_TWISTED_SHARE * enclosed.sum(), _MIN_VISIBLE_SHARE * map_area)
            if twisted.sum() > limit:
                reason = shapely.is_valid_reason(outlines[int(twisted.argmax())])
                near = ", ".join(re.findall(r"-?\d[\d.e+-]*", reason))
                raise self.error(row, "boundaries.crosses-itself", near=near)
            by_row[row] = [rings for rings, keep in zip(polygons, is_valid, strict=True) if keep]
            for position in np.flatnonzero(~is_valid):
                by_row[row] += _polygons_of(shapely.make_valid(shapes[position]))
            self.repaired.add(row)

    def notes(self) -> list[Message]:
        found = {"boundaries.repaired": self.repaired, "boundaries.shapeless": self.shapeless}
        notes = []
        for code, rows in found.items():
            if names := dict.fromkeys(self._names[row] for row in sorted(rows)):
                notes.append(Message(code, self._table.name, count=len(rows), names=listing(names)))
        return notes


def read_rings(features: Features, names: Sequence[str], notes: list[Message]) -> Rings:
    """Return a layer's rings, each with its feature's row. `names` are for the messages.

    Rings that cross themselves are looked for only if Shapely is installed.
    """
    checker = _Checker(features, names)
    by_row = [checker.polygons(row, geometry) for row, geometry in enumerate(features.geometries)]
    with contextlib.suppress(ImportError):
        import shapely

        checker.untangle(by_row, shapely)
    if not any(by_row):
        raise InputError(Message("boundaries.no-polygons", features.table.name))
    notes += checker.notes()
    owned = [
        (row, ring[:-1] if (signed_area(ring) > 0) == (k == 0) else ring[:0:-1])
        for row, polygons in enumerate(by_row)
        for rings in polygons
        for k, ring in enumerate(rings)
    ]
    rows, rings = zip(*owned, strict=True)
    return Rings(np.concatenate(rings), np.array([*map(len, rings)]), np.array(rows))


def _polygons_in(geometry: Any) -> Iterator[Any]:
    """Yield the rings of each polygon in a GeoJSON geometry, or in well-known binary."""
    if isinstance(geometry, bytes):
        yield from _polygons_of(_from_wkb(geometry))
    elif geometry:
        readers: dict[str, Callable[[], Any]] = {
            "Polygon": lambda: [geometry["coordinates"]],
            "MultiPolygon": lambda: geometry["coordinates"],
            "GeometryCollection": lambda: [
                rings for part in geometry["geometries"] for rings in _polygons_in(part)
            ],
        }
        yield from readers.get(geometry["type"], list)()


def _from_wkb(content: bytes) -> Any:
    import shapely

    with np.errstate(invalid="ignore"):
        shape = shapely.from_wkb(content, on_invalid="fix")
    if shape is None:
        raise ValueError
    return shape


def _polygons_of(shape: Any) -> list[Polygon]:
    """Return the polygons in one of Shapely's geometries."""
    import shapely

    if (kind := shapely.get_type_id(shape)) >= _WKB_LEAST_MULTI:
        return [rings for part in shapely.get_parts(shape) for rings in _polygons_of(part)]
    if kind != _WKB_POLYGON or shape.is_empty:
        return []
    return [[*map(shapely.get_coordinates, shapely.get_rings(shape))]]


def _as_ring(positions: Any) -> NDArray[np.float64]:
    """Return the x and y of some positions, with no jump where they cross the antimeridian."""
    if not isinstance(positions, np.ndarray):  # Only some of them may have a height.
        positions = np.array([position[:2] for position in positions], np.float64)
    if not len(positions):
        return np.empty((0, 2))
    if positions.ndim != 2 or positions.shape[1] < 2:
        raise ValueError
    ring: NDArray[np.float64] = positions[:, :2]
    if not (reach := np.abs(ring).max()) < _MAX_COORDINATE:
        raise ValueError
    if 170 < reach <= 180 and ring[:, 0].min() < -90 and np.abs(ring[:, 1]).max() < 89:
        longitudes = np.unwrap(ring[:, 0], period=360)
        if abs(longitudes[-1] - longitudes[0]) < 180 and np.ptp(longitudes) > 0:
            return np.column_stack([longitudes, ring[:, 1]])
    return ring


def _is_closed(ring: NDArray[np.float64]) -> bool:
    return len(ring) > 0 and ring[0].tolist() == ring[-1].tolist()


def _has_area(ring: NDArray[np.float64]) -> bool:
    """Tell whether a closed ring's points are not all on one line."""
    if len(ring) < 4:
        return False
    x, y = (ring - ring[0]).T
    farthest = np.argmax(np.abs(x) + np.abs(y))
    return bool((x * y[farthest] != y * x[farthest]).any())
