"""The rows of a sweep's table, and the file in which Ctrl-C keeps those that are finished."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epicell._messages import Message
from epicell._results import ownership, spool, tables
from epicell._results.errors import OutageError, explain_stop, writing_to
from epicell._results.folders import write_with_sidecar

_MAX_WAITING = 100_000
"""Few enough rows that Ctrl-C has time to write them."""
_PARTIAL_FILE = "sweep-partial.csv"


def rows_of(
    points: Any, names: Any, runs: int, first: int, measures: Mapping[str, Any], period: int
) -> pd.DataFrame:
    """Return the rows from `first` on. A parameter that has a column's name gets a _ after it.

    Points that are `period` apart have the same runs.
    """
    rows = first + np.arange(len(measures["peak"]))
    parameters = {
        f"{name}_" if name in ("run", *measures) else name: points[rows // runs, k]
        for k, name in enumerate(names)
    }
    return pd.DataFrame({**parameters, "run": rows % (period * runs), **measures})


def sweep_frames(dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield sweep.csv, a block of rows at a time."""
    values = dataset["measures"].values.reshape(-1, dataset.sizes["measure"])
    points, names = dataset["points"].values, dataset["parameter"].values
    integers, period = json.loads(dataset.attrs["whole"]), dataset.attrs.get("period", 1)
    for block in spool.slices(len(values), 4 * values.nbytes):
        measures = {
            name: column.astype(np.int64 if name in integers else float)
            for name, column in zip(dataset["measure"].values, values[block].T, strict=True)
        }
        yield rows_of(points, names, dataset.sizes["run"], block.start, measures, period)


class PartialRows(contextlib.AbstractContextManager["PartialRows"]):
    """The finished rows of a sweep, which Ctrl-C or an outage writes to a folder, if given one."""

    def __init__(self, folder: Path | None) -> None:
        self._path = None if folder is None else Path(folder, _PARTIAL_FILE)
        self._waiting, self._written = list[pd.DataFrame](), 0
        self._is_checksum_stale = False

    def add(self, frame: pd.DataFrame) -> None:
        """Take the next rows."""
        self._waiting += [frame] if self._path else []
        if sum(map(len, self._waiting)) > _MAX_WAITING:
            self._write()

    def _write(self) -> None:
        assert self._path
        frames, self._waiting = self._waiting, []
        if self._written:
            with writing_to(self._path.parent):
                tables.write_csv(self._path, frames, appends=True)
        else:
            write_with_sidecar(self._path, lambda draft: tables.write_csv(draft, frames))
        self._written += sum(map(len, frames))
        self._is_checksum_stale = True

    def _update_checksum(self) -> None:
        """Write the file's checksum. That reads all the rows, so it waits until the end."""
        if self._path and self._is_checksum_stale:
            with contextlib.suppress(OSError):
                ownership.sidecar_of(self._path).write_text(ownership.sha256(self._path))
            self._is_checksum_stale = False

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        is_stopped = isinstance(error, KeyboardInterrupt | OutageError)
        if error and is_stopped and (self._waiting or self._written):
            self._write()
            self._update_checksum()
            explain_stop(error, Message("runs.sweep-stopped", runs=self._written, path=self._path))
        self._update_checksum()

    def drop(self) -> None:
        """Remove the rows that this sweep or an earlier one kept, unless they were edited."""
        if self._path and ownership.matches_sidecar(self._path):
            with contextlib.suppress(OSError):
                self._path.unlink()
                ownership.sidecar_of(self._path).unlink()
