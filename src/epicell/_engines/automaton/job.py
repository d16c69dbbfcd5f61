"""Some runs of a program: the arrays that they fill, and the threads that make them.

Threads take whole runs if there are enough of those, and otherwise share the cells of each run.
"""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.generate.program import Program
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.base import RunOptions
from epicell._engines.faults import explain
from epicell._engines.native import cache, driver
from epicell._engines.progress import POLL_SECONDS, Progress
from epicell._inputs import memory
from epicell._messages import Message
from epicell._results.outcome import Outcome
from epicell._space.arrays import Reals

_CACHE_LINE_BYTES = 64
_CELLS_PER_THREAD = 50_000
"""With fewer cells than this, a thread spends longer at the barrier than it saves."""
_BRIEF_CELL_STEPS = 1e6
"""So little work ends before Ctrl-C is missed, and starting a thread would add much to it."""


def _aligned(size: int, dtype: str, fill: int = 0) -> NDArray[Any]:
    """Return an array that starts on a cache line, so that no word of cells straddles two."""
    width = np.dtype(dtype).itemsize
    raw = np.zeros(size * width + _CACHE_LINE_BYTES, np.uint8)
    array = raw[-raw.ctypes.data % _CACHE_LINE_BYTES :][: size * width].view(dtype)
    if fill:
        array[:] = fill
    return array


def check_memory(program: Program, runs: int, threads: int, workspaces: int = 1) -> None:
    """Refuse runs for which this machine has too little memory."""
    size = workspaces * program.workspace_bytes(threads) + runs * program.run_bytes
    subject = Message("runs.this", program.space.cells.document.name)
    memory.require_memory(size, subject, Message("runs.use-fewer"))


class Workspace:
    """The memory in which some threads together make one run after another."""

    def __init__(self, job: "Job", threads: int) -> None:
        source = job.program.source
        self.frame = _aligned(driver.FRAME_SLOTS + len(source.slots), "int64")
        self.thread_states = _aligned(threads * driver.THREAD_SLOTS, "int64").reshape(threads, -1)
        self.barrier = _aligned(driver.BARRIER_SLOTS, "int64")
        self.arrays = {"constants": job.constants}
        for outputs in job.outputs.values():
            self.arrays |= {slot.name: array for slot, array in outputs.items()}
        self.frame[driver.THREADS] = threads
        self.frame[driver.SIZE] = job.program.space.cells.size
        self.frame[driver.THREAD_STATES] = self.thread_states.ctypes.data
        self.frame[driver.BARRIER] = self.barrier.ctypes.data
        for name, slot in source.slots.items():
            if slot.role in ("memory", "scratch"):
                copies = threads if slot.role == "scratch" else 1
                self.arrays[name] = _aligned(slot.size * copies, slot.dtype, slot.value)
            value = self.arrays.get(name, slot.value)
            self.frame[slot.number] = value if slot.role == "integer" else value.ctypes.data
        for name, number in source.function_slots.items():
            self.frame[number] = getattr(job.kernel, name).address


