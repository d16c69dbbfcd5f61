"""The loop over runs and steps, for a team of threads that shares one frame.

A frame is an array of int64: the slots below, then the sizes and addresses that its kernel names.
A job is shared by all teams, who take its runs one by one.
"""

from numba import types

from epicell._engines.automaton.native.draws import branch
from epicell._engines.automaton.native.scalars import (
    Longs,
    at_int64,
    bits_of,
    call,
    fetch,
    fetch_add,
    routine,
    shift,
)

PHASES = ("setup", "start", "intervene", "refresh", "sweep", "commit", "finish")
SETUP, START, INTERVENE, REFRESH, SWEEP, COMMIT, FINISH = range(len(PHASES))
THREADS, RUN, RUN_KEY, STEP, FAILED, DONE, FAULTS, GATE, PROGRESS, FRAME_SLOTS = range(7, 17)

RUNS, FIRST_RUN, SEED, STEPS, STOP, NEXT_RUN, JOB_SLOTS = range(7)

FAULT_SLOTS = 4
"""Each thread keeps its first fault: the check's number from 1, the step, the cell, the value."""
GATE_SLOTS = 32
_ARRIVED, _OPENINGS = 0, 16  # In cache lines of their own.
_SPINS = 20_000

YIELD_SYMBOL = "epicell_yield"
_yield = types.ExternalFunction(YIELD_SYMBOL, types.int32())


@routine
def _meet(frame: Longs) -> None:
    """Wait for the whole team. A step can take 100 microseconds, too few to sleep and wake."""
    if frame[THREADS] == 1:
        return
    gate = at_int64(frame[GATE])
    openings = fetch(gate, _OPENINGS)
    if fetch_add(gate, _ARRIVED, 1) == frame[THREADS] - 1:
        gate[_ARRIVED] = 0
        fetch_add(gate, _OPENINGS, 1)
    spins = 0
    while fetch(gate, _OPENINGS) == openings:
        spins += 1
        if spins > _SPINS:
            _yield()


@routine
def drive(frame: Longs, job: Longs, thread: int) -> None:
    """Thread 0 leads. The others join it only to sweep their share of the cells."""
    while thread > 0:
        _meet(frame)
        if frame[DONE]:
            return
        call(frame[SWEEP], frame, thread)
        _meet(frame)
    call(frame[SETUP], frame, 0)
    while not frame[FAILED] and not fetch(job, STOP):
        run = fetch_add(job, NEXT_RUN, 1)
        if run >= job[RUNS]:
            break
        frame[RUN], frame[STEP] = run, 0
        frame[RUN_KEY] = branch(branch(0, job[SEED]), job[FIRST_RUN] + run)
        call(frame[START], frame, 0)
        for step in range(job[STEPS]):
            if frame[FAILED] or fetch(job, STOP):
                break
            frame[STEP] = step
            call(frame[INTERVENE], frame, 0)
            call(frame[REFRESH], frame, 0)
            _meet(frame)
            call(frame[SWEEP], frame, 0)
            _meet(frame)
            call(frame[COMMIT], frame, 0)
            frame[PROGRESS] += 1
        call(frame[FINISH], frame, 0)
    if frame[FAILED]:
        # Runs under way go on, so that the fault reported is always that of the first run.
        fetch_add(job, NEXT_RUN, job[RUNS])
    frame[DONE] = 1
    _meet(frame)


@routine
def fail(frame: Longs, thread: int, check: int, cell: int, value: float) -> None:
    """Record a fault. The run stops at the end of its step."""
    fault = shift(at_int64(frame[FAULTS]), thread * FAULT_SLOTS)
    if not fault[0]:
        fault[0], fault[1], fault[2], fault[3] = check, frame[STEP], cell, bits_of(value)
    frame[FAILED] = 1
