"""Every change of a Cell-DEVS run, as a table and as the log of classic CD++."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd, xr
from epicell._messages import Message, option
from epicell._results import spool
from epicell._results.axes import ResultAxes
from epicell._results.datasets import summary_of
from epicell._results.recorders.base import Recorder, Variables
from epicell._results.recorders.mergers import Arrays, ShownRun

_Batch = tuple[list[int], list[int], list[str], list[float]]
_ROWS_AT_ONCE = 20_000
_SPACE_ID = 2
"""In CD++, [top] is 1, the cell space is 2, and its cells follow."""
_COLUMNS = {"change_t": "int64", "change_cell": "int32", "change_value": "float64"}


class ChangeRows(NamedTuple):
    """Changes of cells' values, in the order in which they were made."""

    times: NDArray[np.int64]
    cells: NDArray[np.int32]
    values: NDArray[np.float64]


class ChangeLog:
    """A run's changes so far, which go to disk once they are many."""

    def __init__(self, *columns: NDArray[Any]) -> None:
        self._spools = {name: spool.GrowingSpool(1, dtype) for name, dtype in _COLUMNS.items()}
        self.add(columns)

    def add(self, rows: tuple[NDArray[Any], ...]) -> None:
        """Append a copy of the columns of some changes."""
        for kept, column in zip(self._spools.values(), rows, strict=True):
            for block in spool.slices(len(column), column.nbytes):
                kept.add(column[block, None].copy())

    def arrays(self) -> Arrays:
        """Return the columns, to be read only."""
        return {name: kept.array()[:, 0] for name, kept in self._spools.items()}


def _batches(dataset: xr.Dataset, separator: str, start: int = 0) -> Iterator[_Batch]:
    """Yield the times, the cells' numbers, their coordinates as text, and the values."""
    shape = summary_of(dataset)["grid"]
    columns = [dataset[name].values for name in _COLUMNS]
    pattern = separator.join(["%d"] * len(shape))
    for first in range(start, len(columns[0]), _ROWS_AT_ONCE):
        times, cells, values = (column[first : first + _ROWS_AT_ONCE] for column in columns)
        axes = [axis.tolist() for axis in np.unravel_index(cells, shape)]
        names = [pattern % position for position in zip(*axes, strict=True)]
        yield times.tolist(), cells.tolist(), names, values.tolist()
        spool.release_pages()


def table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return changes.csv, with NaN for the undefined value."""
    names = [name for _, _, batch, _ in _batches(dataset, " ") for name in batch]
    times, values = dataset["change_t"].values, dataset["change_value"].values
    return pd.DataFrame({"time_ms": times, "cell": names, "value": values})


def _write(path: Path, header: str, batches: Iterator[_Batch], line: Callable[..., str]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(header)
        for batch in batches:
            stream.writelines(map(line, *batch))


def write_log(dataset: xr.Dataset, path: Path) -> None:
    """Write the outputs. As in classic CD++, the first values are left to the model's files."""
    summary = summary_of(dataset)
    space = summary["cell_devs"]["space"].lower()

    def line(time: int, cell: int, name: str, value: float) -> str:
        seconds, rest = divmod(time, 1000)
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{rest:03}"
        shown = f"{value + 0.0:.5f}" if value == value else "?"
        return (
            f"Mensaje Y / {clock} / {space}({name})({_SPACE_ID + 1 + cell:02}) / out / "
            f"{shown:>12} para {space}({_SPACE_ID:02})\n"
        )

    _write(path, "", _batches(dataset, ",", summary["cells"]), line)


class Changes(Recorder):
    """The changes of the shown run, after a row for each cell's first value."""

    name = "changes"
    arrays = tuple(_COLUMNS)
    merger = ShownRun
    option = "changes"
    table, variable = "changes.csv", "change_value"

    @classmethod
    def refusal(cls, engine: str) -> Message:
        return Message("runs.no-changes", option("changes"))

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        return {name: ("change", outcome[name]) for name in _COLUMNS}

    @classmethod
    def write_table(cls, dataset: xr.Dataset, path: Path) -> None:
        """Values are written as CD++ reads them, with `?` for the undefined one."""

        def line(time: int, _: int, name: str, value: float) -> str:
            text = repr(value + 0.0).removesuffix(".0") if value == value else "?"
            return f"{time},{name},{text}\n"

        _write(path, "time_ms,cell,value\n", _batches(dataset, " "), line)
