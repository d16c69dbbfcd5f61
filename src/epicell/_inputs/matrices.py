"""A number for each pixel, from a table, an image or a GeoTIFF. NaN stands for no data."""

import io
import warnings

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.memory import need
from epicell._inputs.tables import Table

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGE_MARKS = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")


def is_picture(file: File) -> bool:
    """Tell an image or a raster from a table, by its first bytes."""
    is_bitmap = file.content[:2] == b"BM" and file.content[6:10] == bytes(4)
    return is_bitmap or file.content.startswith(_TIFF_MARKS + _IMAGE_MARKS)


def read_picture(file: File) -> NDArray[np.float64]:
    """Return a GeoTIFF's first band, or an image's brightness from 0 (black) to 255 (white)."""
    return _raster(file) if file.content.startswith(_TIFF_MARKS) else _image(file)


def table_as_matrix(table: Table) -> NDArray[np.float64]:
    """Return a table of numbers as a matrix."""
    return np.column_stack([table.numbers(k, blanks=True) for k in range(len(table.columns))])


def _image(file: File) -> NDArray[np.float64]:
    from PIL import Image

    try:
        with Image.open(io.BytesIO(file.content)) as image:
            if image.mode.startswith("I;16"):
                return np.asarray(image, np.float64) / 257
            paper = Image.new("RGBA", image.size, "white")
            flat = Image.alpha_composite(paper, image.convert("RGBA"))
            return np.asarray(flat.convert("L"), np.float64)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise InputError(f"{file.name}: the image cannot be read. Save it again as PNG.") from None


def _raster(file: File) -> NDArray[np.float64]:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{file.name}: reading a GeoTIFF needs rasterio, which comes with epicell's extra "
            "'geo'. Install it with: pip install rasterio"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.MemoryFile(file.content) as memory, memory.open(driver="GTiff") as raster:
                need(
                    40 * raster.width * raster.height,
                    f"{file.name}: this raster",
                    "Crop it, or use larger pixels.",
                )
                band = raster.read(1, masked=True).astype(np.float64)
                band = band * raster.scales[0] + raster.offsets[0]
    except rasterio.errors.RasterioError:
        raise InputError(f"{file.name}: the GeoTIFF is damaged. Download it again.") from None
    return np.asarray(band.filled(np.nan), np.float64)
