"""Datasets as NetCDF files, however large they are and however full the disk."""

import io
import math
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from epicell._results import spool

_CHUNK_BYTES = 2**19
_CHUNKS_AT_ONCE = 16


class _FailSafeFile(io.RawIOBase):
    """A file that goes on in memory after a failed write, and raises that error at `check`.

    HDF5 crashes the process if a write fails under it, as on a full disk.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._errors = file, list[OSError]()

    def _fall_back(self, error: OSError, position: int) -> None:
        self._errors.append(error)
        self._file.seek(0)
        self._file = io.BytesIO(self._file.read())
        self._file.seek(position)

    def write(self, data: Any) -> int:
        position, left = self.tell(), memoryview(data).cast("B")
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError as error:
            self._fall_back(error, position)
            self._file.write(data)
        return self.tell() - position

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self._fall_back(error, self.tell())
            return size or 0

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        memoryview(buffer)[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def check(self) -> None:
        if self._errors:
            raise self._errors[0]


def open_netcdf(path: Path) -> xr.Dataset:
    """Open a file lazily. Times stay the plain numbers that were written."""
    return xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a compressed file, with no more than a block of any large array in memory."""
    large = {
        name: array
        for name, array in dataset.data_vars.items()
        if array.nbytes > spool.MAX_HELD and array.dtype.kind in "iuf"
    }
    dataset = dataset.drop_vars(large)
    encoding = {
        name: {"zlib": True, "complevel": 1, "shuffle": True}
        for name, values in dataset.variables.items()
        if values.size > 1000 and values.dtype.kind in "iuf"
    }
    texts = {
        name: values.astype(str)
        for name, values in dataset.coords.items()
        if not values.size and values.dtype == object
    }
    with path.open("w+b", buffering=0) as file:
        stream: Any = _FailSafeFile(file)
        dataset.assign_coords(texts).to_netcdf(stream, engine="h5netcdf", encoding=encoding)
        for name, array in large.items():
            _append(stream, str(name), array)
        stream.check()


def _append(stream: _FailSafeFile, name: str, array: xr.DataArray) -> None:
    """Write a block at a time, where xarray would read the whole array at once."""
    import h5netcdf

    # Chunks follow the order in memory, so that each page of a mapped array is read once.
    shape, item = array.shape, array.dtype.itemsize
    axis = next(k for k in range(len(shape)) if item * math.prod(shape[k + 1 :]) <= _CHUNK_BYTES)
    rows = min(shape[axis], _CHUNK_BYTES // (item * math.prod(shape[axis + 1 :])))
    chunks, block = (*[1] * axis, rows, *shape[axis + 1 :]), rows * _CHUNKS_AT_ONCE
    with h5netcdf.File(stream, "a") as file:
        new_sizes = {dim: size for dim, size in array.sizes.items() if dim not in file.dimensions}
        file.dimensions.update(new_sizes)
        packing = {"chunks": chunks, "compression": "gzip", "compression_opts": 1}
        stored = file.create_variable(name, array.dims, array.dtype, shuffle=True, **packing)
        stored.attrs.update(array.attrs)
        for outer in np.ndindex(shape[:axis]):
            for first in range(0, shape[axis], block):
                stream.check()
                index = (*outer, slice(first, min(first + block, shape[axis])))
                stored[index] = array.values[index]
                spool.release_pages()
