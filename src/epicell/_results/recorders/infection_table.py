"""The log of infections as a dataset holds it, and as the table infections.csv."""

from __future__ import annotations

import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd, xr
from epicell._results import spool
from epicell._results.axes import ResultAxes
from epicell._results.recorders import infection_log as log
from epicell._results.recorders.base import Variables
from epicell._results.recorders.mergers import Arrays
from epicell._results.tables import escape_formula

LOG, OPEN_CASES = "infection_log", "open_cases"
"""The variables that may be too large to hold."""
_COLUMNS = ("time", "cell", "source", "layer", "generation", "parent", "state")
_EARLY = "ticks early"


def log_variables(outcome: Arrays, axes: ResultAxes, vectors: frozenset[int]) -> Variables:
    """Return the variables of a log, whose large arrays are not copied."""
    groups = outcome["infection_groups"].tolist()
    columns = [*_COLUMNS, *(f"susceptible in {name}" for name in groups), _EARLY]
    lists = {
        "columns": columns[: outcome["infection_rows"].shape[1]],
        "layers": outcome["infection_layers"].tolist(),
        "groups": groups,
        "vectors": sorted(vectors),
    }
    attrs = {name: json.dumps(values) for name, values in lists.items()}
    variables = {
        LOG: (("infection", "infection_column"), outcome["infection_rows"], attrs),
        "infection_counts": ("run", outcome["infection_counts"]),
        OPEN_CASES: ("open_case", outcome["open_cases"]),
        "open_counts": ("run", outcome["open_counts"]),
    }
    if (roster := axes.space.cells.roster).ids is not None:
        variables["infection_ids"] = ("cell_number", roster.labels(np.arange(roster.size))["id"])
    return variables


def _starts(counts: xr.DataArray) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(counts.values, dtype=np.int64)])


def _owners(starts: NDArray[np.int64], rows: slice) -> NDArray[np.int64]:
    """Return the position of the run of each of some rows, given where the runs start."""
    counts = np.diff(starts.clip(rows.start, rows.stop))
    return np.repeat(np.arange(len(counts)), counts)


class StoredLog:
    """Reads the log in a dataset, a block at a time. Rows are numbered across all the runs.

    Attributes:
        rows: It has the columns of `infection_log`.
        starts: The first row of each run, and then the number of rows.
        layers: The name of each number in the column LAYER.
        groups: The layers that have the columns from FIRST_GROUP on.
        vectors: The numbers of the infected states that are not people.
        is_continuous: Whether infections come between the recorded times.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset, attrs = dataset, dataset[LOG].attrs
        self.rows: NDArray[np.int32] = dataset[LOG].values
        self.times, self.starts = dataset["t"].values, _starts(dataset["infection_counts"])
        self.layers: list[str] = json.loads(attrs["layers"])
        self.groups: list[str] = json.loads(attrs["groups"])
        self.vectors: list[int] = json.loads(attrs["vectors"])
        self.is_continuous = _EARLY in json.loads(attrs["columns"])

    def steps_to(self, rows: slice | NDArray[np.int64]) -> NDArray[Any]:
        """Return the steps from time 0 to some infections. In continuous time few are whole."""
        steps = self.rows[rows, log.TIME]
        return steps - self.rows[rows, -1] / log.TICKS if self.is_continuous else steps

    def arrivals(self, rows: slice | NDArray[np.int64]) -> NDArray[Any]:
        """Return the times of some infections."""
        if not self.is_continuous:
            return np.asarray(self.times[self.rows[rows, log.TIME]])
        return np.asarray(np.interp(self.steps_to(rows), np.arange(len(self.times)), self.times))

    def blocks(self, runs: range | None = None) -> Iterator[slice]:
        """Cut the rows of some runs, or of all, into parts that are small enough to hold."""
        first, last = self.starts[[runs.start, runs.stop] if runs else [0, -1]].tolist()
        for part in spool.slices(last - first, self.rows[first:last].nbytes):
            yield slice(first + part.start, min(first + part.stop, last))

    def runs_of(self, block: slice) -> NDArray[np.int64]:
        """Return the position of each row's run."""
        return _owners(self.starts, block)

    def open_rows(self) -> Iterator[NDArray[np.int64]]:
        """Yield the rows of the cases that could still infect when their run ended."""
        cases, starts = self.dataset[OPEN_CASES].values, _starts(self.dataset["open_counts"])
        for part in spool.slices(len(cases), self.rows.strides[0] * len(cases)):
            yield self.starts[_owners(starts, part)] + cases[part]

    @functools.cached_property
    def ids(self) -> NDArray[Any] | None:
        """The cells' ids, unless those are their numbers."""
        return self.dataset["infection_ids"].values if "infection_ids" in self.dataset else None

    def _columns(self, block: slice) -> dict[str, NDArray[Any]]:
        """Return the table's columns, with numbers for cells and layers, and -1 for none."""
        rows = self.rows[block]
        return {
            "run": self.dataset["run"].values[self.runs_of(block)],
            "t": self.arrivals(block),
            "cell": rows[:, log.CELL],
            "source": rows[:, log.SOURCE],
            "layer": rows[:, log.LAYER],
            "generation": rows[:, log.GENERATION],
        }

    def frame(self) -> pd.DataFrame:
        """Return the whole table."""
        columns: dict[str, Any] = self._columns(slice(0, len(self.rows)))
        cells, sources = (columns[name].astype(np.int64) for name in ("cell", "source"))
        if self.ids is None:
            columns |= {"cell": cells, "source": pd.arrays.IntegerArray(sources, sources < 0)}
        else:
            columns |= {"cell": self.ids[cells], "source": np.append(self.ids, [None])[sources]}
        columns["layer"] = pd.Categorical.from_codes(columns["layer"], pd.Index(self.layers))
        return pd.DataFrame(columns)

    def write_csv(self, path: Path) -> None:
        """Write the table with Polars, which is many times quicker than pandas."""
        import polars as pl

        def texts(names: Any) -> pl.Series:
            return pl.Series([escape_formula(name) for name in names], dtype=pl.String)

        names = {"layer": texts(self.layers)}
        if self.ids is not None:
            names |= dict.fromkeys(("cell", "source"), texts(self.ids.tolist()))
        with path.open("wb") as stream:
            stream.write(",".join(self._columns(slice(0, 0))).encode() + b"\n")
            for block in self.blocks():
                frame = pl.DataFrame(self._columns(block)).with_columns(
                    pl.when(pl.col(name) >= 0).then(pl.col(name)) for name in ("source", "layer")
                )
                frame = frame.with_columns(v.gather(frame[k]).alias(k) for k, v in names.items())
                # Python's own write raises the error that says why, as on a full disk.
                stream.write(frame.write_csv(include_header=False).encode())
