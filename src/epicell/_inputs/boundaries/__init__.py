"""Boundary files: GeoJSON, shapefiles and GeoPackages, each of which may be zipped.

GeoJSON is parsed here, so it needs no extra. The others go to GDAL, through pyogrio.
"""

from epicell._inputs.boundaries.features import BoundaryFile, Features
from epicell._inputs.boundaries.formats import read_boundaries

__all__ = ["BoundaryFile", "Features", "read_boundaries"]
