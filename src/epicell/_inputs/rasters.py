"""Matrices that know where on the ground they lie."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._messages import Message

_MAX_SHIFT_PIXELS = 0.501
"""Publishers disagree by half a pixel, on whether a coordinate is a corner or a centre."""


@dataclass(frozen=True)
class Footprint:
    """Where the raster of the file `name` lies.

    Attributes:
        transform: The 2 x 3 matrix that takes a pixel's (column, row, 1) to its corner's (x, y).
        crs: The coordinate reference system as well-known text, if the file has one.
    """

    name: str
    shape: tuple[int, ...]
    transform: NDArray[np.float64]
    crs: str = ""

    @property
    def corners(self) -> NDArray[np.float64]:
        """The x and the y of the four corners, the first row's first."""
        rows, columns = self.shape
        pixels = np.array([[0, columns] * 2, [0, 0, rows, rows], [1] * 4])
        return np.asarray(self.transform @ pixels, np.float64)

    def require_same(self, other: "Footprint") -> None:
        """Refuse a raster of this one's shape whose pixels lie elsewhere."""
        if other.shape != self.shape:
            return  # The shapes are checked against the cells, with a plainer message.
        gaps = other.corners - self.corners
        if self.crs and other.crs:
            gaps = self._gaps_on_the_ground(other)
        with np.errstate(invalid="ignore"):
            shifts = np.linalg.pinv(self.transform[:, :2]) @ gaps
        if not (np.abs(shifts) <= _MAX_SHIFT_PIXELS).all():
            extents = {"extent": other._extent(), "first_extent": self._extent()}
            raise InputError(
                Message("inputs.rasters-apart", other.name, first=self.name, **extents)
            )

    def _gaps_on_the_ground(self, other: "Footprint") -> NDArray[np.float64]:
        """Return how far the other's corners are from this one's, in this one's coordinates."""
        import rasterio.warp

        corners, crs = other.corners, rasterio.CRS.from_wkt(self.crs)
        if other.crs != self.crs:
            # GDAL's errors have no public class. With no way to convert, the numbers must agree.
            with contextlib.suppress(Exception), rasterio.Env():
                corners = np.array(rasterio.warp.transform(other.crs, crs, *corners))
        gaps = corners - self.corners
        if crs.is_geographic and np.isfinite(gaps).all():  # Longitudes may run from 0 to 360.
            gaps[0] = (gaps[0] + 180) % 360 - 180
        return gaps

    def _extent(self) -> Message:
        (left, bottom), (right, top) = self.corners.min(axis=1), self.corners.max(axis=1)
        return Message("inputs.extent", left=left, right=right, bottom=bottom, top=top)


@dataclass(frozen=True)
class Raster:
    """A number for each pixel, with NaN for no data, and what was assumed in reading them."""

    values: NDArray[np.float64]
    footprint: Footprint | None = None
    notes: list[Message] = field(default_factory=list)

    def north_up(self) -> "Raster":
        """Return the raster with its rows from north to south, and its columns from the west."""
        if self.footprint is None:
            return self
        values, transform = self.values, self.footprint.transform.copy()
        if transform[0, 1] or transform[1, 0]:  # It is rotated, so no side is its north.
            return self
        for axis, is_backwards in enumerate((transform[1, 1] > 0, transform[0, 0] < 0)):
            if is_backwards:
                values = np.flip(values, axis)
                transform[:, 2] += transform[:, 1 - axis] * values.shape[axis]
                transform[:, 1 - axis] *= -1
        if values is self.values:
            return self
        notes = [*self.notes, Message("inputs.raster-flipped", self.footprint.name)]
        return Raster(values, replace(self.footprint, transform=transform), notes)
