"""Esri's ASCII grids (.asc): a few lines of keys and values, and then the pixels."""

import re

import numpy as np

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.memory import require_memory
from epicell._inputs.rasters import Footprint, Raster
from epicell._messages import Message

_START = re.compile(rb"(\xef\xbb\xbf)?\s*n(col|row)s[ \t]+\d+\s+n(col|row)s[ \t]", re.I)
_HEADER = re.compile(
    r"(\s*(ncols|nrows|[xy]ll(corner|center)|cellsize|d[xy]|nodata_value)\s+\S+)*", re.I
)
_MEMORY_PER_BYTE = 40
_DEFAULT_NO_DATA = -9999.0


def is_ascii_grid(file: File) -> bool:
    return _START.match(file.content) is not None


def read_ascii_grid(file: File) -> Raster:
    """Read a grid. Its rows may be wrapped, and its numbers may have decimal commas."""
    subject = Message("inputs.this-raster", file.name)
    require_memory(_MEMORY_PER_BYTE * len(file.content), subject, Message("inputs.crop-raster"))
    text = file.text().replace(",", ".")
    end = header.end() if (header := _HEADER.match(text)) else 0
    words = text[:end].lower().split()
    try:
        keys = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        shape = int(keys["nrows"]), int(keys["ncols"])
        values = np.array(text[end:].split(), np.float64).reshape(shape)
        width, height = (keys.get(key) or keys["cellsize"] for key in ("dx", "dy"))
        left = keys["xllcorner"] if "xllcorner" in keys else keys["xllcenter"] - width / 2
        bottom = keys["yllcorner"] if "yllcorner" in keys else keys["yllcenter"] - height / 2
        transform = np.asarray_chkfinite(
            [[width, 0, left], [0, -height, bottom + shape[0] * height]]
        )
    except (KeyError, ValueError, OverflowError):
        raise InputError(Message("inputs.damaged-ascii-grid", file.name)) from None
    # The header and the pixels may give a float32 to different numbers of digits.
    values[np.isclose(values, keys.get("nodata_value", _DEFAULT_NO_DATA), 1e-6, 0)] = np.nan
    return Raster(values, Footprint(file.name, shape, transform))
