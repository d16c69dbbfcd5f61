"""Save a result as a folder, and open it again."""

import contextlib
import functools
import json
from collections.abc import Collection, Mapping
from pathlib import Path

import xarray as xr

from epicell._errors import InputError
from epicell._results.datasets import FORMAT_VERSION
from epicell._results.netcdf import write_netcdf
from epicell._results.safely import Writer, write_folder

RESULT_FILE, REPORT_FILE = "result.nc", "report.html"
_DATASETS = (
    RESULT_FILE,
    "r0.nc",
    "equilibria.nc",
    "fit.nc",
    "forecast.nc",
    "backtest.nc",
    "sweep.nc",
)
_OURS = {
    f"{name}.csv"
    for name in (
        "counts",
        "flows",
        "cells",
        "changes",
        "compare",
        "r0",
        "r0_time",
        "bifurcation",
        "posterior",
        "forecast",
        "scores",
        "sweep",
    )
}


def save_dataset(
    dataset: xr.Dataset, path: Path, more: Mapping[str, Writer], inputs: Collection[Path]
) -> list[Path]:
    """Write a NetCDF file and `more` beside it, and remove what is left of the one it replaces."""
    stored, folder = (
        dataset.assign_attrs(files=json.dumps(sorted(_OURS & more.keys()))),
        path.parent,
    )
    writers: dict[str, Writer] = {**more, path.name: functools.partial(write_netcdf, stored)}
    for name in writers:
        if (folder / name).resolve() in inputs:
            raise InputError(f"{folder / name}: this is one of the inputs. Name another folder.")
    outdated = [name for name in _earlier_files(path) if (folder / name).resolve() not in inputs]
    return write_folder(folder, writers, outdated)


def _earlier_files(path: Path) -> list[str]:
    """Return the files that a result came with. Nothing else is ever removed."""
    with (
        contextlib.suppress(OSError, ValueError, KeyError),
        _opened(path) as earlier,
    ):
        return [*(_OURS & set(json.loads(earlier.attrs["files"]))), REPORT_FILE]
    return []


def _opened(path: Path) -> xr.Dataset:
    return xr.open_dataset(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)


def open_dataset(location: Path) -> xr.Dataset:
    """Read a result from its NetCDF file, or a folder's newest."""
    there = [location / name for name in _DATASETS if (location / name).is_file()]
    path = max(there, key=lambda path: path.stat().st_mtime_ns, default=location)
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
