"""Save a result as a folder, and open it again."""

import contextlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path

import xarray as xr

from epicell._errors import InputError
from epicell._results import tables
from epicell._results.datasets import FORMAT_VERSION
from epicell._results.safely import Writer, write_folder

RESULT_FILE, REPORT_FILE = "result.nc", "report.html"
_OURS = {"counts.csv", "flows.csv", "cells.csv", "compare.csv"}


def save_dataset(
    dataset: xr.Dataset, folder: Path, more: Mapping[str, Writer], inputs: Collection[Path]
) -> list[Path]:
    """Write the tables, result.nc and `more`, and remove what is left of an earlier result."""
    writers: dict[str, Writer] = {
        "counts.csv": lambda path: tables.write_csv(path, tables.count_frames(dataset)),
        "flows.csv": lambda path: tables.write_csv(path, tables.flow_frames(dataset)),
    }
    if "ever_infected" in dataset:
        writers["cells.csv"] = lambda path: tables.write_csv(path, [tables.cell_frame(dataset)])
    writers |= more
    stored = dataset.assign_attrs(files=json.dumps(sorted(_OURS & writers.keys())))
    writers[RESULT_FILE] = lambda path: _write_netcdf(stored, path)
    for name in writers:
        if (folder / name).resolve() in inputs:
            raise InputError(f"{folder / name}: the model reads this file. Name another folder.")
    outdated = [name for name in _earlier_files(folder) if (folder / name).resolve() not in inputs]
    return write_folder(folder, writers, outdated)


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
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
    dataset.assign_coords(texts).to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _earlier_files(folder: Path) -> list[str]:
    """Return the files that the result in a folder came with. Nothing else is ever removed."""
    with (
        contextlib.suppress(OSError, ValueError, KeyError),
        _opened(folder / RESULT_FILE) as earlier,
    ):
        return [*(_OURS & set(json.loads(earlier.attrs["files"]))), REPORT_FILE]
    return []


def _opened(path: Path) -> xr.Dataset:
    return xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)


def open_dataset(location: Path) -> xr.Dataset:
    """Read a result from its folder, or from its result.nc."""
    path = location / RESULT_FILE if location.is_dir() else location
    if not path.is_file():
        raise InputError(
            f"{location}: there is no result here. Name a folder that 'epicell run' wrote."
        )
    try:
        with _opened(path) as stored:
            dataset = stored.load()
        version = int(dataset.attrs["format_version"])
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            f"{path}: this is damaged, or not a result of epicell. Run the model again."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: this result has format {version}, and this epicell reads up to "
            f"{FORMAT_VERSION}. "
            "Upgrade epicell."
        )
    return dataset
