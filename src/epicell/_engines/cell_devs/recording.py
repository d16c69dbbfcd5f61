"""Make one run, and keep its counts, its pictures and whatever else is wanted."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.cell_devs.machine import Compiled, Ending, Machine
from epicell._engines.cell_devs.scales import States, Survey, Times
from epicell._engines.native import cache, census
from epicell._results.outcome import Changes

_MOST_PICTURES = 201
_MOST_IN_PLANE, _MOST_SPOTS, _MOST_SLICES = 65_536, 131_072, 256


@dataclass(frozen=True)
class Plan:
    """What to run and record. `known` is what the states and the times were chosen from."""

    seed: int
    until: int | None
    known: Survey
    states: States
    times: Times
    histories: bool
    changes: bool

    @property
    def pictured(self) -> NDArray[np.int64]:
        """The rows of the counts that also have a picture."""
        last = len(self.times.values) - 1
        return np.append(np.arange(0, last, math.ceil(last / (_MOST_PICTURES - 1)) or 1), last)


@dataclass(frozen=True)
class Record:
    """`flows` is by pair of classes and then by time. `history` is by cell and by class."""

    ending: Ending
    survey: Survey
    first: NDArray[np.int64]
    flows: dict[tuple[int, int], NDArray[np.int64]]
    pictures: NDArray[np.uint8] | None
    changes: Changes | None
    history: dict[str, NDArray[Any]]


def shown_spots(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the stride of the map along the first two axes, and that through the slices."""
    slices, stride = math.prod(shape[2:]), max(1, max(shape[:2]) // 2000)
    skip = math.ceil(slices / _MOST_SLICES)
    most = min(_MOST_IN_PLANE, _MOST_SPOTS // math.ceil(slices / skip))
    while math.ceil(shape[0] / stride) * math.ceil(shape[1] / stride) > most:
        stride += 1
    return stride, skip


class _Census:
    def __init__(self, initial: NDArray[np.float64], plan: Plan) -> None:
        self.classes, size = len(plan.states.names) + 1, len(initial)
        self.state, self.seen = np.empty(size, np.uint8), np.zeros(self.classes**2, np.uint8)
        self.flows = np.zeros((self.classes**2, len(plan.times.values)), np.int64)
        typical = plan.states.values or [math.inf] * len(plan.states.names)
        self.arrays: dict[int, NDArray[Any]] = {
            census.EDGES: np.array(plan.states.edges, np.float64),
            census.TYPICAL: np.array([*typical, math.nan]),
            census.STATE: self.state,
            census.FLOWS: self.flows,
            census.SEEN: self.seen,
        }
        if plan.histories:
            self.arrays[census.SINCE] = np.zeros(size, np.int64)
            self.arrays[census.SPENT] = np.zeros((size, self.classes), np.int64)
            self.arrays[census.VISITED] = np.zeros((size, self.classes), np.uint8)
        self.frame = np.zeros(census.SLOTS, np.int64)
        self.frame[list(self.arrays)] = [array.ctypes.data for array in self.arrays.values()]
        self.frame[[census.CLASSES, census.STEP]] = self.classes, plan.times.step
        self.frame[census.TIMES] = self.flows.shape[1]
        self._address, self._tally = (
            self.frame.ctypes.data,
            cache.callable_routine("census", "tally"),
        )
        cache.callable_routine("census", "classify")(self._address, initial.ctypes.data, size)
        self.first = np.array([np.count_nonzero(self.state == k) for k in range(self.classes)])
        if plan.histories:
            self.arrays[census.VISITED][np.arange(size), self.state] = 1

    def add(self, changes: Changes, start: int, end: int) -> int:
        """Count some changes, and return how many have a value that is no state's own."""
        if start == end:
            return 0
        return int(
            self._tally(self._address, *(a[start:].ctypes.data for a in changes), end - start)
        )

    def history(self, end: int, infected: list[int]) -> dict[str, NDArray[Any]]:
        spent, cells = self.arrays[census.SPENT], np.arange(len(self.state))
        spent[cells, self.state] += end - self.arrays[census.SINCE]
        return {
            "ever_infected": self.arrays[census.VISITED][:, infected].any(axis=1),
            "ends_in": self.state[:, None] == np.arange(self.classes),
            "time_in": spent,
        }


class _Log:
    """Every cell's first value, and then the changes. Its columns grow without being copied."""

    def __init__(self, initial: NDArray[np.float64]) -> None:
        self.columns = bytearray(), bytearray(), bytearray()
        size = len(initial)
        self.add(Changes(np.zeros(size, np.int64), np.arange(size, dtype=np.int32), initial))

    def add(self, changes: Changes) -> None:
        for k, column in enumerate(self.columns):
            column += changes[k].data

    def whole(self) -> Changes:
        times, cells, values = self.columns
        return Changes(
            np.frombuffer(times, np.int64), np.frombuffer(cells, np.int32), np.frombuffer(values)
        )


def record(
    compiled: Compiled, plan: Plan, run: int, is_shown: bool, tick: Callable[[float], None]
) -> Record:
    """Make a run. Only one that `is_shown` keeps pictures and changes."""
    space, survey = compiled.space, plan.known
    machine, counter = Machine(compiled, plan.seed, run, plan.until), _Census(space.initial, plan)
    stride, skip = shown_spots(space.shape)
    view = counter.state.reshape(*space.shape[:2], -1)[::stride, ::stride, ::skip]
    moments = plan.times.values[plan.pictured].tolist() if is_shown else []
    pictures, taken = np.empty((len(moments), *view.shape), np.uint8), 0
    kept = _Log(space.initial) if is_shown and plan.changes else None
    for changes in machine.changes():
        start, strangers, length = 0, 0, len(changes.times)
        while length and taken < len(moments) and moments[taken] < changes.times[-1]:
            end = int(np.searchsorted(changes.times, moments[taken], "right"))
            strangers += counter.add(changes, start, end)
            pictures[taken], taken, start = view, taken + 1, end
        if strangers + counter.add(changes, start, length):
            survey = survey.with_values(changes.values)
        survey = survey.with_times(changes.times) if survey.beat != 1 else survey
        if kept:
            kept.add(changes)
        tick(machine.share_done)
    pictures[taken:] = view
    infected = [k for k in map(plan.states.class_of, space.remarks.infected) if k is not None]
    return Record(
        machine.ending(),
        survey,
        counter.first,
        {
            divmod(pair, counter.classes): counter.flows[pair].copy()
            for pair in np.flatnonzero(counter.seen).tolist()
        },
        pictures if is_shown else None,
        kept.whole() if kept else None,
        counter.history(plan.times.end, infected) if plan.histories else {},
    )
