"""The kinds of recorder, in the order of their variables and tables."""

from __future__ import annotations

import functools
from typing import TypeVar

from epicell._lazy import xr
from epicell._results.ownership import Writer
from epicell._results.recorders.base import Recorder
from epicell._results.recorders.cell_attributes import CellAttributes
from epicell._results.recorders.cells import CellHistories
from epicell._results.recorders.changes import Changes
from epicell._results.recorders.counts import Counts
from epicell._results.recorders.counts_by import CountsBy, FlowsBy
from epicell._results.recorders.endings import Endings
from epicell._results.recorders.flows import Flows
from epicell._results.recorders.infections import Infections
from epicell._results.recorders.measure_series import MeasureSeries
from epicell._results.recorders.observed import Observed
from epicell._results.recorders.places import Places
from epicell._results.recorders.probes import Probes
from epicell._results.recorders.snapshots import Snapshots
from epicell._results.recorders.walks import Walks

RECORDERS = [
    Counts,
    Flows,
    CountsBy,
    FlowsBy,
    Places,
    Observed,
    Walks,
    Snapshots,
    CellHistories,
    CellAttributes,
    Probes,
    Changes,
    Endings,
    MeasureSeries,
    Infections,
]
_RecorderClass = TypeVar("_RecorderClass", bound=type[Recorder])


def register(recorder: _RecorderClass) -> _RecorderClass:
    """Add a recorder from outside the package. It serves as a decorator."""
    taken = {name for other in RECORDERS for name in (other.name, *other.arrays)}
    if clashes := taken.intersection([recorder.name, *recorder.arrays]):
        raise ValueError(f"Another recorder has the name '{min(clashes)}'.")
    RECORDERS.append(recorder)
    return recorder


def table_writers(dataset: xr.Dataset) -> dict[str, Writer]:
    """Return the writer of each table of the recorders that a dataset holds, by its file's name."""
    return {
        recorder.table: functools.partial(recorder.write_table, dataset)
        for recorder in RECORDERS
        if recorder.table and recorder.variable in dataset
    }
