"""Save a result as a folder, and open it again."""

import contextlib
import functools
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._messages import Message
from epicell._results import existing, ownership, spool, transaction
from epicell._results.datasets import FORMAT_VERSION
from epicell._results.errors import writing_to
from epicell._results.existing import REPORT_FILE, TablesOf
from epicell._results.folders import Writer, is_input, write_folder
from epicell._results.locks import claim_folder
from epicell._results.netcdf import open_netcdf, write_netcdf
from epicell._results.recorders.changes import Changes
from epicell._results.recorders.infection_table import LOG, OPEN_CASES
from epicell._results.recorders.registry import RECORDERS

RESULT_FILE = "result.nc"
_OTHER_KINDS = (
    "r0",
    "equilibria",
    "fit",
    "forecast",
    "backtest",
    "sweep",
    "optimisation",
    "rt",
    "nowcast",
)
_DATASETS = (RESULT_FILE, *(f"{kind}.nc" for kind in _OTHER_KINDS))
_ANALYSES = (
    "compare",
    "r0",
    "r0_places",
    "r0_time",
    "rt",
    "bifurcation",
    "posterior",
    "forecast",
    "nowcast",
    "scores",
    "forecast_scores",
    "sweep",
    "sensitivity",
    "plans",
)


def _known_tables() -> set[str]:
    """Return the names of the tables that a result can have."""
    return {f"{name}.csv" for name in _ANALYSES} | {kind.table for kind in RECORDERS if kind.table}


def save_dataset(
    dataset: xr.Dataset,
    path: Path,
    tables: Mapping[str, Writer],
    report: Writer | None,
    inputs: Collection[Path],
    tables_of: TablesOf,
) -> list[Path]:
    """Write a NetCDF file with its tables and report, in place of the result of that name.

    `tables_of` gives the tables of an earlier result, which is how the oldest are recognised.
    """
    folder, checksums = path.parent, dict[str, str]()

    def write_table(name: str, draft: Path) -> None:
        tables[name](draft)
        checksums[name] = ownership.sha256(draft)

    def write_dataset(draft: Path) -> None:
        listed = {"files": sorted(_known_tables() & tables.keys()), existing.CHECKSUMS: checksums}
        write_netcdf(dataset.assign_attrs({k: json.dumps(v) for k, v in listed.items()}), draft)

    writers: dict[str, Writer] = {name: functools.partial(write_table, name) for name in tables}
    writers |= {REPORT_FILE: ownership.with_trailer(report)} if report else {}
    writers[path.name] = ownership.with_trailer(write_dataset)  # Last, for the checksums.
    for name in writers:
        if is_input(folder / name, inputs):
            raise InputError(Message("results.would-replace-input", folder / name))
    # In this order, two saves take turns, and only a command that is at work is a reason to refuse.
    with writing_to(folder), transaction.sole_writer(folder), claim_folder(folder):
        outdated = [name for name in _earlier_files(path) if not is_input(folder / name, inputs)]
        return _write(folder, writers, outdated, tables_of)


def save_report(folder: Path, report: Writer, tables_of: TablesOf) -> Path:
    """Replace only the report of a saved result."""
    with writing_to(folder), transaction.sole_writer(folder), claim_folder(folder):
        return _write(folder, {REPORT_FILE: ownership.with_trailer(report)}, [], tables_of)[0]


def _write(
    folder: Path, writers: Mapping[str, Writer], outdated: list[str], tables_of: TablesOf
) -> list[Path]:
    datasets = [folder / name for name in _DATASETS]
    is_ours = functools.partial(existing.is_unchanged, datasets=datasets, tables_of=tables_of)
    return write_folder(folder, writers, outdated, is_ours=is_ours)


def _earlier_files(path: Path) -> list[str]:
    """Return the files that a result came with. Nothing else is ever removed."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        tables = _known_tables() & set(json.loads(existing.attributes(path)["files"]))
        return [*tables, *[REPORT_FILE] * existing.looks_like_report(path.with_name(REPORT_FILE))]
    return []


def _loaded(stored: xr.Dataset) -> xr.Dataset:
    """Read all of a file, but put its large tables and logs on disk, where its runs had them."""
    for name, array in stored.variables.items():
        if _is_streamed(str(name), array):
            array.data = _in_blocks(array)
    return stored.load()


def _is_streamed(name: str, array: xr.Variable) -> bool:
    if array.nbytes <= spool.MAX_HELD or array.dtype.kind not in "iuf":
        return False
    if name in (LOG, OPEN_CASES, *Changes.arrays):
        return True
    # The chunks of an older file may span all the runs, and would be unpacked for each block.
    chunk_rows = (array.encoding.get("chunksizes") or [1])[0]
    is_in_rows = (chunk_rows - 1) * array.nbytes / len(array) <= spool.MAX_HELD / 2
    return "run" in array.dims[:2] and array.ndim > 2 and is_in_rows


def _in_blocks(array: xr.Variable) -> NDArray[Any]:
    return spool.gathered(len(array), array.nbytes, lambda rows: array[rows].values)


def open_dataset(location: Path) -> xr.Dataset:
    """Read a result from its NetCDF file, or a folder's newest."""
    transaction.recover(location if location.is_dir() else location.parent)
    candidates = [location / name for name in _DATASETS if (location / name).is_file()]
    path = max(candidates, key=lambda path: path.stat().st_mtime_ns, default=location)
    if not path.is_file():
        raise InputError(Message("results.no-result", location))
    try:
        with open_netcdf(path) as stored:
            dataset = _loaded(stored)
        version = int(dataset.attrs["format_version"])
    except InputError:  # The disk has no room for what is streamed.
        raise
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(Message("results.damaged", path)) from None
    if version > FORMAT_VERSION:
        raise InputError(Message("results.too-new", path, version=version, newest=FORMAT_VERSION))
    return dataset
