"""What labels the arrays of a result: its runs, times, states, cells and map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model.definition import Definition
from epicell._results.datasets import transition_coordinates
from epicell._space.degrees import degrees_from, drawn_in
from epicell._space.space import Space

AXES = ("row", "col", "level", *(f"axis_{k}" for k in range(3, 16)))
"""The names of a grid's axes."""
_MAX_MARKERS_WITH_ALL_DEGREES = 400
_FOCUSES = 7
"""On a map of more markers, the impact degrees are stored as seen from only this many."""


def times_of(definition: Definition) -> NDArray[Any]:
    """Return the recorded times, as whole numbers if they are."""
    clock = definition.clock
    return clock.times.astype(np.int64) if clock.step.is_integer() else clock.times


class ResultAxes:
    """The axes of some runs of a model of rules. Cell-DEVS has a subclass.

    A map is made of markers, which a dataset calls `spot`.

    Attributes:
        step: The time that one unit of a recorded duration stands for.
        transitions: The numbers of the two states of each column of the flows.
    """

    def __init__(self, space: Space, runs: range = range(1)) -> None:
        self.space, self.runs, definition = space, runs, space.definition
        self.times, self.step = times_of(definition), definition.clock.step
        self.unit: str = definition.clock.calendar.unit
        self.states = [state.name for state in definition.states]
        self.transitions: Sequence[tuple[int, int]] = definition.transitions

    def coordinates(self) -> dict[str, Any]:
        """Return the coordinates that the dataset of any runs has."""
        pairs = [(self.states[origin], self.states[target]) for origin, target in self.transitions]
        return {
            "run": np.arange(self.runs.start, self.runs.stop),
            "t": ("t", self.times, {"unit_of_time": self.unit}),
            "state": np.array(self.states, object),
            **transition_coordinates(pairs),
        }

    def of_kept_states(self, by_state: NDArray[Any]) -> NDArray[Any]:
        """Cut a last axis of the engine's states down to `states`. Here they are the same."""
        return by_state

    def renumbered(self, states: NDArray[Any]) -> NDArray[Any]:
        """Turn the engine's numbers of states into positions in `states`."""
        return states

    def cell_variables(self) -> dict[str, Any]:
        """Return the variables that name the cells that exist."""
        labels = self.space.cells.roster.labels(self.space.cells.existing)
        return {f"cell_{name}": ("cell", values) for name, values in labels.items()}

    def map_attributes(self) -> dict[str, Any]:
        """Return what a variable by marker must say of its map."""
        return {"layout": self.space.map_layout.kind, "stride": self.space.map_layout.stride}

    def marker_variables(self) -> dict[str, Any]:
        """Return the variables that say where the markers are."""
        layout, roster = self.space.map_layout, self.space.cells.roster
        variables: dict[str, Any] = {
            f"spot_{axis}": ("spot", values) for axis, values in layout.coordinates.items()
        }
        if roster.kind not in ("grid", "population"):
            variables["spot_id"] = ("spot", roster.labels(layout.cells)["id"])
        if layout.edges is not None:
            variables["edges"] = (("edge", "end"), layout.edges.astype(np.int32))
        return variables

    def at_markers(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Given a value for each cell that exists, return each marker's own or its mean."""
        cells, layout = self.space.cells, self.space.map_layout
        if layout.of_site is None:
            return values[np.searchsorted(cells.existing, layout.cells)]
        assert cells.roster.sites is not None
        marker = layout.of_site[cells.roster.sites[cells.existing]]
        return np.asarray(np.bincount(marker, values) / np.bincount(marker), np.float64)

    def degree_variables(self) -> dict[str, Any]:
        """Return the impact degrees between markers, if they are fixed and all cells are shown."""
        cells, degrees, layout = self.space.cells, self.space.degrees, self.space.map_layout
        shows_all = layout.of_site is None and layout.stride == 1
        if not degrees or not shows_all or drawn_in(cells, degrees):
            return {}
        focus = np.arange(len(layout.cells))
        if len(focus) > _MAX_MARKERS_WITH_ALL_DEGREES:
            focus = np.linspace(0, len(focus) - 1, _FOCUSES).astype(np.int64)
        rows = [degrees_from(cells, degrees, cell)[layout.cells] for cell in layout.cells[focus]]
        return {"focus": focus, "degrees": (("focus", "spot"), np.array(rows, np.int16))}
