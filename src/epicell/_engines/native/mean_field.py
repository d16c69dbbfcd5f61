"""Iterate the mean-field map without returning to Python. The frame is that of `dopri5`."""

from epicell._engines.native.dopri5 import (
    CHANGE,
    CONSTANTS,
    ENDINGS,
    INTERVENE,
    INVALID,
    N_CONSTANTS,
    N_PLANS,
    N_STATUS,
    NOW,
    OUT_OF_RANGE,
    PLANS,
    SIZE,
    SLOPE,
    SOLVED,
    STATE,
    STATUS,
    STEPS,
    TIMES,
    WORK,
)
from epicell._engines.native.scalars import Longs, Reals, at_float64, at_int64, call, routine, shift


@routine
def _iterate(frame: Longs, history: Reals) -> int:
    """Fill in a row for each step, whose change is the kernel's SLOPE. Return how it ended."""
    size, point, change = frame[SIZE], at_float64(frame[STATE]), at_float64(frame[WORK])
    frame[CHANGE], frame[INVALID] = frame[WORK], 0
    for k in range(frame[N_STATUS]):
        at_float64(frame[STATUS])[k] = 0.0
    for k in range(size):
        point[k] = history[k]
    for step in range(frame[STEPS]):
        at_float64(frame[NOW])[0] = at_float64(frame[TIMES])[step]
        call(frame[INTERVENE], frame, 0)
        call(frame[SLOPE], frame, 0)
        if frame[INVALID]:
            return OUT_OF_RANGE
        for k in range(size):
            point[k] += change[k]
            history[(step + 1) * size + k] = point[k]
    return SOLVED


@routine
def iterate(frame: Longs, histories: Reals, count: int) -> int:
    """Solve those samples of a batch whose ending is SOLVED so far, from their first rows."""
    length, endings = (frame[STEPS] + 1) * frame[SIZE], at_int64(frame[ENDINGS])
    for sample in range(count):
        if endings[sample] == SOLVED:
            endings[sample] = _iterate(frame, shift(histories, sample * length))
        frame[CONSTANTS] += 8 * frame[N_CONSTANTS]
        frame[PLANS] += 8 * frame[N_PLANS]
    return 0
