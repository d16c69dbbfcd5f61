"""Small decisions within a step: look-ups, clocks and the switching of interventions."""

import math

from epicell._engines.native.driver import fail
from epicell._engines.native.scalars import Indices, Longs, Reals, lowest, routine
from epicell._model.clock import SLACK

STATUS_SLOTS = 4
_IN_FORCE, _HELD, _BEGAN, _PERIOD = range(STATUS_SLOTS)
_NEVER = 2.0**31 - 1


@routine
def find_band(bounds: Reals, size: int, value: float) -> float:
    low, high = 0, size
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if bounds[middle] <= value else (low, middle)
    return float(low) if value == value else math.nan


@routine
def due_step(arrival: int, duration: float, step: float) -> int:
    """Return the first step in which a cell may leave a state that it first shows at `arrival`."""
    steps = max(math.floor(min(duration / step + 0.5 + SLACK, _NEVER)), 1)
    return int(min(arrival + steps - 1, _NEVER))


@routine
def check_entries(
    frame: Longs, thread: int, checks: Longs, values: Reals, counts: Indices, base: int, mask: int
) -> None:
    """Report a bad entry in a table of chances, but only if a cell really uses it."""
    while mask:
        entry = counts[lowest(mask)]
        if checks[entry]:
            fail(frame, thread, checks[entry], base + lowest(mask), values[entry])
        mask &= mask - 1


@routine
def switch(status: Reals, plan: Reals, time: float, step: float, when: int, until: int) -> int:
    """End and start an intervention, and tell whether it starts. `status` is 0 at first."""
    at, every, lasts, ends_at = plan[0], plan[1], plan[2], plan[3]
    now = time + SLACK * step
    if status[_IN_FORCE] and (until or now >= ends_at or now >= status[_BEGAN] + lasts):
        status[_IN_FORCE] = 0
    holds = when != 0 and at <= now < ends_at
    if every < math.inf:
        period = (now - at) // every + 1
        starts = holds and period != status[_PERIOD]
        status[_PERIOD] = period
    else:
        starts = holds and not status[_HELD] and not status[_IN_FORCE]
    status[_HELD] = 1.0 if holds else 0.0
    if starts:
        status[_IN_FORCE], status[_BEGAN] = 1, time
    return 1 if starts else 0
