"""The state of some runs of the compartments, and the threads that advance them."""

import hashlib
import itertools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.base import Arrays, Engine, State
from epicell._engines.binomial.generate.program import Program
from epicell._engines.faults import explain
from epicell._engines.native import cache
from epicell._engines.native import compartments as shared
from epicell._engines.progress import POLL_SECONDS, Progress
from epicell._inputs.memory import require_memory
from epicell._messages import Message
from epicell._results.outcome import Outcome
from epicell._results.recorders.counts_by import split_arrays
from epicell._space.arrays import Integers, Reals

_CALL_WORK = 2_000_000
"""The compartments times the steps of one compiled call, which cannot be interrupted: some 30 ms."""
_STEP_WORK = 10
"""What a step costs besides its compartments."""


class CompartmentsState(State):
    """Some runs of a kernel. Each has a row of every array of memory or output.

    Attributes:
        constants: The kernel's constants, in one row or in a row for each run.
        cycle: Unless it is 0, run i uses the random stream of run i % cycle.
    """

    def __init__(self, engine: Engine, program: Program, runs: range, threads: int) -> None:
        super().__init__(engine, runs, threads)
        self._program, self.cycle, slots = program, 0, program.source.slots.values()
        self.constants: Reals = np.array([program.source.constants], np.float64)
        kept = [slot for slot in slots if slot.role in ("memory", "output")]
        scratch = sum(slot.nbytes for slot in slots if slot.role == "scratch")
        needed = len(runs) * sum(slot.nbytes for slot in kept) + min(threads, len(runs)) * scratch
        subject = Message("binomial.runs-of", engine.space.cells.document.name, runs=len(runs))
        require_memory(needed, subject, Message("binomial.use-less"))
        self._arrays = {s.number: np.zeros((len(runs), *s.shape), s.dtype) for s in kept}
        self._has_started = False

    def advance(self, step: int, progress: Progress | None) -> None:
        """Take every run on to a step. A fault is that of the first run that has one."""
        first = self.step if self._has_started else -1
        if step <= first:
            return
        job = _Job(self, first, step)
        n_threads = min(self.threads, job.n_pieces)
        if n_threads == 1 and (not progress or job.is_brief):
            job.work()
        else:
            with ThreadPoolExecutor(n_threads) as pool:
                try:
                    tasks = [pool.submit(job.work) for _ in range(n_threads)]
                    while wait(tasks, POLL_SECONDS).not_done:
                        if progress:
                            progress(max(job.steps_done, 0), len(self.runs) * self.engine.steps)
                    for task in tasks:
                        task.result()
                finally:
                    job.stop.set()
        if job.faults:
            _, frame = min(job.faults.items())
            check = self._program.source.checks[frame[shared.FAULT] - 1]
            details = (
                max(frame[shared.STEP], 0),
                frame[shared.FAULT_CELLS],
                frame[shared.FAULT_BITS],
            )
            raise explain(self.engine.space.cells, check, *details)
        self.step, self._has_started = step, True

    def arrays(self) -> Arrays:
        """Outputs are cut at the current step, so they also fit the same run with a later end."""
        source, stages = self._program.source, self._program.source.plan.stages
        arrays: dict[str, NDArray[Any]] = {
            "kernel": np.array(hashlib.sha256(self._program.text.encode()).hexdigest()),
            "stages": stages.first,
            "times": self.engine.space.definition.clock.times[: self.step + 1].copy(),
            "has_started": np.array(self._has_started),
        }
        for number, array in self._arrays.items():
            is_output = source.slots[number].role == "output"
            arrays[f"slot {number}"] = array[:, : self.step + 1] if is_output else array
        return arrays

    def load(self, step: int, saved: Arrays) -> bool:
        self.step = step
        blank = self.arrays()
        if not all(
            np.array_equal(saved.get(k, ()), blank[k]) for k in ("kernel", "stages", "times")
        ):
            return False
        self._has_started = bool(saved.get("has_started"))
        return super().load(step, saved)

    def copy(self) -> State:
        twin = CompartmentsState(self.engine, self._program, self.runs, self.threads)
        twin.constants, twin.cycle = self.constants, self.cycle
        return self._copy_to(twin)

    def outcome(self) -> Outcome:
        program, plan, arrays = self._program, self._program.source.plan, self._arrays
        outcome = Outcome(arrays[shared.OUT_COUNTS], arrays[shared.OUT_FLOWS])
        if plan.model.measures:
            outcome["measure_series"] = arrays[program.measures.number]
        if plan.by:
            split = arrays[shared.OUT_SPLIT], arrays[shared.OUT_SPLIT_FLOWS]
            by_level = [np.moveaxis(array, 2, 0) for array in split]
            # Like the automaton, it has only the levels that some cell had.
            occupied = np.hstack([array.max(axis=(0, 1)) for array in split]).max(axis=1) > 0
            kept = slice(None) if occupied.all() else occupied
            by_level, levels = [array[kept] for array in by_level], program.levels[kept]
            outcome.update(split_arrays(plan.cohorts.cells, plan.by, levels, *by_level))
        return outcome


