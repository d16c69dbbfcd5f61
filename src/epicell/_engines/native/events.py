"""The discrete-event loop of a Cell-DEVS run.

A round publishes every output due at the earliest time, then evaluates the cells that those wake.
Outputs wait in lists of one due time each, and a heap orders the lists, so an output costs the same
however many are waiting. All the state is in the frame: `advance` can return and be called again.
"""

from epicell._engines.native.draws import branch
from epicell._engines.native.scalars import (
    Longs,
    at_float64,
    at_int32,
    at_int64,
    at_uint16,
    call,
    lowest_bit,
    routine,
    shift,
)
from epicell._engines.native.undefined import is_close

# Addresses of what all runs share.
SHAPE, CONSTANTS, ROWS, READS, WAKES, ZONES, FIRST_PARTS, PARTS = range(8)
# Addresses of the run's own arrays.
VALUES, TARGETS, TIMERS, OUTPUTS, AWAKE, AWAKE_WORDS, RESULT, OPEN = range(8, 16)
HEAP, EVENT_CELLS, EVENT_NEXTS, EVENT_VALUES, LOG_TIMES, LOG_CELLS, LOG_VALUES = range(16, 23)
# Settings. With a MAX_OUTPUTS of 0 there is no such limit.
SIZE, NEIGHBOURS, INERTIAL, UNTIL, MAX_OUTPUTS, SEED, CAPACITY, LOG_CAPACITY = range(23, 31)
# The queue. FREE, CURSOR and each event's next are an event's number, or -1.
LISTS, SERIAL, FRESH, FREE, USED, PENDING, CURSOR, LOGGED = range(31, 39)
# The round. WORK counts the evaluations at this time.
TIME, ROUND, KEY, WORK, PUBLISHING, WORDS, NEXT_WORD, LAST_OUTPUT, BUSIEST = range(39, 48)
# An evaluation. RULE is the chosen one from 1, or minus the term that could not be read.
CELL, RULE, MAY_IDLE, INSTANT_RULE, INSTANT_CELL = range(48, 53)
IDLE, IDLE_CELL, IDLE_TIME, RUN, SLOTS = range(53, 58)

PAUSED, QUEUE_FULL, QUIET, STOPPED, NO_RULE, BAD_DELAY, UNLISTED, LOOP = range(1, 9)
"""Why `advance` returns. Those from NO_RULE on are faults."""
OPEN_LISTS = 256
"""The entries of the hash table that finds the list for a due time."""
MAX_ROUNDS = 1_000_000
"""More rounds at one time, or more evaluations than the next two allow, are an endless loop."""
MAX_WORK = 20_000_000
MAX_WORK_PER_CELL = 100
_NEVER = 2**61
"""The longest delay, in milliseconds, which leaves an int64 room to add it."""
_ITERATIONS_PER_CALL = 20_000
"""`advance` returns this often, so that Python can show progress and take Ctrl-C."""


@routine
def _is_before(heap: Longs, a: int, b: int) -> bool:
    """An entry of the heap is a list's time, its serial number and its first event."""
    if heap[3 * a] == heap[3 * b]:
        return bool(heap[3 * a + 1] < heap[3 * b + 1])
    return bool(heap[3 * a] < heap[3 * b])


@routine
def _swap(heap: Longs, a: int, b: int) -> None:
    for k in range(3):
        heap[3 * a + k], heap[3 * b + k] = heap[3 * b + k], heap[3 * a + k]


@routine
def _open_slot(frame: Longs, time: int) -> Longs:
    """Return where the time and the last event of a list that can still grow are remembered."""
    slots: Longs = shift(at_int64(frame[OPEN]), 2 * ((time * 0x2545F4914F6CDD1D >> 56) & 255))
    return slots


