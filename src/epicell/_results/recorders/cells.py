"""Each cell's history: whether it was infected, its last state and its time in each state.

The arrays are sums over the runs, which must be exact, and the dataset has their means.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd, xr
from epicell._messages import Message, option
from epicell._results.axes import ResultAxes
from epicell._results.recorders import native
from epicell._results.recorders.base import Code, Event, Outputs, Recorder, Slot, Variables
from epicell._results.recorders.mergers import Arrays, Sum
from epicell._results.recorders.native import Bytes, Indices, Longs
from epicell._results.tables import as_column, cell_labels, unused_name

_TICKS = 2**16
"""In continuous time, a stay is counted in so many parts of a step. As it is a power of two, the
stays of 10¹¹ steps still add up exactly in a float64."""


def open_histories(state: Bytes, size: int, is_infected: Bytes, was_infected: Bytes) -> None:
    """Mark the cells that start a run infected."""
    for cell in range(size):
        was_infected[cell] = is_infected[state[cell]]


def extend_histories(
    old: Bytes,
    new: Bytes,
    size: int,
    arrival: int,
    is_infected: Bytes,
    was_infected: Bytes,
    steps_in: Longs,
) -> None:
    """Add to the time spent in each state.

    A stay is its end less its start, so only the cells that change need any work.
    """
    for base in range(0, size, native.WIDTH):
        changed = native.differ(native.load(old, base), native.load(new, base))
        while changed:
            cell = base + native.lowest_bit(changed)
            changed &= changed - 1
            steps_in[old[cell] * size + cell] += arrival
            steps_in[new[cell] * size + cell] -= arrival
            was_infected[cell] |= is_infected[new[cell]]


def close_histories(
    state: Bytes,
    size: int,
    n_states: int,
    steps: int,
    was_infected: Bytes,
    steps_in: Longs,
    ends_in: Indices,
    runs_infected: Indices,
) -> None:
    """End each cell's last stay, and add its last state and whether it was ever infected."""
    for cell in range(size):
        if state[cell] < n_states:
            steps_in[state[cell] * size + cell] += steps
            ends_in[state[cell] * size + cell] += 1
            runs_infected[cell] += was_infected[cell]


class CellHistories(Recorder):
    """The histories of all cells, which only an engine with individuals can keep."""

    name = "cells"
    arrays = ("ever_infected", "ends_in", "steps_in")
    merger = Sum
    option = "cells"
    table, variable = "cells.csv", "ever_infected"

    @classmethod
    def refusal(cls, engine: str) -> Message:
        return Message("runs.no-individuals", option("cells"), engine=engine)

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        ever_infected = outcome["ever_infected"] / len(axes.runs)
        ends_in = axes.of_kept_states(outcome["ends_in"]) / len(axes.runs)
        time_in = axes.of_kept_states(outcome["steps_in"]) / len(axes.runs) * axes.step
        time_at_markers = np.column_stack([axes.at_markers(column) for column in time_in.T])
        return axes.cell_variables() | {
            "ever_infected": ("cell", ever_infected),
            "ends_in": (("cell", "state"), ends_in),
            "time_in": (("cell", "state"), time_in),
            "spot_ever_infected": ("spot", axes.at_markers(ever_infected)),
            "spot_time_in": (("spot", "state"), time_at_markers),
        }

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        columns = cell_labels(dataset) | {"ever_infected": dataset["ever_infected"].values}
        for name in ("ends_in", "time_in"):
            for k, state in enumerate(dataset["state"].values):
                columns[f"{name}_{state}"] = dataset[name].values[:, k]
        attributes = [array for array in dataset.data_vars.values() if "column" in array.attrs]
        for array in sorted(attributes, key=lambda array: array.attrs["column"]):
            columns[unused_name(array.attrs["attribute"], columns)] = as_column(array.values)
        yield pd.DataFrame(columns)

    def generate(self) -> None:
        kernel, slots, space = self.kernel, self.kernel.slots, self.kernel.space
        size, n_states = space.cells.size, kernel.n_states
        infected = [state in space.definition.infected for state in range(n_states + 1)]
        is_infected = slots.input("is_infected", infected, "uint8")
        was_infected = slots.memory("was_infected", "uint8", size)
        self._steps_in = slots.memory("steps_in", "int64", n_states * size)
        self._ends_in = slots.memory("ends_in", "uint32", n_states * size)
        self._runs_infected = slots.memory("runs_infected", "uint32", size)
        with kernel.fragment("STARTED") as code:
            code.run(open_histories, kernel.state, "size", is_infected, was_infected)
        ticks = f" * {_TICKS}" if kernel.after_event else ""
        for stage in kernel.change_stages:
            with kernel.fragment(stage) as code:
                change = kernel.other_state, kernel.state, "size", f"step{ticks or ' + 1'}"
                code.run(extend_histories, *change, is_infected, was_infected, self._steps_in)

        def add_event(code: Code, event: Event) -> None:
            now = code.let("now", f"step{ticks} + to_int({event.elapsed}{ticks} + 0.5)")
            code.line(f"{code.at(self._steps_in, f'{event.origin} * size + i')} += {now}")
            code.line(f"{code.at(self._steps_in, f'{event.target} * size + i')} -= {now}")
            code.line(f"{code.at(was_infected, 'i')} |= {code.at(is_infected, event.target)}")

        if kernel.after_event:
            kernel.after_event(add_event)
        with kernel.fragment("FINISH") as code:
            final = kernel.state, "size", n_states, code.use(kernel.steps) + ticks, was_infected
            code.run(close_histories, *final, self._steps_in, self._ends_in, self._runs_infected)

    def collect(self, outputs: Outputs, total: Callable[[Slot], NDArray[np.int64]]) -> Arrays:
        cells, n_states = self.kernel.space.cells, self.kernel.n_states

        def by_cell_and_state(slot: Slot) -> NDArray[np.int64]:
            return total(slot)[: n_states * cells.size].reshape(n_states, -1).T[cells.existing]

        steps_in = by_cell_and_state(self._steps_in)
        return {
            "ever_infected": total(self._runs_infected)[cells.existing],
            "ends_in": by_cell_and_state(self._ends_in),
            "steps_in": steps_in / _TICKS if self.kernel.after_event else steps_in,
        }
