"""Make one run, and keep its counts, its snapshots and whatever else is asked for."""

import bisect
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp.space import CellSpace
from epicell._engines.base import Arrays, RunOptions
from epicell._engines.cell_devs.axes import Survey
from epicell._engines.cell_devs.machine import Machine, Tables
from epicell._engines.cell_devs.plan import Plan
from epicell._engines.cell_devs.result_axes import on_map
from epicell._engines.native import cache, value_classes
from epicell._results.outcome import Outcome
from epicell._results.recorders.changes import ChangeLog, ChangeRows, Changes
from epicell._results.recorders.endings import StopReason
from epicell._results.recorders.snapshots import MAX_SNAPSHOTS

Tick = Callable[[float], None]
"""A callback that is often given the share of a run that is done. It may raise, to cancel it."""


class _ClassCounter:
    """Each cell's class, and the moves between classes up to each recorded time."""

    def __init__(self, initial: NDArray[np.float64], plan: Plan, has_histories: bool) -> None:
        self.classes, size = len(plan.states.all_names), len(initial)
        self.state, self.is_seen = np.empty(size, np.uint8), np.zeros(self.classes**2, np.uint8)
        self.flows = np.zeros((self.classes**2, len(plan.times.values)), np.int64)
        self.changing: Tables = {value_classes.STATE: self.state, value_classes.SEEN: self.is_seen}
        if has_histories:
            self.changing[value_classes.SINCE] = np.zeros(size, np.int64)
            self.changing[value_classes.SPENT] = np.zeros((size, self.classes), np.int64)
            self.changing[value_classes.VISITED] = np.zeros((size, self.classes), np.uint8)
        typical = plan.states.values or [math.inf] * len(plan.states.names)
        self._arrays = self.changing | {
            value_classes.EDGES: np.array(plan.states.edges, np.float64),
            value_classes.TYPICAL: np.array([*typical, math.nan]),
            value_classes.FLOWS: self.flows,
        }
        self._frame = np.zeros(value_classes.SLOTS, np.int64)
        self._frame[list(self._arrays)] = [array.ctypes.data for array in self._arrays.values()]
        self._frame[[value_classes.CLASSES, value_classes.STEP]] = self.classes, plan.times.step
        self._frame[value_classes.TIMES] = self.flows.shape[1]
        self._address = self._frame.ctypes.data
        self._tally = cache.callable_routine("value_classes", "tally")
        classify = cache.callable_routine("value_classes", "classify")
        classify(self._address, initial.ctypes.data, size)
        self._first = np.array([np.count_nonzero(self.state == k) for k in range(self.classes)])
        if has_histories:
            self.changing[value_classes.VISITED][np.arange(size), self.state] = 1

    def add(self, changes: ChangeRows, start: int, end: int) -> int:
        """Count some changes, and return how many have a value that is not exactly a state's."""
        if start == end:
            return 0
        columns = (column[start:].ctypes.data for column in changes)
        return int(self._tally(self._address, *columns, end - start))

    def tables(self) -> tuple[NDArray[np.int64], NDArray[np.int64], list[tuple[int, int]]]:
        """Return the counts and the flows by time, and the transitions that happened."""
        pairs = np.flatnonzero(self.is_seen)
        transitions = [divmod(pair, self.classes) for pair in pairs.tolist()]
        gains = np.zeros((self.flows.shape[1], self.classes), np.int64)
        for pair, (origin, target) in zip(pairs, transitions, strict=True):
            gains[:, origin] -= self.flows[pair]
            gains[:, target] += self.flows[pair]
        return self._first + gains.cumsum(axis=0), self.flows[pairs].T.copy(), transitions

    def histories(self, end: int, infected: list[int]) -> Arrays:
        """Close each cell's last stay, and return its history. Times are in milliseconds."""
        spent = self.changing[value_classes.SPENT]
        spent[np.arange(len(self.state)), self.state] += end - self.changing[value_classes.SINCE]
        was_infected = self.changing[value_classes.VISITED][:, infected].any(axis=1)
        return {
            "ever_infected": was_infected.astype(np.int64),
            "ends_in": (self.state[:, None] == np.arange(self.classes)).astype(np.int64),
            "steps_in": spent,
        }


