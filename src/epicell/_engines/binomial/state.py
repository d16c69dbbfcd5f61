"""The state of some runs of the compartments, between two steps."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.base import Arrays, Engine, State
from epicell._engines.binomial.generate.program import Program
from epicell._engines.binomial.job import Batch, Job
from epicell._engines.native import compartments as shared
from epicell._engines.progress import Progress
from epicell._inputs.memory import require_memory
from epicell._messages import Message
from epicell._results.outcome import Outcome
from epicell._results.recorders.counts_by import split_arrays
from epicell._space.arrays import Reals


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
        """Take every run on to a step. Step -1 is the start."""
        first = self.step if self._has_started else -1
        if step <= first:
            return
        batch = Batch(self.engine.options.seed, self.runs, self.cycle, self.constants, self._arrays)
        Job(self._program, batch, range(first, step), self.threads).run(progress)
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
