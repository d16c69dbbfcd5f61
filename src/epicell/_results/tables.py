"""A result as CSV tables, written a few runs at a time."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.numbers import is_number
from epicell._lazy import pd, xr
from epicell._results.axes import AXES
from epicell._results.ownership import Writer
from epicell._results.spool import release_pages

_ROWS_AT_ONCE = 200_000


def escape_formula(value: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = isinstance(value, str) and re.match(r"[=+\-@\t\r]", value) and not is_number(value)
    return f"'{value}" if is_formula else value


def write_csv(path: Path, frames: Iterable[pd.DataFrame], *, appends: bool = False) -> None:
    """Write tables with the same columns as one."""
    with path.open("a" if appends else "w", encoding="utf-8", newline="") as stream:
        for k, frame in enumerate(frames):
            safe = frame.rename(columns=escape_formula)
            for column, values in safe.items():
                if not pd.api.types.is_numeric_dtype(values):
                    escaped = {value: escape_formula(value) for value in values.unique()}
                    safe[column] = values.map(escaped)
            safe.to_csv(stream, index=False, header=not (k or appends), lineterminator="\n")


def run_batches(array: xr.DataArray) -> Iterator[tuple[dict[str, Any], xr.DataArray]]:
    """Cut an array by scenario and into batches of runs. Each comes with its scenario's column.

    A run that is split into many groups is also cut by time.
    """
    times = max(1, _ROWS_AT_ONCE // array.sizes.get("group", 1))
    runs = max(1, times // array.sizes["t"])
    for scenario in array["scenario"].values if "scenario" in array.dims else [None]:
        scenario_key = {} if scenario is None else {"scenario": scenario}
        firsts = range(0, array.sizes["run"], runs), range(0, array.sizes["t"], times)
        for run, time in itertools.product(*firsts):
            part = {"run": slice(run, run + runs), "t": slice(time, time + times)}
            yield scenario_key, array.sel(scenario_key).isel(part)
            release_pages()


def as_column(values: NDArray[Any]) -> Any:
    """Return an attribute's values for a table. Whole numbers stay whole beside missing ones."""
    if values.dtype.kind != "f":
        return values
    known = values[~np.isnan(values)]
    is_whole = (np.abs(known) < 2**53).all() and (known % 1 == 0).all()
    return pd.array(values, "Int64") if is_whole else values


def axis_labels(array: xr.DataArray, name: str) -> Any:
    """Return a coordinate's values, as a table shows them."""
    return as_column(array[name].values) if name == "group" else array[name].values


def unused_name(name: str, taken: Container[str]) -> str:
    """Return a column's name, with a _ after it for as long as another column has it."""
    return unused_name(f"{name}_", taken) if name in taken else name


def csv_writer(table: pd.DataFrame) -> Writer:
    """Return what writes a table as CSV."""
    return lambda path: write_csv(path, [table])


def json_writer(data: object) -> Writer:
    """Return what writes plain data as indented JSON."""
    text = json.dumps(data, indent=2, ensure_ascii=False) + "\n"
    return lambda path: path.write_text(text, encoding="utf-8")


def as_json_data(data: dict[str, Any]) -> dict[str, Any]:
    """Return data as JSON holds it: with "infinite" for infinity, and bare text for a message."""
    return dict(json.loads(json.dumps(data), parse_constant={"Infinity": "infinite"}.get))


def cell_labels(dataset: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Return the columns that name the cells."""
    names = [name for name in ("id", *AXES) if f"cell_{name}" in dataset]
    return {name: dataset[f"cell_{name}"].values for name in names}
