"""The loop over runs and steps, for a group of threads that shares one frame.

A frame is an array of int64: the slots below, then the sizes and addresses that its kernel names.
A job is shared by all such groups, which take its runs one by one.
"""

from epicell._engines.native.deferred import external
from epicell._engines.native.draws import branch
from epicell._engines.native.scalars import (
    Longs,
    address_of,
    at_int64,
    atomic_add,
    atomic_load,
    bits_of,
    call,
    routine,
    shift,
)

# The frame: the address of each phase's function, and then the state of the current run.
PHASES = ("setup", "start", "intervene", "after_move", "refresh", "apply_rules", "commit", "finish")
SETUP, START, INTERVENE, AFTER_MOVE, REFRESH, RULES, COMMIT, FINISH = range(len(PHASES))
THREADS, RUN, RUN_KEY, STEP, FAILED, DONE, THREAD_STATES, BARRIER, SIZE, PROGRESS = range(8, 18)
BY_CHUNK, READER, _SHARED_ROW, _N_TASKS, FRAME_SLOTS = range(18, 23)
"""A kernel sets BY_CHUNK if its rules can take only one chunk at a time, even on one thread. READER
says whose sums a call of REFRESH is for: the rules' if it is 0, or else a move's or a measure's."""

# The job.
RUNS, FIRST_RUN, SEED, STEPS, STOP, NEXT_RUN, TABLE, ROW_BYTES, TABLE_SLOT = range(9)
"""With a TABLE, each run has a row of constants of its own, for that slot of the frame."""
CYCLE, FIRST_STEP, PAUSES, JOB_SLOTS = range(9, 13)
"""With a CYCLE, run i uses random stream i % CYCLE (common random numbers). A job of one run can
be made in pieces: each goes from FIRST_STEP to STEPS, and all but the last set PAUSES."""

CHUNK = 16_384
"""The cells that a thread takes at a time. Their counts stay in the fastest cache."""
THREAD_SLOTS = 16
"""The length of a thread's state: two cache lines, so that no threads share one."""
FIRST, LAST, _CHUNKS_TAKEN, PART_ROW, FAULT_FIRST, FAULT = range(6)
"""A thread's current cells, its chunks that are taken, its part's row and its earliest fault."""
BARRIER_SLOTS = 48
_ARRIVED, _GENERATION, _NEXT_TASK = 0, 16, 32  # In cache lines of their own.
_MAX_SPINS = 20_000
"""After this many turns of waiting, a thread lets the system run another."""

YIELD_SYMBOL = "epicell_yield"
_yield = external(YIELD_SYMBOL, ("int32",))


@routine
def _barrier_wait(frame: Longs) -> None:
    """Spin until all threads are here. A step of 100 microseconds is too short for sleeping."""
    if frame[THREADS] == 1:
        return
    barrier = at_int64(frame[BARRIER])
    generation = atomic_load(barrier, _GENERATION)
    if atomic_add(barrier, _ARRIVED, 1) == frame[THREADS] - 1:
        barrier[_ARRIVED] = 0
        atomic_add(barrier, _GENERATION, 1)
    spins = 0
    while atomic_load(barrier, _GENERATION) == generation:
        spins += 1
        if spins > _MAX_SPINS:
            _yield()


