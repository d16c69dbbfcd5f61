"""The number of cells that make each transition, by run and by the time at which they arrive."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd, xr
from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import Recorder, Variables
from epicell._results.recorders.mergers import Arrays, ByRun
from epicell._results.recorders.native import Longs
from epicell._results.tables import axis_labels, run_batches
from epicell._results.widening import WideningSpool

_MAX_STATES = 256


def add_flows(
    moved: Longs, threads: int, stride: int, pairs: Longs, n_pairs: int, totals: Longs, row: Longs
) -> None:
    """Add what each thread moved to the step's flows and to the totals."""
    for thread in range(threads):
        for k in range(n_pairs):
            cells = moved[thread * stride + k]
            moved[thread * stride + k] = 0
            row[k] += cells
            totals[pairs[2 * k]] -= cells
            totals[pairs[2 * k + 1]] += cells


def transitions_in(outcome: Arrays) -> list[tuple[int, int]]:
    """Return the two states of each column of the flows of an engine that lists them."""
    return [(origin, target) for origin, target in outcome["transitions"].tolist()]


def widened(columns: Sequence[Any], values: NDArray[Any], wider: Sequence[Any]) -> NDArray[Any]:
    """Return an array whose last axis has some labelled columns, with zeros for those it lacks."""
    if list(columns) == list(wider):
        return values
    places = {label: k for k, label in enumerate(wider)}
    filled = np.zeros((*values.shape[:-1], len(wider)), values.dtype)
    filled[..., [places[label] for label in columns]] = values
    return filled


def flow_frames(flows: xr.DataArray, headers: Mapping[str, str]) -> Iterator[pd.DataFrame]:
    """Yield a row wherever a cell moved. Each axis has a column, which `headers` may rename."""
    for scenario, batch in run_batches(flows):
        *others, transition = moved = np.nonzero(batch.values)
        indices = dict(zip(map(str, batch.dims), others, strict=False))
        indices |= {"from": transition, "to": transition}
        columns = {headers.get(n, n): axis_labels(batch, n)[index] for n, index in indices.items()}
        yield pd.DataFrame(scenario | columns | {"cells": batch.values[moved]})


class _FlowMerger(ByRun):
    """Batches that list their own transitions are widened to those of all."""

    def __init__(self, runs: int) -> None:
        super().__init__(runs)
        self._listed: WideningSpool | None = None

    def add(self, arrays: Arrays) -> None:
        if "transitions" in arrays:
            origins, targets = arrays["transitions"].reshape(-1, 2).T
            self._listed = self._listed or WideningSpool(self.runs)
            self._listed.add(origins * _MAX_STATES + targets, arrays["flows"])
        else:
            super().add(arrays)

    def merged(self) -> Arrays:
        if not self._listed:
            return super().merged()
        pairs = np.column_stack(np.divmod(self._listed.labels, _MAX_STATES))
        return {"flows": self._listed.array(), "transitions": pairs}


class Flows(Recorder):
    """The flows, which every engine keeps. One that cannot foresee `transitions` lists them."""

    name = "flows"
    arrays = ("flows", "transitions")
    merger = _FlowMerger
    is_core = True
    table, variable = "flows.csv", "flows"

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        return {"flows": (("run", "t", "transition"), outcome["flows"])}

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        return flow_frames(dataset["flows"], {})

    def generate(self) -> None:
        """This code also keeps the kernel's totals up to date, so no kernel can do without it."""
        kernel, transitions = self.kernel, self.kernel.space.definition.transitions
        flows = self.series("flows", "int64", n_pairs := len(transitions))
        pairs = kernel.slots.input("pairs", transitions, "int64")
        for stage in ("COMMIT_MOVE", "COMMIT_STEP"):
            with kernel.fragment(stage) as code:
                row = self.row(code, flows, "step + 1", n_pairs)
                code.run(add_flows, *kernel.moved, pairs, n_pairs, kernel.totals, row)
