"""Spread a job over threads: whole runs if there are enough, else the cells of each run."""

import threading
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.generate.program import Program
from epicell._engines.automaton.job import Job, run_bytes, team_bytes
from epicell._inputs import memory
from epicell._results.outcome import Outcome

Progress = Callable[[int, int], None]
"""Is told the steps done and the steps in all, some ten times a second."""

_CELLS_PER_THREAD = 50_000
POLL = 0.1
TICKS = 1000
"""The steps in all, for work that knows only what share of it is done."""


def tell_share(progress: Progress | None, share: float) -> None:
    if progress:
        progress(round(share * TICKS), TICKS)


def teams_for(job: Job, runs: int, threads: int) -> list[Callable[[], None]]:
    """Return the work of each thread, in as many teams as runs and memory allow."""
    program = job.program
    room = memory.available() - runs * run_bytes(program)
    teams = int(max(1, min(threads, runs, room / 2 / team_bytes(program, threads))))
    team_size = max(1, min(threads // teams, program.space.cells.size // _CELLS_PER_THREAD))
    return [task for _ in range(teams) for task in job.add_team(team_size)]


def check_memory(program: Program, runs: int, threads: int) -> None:
    size = team_bytes(program, threads) + runs * run_bytes(program)
    memory.need(
        size, f"{program.space.cells.document.name}: this", "Use fewer cells, steps or runs."
    )


def drive(job: Job, tasks: list[Callable[[], None]], total: int, progress: Progress | None) -> None:
    """Wait for the tasks in a way that Ctrl-C can break."""
    work = [threading.Thread(target=task, daemon=True) for task in tasks]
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


def run_on_threads(
    program: Program,
    *,
    seed: int,
    first_run: int,
    runs: int,
    threads: int,
    progress: Progress | None = None,
    constants: Mapping[int, NDArray[np.float64]] | None = None,
    cycle: int = 0,
) -> Outcome:
    """Make the runs, each with its own `constants` if given. Threads do not change the outcome."""
    check_memory(program, runs, threads)
    job = Job(program, seed=seed, first_run=first_run, runs=runs)
    job.number_in_cycles(cycle)
    if constants:
        job.vary(constants)
    drive(job, teams_for(job, runs, threads), runs * program.space.definition.clock.steps, progress)
    return job.outcome()
