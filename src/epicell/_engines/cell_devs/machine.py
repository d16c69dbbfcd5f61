"""The memory of one run, and the stream of changes that it gives."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp.grammar import written
from epicell._cdpp.remarks import LATEST
from epicell._cdpp.space import CellSpace
from epicell._engines.cell_devs.generate import generate
from epicell._engines.cell_devs.scales import named
from epicell._engines.cell_devs.wiring import wire
from epicell._engines.native import cache, events
from epicell._errors import InputError
from epicell._results.outcome import Changes

MOST_OUTPUTS = 10_000
"""With no stop time, a run ends when one cell has made this many outputs."""
MOST_WAITING = 2**27
_LOG = 32_768
_QUEUE = {
    events.HEAP: (np.int64, 3),
    events.EVENT_CELLS: (np.int32, 1),
    events.EVENT_NEXTS: (np.int32, 1),
    events.EVENT_VALUES: (np.float64, 1),
}


class Compiled:
    """All that the runs of a cell space share."""

    def __init__(self, space: CellSpace) -> None:
        self.space, wiring, program = space, wire(space), generate(space)
        kernel, parts, firsts = cache.load(program.text), list[int](), list[int]()
        for names in program.parts:
            firsts.append(len(parts))
            parts += [*(getattr(kernel, name).address for name in names), 0]
        self.advance = cache.callable_routine("events", "advance")
        self.arrays: dict[int, NDArray[Any]] = {
            events.SHAPE: np.array([len(space.shape), *space.shape], np.int64),
            events.CONSTANTS: np.array(program.constants, np.float64),
            events.ROWS: wiring.rows,
            events.READS: wiring.reads,
            events.WAKES: wiring.wakes,
            events.ZONES: space.zones,
            events.FIRST_PARTS: np.array(firsts, np.int64),
            events.PARTS: np.array(parts, np.int64),
        }


class Why(enum.StrEnum):
    """Why a run ended: nothing was due, the stop time came, or it reached `MOST_OUTPUTS`."""

    quiet = "quiet"
    until = "until"
    limit = "limit"


@dataclass(frozen=True)
class Ending:
    """`idle` counts the evaluations at which no rule held; `first_idle` is a time and a cell."""

    why: Why
    last_output: int
    changes: int
    idle: int
    first_idle: tuple[int, int]


class Machine:
    def __init__(self, compiled: Compiled, seed: int, run: int, until: int | None) -> None:
        self.space, self.run, self._advance = compiled.space, run, compiled.advance
        self.frame, self.arrays = np.zeros(events.SLOTS, np.int64), dict[int, NDArray[Any]]()
        self.until, self._status, self._changes = until, 0, 0
        space, frame = self.space, self.frame
        size, words = space.size, space.size // 64 + 1
        own: dict[int, NDArray[Any]] = {
            events.VALUES: np.append(space.initial, np.nan),
            events.AWAKE: np.full(words, -1, np.int64),
            events.AWAKE_WORDS: np.arange(words + 1, dtype=np.int32),
            events.RESULT: np.zeros(2),
            events.OPEN: np.full(2 * events.OPEN_LISTS, -1, np.int64),
            events.LOG_TIMES: np.empty(_LOG, np.int64),
            events.LOG_CELLS: np.empty(_LOG, np.int32),
            events.LOG_VALUES: np.empty(_LOG),
        }
        if space.is_inertial:
            own |= {
                events.TARGETS: space.initial.copy(),
                events.TIMERS: np.full(size, -1, np.int32),
            }
        if until is None:
            own[events.OUTPUTS], frame[events.MOST_OUTPUTS] = np.zeros(size, np.int32), MOST_OUTPUTS
        for slot, array in (compiled.arrays | own).items():
            self._put(slot, array)
        self._make_room(size + 64)
        frame[events.SIZE], frame[events.NEIGHBOURS] = size, len(space.neighbours)
        frame[events.INERTIAL], frame[events.UNTIL] = (
            space.is_inertial,
            LATEST if until is None else until,
        )
        frame[events.SEED], frame[events.RUN] = seed, run
        frame[events.LOG_ROOM], frame[events.WORDS] = _LOG, words
        frame[[events.FREE, events.CURSOR]] = -1

    def _put(self, slot: int, array: NDArray[Any]) -> None:
        self.arrays[slot], self.frame[slot] = array, array.ctypes.data

    def _make_room(self, room: int) -> None:
        """Pages of the queue that are never touched cost no memory."""
        for slot, (dtype, width) in _QUEUE.items():
            array = np.empty(room * width, dtype)
            if used := width * self.frame[events.LISTS if slot == events.HEAP else events.FRESH]:
                array[:used] = self.arrays[slot][:used]
            self._put(slot, array)
        self.frame[events.ROOM] = room

    def changes(self) -> Iterator[Changes]:
        """Make the run. Each batch of changes, which may be empty, is overwritten by the next."""
        frame, address = self.frame, self.frame.ctypes.data
        logs = [self.arrays[s] for s in (events.LOG_TIMES, events.LOG_CELLS, events.LOG_VALUES)]
        while self._status not in (events.QUIET, events.STOPPED):
            self._status = self._advance(address)
            if self._status == events.NEEDS_ROOM and frame[events.ROOM] < self._most_waiting:
                self._make_room(2 * int(frame[events.ROOM]))
            elif self._status not in (events.PAUSED, events.QUIET, events.STOPPED):
                # What was passed over in reading the model often explains a fault.
                notes = [f"warning: {note}" for note in self.space.sources.notes]
                raise InputError("\n".join([str(self._fault()), *notes]))
            yield Changes(*(log[: frame[events.LOGGED]] for log in logs))
            self._changes += int(frame[events.LOGGED])
            frame[events.LOGGED] = 0

    @property
    def _most_waiting(self) -> int:
        return min(MOST_WAITING + self.space.size, 2**30)

    @property
    def share_done(self) -> float:
        if self.until is None:
            return min(1.0, int(self.frame[events.BUSIEST]) / MOST_OUTPUTS)
        return int(self.frame[events.TIME]) / max(self.until, 1)

    def ending(self) -> Ending:
        frame = self.frame.tolist()
        is_limited = self.until is None and frame[events.BUSIEST] >= MOST_OUTPUTS
        why = Why.quiet if self._status == events.QUIET else Why.limit if is_limited else Why.until
        first_idle = frame[events.IDLE_TIME], frame[events.IDLE_CELL]
        return Ending(why, frame[events.LAST_OUTPUT], self._changes, frame[events.IDLE], first_idle)

    def _fault(self) -> InputError:
        frame, space, status = self.frame.tolist(), self.space, self._status
        cell = frame[events.INSTANT_CELL if status == events.LOOP else events.CELL]
        transition, value = space.transitions[space.zones[cell]], self.arrays[events.VALUES][cell]
        when = f"at {frame[events.TIME]:,} ms" + f" of run {self.run}" * bool(space.terms.draws)
        who = f"cell {space.cell_name(cell)}, whose value is {named(value)}, {when}"
        if status == events.NO_RULE:
            return InputError(
                f"{transition.place}: no rule of [{transition.name}] holds for {who}. End with one "
                f"that always does: rule : {{ {written([0] * len(space.shape))} }} 100 {{ t }}"
            )
        if status == events.UNLISTED:
            term = -1 - frame[events.RULE]
            rule = next(
                rule
                for rule in transition.rules
                if term in space.terms.within(rule.condition, rule.value, rule.delay)
            )
            return InputError(
                f"{rule.place}: the rule reads {written(space.terms[term].detail)}, for {who}. "
                f"Give it {len(space.shape)} coordinates, and list it in 'neighbors'."
            )
        if status == events.BAD_DELAY:
            return InputError(
                f"{space.rules[frame[events.RULE] - 1].place}: the delay is "
                f"{named(self.arrays[events.RESULT][1])} for {who}. Keep it at 0 or more."
            )
        if status == events.LOOP:
            return InputError(
                f"{space.rules[frame[events.INSTANT_RULE] - 1].place}: a loop of zero delays seems "
                f"to keep time from passing. After {frame[events.ROUND]:,} rounds, this rule still "
                "changes "
                f"{who}. Give it a delay of 1 or more."
            )
        return InputError(
            f"{space.file}: {frame[events.USED]:,} outputs are waiting {when}, as cells make them "
            "faster than they come due. Shorten the long delays."
        )