class Job:
    """Consecutive runs of a program, shared among as many workspaces as the memory allows."""

    def __init__(
        self, program: Program, options: RunOptions, runs: range, threads: int = 1, cycle: int = 0
    ) -> None:
        """With a `cycle`, run i uses the random stream of run i % cycle."""
        self.program, self.runs = program, len(runs)
        self.kernel = cache.load(program.text, ("driver", "drive"))
        self._steps, size = program.space.definition.clock.steps, program.space.cells.size
        self.settings = _aligned(driver.JOB_SLOTS, "int64")
        self.settings[[driver.RUNS, driver.FIRST_RUN, driver.CYCLE]] = len(runs), runs[0], cycle
        self.settings[[driver.SEED, driver.STEPS]] = options.seed, self._steps
        self.constants = np.array(program.source.constants, np.float64)
        self.outputs = {r: r.allocate(runs, options.shown_run) for r in program.recorders}
        room = memory.available() - self.runs * program.run_bytes
        count = int(max(1, min(threads, self.runs, room / 2 / program.workspace_bytes(threads))))
        threads_each = max(1, min(threads // count, size // _CELLS_PER_THREAD))
        threads_each = threads_each if program.shares_runs else 1
        self.workspaces = [Workspace(self, threads_each) for _ in range(count)]
        self._driver = cache.callable_routine("driver", "drive")
        self._tasks = [(w, k) for w in self.workspaces for k in range(threads_each)]
        self._is_brief = self.runs * self._steps * size * (1 + program.visits) < _BRIEF_CELL_STEPS

    def vary(self, constants: Reals) -> None:
        """Give each run its own row of the kernel's constants."""
        self._table = constants  # The settings hold only its address.
        self.settings[[driver.TABLE, driver.ROW_BYTES]] = constants.ctypes.data, constants[0].nbytes
        self.settings[driver.TABLE_SLOT] = self.program.source.slots["constants"].number

    def _drive(self, workspace: Workspace, thread: int) -> None:
        """Do one thread's work. Being a method, it keeps the arrays alive after an interruption."""
        self._driver(workspace.frame.ctypes.data, self.settings.ctypes.data, thread)

    def run(self, progress: Progress | None = None) -> None:
        """Make the runs, and raise the first fault. Ctrl-C stops them after the current step."""
        if self._is_brief and len(self._tasks) == 1 and not progress:
            self._drive(*self._tasks[0])
        else:
            self._run_on_threads(progress)
        self._raise_first_fault()

    def _run_on_threads(self, progress: Progress | None) -> None:
        threads = [threading.Thread(target=self._drive, args=t, daemon=True) for t in self._tasks]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(POLL_SECONDS)
                    if progress:
                        done = sum(int(w.frame[driver.PROGRESS]) for w in self.workspaces)
                        progress(done, self.runs * self._steps)
        finally:
            self.settings[driver.STOP] = 1

    def select_steps(self, first: int, last: int, *, pauses: bool) -> None:
        """Make the next `run` of a job of one run go from one step to another.

        One that `pauses` leaves the recorders open, so that it can go on.
        """
        slots = [driver.FIRST_STEP, driver.STEPS, driver.PAUSES, driver.NEXT_RUN, driver.STOP]
        self.settings[slots] = first, last, pauses, 0, 0
        self.workspaces[0].frame[[driver.DONE, driver.PROGRESS]] = 0, first

    def memory(self) -> dict[str, NDArray[Any]]:
        """Return the first workspace's arrays, under the names that they have after all swaps."""
        workspace, slots = self.workspaces[0], self.program.source.slots
        by_address = {array.ctypes.data: array for array in workspace.arrays.values() if array.size}
        return {
            name: by_address[int(workspace.frame[slot.number])]
            for name, slot in slots.items()
            if slot.role == "memory"
        }

    def _raise_first_fault(self) -> None:
        """Raise the fault of the lowest run and cell, which does not depend on the threads."""
        if failed := [workspace for workspace in self.workspaces if workspace.frame[driver.FAILED]]:
            workspace = min(failed, key=lambda workspace: int(workspace.frame[driver.RUN]))
            faults = [state for state in workspace.thread_states.tolist() if state[driver.FAULT]]
            first = min(faults, key=lambda state: state[driver.FAULT_FIRST])
            number, *details = first[driver.FAULT : driver.FAULT + 4]
            check = self.program.source.checks[number - 1]
            raise explain(self.program.space.cells, check, *details)

    def outcome(self) -> Outcome:
        """Return what the finished runs recorded."""
        arrays: dict[str, NDArray[Any]] = {}
        for recorder, outputs in self.outputs.items():
            arrays |= recorder.collect(outputs, self._total)
        return Outcome(**arrays)

    def _total(self, slot: Slot) -> NDArray[np.int64]:
        """Add up an array of which each workspace has its own."""
        return np.asarray(sum(w.arrays[slot.name].astype(np.int64) for w in self.workspaces))
