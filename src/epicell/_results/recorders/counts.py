"""The number of cells in each state, by run and time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from epicell._lazy import pd, xr
from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import RECORDED_TIMES, Recorder, Variables
from epicell._results.recorders.mergers import Arrays
from epicell._results.recorders.native import Longs
from epicell._results.tables import axis_labels, run_batches


def copy_totals(totals: Longs, n_states: int, row: Longs) -> None:
    for state in range(n_states):
        row[state] = totals[state]


def count_frames(counts: xr.DataArray, headers: Mapping[str, str]) -> Iterator[pd.DataFrame]:
    """Yield a column for each state, after one for each other axis, which `headers` may rename."""
    for scenario, batch in run_batches(counts):
        dims = list(map(str, batch.dims[:-1]))
        indices = zip(dims, np.indices(batch.shape[:-1]).reshape(len(dims), -1), strict=True)
        columns = {headers.get(dim, dim): axis_labels(batch, dim)[index] for dim, index in indices}
        for k, state in enumerate(batch["state"].values):
            columns[state] = batch.values[..., k].ravel()
        yield pd.DataFrame(scenario | columns)


class Counts(Recorder):
    """The counts by state, which every engine keeps. Those of equations are real numbers."""

    name = "counts"
    arrays = ("counts",)
    is_core = True
    table, variable = "counts.csv", "counts"

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        return {"counts": (("run", "t", "state"), axes.of_kept_states(outcome["counts"]))}

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        return count_frames(dataset["counts"], {})

    def generate(self) -> None:
        kernel = self.kernel
        counts = self.series("counts", "int64", kernel.n_states)
        for stage, time in RECORDED_TIMES.items():
            with kernel.fragment(stage) as code:
                row = self.row(code, counts, time, kernel.n_states)
                code.run(copy_totals, kernel.totals, kernel.n_states, row)
