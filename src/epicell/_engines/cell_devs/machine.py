"""The memory of one run of a cell space, and the stream of changes that it gives."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp.grammar import format_position
from epicell._cdpp.metadata import MAX_TIME
from epicell._cdpp.space import CellSpace
from epicell._engines.base import Arrays
from epicell._engines.cell_devs.axes import value_name
from epicell._engines.cell_devs.generate import compile_rules
from epicell._engines.cell_devs.plan import MAX_OUTPUTS
from epicell._engines.cell_devs.wiring import wire
from epicell._engines.native import cache, events
from epicell._errors import InputError
from epicell._messages import Message
from epicell._results.recorders.changes import ChangeRows
from epicell._results.recorders.endings import Ending, StopReason

MAX_WAITING = 2**27
"""How many more outputs than there are cells may wait at once."""
_LOG_ENTRIES = 32_768
_LOG = {events.LOG_TIMES: np.int64, events.LOG_CELLS: np.int32, events.LOG_VALUES: np.float64}
_QUEUE = {
    events.HEAP: (np.int64, 3),
    events.EVENT_CELLS: (np.int32, 1),
    events.EVENT_NEXTS: (np.int32, 1),
    events.EVENT_VALUES: (np.float64, 1),
}
"""The arrays that grow with the waiting outputs, each with its type and its items for an entry."""
Tables = dict[int, NDArray[Any]]
"""Arrays by their slots in the event loop's frame."""


def shared_tables(space: CellSpace) -> Tables:
    """Return what all the runs of a cell space read: its neighbours, rules, shape and zones."""
    axes = [(math.prod(space.shape[k + 1 :]), size) for k, size in enumerate(space.shape)]
    shape = np.array([len(axes), *np.ravel(axes)], np.int64)
    return wire(space) | compile_rules(space) | {events.SHAPE: shape, events.ZONES: space.zones}


