"""TIFF files, read by rasterio with the files that GIS programs keep beside them."""

import contextlib
import uuid
import warnings
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.memory import require_memory
from epicell._inputs.rasters import Footprint, Raster
from epicell._inputs.xml_files import elements
from epicell._messages import Message

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

Sibling = Callable[[str], File | None]
"""Gives the file of some name in a raster's folder, if there is one."""

_BYTES_PER_PIXEL = 40
_LUMA = (0.299, 0.587, 0.114)
"""The weights of red, green and blue in ITU-R 601, which Pillow uses for other images."""
_LOWEST_VALUE = -3.4e38
"""The least float32, by which ArcGIS marks no data even where it does not declare it."""


def read_geotiff(file: File, sibling: Sibling) -> Raster:
    """Return the first band with its scale and offset applied, or a colour picture's brightness."""
    try:
        import rasterio
        from rasterio.errors import NotGeoreferencedWarning, RasterioError
    except ImportError:
        raise InputError(Message("inputs.rasterio-missing", file.name)) from None
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(
                warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
            )
            # GDAL gets copies in a folder in memory, so it reads nothing that was not recorded.
            folder = uuid.uuid4().hex
            copies = [
                stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename=name))
                for name, content in {"a.tif": file.content, **_sidecars(file, sibling)}.items()
            ]
            return _read_dataset(stack.enter_context(copies[0].open(driver="GTiff")), file.name)
    except RasterioError:
        raise InputError(Message("inputs.damaged-geotiff", file.name)) from None


def _sidecars(file: File, sibling: Sibling) -> dict[str, bytes]:
    """Return the metadata, the mask and the world file, named as if the raster were a.tif."""
    name, contents = PurePath(file.name).name.removesuffix(".gz"), {}
    if metadata := sibling(f"{name}.aux.xml"):
        for _ in elements(metadata.text(), metadata.name):
            pass  # GDAL would pass over a damaged one in silence.
        contents["a.tif.aux.xml"] = metadata.text().encode()
    if mask := sibling(f"{name}.msk"):
        if not mask.content.startswith(SIGNATURES):  # GDAL would take a format that names files.
            raise InputError(Message("inputs.damaged-geotiff", mask.name))
        contents["a.tif.msk"] = mask.content
    for suffix in ("tfw", "tifw", "wld"):
        if world := sibling(f"{PurePath(name).stem}.{suffix}"):
            contents[f"a.{suffix}"] = world.content
    return {name: content for name, content in contents.items() if content}


def _read_dataset(dataset: Any, name: str) -> Raster:
    kinds = [kind.name for kind in dataset.colorinterp]
    is_colour = {"red", "green", "blue"} <= {*kinds}
    size = _BYTES_PER_PIXEL * dataset.width * dataset.height * (1 + is_colour)
    require_memory(size, Message("inputs.this-raster", name), Message("inputs.crop-raster"))
    values, notes = _band(dataset, 1), []
    if is_colour:
        colours = [_band(dataset, kinds.index(kind) + 1) for kind in ("red", "green", "blue")]
        if not all(np.array_equal(colour, values, equal_nan=True) for colour in colours):
            values = _brightness(colours, dataset)
            notes.append(Message("inputs.colour-raster", name))
    elif (bands := len(kinds) - kinds.count("alpha")) > 1:
        notes.append(Message("inputs.first-band", name, bands=bands))
    transform = np.array(dataset.transform[:6]).reshape(2, 3)
    if dataset.transform.is_identity or not np.isfinite(transform).all():
        return Raster(values, None, notes)
    crs = dataset.crs.to_wkt() if dataset.crs else ""
    return Raster(values, Footprint(name, values.shape, transform, crs), notes)


def _band(dataset: Any, number: int) -> NDArray[np.float64]:
    band = dataset.read(number, masked=True)
    is_missing = np.ma.getmaskarray(band)
    values: NDArray[np.float64] = band.data.astype(np.float64)
    is_missing |= values <= _LOWEST_VALUE
    if (no_data := dataset.nodatavals[number - 1]) is not None:  # Given a mask, GDAL ignores it.
        with np.errstate(over="ignore"):
            is_missing |= band.data == no_data
    values[is_missing] = np.nan
    values *= dataset.scales[number - 1]
    values += dataset.offsets[number - 1]
    return values


def _brightness(colours: list[NDArray[np.float64]], dataset: Any) -> NDArray[np.float64]:
    """Mix three bands. One alone at the no-data value, as in a pure red, is still a colour."""
    is_missing = np.logical_and.reduce([np.isnan(colour) for colour in colours])
    mixed = np.zeros(is_missing.shape)
    for weight, colour in zip(_LUMA, colours, strict=True):
        mixed += weight * np.nan_to_num(colour, nan=dataset.nodata or 0)
    return np.where(is_missing, np.nan, mixed.round() if dataset.dtypes[0] == "uint8" else mixed)
