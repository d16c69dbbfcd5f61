"""A number for each pixel, from a table, an image or a GeoTIFF. NaN stands for no data."""

import io
import re

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs import geotiff
from epicell._inputs.ascii_grid import is_ascii_grid, read_ascii_grid
from epicell._inputs.files import File
from epicell._inputs.rasters import Raster
from epicell._inputs.tables import Table
from epicell._messages import Message

_IMAGE_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")
_DOTTED_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def read_raster(file: File, sibling: geotiff.Sibling) -> Raster | None:
    """Return the pixels of a TIFF, an ASCII grid or an image, or None for any other file."""
    if file.content.startswith(geotiff.SIGNATURES):
        return geotiff.read_geotiff(file, sibling).north_up()
    if is_ascii_grid(file):
        return read_ascii_grid(file).north_up()
    is_bitmap = file.content[:2] == b"BM" and file.content[6:10] == bytes(4)
    if is_bitmap or file.content.startswith(_IMAGE_SIGNATURES):
        return Raster(_read_image(file))
    return None


def table_as_matrix(table: Table, *, has_counts: bool = False) -> NDArray[np.float64]:
    """Return a table of numbers as a matrix. A spreadsheet's error is no data, with a note."""
    for column in range(len(table.columns)) if table.marks.has_faults else ():
        formulas = [row for row, text in enumerate(table.columns[column]) if text.startswith("=")]
        table.take(formulas).require_values(column)
    errors = (row for c in table.columns for row, text in enumerate(c) if text.startswith("#"))
    if (row := min(errors, default=None)) is not None:
        table.notes.append(Message("inputs.error-as-no-data", table.place(row)))
    table = table.without_faults()
    _check_thousands(table, has_counts)
    return np.column_stack([table.numbers(k, blanks=True) for k in range(len(table.columns))])


def _check_thousands(table: Table, has_counts: bool) -> None:
    """Ask for the decimal mark if every point in a matrix may as well part thousands.

    Beside whole numbers, 1.204 is doubtful as a count, and 2.350 as anything: a writer that leaves
    the zeros off 15.000 would leave this one off too.
    """
    if table.user_decimal_mark or not table.delimiter:
        return
    dotted: dict[str, int] = {}
    has_whole = False
    for k, column in enumerate(table.columns):
        for text in column.labels:
            if _DOTTED_THOUSANDS.fullmatch(text):
                dotted.setdefault(text, k)
            elif re.search(r"[.,]\d|\d{4}", text):  # It shows which mark the file has.
                return
            else:
                has_whole |= text.isdecimal() and text != "0"
    if not (doubtful := [text for text in dotted if has_counts or text.endswith("0")]):
        return
    text = doubtful[0]
    row = table.columns[dotted[text]].index(text)
    if has_whole and table.delimiter != ",":  # Where points part thousands, commas part no fields.
        raise table.error(row, Message("inputs.decimal-key-needed", text=text))
    if has_counts:
        table.notes.append(Message("inputs.read-as-decimal", table.place(row), text=text))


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