class Machine:
    """One run: the frame and the arrays on which the compiled event loop works."""

    def __init__(
        self, space: CellSpace, tables: Tables, seed: int, run: int, until: int | None
    ) -> None:
        self.space, self.run, self.until = space, run, until
        self._status = self._changes = 0
        self._advance = cache.callable_routine("events", "advance")
        self._frame = frame = np.zeros(events.SLOTS, np.int64)
        self._arrays: Tables = {}
        size, words = space.size, space.size // 64 + 1
        self._fixed_size: Tables = {
            events.VALUES: np.append(space.initial, np.nan),
            events.AWAKE: np.full(words, -1, np.int64),
            events.AWAKE_WORDS: np.arange(words + 1, dtype=np.int32),
            events.RESULT: np.zeros(2),
            events.OPEN: np.full(2 * events.OPEN_LISTS, -1, np.int64),
        }
        if space.is_inertial:
            self._fixed_size[events.TARGETS] = space.initial.copy()
            self._fixed_size[events.TIMERS] = np.full(size, -1, np.int32)
        if until is None:
            self._fixed_size[events.OUTPUTS] = np.zeros(size, np.int32)
            frame[events.MAX_OUTPUTS] = MAX_OUTPUTS
        log = {slot: np.empty(_LOG_ENTRIES, dtype) for slot, dtype in _LOG.items()}
        for slot, array in (tables | self._fixed_size | log).items():
            self._attach(slot, array)
        self._resize_queue(size + 64)
        frame[events.SIZE], frame[events.NEIGHBOURS] = size, len(space.neighbours)
        frame[events.INERTIAL] = space.is_inertial
        frame[events.UNTIL] = MAX_TIME if until is None else until
        frame[events.SEED], frame[events.RUN] = seed, run
        frame[events.LOG_CAPACITY], frame[events.WORDS] = _LOG_ENTRIES, words
        frame[[events.FREE, events.CURSOR]] = -1

    def _attach(self, slot: int, array: NDArray[Any]) -> None:
        self._arrays[slot], self._frame[slot] = array, array.ctypes.data

    def _queue_in_use(self, slot: int) -> slice:
        entries = self._frame[events.LISTS if slot == events.HEAP else events.FRESH]
        return slice(_QUEUE[slot][1] * entries)

    def _resize_queue(self, entries: int) -> None:
        """Move the queue to larger arrays. Pages that are never touched cost no memory."""
        for slot, (dtype, width) in _QUEUE.items():
            array, used = np.empty(entries * width, dtype), self._queue_in_use(slot)
            if used.stop:
                array[used] = self._arrays[slot][used]
            self._attach(slot, array)
        self._frame[events.CAPACITY] = entries

    def changes(self, pause: int | None = None) -> Iterator[ChangeRows]:
        """Make the run, or the part up to a time. Each batch is overwritten by the next."""
        frame, address = self._frame, self._frame.ctypes.data
        most_waiting, end = min(MAX_WAITING + self.space.size, 2**30), int(frame[events.UNTIL])
        frame[events.UNTIL] = end if pause is None else min(pause, end)
        self._status = events.PAUSED
        while self._status not in (events.QUIET, events.STOPPED):
            self._status = self._advance(address)
            if self._status == events.QUEUE_FULL and frame[events.CAPACITY] < most_waiting:
                self._resize_queue(2 * int(frame[events.CAPACITY]))
            elif self._status not in (events.PAUSED, events.QUIET, events.STOPPED):
                raise InputError(self._with_notes(self._fault()))
            yield ChangeRows(*(self._arrays[slot][: frame[events.LOGGED]] for slot in _LOG))
            self._changes += int(frame[events.LOGGED])
            frame[events.LOGGED] = 0
        if not self._is_at_limit:  # There the loop has set a stop time of its own.
            frame[events.UNTIL] = end

    @property
    def _is_at_limit(self) -> bool:
        return self.until is None and bool(self._frame[events.BUSIEST] >= MAX_OUTPUTS)

    @property
    def share_done(self) -> float:
        """How far the run has come, from 0 to 1."""
        if self.until is None:
            return min(1.0, int(self._frame[events.BUSIEST]) / MAX_OUTPUTS)
        return int(self._frame[events.TIME]) / max(self.until, 1)

    def ending(self) -> Ending:
        """Say how the finished run ended."""
        frame = self._frame.tolist()
        reason = StopReason.limit if self._is_at_limit else StopReason.until
        return Ending(
            StopReason.quiet if self._status == events.QUIET else reason,
            frame[events.LAST_OUTPUT],
            self._changes,
            *(frame[slot] for slot in (events.IDLE, events.IDLE_TIME, events.IDLE_CELL)),
        )

    def arrays(self) -> Arrays:
        """Return the state of a paused run. Addresses are left out, since a copy has others."""
        frame = self._frame.copy()
        frame[list(self._arrays)] = 0
        queue = {slot: self._arrays[slot][self._queue_in_use(slot)] for slot in _QUEUE}
        arrays = {f"events_{slot}": array for slot, array in (self._fixed_size | queue).items()}
        return arrays | {"frame": frame, "changes": np.array(self._changes)}

    def load(self, saved: Arrays) -> None:
        """Give a new machine the state that `arrays` returned."""
        self._resize_queue(int(saved["frame"][events.CAPACITY]))
        addresses = self._frame[list(self._arrays)]
        self._frame[:], self._changes = saved["frame"], int(saved["changes"])
        self._frame[list(self._arrays)] = addresses
        for slot, array in self._fixed_size.items():
            array[...] = saved[f"events_{slot}"]
        for slot in _QUEUE:
            self._arrays[slot][self._queue_in_use(slot)] = saved[f"events_{slot}"]

    def _with_notes(self, fault: Message) -> Message:
        """Add what was passed over in reading the model, which often explains a fault."""
        notes = [Message("runs.fault-warning", note=note) for note in self.space.sources.notes]
        if not notes:
            return fault
        reason = Message(fault.code, **fault.arguments)
        return Message("runs.fault-with-warnings", fault.place, reason=reason, notes=notes)

    def _fault(self) -> Message:
        """Explain why the event loop stopped early."""
        frame, space, status = self._frame.tolist(), self.space, self._status
        cell = frame[events.INSTANT_CELL if status == events.LOOP else events.CELL]
        transition, value = space.transitions[space.zones[cell]], self._arrays[events.VALUES][cell]
        when = Message("runs.at-time", time=frame[events.TIME])
        if space.terms.draws:
            when = Message("runs.at-time-of-run", time=frame[events.TIME], run=self.run)
        who = Message("runs.cell", cell=space.cell_name(cell), value=value_name(value), when=when)
        if status == events.NO_RULE:
            origin = format_position([0] * len(space.shape))
            return Message(
                "runs.no-rule-holds", transition.place, name=transition.name, who=who, origin=origin
            )
        if status == events.UNLISTED:
            term = -1 - frame[events.RULE]
            rule = next(
                rule
                for rule in transition.rules
                if term in space.terms.within(rule.condition, rule.value, rule.delay)
            )
            offset, axes = format_position(space.terms[term].detail), len(space.shape)
            return Message("runs.unlisted-neighbour", rule.place, offset=offset, who=who, axes=axes)
        if status == events.BAD_DELAY:
            place = space.rules[frame[events.RULE] - 1].place
            delay = value_name(self._arrays[events.RESULT][1])
            return Message("runs.bad-delay", place, delay=delay, who=who)
        if status == events.LOOP:
            place = space.rules[frame[events.INSTANT_RULE] - 1].place
            return Message("runs.zero-delay-loop", place, rounds=frame[events.ROUND], who=who)
        return Message("runs.queue-too-long", space.file, outputs=frame[events.USED], when=when)
