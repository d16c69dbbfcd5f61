"""The loop over runs and steps, for a team of threads that shares one frame.

A frame is an array of int64: the slots below, then the sizes and addresses that its kernel names.
A job is shared by all teams, who take its runs one by one.
"""

from numba import types

from epicell._engines.native.draws import branch
from epicell._engines.native.scalars import (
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
THREADS, RUN, RUN_KEY, STEP, FAILED, DONE, DESKS, GATE, SIZE, PROGRESS, FRAME_SLOTS = range(7, 18)

RUNS, FIRST_RUN, SEED, STEPS, STOP, NEXT_RUN, TABLE, ROW_BYTES, TABLE_SLOT = range(9)
"""With a TABLE, each run has a row of constants of its own, for that slot of the frame."""
CYCLE, FIRST_STEP, PAUSES, JOB_SLOTS = range(9, 13)
"""With a CYCLE, the runs' numbers start again at 0 from there. A job of one run can be made in
pieces: each goes from FIRST_STEP to STEPS, and all but the last PAUSE."""

CHUNK = 16_384
"""The cells that a thread takes at a time. Their counts stay in the fastest cache."""
DESK_SLOTS = 16
"""Each thread has the cells at hand, its next chunk and its earliest fault."""
FIRST, LAST, _NEXT_CHUNK, FAULT_FIRST, FAULT = range(5)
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
def _sweep(frame: Longs, thread: int) -> None:
    """Sweep this thread's own chunks, which its cache holds, then help any thread that lags."""
    desks, threads, chunks = at_int64(frame[DESKS]), frame[THREADS], -(-frame[SIZE] // CHUNK)
    desk = shift(desks, thread * DESK_SLOTS)
    if threads == 1:
        desk[FIRST], desk[LAST] = 0, frame[SIZE]
        call(frame[SWEEP], frame, 0)
        return
    desk[_NEXT_CHUNK] = chunks * thread // threads
    _meet(frame)
    for turn in range(threads):
        owner = (thread + turn) % threads
        while True:
            chunk = fetch_add(desks, owner * DESK_SLOTS + _NEXT_CHUNK, 1)
            if chunk >= chunks * (owner + 1) // threads:
                break
            desk[FIRST], desk[LAST] = chunk * CHUNK, min((chunk + 1) * CHUNK, frame[SIZE])
            call(frame[SWEEP], frame, thread)
    _meet(frame)


@routine
def drive(frame: Longs, job: Longs, thread: int) -> None:
    """Thread 0 leads. The others join it only to sweep their share of the cells."""
    while thread > 0:
        _meet(frame)
        if frame[DONE]:
            return
        _sweep(frame, thread)
    if not job[TABLE]:
        call(frame[SETUP], frame, 0)
    while not frame[FAILED] and not fetch(job, STOP):
        run = fetch_add(job, NEXT_RUN, 1)
        if run >= job[RUNS]:
            break
        frame[RUN], frame[STEP] = run, 0
        number = job[FIRST_RUN] + run
        frame[RUN_KEY] = branch(branch(0, job[SEED]), number % job[CYCLE] if job[CYCLE] else number)
        if job[TABLE]:
            frame[job[TABLE_SLOT]] = job[TABLE] + run * job[ROW_BYTES]
            call(frame[SETUP], frame, 0)
        if not job[FIRST_STEP]:
            call(frame[START], frame, 0)
        for step in range(job[FIRST_STEP], job[STEPS]):
            if frame[FAILED] or fetch(job, STOP):
                break
            frame[STEP] = step
            call(frame[INTERVENE], frame, 0)
            call(frame[REFRESH], frame, 0)
            if frame[FAILED]:
                break
            _meet(frame)
            _sweep(frame, 0)
            call(frame[COMMIT], frame, 0)
            frame[PROGRESS] += 1
        if not job[PAUSES]:
            call(frame[FINISH], frame, 0)
    if frame[FAILED]:
        # Runs under way go on, so that the fault reported is always that of the first run.
        fetch_add(job, NEXT_RUN, job[RUNS])
    frame[DONE] = 1
    _meet(frame)


@routine
def fail(frame: Longs, thread: int, check: int, cell: int, value: float) -> None:
    """Record a fault: its check from 1, step, cell and value. The run stops after this step."""
    desk = shift(at_int64(frame[DESKS]), thread * DESK_SLOTS)
    fault = shift(desk, FAULT)
    if not fault[0] or desk[FIRST] < desk[FAULT_FIRST]:
        desk[FAULT_FIRST] = desk[FIRST]
        fault[0], fault[1], fault[2], fault[3] = check, frame[STEP], cell, bits_of(value)
    frame[FAILED] = 1
