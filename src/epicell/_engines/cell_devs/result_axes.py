"""What labels the result of a Cell-DEVS model: the classes of values that it used, and its map."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.cell_devs.plan import Plan
from epicell._results import spool
from epicell._results.axes import AXES, ResultAxes
from epicell._results.outcome import Outcome

if TYPE_CHECKING:
    from epicell._cdpp.space import CellSpace

_MAX_MARKERS_IN_PLANE = 65_536
_MAX_MARKERS = 131_072
_MAX_SLICES = 256
_LONGEST_SIDE = 2000


def map_strides(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the stride of the map along the first two axes, and that through the slices."""
    slices, stride = math.prod(shape[2:]), max(1, max(shape[:2]) // _LONGEST_SIDE)
    slice_stride = math.ceil(slices / _MAX_SLICES)
    limit = min(_MAX_MARKERS_IN_PLANE, _MAX_MARKERS // math.ceil(slices / slice_stride))
    while math.ceil(shape[0] / stride) * math.ceil(shape[1] / stride) > limit:
        stride += 1
    return stride, slice_stride


def on_map(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """Return a view of the values of the cells that the map shows, by row, column and slice."""
    stride, slice_stride = map_strides(shape)
    return values.reshape(*shape[:2], -1)[::stride, ::stride, ::slice_stride]


def kept_classes(plan: Plan, outcomes: Sequence[Outcome]) -> list[int]:
    """Return the classes that become states: each single value, and each band that was used."""
    kept = {*range(len(plan.states.values))}
    for outcome in outcomes:
        for runs in spool.slices(len(outcome.counts), outcome.counts.nbytes):
            kept.update(np.flatnonzero(outcome.counts[runs, 0].any(axis=0)).tolist())
        kept.update(number for pair in outcome.transitions or () for number in pair)
    return sorted(kept)


class CellDevsAxes(ResultAxes):
    """The axes of a Cell-DEVS result: the `kept` classes as states, and time in milliseconds."""

    def __init__(
        self, space: "CellSpace", plan: Plan, outcome: Outcome, first_run: int, kept: list[int]
    ) -> None:
        self._shape, self._kept = space.shape, kept
        self.runs = range(first_run, first_run + len(outcome.counts))
        self.times, self.step, self.unit = plan.times.values, 1, space.metadata.unit
        self.states = [plan.states.all_names[k] for k in kept]
        self.transitions = [(kept.index(a), kept.index(b)) for a, b in outcome.transitions or ()]

    def of_kept_states(self, by_state: NDArray[Any]) -> NDArray[Any]:
        first, last = self._kept[0], self._kept[-1]
        if last - first < len(self._kept):
            return by_state[..., first : last + 1]
        size = by_state.nbytes
        return spool.gathered(len(by_state), size, lambda rows: by_state[rows][..., self._kept])

    def renumbered(self, states: NDArray[Any]) -> NDArray[Any]:
        if self._kept[-1] < len(self._kept):
            return states
        positions = np.searchsorted(self._kept, range(self._kept[-1] + 1)).astype(np.uint8)
        return np.asarray(positions[states])

    def cell_variables(self) -> dict[str, Any]:
        positions = zip(AXES, np.indices(self._shape, np.int32), strict=False)
        return {f"cell_{name}": ("cell", axis.ravel()) for name, axis in positions}

    def map_attributes(self) -> dict[str, Any]:
        return {"layout": "grid", "stride": map_strides(self._shape)[0]}

    def marker_variables(self) -> dict[str, Any]:
        shape, (stride, slice_stride) = self._shape, map_strides(self._shape)
        shown = on_map(np.empty(shape, np.bool_), shape).shape
        row, col, level = (axis.ravel() for axis in np.indices(shown, np.int32))
        variables = {"spot_row": ("spot", row * stride), "spot_col": ("spot", col * stride)}
        if len(shape) > 2:
            slices = range(0, math.prod(shape[2:]), slice_stride)
            from epicell._cdpp.grammar import format_position  # It loads the parser.

            names = [format_position(["·", "·", *np.unravel_index(k, shape[2:])]) for k in slices]
            variables["spot_level"] = ("spot", level)
            variables["slice_name"] = ("slice", np.array(names, object))
        return variables

    def at_markers(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return on_map(values, self._shape).flatten()

    def degree_variables(self) -> dict[str, Any]:
        return {}