@routine
def _enqueue(frame: Longs, time: int, cell: int, value: float) -> int:
    """Schedule an output at the end of the list for its time, and return its event."""
    nexts, event = at_int32(frame[EVENT_NEXTS]), frame[FREE]
    if event < 0:
        event = frame[FRESH]
        frame[FRESH] += 1
    else:
        frame[FREE] = nexts[event]
    at_int32(frame[EVENT_CELLS])[event], nexts[event] = cell, -1
    at_float64(frame[EVENT_VALUES])[event] = value
    frame[USED] += 1
    frame[PENDING] += 1
    slot = _open_slot(frame, time)
    if slot[0] == time:
        nexts[slot[1]] = event
    else:
        heap, position = at_int64(frame[HEAP]), frame[LISTS]
        entry = shift(heap, 3 * position)
        entry[0], entry[1], entry[2] = time, frame[SERIAL], event
        frame[LISTS] += 1
        frame[SERIAL] += 1
        while position > 0 and _is_before(heap, position, (position - 1) >> 1):
            _swap(heap, position, (position - 1) >> 1)
            position = (position - 1) >> 1
    slot[0], slot[1] = time, event
    return int(event)


@routine
def _pop_list(frame: Longs) -> None:
    """Take the earliest list off the binary heap, and point the cursor at its first event."""
    heap, position = at_int64(frame[HEAP]), 0
    frame[CURSOR], slot = heap[2], _open_slot(frame, heap[0])
    if slot[0] == heap[0]:
        slot[0] = -1
    frame[LISTS] -= 1
    _swap(heap, 0, frame[LISTS])
    while 2 * position + 1 < frame[LISTS]:
        child = 2 * position + 1
        if child + 1 < frame[LISTS] and _is_before(heap, child + 1, child):
            child += 1
        if _is_before(heap, position, child):
            break
        _swap(heap, position, child)
        position = child


@routine
def _wake(frame: Longs, cell: int) -> None:
    """Mark the cells that look at this one, and list each word of marks once."""
    awake, listed = at_int64(frame[AWAKE]), at_int32(frame[AWAKE_WORDS])
    row = shift(at_int32(frame[WAKES]), at_int32(frame[ROWS])[cell])
    words, size = frame[WORDS], frame[SIZE]
    for k in range(frame[NEIGHBOURS]):
        other = min(cell + row[k], size)
        marks = awake[other >> 6]
        if marks == 0:  # With no branch, each load would wait for the last store's address.
            listed[words] = other >> 6
            words += 1
        awake[other >> 6] = marks | (1 << (other & 63))
    frame[WORDS] = words


@routine
def _publish(frame: Longs) -> None:
    """Make the next output of the list at hand, unless an inertial delay has cancelled it."""
    nexts, event = at_int32(frame[EVENT_NEXTS]), frame[CURSOR]
    frame[CURSOR], nexts[event], frame[FREE] = nexts[event], frame[FREE], event
    frame[USED] -= 1
    cell, value = at_int32(frame[EVENT_CELLS])[event], at_float64(frame[EVENT_VALUES])[event]
    if cell < 0:
        return
    frame[PENDING] -= 1
    values, frame[LAST_OUTPUT] = at_float64(frame[VALUES]), frame[TIME]
    if not is_close(values[cell], value):
        entry = frame[LOGGED]
        at_int64(frame[LOG_TIMES])[entry], at_int32(frame[LOG_CELLS])[entry] = frame[TIME], cell
        at_float64(frame[LOG_VALUES])[entry] = value
        frame[LOGGED] = entry + 1
    values[cell] = value
    if frame[INERTIAL]:
        at_int32(frame[TIMERS])[cell] = -1
    if frame[MAX_OUTPUTS]:
        outputs = at_int32(frame[OUTPUTS])
        outputs[cell] += 1
        frame[BUSIEST] = max(frame[BUSIEST], outputs[cell])
        if outputs[cell] >= frame[MAX_OUTPUTS]:
            frame[UNTIL] = frame[TIME]
    _wake(frame, cell)


