"""When things happen: the clocks of rules with `after`, and the switching of interventions."""

import math

from epicell._engines.native.scalars import WIDTH, Ints, Longs, Reals, lowest_bit, routine
from epicell._model.clock import STEP_TOLERANCE

STATUS_SLOTS = 4
"""Whether an intervention is in force, whether its condition held, its start and its period."""
_IN_FORCE, _HELD, _BEGAN, _PERIOD = range(STATUS_SLOTS)
_NEVER = 2.0**31 - 1
"""The last step that an int32 clock can hold."""


@routine
def due_step(arrival: int, duration: float, step: float) -> int:
    """Return the first step in which a cell may leave a state that it first shows at `arrival`."""
    steps = max(math.floor(min(duration / step + 0.5 + STEP_TOLERANCE, _NEVER)), 1)
    return int(min(arrival + steps - 1, _NEVER))


@routine
def note_arrivals(arrivals: Longs, first: int, last: int, step: int, entry_steps: Ints) -> None:
    """Give the arrivals among some cells the step at which they are first shown, and drop them."""
    for word in range(first // WIDTH, -(-last // WIDTH)):
        while arrivals[word]:
            entry_steps[word * WIDTH + lowest_bit(arrivals[word])] = step
            arrivals[word] &= arrivals[word] - 1


@routine
def switch(status: Reals, schedule: Reals, time: float, step: float, when: int, until: int) -> int:
    """End and start an intervention, and tell whether it starts. `status` is 0 at first."""
    at, every, lasts, ends_at = schedule[0], schedule[1], schedule[2], schedule[3]
    now = time + STEP_TOLERANCE * step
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
