"""Count a Cell-DEVS run's changes as moves between classes of values."""

from epicell._engines.native.scalars import (
    Longs,
    Reals,
    at_float64,
    at_int32,
    at_int64,
    at_uint8,
    routine,
)

# The last class is the undefined value. SPENT is 0 unless each cell's history is kept.
CLASSES, EDGES, TYPICAL, STEP, TIMES, STATE, FLOWS, SEEN, SINCE, SPENT, VISITED, SLOTS = range(12)


@routine
def _class_of(frame: Longs, value: float) -> int:
    if value != value:
        return int(frame[CLASSES] - 1)
    edges, low, high = at_float64(frame[EDGES]), 0, frame[CLASSES] - 2
    while low < high:
        middle = (low + high) >> 1
        if edges[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return int(low)


@routine
def classify(frame: Longs, values: Reals, size: int) -> None:
    state = at_uint8(frame[STATE])
    for cell in range(size):
        state[cell] = _class_of(frame, values[cell])


@routine
def tally(frame: Longs, times: Longs, cells_at: int, values: Reals, length: int) -> int:
    """Book each change at the first recorded time from its own. Return how many are not typical."""
    state, flows, classes = at_uint8(frame[STATE]), at_int64(frame[FLOWS]), frame[CLASSES]
    cells, strangers, time, row = at_int32(cells_at), 0, 0, 0
    for k in range(length):
        if times[k] != time:
            time = times[k]
            row = min(-(-time // frame[STEP]), frame[TIMES] - 1)
        cell, new = cells[k], _class_of(frame, values[k])
        strangers += abs(values[k] - at_float64(frame[TYPICAL])[new]) > 0
        old = state[cell]
        if new != old:
            state[cell] = new
            flows[(old * classes + new) * frame[TIMES] + row] += 1
            at_uint8(frame[SEEN])[old * classes + new] = 1
            if frame[SPENT]:
                since = at_int64(frame[SINCE])
                at_int64(frame[SPENT])[cell * classes + old] += time - since[cell]
                since[cell], at_uint8(frame[VISITED])[cell * classes + new] = time, 1
    return strangers
