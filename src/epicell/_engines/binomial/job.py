"""Take a batch of runs through some steps of a kernel, on threads that each take whole runs."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._engines.binomial.generate.program import Program
from epicell._engines.faults import explain
from epicell._engines.native import cache
from epicell._engines.native import compartments as shared
from epicell._engines.progress import POLL_SECONDS, Progress
from epicell._space.arrays import Integers, Reals

_CALL_WORK = 2_000_000
"""The compartments times the steps of one compiled call, which Ctrl-C must wait for: some 30 ms."""
_BRIEF_WORK = 50_000
"""So little is done sooner than a thread starts."""
_STEP_WORK = 10
"""What a step costs besides its compartments."""


class Batch(NamedTuple):
    """Some runs, with their `constants` in one row or one each, and their arrays by slot.

    Unless `cycle` is 0, run i uses the random stream of run i % cycle.
    """

    seed: int
    runs: range
    cycle: int
    constants: Reals
    arrays: dict[int, NDArray[Any]]


class Job:
    """The work of taking a batch through some steps, cut into pieces of whole runs."""

    def __init__(self, program: Program, batch: Batch, steps: range, threads: int) -> None:
        self._program, self._batch, self._steps = program, batch, steps
        kernel, n_runs = cache.load(program.text, ("compartments", "drive")), len(batch.runs)
        start, step = (
            [*(getattr(kernel, name).address for name in names), 0]
            for names in (program.start, program.step)
        )
        self._phases = np.array([2, 2 + len(start), *start, *step], np.int64)
        self._drive = cache.callable_routine("compartments", "drive")
        step_work = program.source.plan.size + _STEP_WORK
        self._is_brief = n_runs * len(steps) * step_work < _BRIEF_WORK
        self._threads = 1 if self._is_brief else min(threads, n_runs)
        self._steps_in_call = max(_CALL_WORK // step_work, 1)
        self._runs_in_piece = max(
            min(self._steps_in_call // len(steps), n_runs // self._threads), 1
        )
        self._pieces = itertools.count(0, self._runs_in_piece)
        self._steps_done, self._stop = n_runs * steps.start, threading.Event()
        self._faults: dict[int, list[int]] = {}
        """The frame of each run that failed."""

    def run(self, progress: Progress | None) -> None:
        """Do the work, and raise the fault of the first run that has one."""
        if self._is_brief or (self._threads == 1 and not progress):
            self._work()
        else:
            self._work_on_threads(progress)
        if self._faults:
            source, frame = self._program.source, self._faults[min(self._faults)]
            check, step = source.checks[frame[shared.FAULT] - 1], max(frame[shared.STEP], 0)
            details = frame[shared.FAULT_CELLS], frame[shared.FAULT_BITS]
            raise explain(source.plan.space.cells, check, step, *details)

    def _work_on_threads(self, progress: Progress | None) -> None:
        total = len(self._batch.runs) * self._program.source.plan.space.definition.clock.steps
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                tasks = [pool.submit(self._work) for _ in range(self._threads)]
                while wait(tasks, POLL_SECONDS).not_done:
                    if progress:
                        progress(max(self._steps_done, 0), total)
                for task in tasks:
                    task.result()
            finally:
                self._stop.set()

    def _work(self) -> None:
        """Take pieces until none is left. After a fault, only those under way are finished."""
        batch, scratch = self._batch, list[NDArray[Any]]()
        bases, strides = self._layout(scratch)
        frame, settings = np.zeros_like(bases), np.zeros(shared.JOB_SLOTS, np.int64)
        settings[[shared.SEED, shared.FIRST_RUN]] = batch.seed, batch.runs[0]
        settings[[shared.CYCLE, shared.N_SLOTS]] = batch.cycle, len(frame)
        addresses = [array.ctypes.data for array in (bases, strides, self._phases)]
        settings[[shared.BASES, shared.STRIDES, shared.PHASES]] = addresses
        while not self._faults and (first := next(self._pieces)) < len(batch.runs):
            last = min(first + self._runs_in_piece, len(batch.runs))
            for k in range(0, len(self._steps), self._steps_in_call):
                if self._stop.is_set():
                    return
                steps = self._steps[k : k + self._steps_in_call]
                span = first, last, steps.start, steps.stop
                if (failed := self._drive(frame.ctypes.data, settings.ctypes.data, *span)) >= 0:
                    self._faults[failed] = frame.tolist()
                    return
                self._steps_done += (last - first) * len(steps)

    def _layout(self, scratch: list[NDArray[Any]]) -> tuple[Integers, Integers]:
        """Return each slot's value in run 0, and its change from one run to the next.

        The arrays of a thread's own are added to `scratch`, which must outlive their addresses.
        """
        slots, batch = self._program.source.slots, self._batch
        bases, strides = np.zeros((2, max(slots) + 1), np.int64)
        for number, slot in slots.items():
            if slot.role == "scratch":
                scratch.append(np.zeros(slot.shape, slot.dtype))
                bases[number] = scratch[-1].ctypes.data
            elif number in batch.arrays:
                bases[number], strides[number] = batch.arrays[number].ctypes.data, slot.nbytes
            else:
                bases[number] = slot.value if slot.role == "integer" else slot.value.ctypes.data
        bases[shared.CONSTANTS] = batch.constants.ctypes.data
        strides[shared.CONSTANTS] = batch.constants[0].nbytes * (len(batch.constants) > 1)
        return bases, strides
