"""The arrays that an engine returns, and how those of several batches of runs are merged."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from epicell._lazy import xr
from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import Recorder, Variables
from epicell._results.recorders.flows import transitions_in
from epicell._results.recorders.mergers import Merger
from epicell._results.recorders.registry import RECORDERS

_TABLES = ("counts", "flows", "split", "split_flows")


class Outcome(dict[str, NDArray[Any]]):
    """The arrays that the recorders kept of some runs, by name. A checkpoint stores them as is."""

    def __init__(self, counts: NDArray[Any], flows: NDArray[Any], **others: NDArray[Any]) -> None:
        super().__init__(counts=counts, flows=flows, **others)

    @property
    def counts(self) -> NDArray[Any]:
        """By run, time and state."""
        return self["counts"]

    @property
    def flows(self) -> NDArray[Any]:
        """By run, time and transition."""
        return self["flows"]

    @property
    def transitions(self) -> list[tuple[int, int]] | None:
        """The states of each column of the flows, if the engine keeps only those that happened."""
        return transitions_in(self) if "transitions" in self else None

    @property
    def run_bytes(self) -> int:
        """The memory that each run's counts and flows take, with those by an attribute."""
        return sum(self[name].nbytes for name in _TABLES if name in self) // len(self.counts)

    def dataset(self, axes: ResultAxes, recorders: Iterable[type[Recorder]]) -> xr.Dataset:
        """Return the variables of some recorders, as result.nc lays them out."""
        variables: Variables = {}
        for recorder in recorders:
            variables |= recorder.variables(self, axes)
        return xr.Dataset(variables, axes.coordinates())


class OutcomeMerger:
    """Puts the outcomes of consecutive batches together, each array as its recorder says.

    `expected_runs` lets large arrays go to disk. With 0, all are held in memory.
    """

    def __init__(self, expected_runs: int = 0) -> None:
        self._expected_runs, self.runs = expected_runs, 0
        self._mergers: dict[type[Recorder], Merger] = {}

    def add(self, outcome: Outcome) -> None:
        """Take the next batch."""
        self.runs += len(outcome.counts)
        for recorder in RECORDERS:
            if arrays := {name: outcome[name] for name in recorder.arrays if name in outcome}:
                if recorder not in self._mergers:
                    self._mergers[recorder] = recorder.merger(self._expected_runs)
                self._mergers[recorder].add(arrays)

    def outcome(self) -> Outcome:
        """Return all the runs that were added, of which there must be some."""
        parts = (merger.merged() for merger in self._mergers.values())
        return Outcome(**{name: array for part in parts for name, array in part.items()})


def merge_outcomes(outcomes: Iterable[Outcome], expected_runs: int = 0) -> Outcome:
    """Return consecutive batches as one outcome."""
    merger = OutcomeMerger(expected_runs)
    for outcome in outcomes:
        merger.add(outcome)
    return merger.outcome()