@routine
def _work_together(frame: Longs, thread: int) -> bool:
    """Wait for the leader to set some work, do a share of it, and wait for the other threads.

    Tasks go to whoever is free. Of the cells, a thread does its own chunks, which its cache holds,
    and then steals from any thread that lags. With no part set, the work is the rules. It returns
    false if no work is left.
    """
    thread_states, threads = at_int64(frame[THREAD_STATES]), frame[THREADS]
    thread_state = shift(thread_states, thread * THREAD_SLOTS)
    _barrier_wait(frame)
    if frame[DONE]:
        return False
    row, n_tasks, number = frame[_SHARED_ROW], frame[_N_TASKS], 0
    while n_tasks:
        task = atomic_add(at_int64(frame[BARRIER]), _NEXT_TASK, 1)
        if task >= n_tasks:
            break
        while number < task:
            row, number = row + 8 * (2 + at_int64(row)[1]), number + 1
        thread_state[PART_ROW] = row
        call(frame[at_int64(row)[0]], frame, thread)
    chunks, offset, thread_state[PART_ROW] = -(-frame[SIZE] // CHUNK), 0, row
    while not n_tasks and offset < threads:
        owner = (thread + offset) % threads
        taken = atomic_add(thread_states, owner * THREAD_SLOTS + _CHUNKS_TAKEN, 1)
        chunk = chunks * owner // threads + taken
        if chunk >= chunks * (owner + 1) // threads:
            offset += 1
            continue
        thread_state[FIRST] = chunk * CHUNK
        thread_state[LAST] = min((chunk + 1) * CHUNK, frame[SIZE])
        call(frame[at_int64(row)[0] if row else RULES], frame, thread)
    _barrier_wait(frame)
    thread_state[_CHUNKS_TAKEN] = 0
    if not thread:
        at_int64(frame[BARRIER])[_NEXT_TASK], frame[_SHARED_ROW], frame[_N_TASKS] = 0, 0, 0
    return True


@routine
def drive(frame: Longs, job: Longs, thread: int) -> None:
    """Make runs until none is left. Thread 0 leads, and the others join it for shared work."""
    while thread > 0:
        if not _work_together(frame, thread):
            return
    leader = at_int64(frame[THREAD_STATES])
    if not job[TABLE]:
        call(frame[SETUP], frame, 0)
    while not frame[FAILED] and not atomic_load(job, STOP):
        run = atomic_add(job, NEXT_RUN, 1)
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
            if frame[FAILED] or atomic_load(job, STOP):
                break
            frame[STEP] = step
            call(frame[INTERVENE], frame, 0)
            call(frame[REFRESH], frame, 0)
            if frame[FAILED]:
                break
            if frame[THREADS] == 1 and not frame[BY_CHUNK]:
                leader[FIRST], leader[LAST] = 0, frame[SIZE]
                call(frame[RULES], frame, 0)
            else:
                _work_together(frame, 0)
            leader[FIRST] = frame[SIZE]  # So a later fault comes after those of the rules.
            call(frame[COMMIT], frame, 0)
            frame[PROGRESS] += 1
        if not job[PAUSES]:
            frame[STEP] = job[STEPS]
            call(frame[FINISH], frame, 0)
    if frame[FAILED]:
        # Runs under way go on, so that the fault reported is always that of the first run.
        atomic_add(job, NEXT_RUN, job[RUNS])
    frame[DONE] = 1
    _barrier_wait(frame)


@routine
def call_parts(frame: Longs, thread: int, table: Longs, row: int, count: int) -> None:
    """Call some parts of a kernel. A row has a part's slot, its number of literals, and those."""
    thread_state = shift(at_int64(frame[THREAD_STATES]), thread * THREAD_SLOTS)
    for _ in range(count):
        thread_state[PART_ROW] = address_of(shift(table, row))
        call(frame[table[row]], frame, thread)
        row += 2 + table[row + 1]


@routine
def share_parts(frame: Longs, table: Longs, row: int, count: int, by_cells: int) -> None:
    """Have all threads call some independent parts, or one part `by_cells`, a chunk at a time."""
    leader = at_int64(frame[THREAD_STATES])
    if frame[THREADS] == 1:
        leader[FIRST], leader[LAST] = 0, frame[SIZE]
        call_parts(frame, 0, table, row, count)
    else:
        frame[_SHARED_ROW], frame[_N_TASKS] = (
            address_of(shift(table, row)),
            0 if by_cells else count,
        )
        _work_together(frame, 0)
    leader[FIRST] = frame[SIZE]


@routine
def fail(frame: Longs, thread: int, check: int, cell: int, value: float) -> None:
    """Record a fault: its check from 1, step, cell and value. The run stops after this step."""
    thread_state = shift(at_int64(frame[THREAD_STATES]), thread * THREAD_SLOTS)
    fault = shift(thread_state, FAULT)
    if not fault[0] or thread_state[FIRST] < thread_state[FAULT_FIRST]:
        thread_state[FAULT_FIRST] = thread_state[FIRST]
        fault[0], fault[1], fault[2], fault[3] = check, frame[STEP], cell, bits_of(value)
    frame[FAILED] = 1
