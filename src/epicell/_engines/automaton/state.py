"""The state of some runs of the automaton, between two steps."""

import functools
import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.generate.program import Program
from epicell._engines.automaton.job import Job, check_memory
from epicell._engines.base import Arrays, Engine, State
from epicell._engines.progress import Progress, part_of
from epicell._results.outcome import Outcome, merge_outcomes
from epicell._space.arrays import Reals


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


class AutomatonState(State):
    """Some runs of a kernel. Each that pauses gets memory of its own, on first use.

    Attributes:
        constants: The kernel's constants with a row for each run, if the runs differ in them.
        cycle: Unless it is 0, run i uses the random stream of run i % cycle.
    """

    def __init__(self, engine: Engine, program: Program, runs: range, threads: int) -> None:
        super().__init__(engine, runs, threads)
        self._program, self.cycle = program, 0
        self.constants: Reals | None = None

    def _job(self, part: slice) -> Job:
        job = Job(self._program, self.engine.options, self.runs[part], self.threads, self.cycle)
        if self.constants is not None:
            job.vary(self.constants[part])
        return job

    @functools.cached_property
    def _jobs(self) -> list[Job]:
        check_memory(self._program, len(self.runs), self.threads, len(self.runs))
        return [self._job(slice(k, k + 1)) for k in range(len(self.runs))]

    def run_unbroken(self, progress: Progress | None) -> Outcome:
        """Make all the runs from their start to their end, in one job."""
        check_memory(self._program, len(self.runs), self.threads)
        job = self._job(slice(None))
        job.run(progress)
        return job.outcome()

    def advance(self, step: int, progress: Progress | None) -> None:
        """Take each run on to a step, and pause it there."""
        steps = self.engine.steps
        for k, job in enumerate(self._jobs if step > self.step else ()):
            job.select_steps(self.step, step, pauses=True)
            job.run(part_of(progress, k * steps, steps, len(self.runs) * steps))
        self.step = max(step, self.step)

    def outcome(self) -> Outcome:
        for job in self._jobs:
            job.select_steps(self.step, self.step, pauses=False)
            job.run()
        return merge_outcomes(job.outcome() for job in self._jobs)

    def arrays(self) -> Arrays:
        """Outputs are cut at the current step, so they also fit the same run with a later end."""
        arrays: dict[str, NDArray[Any]] = {
            "kernel": np.array(hashlib.sha256(self._program.text.encode()).hexdigest()),
            "times": self._program.space.definition.clock.times[: self.step + 1].copy(),
        }
        for k, job in enumerate(self._jobs):
            arrays |= _prefixed(f"{k}.memory.", job.memory())
            for recorder, outputs in job.outputs.items():
                arrays |= _prefixed(f"{k}.", recorder.so_far(outputs, self.step))
        return arrays

    def load(self, step: int, saved: Arrays) -> bool:
        """The saved run may have had another end, but must have had this kernel and these times."""
        self.step = step
        blank, adapted = self.arrays(), dict(saved)
        if not all(np.array_equal(saved.get(key, ()), blank[key]) for key in ("kernel", "times")):
            return False
        for k, job in enumerate(self._jobs):
            prefix = f"{k}."
            of_run = {n.removeprefix(prefix): a for n, a in saved.items() if n.startswith(prefix)}
            for recorder, outputs in job.outputs.items():
                recorder.restore(outputs, of_run)
                fitted = recorder.adapted(of_run, recorder.so_far(outputs, step))
                adapted |= _prefixed(prefix, fitted)
        return super().load(step, adapted)

    def copy(self) -> State:
        twin = AutomatonState(self.engine, self._program, self.runs, self.threads)
        twin.constants, twin.cycle = self.constants, self.cycle
        return self._copy_to(twin) if self.step else twin
