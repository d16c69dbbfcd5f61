"""Spread a job over threads: whole runs if there are enough, else the cells of each run."""

import os
import threading
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.generate.program import Program
from epicell._engines.automaton.job import Job, run_bytes, team_bytes
from epicell._errors import InputError
from epicell._results.outcome import Outcome

Progress = Callable[[int, int], None]
"""Is told the steps done and the steps in all, some ten times a second."""

_CELLS_PER_THREAD = 50_000
POLL = 0.1


def memory() -> float:
    """Return the machine's memory in bytes, or infinity where it cannot be asked."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return float("inf")


def run_on_threads(
    program: Program,
    *,
    seed: int,
    first_run: int,
    runs: int,
    threads: int,
    progress: Progress | None = None,
    constants: Mapping[int, NDArray[np.float64]] | None = None,
) -> Outcome:
    """Make the runs, each with its own `constants` if given. Threads do not change the outcome."""
    each, room = team_bytes(program, threads), memory() - runs * run_bytes(program)
    if each > room:
        needed = (each + runs * run_bytes(program)) / 2**30
        raise InputError(
            f"{program.space.cells.document.name}: this needs about {needed:,.0f} GiB of memory, "
            "more than the machine has. Use fewer cells, steps or runs."
        )
    teams = int(max(1, min(threads, runs, room / 2 / each)))
    team_size = max(1, min(threads // teams, program.space.cells.size // _CELLS_PER_THREAD))
    job = Job(program, seed=seed, first_run=first_run, runs=runs)
    if constants:
        job.vary(constants)
    work = [
        threading.Thread(target=task, daemon=True)
        for _ in range(teams)
        for task in job.add_team(team_size)
    ]
    total = runs * program.space.definition.clock.steps
    try:
        for thread in work:
            thread.start()
        for thread in work:
            while thread.is_alive():
                thread.join(POLL)
                if progress:
                    progress(job.steps_done, total)
    finally:
        job.stop()
    return job.outcome()
