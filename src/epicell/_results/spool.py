"""Arrays that may be too large to hold. Those go to a nameless file, and are read in blocks."""

from __future__ import annotations

import contextlib
import math
import mmap
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._lazy import xr
from epicell._messages import Message

MAX_HELD = 2**26
"""The bytes of an array that may stay in memory."""
_BLOCK_BYTES = 2**23
_MAPS = weakref.WeakSet[mmap.mmap]()
_Runs = TypeVar("_Runs", "xr.Dataset", "xr.DataArray")


def _no_room(size: float) -> InputError:
    return InputError(Message("results.no-disk-space", tempfile.gettempdir(), size=size / 2**30))


def check_room(size: float) -> None:
    """Refuse an array of some bytes that would fit neither in memory nor on the disk."""
    if size > MAX_HELD and size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise _no_room(size)


class Spool:
    """An array that is built a few rows at a time: in memory if it is small, or else on disk."""

    def __init__(self, rows: int) -> None:
        self._rows, self._parts = rows, list[NDArray[Any]]()
        self._file: Any = None

    def add(self, part: NDArray[Any]) -> None:
        """Append some rows."""
        self._shape, self._dtype = part.shape[1:], part.dtype
        size = self._rows * math.prod(self._shape) * part.itemsize
        if self._file is None and (size <= MAX_HELD or len(part) == self._rows):
            self._parts.append(part)
            return
        try:
            if self._file is None:
                check_room(size)
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            np.ascontiguousarray(part).tofile(self._file)  # Others are written item by item.
        except OSError:
            raise _no_room(size) from None

    def array(self) -> NDArray[Any]:
        """Return all the rows, mapped from the file if they went there."""
        if self._file is None:
            return self._parts[0] if len(self._parts) == 1 else np.concatenate(self._parts)
        _MAPS.add(view := mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))
        return np.frombuffer(view, self._dtype).reshape(-1, *self._shape)


class GrowingSpool:
    """Rows whose number is not known beforehand. They go to disk once they are many."""

    def __init__(self, width: int, dtype: str) -> None:
        self._parts, self._row = list[NDArray[Any]](), np.empty((0, width), dtype)
        self._file: Any = None
        self.rows = 0

    def add(self, part: NDArray[Any]) -> None:
        """Append some rows, which must not change afterwards."""
        self._parts.append(part)
        self.rows += len(part)
        size = self.rows * self._row.shape[1] * self._row.itemsize
        if size <= MAX_HELD / 4:
            return
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            for waiting in self._parts:
                for rows in slices(len(waiting), waiting.nbytes):
                    waiting[rows].tofile(self._file)
            self._parts = []
        except OSError:
            raise _no_room(size) from None

    def array(self) -> NDArray[Any]:
        """Return the rows so far, to be read only."""
        if self._file is None:
            rows = np.concatenate([self._row, *self._parts])
            rows.flags.writeable, self._parts = False, [rows]
            return rows
        _MAPS.add(view := mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))
        return np.frombuffer(view, self._row.dtype).reshape(self.rows, -1)


def zeros(size: int, dtype: str) -> NDArray[Any]:
    """Return an array to work in, which is mapped to a file if it is large."""
    if (n_bytes := size * np.dtype(dtype).itemsize) <= MAX_HELD / 16:
        return np.zeros(size, dtype)
    try:
        with tempfile.TemporaryFile(buffering=0) as file:
            # A sparse file would be quicker, but would crash the process if the disk filled up.
            for part in slices(n_bytes, n_bytes):
                np.zeros(len(range(n_bytes)[part]), np.uint8).tofile(file)
            _MAPS.add(view := mmap.mmap(file.fileno(), 0))
    except OSError:
        raise _no_room(n_bytes) from None
    return np.frombuffer(view, dtype)


def gathered(rows: int, size: int, read: Callable[[slice], NDArray[Any]]) -> NDArray[Any]:
    """Read an array of some bytes block by block, and keep it on disk if it is large."""
    whole = Spool(rows)
    for block in slices(rows, size):
        whole.add(read(slice(*block.indices(rows))))
    return whole.array()


def release_pages() -> None:
    """Give back the pages that have been read. They are read again if need be."""
    for view in list(_MAPS):
        with contextlib.suppress(AttributeError):
            view.madvise(mmap.MADV_DONTNEED)


def slices(rows: int, size: int) -> Iterator[slice]:
    """Cut the rows of an array of some bytes into blocks."""
    step = max(1, _BLOCK_BYTES * rows // max(size, 1))
    for first in range(0, rows, step):
        yield slice(first, first + step)
        release_pages()


def _bytes(runs: xr.Dataset | xr.DataArray) -> int:
    arrays = [runs] if isinstance(runs, xr.DataArray) else runs.data_vars.values()
    return sum(array.nbytes for array in arrays if "run" in array.dims)


def blocks(runs: _Runs) -> Iterator[_Runs]:
    """Yield the runs in parts that are small enough to hold."""
    if (size := _bytes(runs)) <= MAX_HELD:
        yield runs
    else:
        yield from (runs.isel(run=rows) for rows in slices(runs.sizes["run"], size))


def by_run(runs: _Runs, value: Callable[[_Runs], Any]) -> NDArray[Any]:
    """Apply a function block by block, and join its values, whose last axis is the run."""
    return np.concatenate([np.array(value(block)) for block in blocks(runs)], axis=-1)


def first_runs(runs: _Runs) -> _Runs:
    """Return as many as can be held, for drawing. Runs are alike, so they are a fair sample."""
    return runs.isel(run=slice(max(1000, MAX_HELD * runs.sizes["run"] // max(_bytes(runs), 1))))