class _Job:
    """The work of taking a state's runs from one step to another, in pieces of whole runs."""

    def __init__(self, state: CompartmentsState, first: int, last: int) -> None:
        self._state, self._first, self._last = state, first, last
        self._program = program = state._program
        kernel, n_runs = cache.load(program.text), len(state.runs)
        start, step = (
            [*(getattr(kernel, name).address for name in names), 0]
            for names in (program.start, program.step)
        )
        self._phases = np.array([2, 2 + len(start), *start, *step], np.int64)
        self._drive = cache.callable_routine("compartments", "drive")
        self._call_steps = max(_CALL_WORK // (program.source.plan.size + _STEP_WORK), 1)
        size = max(min(self._call_steps // (last - first), -(-n_runs // state.threads)), 1)
        self.is_brief = n_runs * (last - first) <= self._call_steps
        self._size = (
            n_runs if self.is_brief and n_runs * (last - first) < self._call_steps / 30 else size
        )
        self.n_pieces = -(-n_runs // self._size)
        self._pieces: Iterator[int] = itertools.count(0, self._size)
        self.steps_done, self.stop = n_runs * first, threading.Event()
        self.faults: dict[int, list[int]] = {}
        """The frame of each run that failed."""

    def work(self) -> None:
        """Take pieces until none is left. After a fault, only the earlier ones are finished."""
        bases, strides, _scratch = self._layout()
        frame, settings = np.zeros_like(bases), np.zeros(shared.JOB_SLOTS, np.int64)
        state, n_runs = self._state, len(self._state.runs)
        settings[[shared.SEED, shared.FIRST_RUN]] = state.engine.options.seed, state.runs[0]
        settings[[shared.CYCLE, shared.N_SLOTS]] = state.cycle, len(frame)
        addresses = [array.ctypes.data for array in (bases, strides, self._phases)]
        settings[[shared.BASES, shared.STRIDES, shared.PHASES]] = addresses
        while not self.faults and (run := next(self._pieces)) < n_runs:
            runs = run, min(run + self._size, n_runs)
            for step in range(self._first, self._last, self._call_steps):
                steps = step, min(step + self._call_steps, self._last)
                if self.stop.is_set():
                    return
                if (
                    failed := self._drive(frame.ctypes.data, settings.ctypes.data, *runs, *steps)
                ) >= 0:
                    self.faults[failed] = frame.tolist()
                    return
                self.steps_done += (runs[1] - runs[0]) * (steps[1] - steps[0])

    def _layout(self) -> tuple[Integers, Integers, list[NDArray[Any]]]:
        """Return each slot's value for run 0, its change from run to run, and a thread's scratch."""
        slots, state = self._program.source.slots, self._state
        bases, strides, scratch = *np.zeros((2, max(slots) + 1), np.int64), []
        for number, slot in slots.items():
            if slot.role == "scratch":
                scratch.append(np.zeros(slot.shape, slot.dtype))
                bases[number] = scratch[-1].ctypes.data
            elif slot.role in ("memory", "output"):
                bases[number], strides[number] = state._arrays[number].ctypes.data, slot.nbytes
            else:
                bases[number] = slot.value if slot.role == "integer" else slot.value.ctypes.data
        bases[shared.CONSTANTS] = state.constants.ctypes.data
        strides[shared.CONSTANTS] = state.constants[0].nbytes * (len(state.constants) > 1)
        return bases, strides, scratch