@routine
def _evaluate(frame: Longs, cell: int) -> int:
    """Apply a cell's rules, and schedule what they give. Return a fault, or 0."""
    parts = at_int64(frame[PARTS])
    part = at_int64(frame[FIRST_PARTS])[at_uint16(frame[ZONES])[cell]]
    frame[CELL], frame[RULE], frame[MAY_IDLE] = cell, 0, 0
    while frame[RULE] == 0 and parts[part]:
        call(parts[part], frame, cell)
        part += 1
    if frame[RULE] < 0:
        return UNLISTED
    if frame[RULE] == 0:
        if not frame[IDLE] or (frame[TIME] == frame[IDLE_TIME] and cell < frame[IDLE_CELL]):
            frame[IDLE_CELL], frame[IDLE_TIME] = cell, frame[TIME]
        frame[IDLE] += 1
        return 0 if frame[MAY_IDLE] else NO_RULE
    value, delay = at_float64(frame[RESULT])[0], at_float64(frame[RESULT])[1]
    if not delay >= 0:
        return BAD_DELAY
    targets = at_float64(frame[TARGETS] if frame[INERTIAL] else frame[VALUES])
    if is_close(value, targets[cell]):
        return 0
    if delay < 1:
        frame[INSTANT_RULE], frame[INSTANT_CELL] = frame[RULE], cell
    event = _enqueue(frame, frame[TIME] + int(min(delay, float(_NEVER))), cell, value)
    if frame[INERTIAL]:
        timers = at_int32(frame[TIMERS])
        if timers[cell] >= 0:
            at_int32(frame[EVENT_CELLS])[timers[cell]] = -1
            frame[PENDING] -= 1
        targets[cell], timers[cell] = value, event
    return 0


@routine
def _evaluate_word(frame: Longs) -> int:
    """Evaluate the awake cells of the next listed word. Return a fault, or 0."""
    awake, word = at_int64(frame[AWAKE]), at_int32(frame[AWAKE_WORDS])[frame[NEXT_WORD]]
    marks, awake[word] = awake[word], 0
    frame[NEXT_WORD] += 1
    run_key = branch(branch(0, frame[SEED]), frame[RUN])
    frame[KEY] = branch(branch(run_key, frame[TIME]), frame[ROUND])
    while marks:
        cell = 64 * word + lowest_bit(marks)
        marks &= marks - 1
        if cell < frame[SIZE]:
            frame[WORK] += 1
            fault = _evaluate(frame, cell)
            if fault:
                return fault
    return 0


@routine
def _begin_round(frame: Longs) -> int:
    """Move on to the earliest time that has outputs. Return why the run must stop, or 0."""
    frame[WORDS], frame[NEXT_WORD] = 0, 0
    if not frame[PENDING]:
        return QUIET
    due = at_int64(frame[HEAP])[0]
    if due > frame[UNTIL]:
        return STOPPED
    if due > frame[TIME]:
        frame[TIME], frame[ROUND], frame[WORK] = due, 0, 0
    elif frame[ROUND] >= MAX_ROUNDS or frame[WORK] > MAX_WORK + MAX_WORK_PER_CELL * frame[SIZE]:
        return LOOP
    else:
        frame[ROUND] += 1
    frame[PUBLISHING] = 1
    return 0


@routine
def advance(frame: Longs) -> int:
    """Go on until the log is full, some work is done, or the run ends. Return why it stopped."""
    for _ in range(_ITERATIONS_PER_CALL):
        status = 0
        if frame[CURSOR] >= 0:
            while frame[CURSOR] >= 0:
                if frame[LOGGED] == frame[LOG_CAPACITY]:
                    return PAUSED
                _publish(frame)
        elif frame[PUBLISHING] and frame[LISTS] and at_int64(frame[HEAP])[0] == frame[TIME]:
            _pop_list(frame)
        elif frame[NEXT_WORD] < frame[WORDS]:
            frame[PUBLISHING] = 0
            status = QUEUE_FULL if frame[USED] + 64 > frame[CAPACITY] else _evaluate_word(frame)
        else:
            status = _begin_round(frame)
        if status:
            return status
    return PAUSED
