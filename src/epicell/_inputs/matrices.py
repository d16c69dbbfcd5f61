"""A number for each pixel, from a table, an image or a GeoTIFF. NaN stands for no data."""

import io
import warnings

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.memory import require_memory
from epicell._inputs.tables import Table
from epicell._messages import Message

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGE_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")


def is_picture(file: File) -> bool:
    """Tell an image or a raster from a table, by its first bytes."""
    is_bitmap = file.content[:2] == b"BM" and file.content[6:10] == bytes(4)
    return is_bitmap or file.content.startswith(_TIFF_SIGNATURES + _IMAGE_SIGNATURES)


def read_picture(file: File) -> NDArray[np.float64]:
    """Return a GeoTIFF's first band, or an image's brightness from 0 (black) to 255 (white)."""
    return _read_geotiff(file) if file.content.startswith(_TIFF_SIGNATURES) else _read_image(file)


def table_as_matrix(table: Table) -> NDArray[np.float64]:
    """Return a table of numbers as a matrix. A spreadsheet's error is no data, with a note."""
    for column in range(len(table.columns)) if table.marks.has_faults else ():
        formulas = [row for row, text in enumerate(table.columns[column]) if text.startswith("=")]
        table.take(formulas).require_values(column)
    errors = (row for c in table.columns for row, text in enumerate(c) if text.startswith("#"))
    if (row := min(errors, default=None)) is not None:
        table.notes.append(Message("inputs.error-as-no-data", table.place(row)))
    table = table.without_faults()
    return np.column_stack([table.numbers(k, blanks=True) for k in range(len(table.columns))])


def _read_image(file: File) -> NDArray[np.float64]:
    """Return the brightness of each pixel. What is transparent counts as white."""
    from PIL import Image

    try:
        with Image.open(io.BytesIO(file.content)) as image:
            if image.mode.startswith("I;16"):
                return np.asarray(image, np.float64) / 257
            background = Image.new("RGBA", image.size, "white")
            flat = Image.alpha_composite(background, image.convert("RGBA"))
            return np.asarray(flat.convert("L"), np.float64)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise InputError(Message("inputs.damaged-image", file.name)) from None


def _read_geotiff(file: File) -> NDArray[np.float64]:
    """Return the first band, with its scale and offset applied and NaN for its no-data value."""
    try:
        import rasterio
        from rasterio.errors import NotGeoreferencedWarning, RasterioError
    except ImportError:
        raise InputError(Message("inputs.rasterio-missing", file.name)) from None
    try:
        with (
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.MemoryFile(file.content) as memory,
            memory.open(driver="GTiff") as raster,
        ):
            subject = Message("inputs.this-raster", file.name)
            require_memory(
                40 * raster.width * raster.height, subject, Message("inputs.crop-raster")
            )
            band = raster.read(1, masked=True).astype(np.float64)
            band = band * raster.scales[0] + raster.offsets[0]
    except RasterioError:
        raise InputError(Message("inputs.damaged-geotiff", file.name)) from None
    return np.asarray(band.filled(np.nan), np.float64)
