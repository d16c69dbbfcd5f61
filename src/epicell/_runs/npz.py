"""NumPy's .npz files, with no more than a block of a large table in memory."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from epicell._engines.base import Arrays
from epicell._results import spool


def write_arrays(arrays: Arrays, path: Path) -> None:
    """Write what `numpy.savez` would, which keeps every page of a mapped array that it reads."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            array = np.asarray(values)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                if array.nbytes <= spool.MAX_HELD or not array.flags.c_contiguous:
                    npy.write_array(stream, array)
                    continue
                npy.write_array_header_1_0(stream, npy.header_data_from_array_1_0(array))
                for rows in spool.slices(len(array), array.nbytes):
                    stream.write(array[rows].tobytes())


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Read a file's arrays. A large one of several axes is kept on disk, and cannot be changed."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as stream:
                array = _read_table(stream) if member.file_size > spool.MAX_HELD else None
                if array is None:
                    stream.seek(0)
                    array = npy.read_array(stream)
            arrays[member.filename.removesuffix(".npy")] = array
    return arrays


def _read_table(stream: IO[bytes]) -> NDArray[Any] | None:
    """Read an array of numbers that has rows in blocks, or return None for any other."""
    if npy.read_magic(stream) != (1, 0):
        return None
    shape, is_fortran, dtype = npy.read_array_header_1_0(stream)
    if is_fortran or len(shape) < 2 or dtype.kind not in "iuf" or not math.prod(shape):
        return None
    row_bytes = math.prod(shape[1:]) * dtype.itemsize

    def read(rows: slice) -> NDArray[Any]:
        count = rows.stop - rows.start
        return np.frombuffer(stream.read(count * row_bytes), dtype).reshape(count, *shape[1:])

    return spool.gathered(shape[0], shape[0] * row_bytes, read)