class RecordedRun:
    """A run under way, with its recorders. Only the shown run keeps snapshots and changes."""

    def __init__(
        self, space: CellSpace, tables: Tables, plan: Plan, options: RunOptions, number: int
    ) -> None:
        self._space, self._plan, self._options = space, plan, options
        is_shown = number == options.shown_run
        self._machine = Machine(space, tables, options.seed, number, plan.until)
        self._counter = _ClassCounter(space.initial, plan, options.record.cells)
        self._survey = plan.survey
        self._map = on_map(self._counter.state, space.shape)
        last = len(plan.times.values) - 1
        period = math.ceil(last / (MAX_SNAPSHOTS - 1)) or 1
        self._snapshot_steps = np.array([*range(0, last, period), last] if is_shown else [], int)
        self._snapshots = np.empty((len(self._snapshot_steps), *self._map.shape), np.uint8)
        self._taken = 0
        self._log = None
        if is_shown and options.record.changes:
            cells = np.arange(space.size, dtype=np.int32)
            self._log = ChangeLog(np.zeros(space.size, np.int64), cells, space.initial)

    def advance(self, time: int | None, tick: Tick) -> None:
        """Make and record the outputs that are due up to a time, or with None all the rest."""
        moments = self._plan.times.values[self._snapshot_steps].tolist()
        for changes in self._machine.changes(time):
            start, atypical, length = 0, 0, len(changes.times)
            # A snapshot waits for a later change, as the next batch may have more at its time.
            due = bisect.bisect_left(moments, changes.times[-1]) if length else 0
            while self._taken < due:
                end = int(np.searchsorted(changes.times, moments[self._taken], "right"))
                atypical += self._counter.add(changes, start, end)
                self._snapshots[self._taken] = self._map
                self._taken, start = self._taken + 1, end
            if atypical + self._counter.add(changes, start, length):
                self._survey = self._survey.with_values(changes.values)
            if self._survey.period != 1:
                self._survey = self._survey.with_times(changes.times)
            if self._log:
                self._log.add(changes)
            tick(self._machine.share_done)

    def outcome(self) -> Outcome:
        """Return what the finished run recorded."""
        plan, ending = self._plan, self._machine.ending()
        if plan.is_cut_short and ending.reason == StopReason.until:
            ending = ending._replace(reason=StopReason.limit)
        self._snapshots[self._taken :] = self._map
        counts, flows, transitions = self._counter.tables()
        outcome = Outcome(
            counts[None],
            flows[None],
            transitions=np.array(transitions, np.int64),
            endings=np.array([ending], np.int64),
            surveys=self._survey.to_row()[None],
            **(self._log.arrays() if self._log else {}),
        )
        if len(self._snapshots):
            outcome["picture_steps"] = self._snapshot_steps
            outcome["pictures"] = self._snapshots.reshape(len(self._snapshots), -1)
        if self._options.record.cells:
            infected = plan.states.classes_of(self._space.metadata.infected)
            outcome |= self._counter.histories(plan.times.end, infected)
        return outcome

    def arrays(self) -> Arrays:
        """Return all that `load` needs to go on from here."""
        return {
            **self._machine.arrays(),
            **{f"counter_{slot}": array for slot, array in self._counter.changing.items()},
            **(self._log.arrays() if self._log else {}),
            "flows": self._counter.flows[self._counter.is_seen > 0],
            "pictures": self._snapshots[: self._taken],
            "survey": self._survey.to_row(),
        }

    def load(self, saved: Arrays) -> None:
        """Go on from what `arrays` gave, in a run that has the same plan."""
        self._machine.load(saved)
        for slot, array in self._counter.changing.items():
            array[...] = saved[f"counter_{slot}"]
        self._counter.flows[self._counter.is_seen > 0] = saved["flows"]
        if self._log:
            self._log = ChangeLog(*(saved[name] for name in Changes.arrays))
        self._taken = len(saved["pictures"])
        self._snapshots[: self._taken] = saved["pictures"]
        self._survey = Survey.from_row(saved["survey"])
