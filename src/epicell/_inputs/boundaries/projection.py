"""Put borders from any coordinate system on a plane, in a projection that keeps areas."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.boundaries.rings import Rings
from epicell._messages import Message

Reals = NDArray[np.float64]

_MAX_AZIMUTHAL_REACH = math.radians(70)
"""A map with a point farther than this from its centre is one of the world."""
_EQUAL_EARTH = (1.340264, -0.081106, 0.000893, 0.003796)
_MAX_STRAY_SHARE = 0.25


def on_plane(
    rings: Rings, crs: str, name: str, notes: list[Message], stray: Callable[[int], InputError]
) -> Rings:
    """Return rings with north up. Those that cannot be located on the Earth stay as they are.

    Coordinates that fit longitudes and latitudes are taken for them, since files are often
    mislabelled. `stray` gives the error for the owner of one of a few that do not fit.
    """
    x, y = rings.points.T
    is_outside = (np.abs(x) > 361) | (np.abs(y) > 90.1)
    if is_outside.any():
        if degrees := _unprojected(x, y, crs, name):
            x, y = degrees
        elif is_outside.mean() <= _MAX_STRAY_SHARE:
            raise stray(int(rings.owners[rings.ring_numbers()[is_outside.argmax()]]))
        else:
            notes.append(Message("boundaries.unknown-projection", name))
            return rings
    longitude, latitude = np.radians(x), np.radians(y)
    return rings.moved_to(*(_azimuthal(longitude, latitude) or _equal_earth(longitude, latitude)))


def _unprojected(x: Reals, y: Reals, crs: str, name: str) -> tuple[Reals, Reals] | None:
    """Return longitudes and latitudes, on the system's own datum, for which no grid is fetched."""
    if not crs or crs.endswith(("CRS84", ":4326")):
        return None
    try:
        import pyproj
    except ImportError:
        raise InputError(Message("boundaries.extra-missing", name)) from None
    try:
        system = pyproj.CRS(crs).to_2d()
        system = system.source_crs if system.is_bound else system
        if not system.is_projected:
            return None
        inverse = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
        longitude, latitude = inverse.transform(x, y)
    except pyproj.exceptions.ProjError:
        return None
    degrees = math.degrees(system.geodetic_crs.axis_info[0].unit_conversion_factor)
    is_located = np.isfinite(longitude).all() and np.isfinite(latitude).all()
    return (longitude * degrees, latitude * degrees) if is_located else None


def _azimuthal(longitude: Reals, latitude: Reals) -> tuple[Reals, Reals] | None:
    """Lambert's azimuthal equal-area projection (Snyder 1987, chapter 24), about the middle.

    It has no seam at the antimeridian.
    """
    across = np.cos(latitude)
    points = np.array([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])
    middle = (points.min(axis=1) + points.max(axis=1)) / 2
    meridian, parallel = (
        math.atan2(middle[1], middle[0]),
        math.atan2(middle[2], math.hypot(*middle[:2])),
    )
    east = np.array([-math.sin(meridian), math.cos(meridian), 0])
    up = np.array([east[1] * math.cos(parallel), -east[0] * math.cos(parallel), math.sin(parallel)])
    if (nearness := up @ points).min() < math.cos(_MAX_AZIMUTHAL_REACH):
        return None
    scale = np.sqrt(2 / (1 + nearness))
    return scale * (east @ points), scale * (np.cross(up, east) @ points)


def _equal_earth(longitude: Reals, latitude: Reals) -> tuple[Reals, Reals]:
    """The Equal Earth projection (Šavrič, Patterson and Jenny 2019)."""
    a1, a2, a3, a4 = _EQUAL_EARTH
    angle = np.arcsin(math.sqrt(3) / 2 * np.sin(latitude))
    slope = a1 + 3 * a2 * angle**2 + 7 * a3 * angle**6 + 9 * a4 * angle**8
    eastward = longitude - (longitude.min() + longitude.max()) / 2
    x = 2 / math.sqrt(3) * eastward * np.cos(angle) / slope
    return x, angle * (a1 + a2 * angle**2 + a3 * angle**6 + a4 * angle**8)
