"""Solve differential equations without returning to Python.

The method is the Runge-Kutta 5(4) pair of Dormand and Prince (1980), with adaptive steps.
A fit solves the same small system some 100,000 times, and a library's solver would spend nearly all
of that in calling back.
"""

from epicell._engines.native.scalars import Longs, Reals, at_float64, at_int64, call, routine, shift

# The kernel's SLOPE reads STATE and NOW and writes CHANGE. INTERVENE changes STATE itself.
SLOPE, INTERVENE, STATE, CHANGE, NOW, CONSTANTS, STATUS, PLANS, INVALID = range(9)
SIZE, STEPS, TIMES, WORK, TABLEAU, MAX_TRIES, MARKS, N_STATUS = range(9, 17)
# A batch has a row of constants and of plans for each sample, and the step at which it departs.
N_CONSTANTS, N_PLANS, DEPARTURES, ENDINGS, TOLERANCES, SLOTS = range(17, 23)
"""TOLERANCES has the relative and the absolute error that are allowed in a step."""
SOLVED, STIFF, OUT_OF_RANGE = range(3)

STAGES = 7
COEFFICIENTS = (
    *(0, 0, 0, 0, 0, 0, 0),
    *(1 / 5, 0, 0, 0, 0, 0, 1 / 5),
    *(3 / 40, 9 / 40, 0, 0, 0, 0, 3 / 10),
    *(44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 4 / 5),
    *(19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 8 / 9),
    *(9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 1),
    *(35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 1),
    *(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
)
"""A row for each stage, with its time last, and then the weights of the error."""


@routine
def _try_step(frame: Longs, y: Reals, time: float, h: float, latest: float) -> float:
    """Leave the end of a step in STATE, and return its error as a share of what is allowed."""
    size, tableau, point = frame[SIZE], at_float64(frame[TABLEAU]), at_float64(frame[STATE])
    slopes = at_float64(frame[WORK])
    for stage in range(STAGES):
        row = shift(tableau, stage * STAGES)
        for k in range(size):
            total = 0.0
            for earlier in range(stage):
                total += row[earlier] * slopes[earlier * size + k]
            point[k] = y[k] + h * total
        at_float64(frame[NOW])[0] = min(time + h * row[STAGES - 1], latest)
        frame[CHANGE] = frame[WORK] + 8 * stage * size
        call(frame[SLOPE], frame, 0)
    relative, absolute = at_float64(frame[TOLERANCES])[0], at_float64(frame[TOLERANCES])[1]
    max_error = 0.0
    for k in range(size):
        error = 0.0
        for stage in range(STAGES):
            error += tableau[STAGES * STAGES + stage] * slopes[stage * size + k]
        error = abs(h * error) / (absolute + relative * max(abs(y[k]), abs(point[k])))
        max_error = error if error > max_error or error != error else max_error
    return max_error


@routine
def _integrate(frame: Longs, history: Reals, first: int) -> int:
    """Fill in a row for each step after `first`. Return SOLVED, STIFF or OUT_OF_RANGE.

    MARKS has what the solver itself held before each step, so that another solution can go on from
    there: the length of its step, its attempts, and the interventions' status.
    """
    size, times, point = frame[SIZE], at_float64(frame[TIMES]), at_float64(frame[STATE])
    status, n_status = at_float64(frame[STATUS]), frame[N_STATUS]
    mark = shift(at_float64(frame[MARKS]), first * (2 + n_status))
    h, attempts = (mark[0], int(mark[1])) if first else (1e300, 0)
    for k in range(n_status):
        status[k] = mark[2 + k] if first else 0.0
    for step in range(first, frame[STEPS]):
        mark = shift(at_float64(frame[MARKS]), step * (2 + n_status))
        mark[0], mark[1] = h, attempts
        for k in range(n_status):
            mark[2 + k] = status[k]
        y, time, end = shift(history, (step + 1) * size), times[step], times[step + 1]
        for k in range(size):
            point[k] = history[step * size + k]
        at_float64(frame[NOW])[0], frame[INVALID] = time, 0
        call(frame[INTERVENE], frame, 0)
        frame[CHANGE] = frame[WORK]
        call(frame[SLOPE], frame, 0)
        if frame[INVALID]:
            return OUT_OF_RANGE
        for k in range(size):
            y[k] = point[k]
        # The end of a step may already belong to the next entry of a table in time.
        latest = end - 1e-7 * (end - time)
        while time < end:
            h_used = min(h, end - time)
            error, attempts = _try_step(frame, y, time, h_used, latest), attempts + 1
            if attempts > frame[MAX_TRIES]:
                return STIFF
            if error <= 1:
                time = end if h_used == end - time else time + h_used
                for k in range(size):
                    y[k] = point[k]
            if not error < 1e-3 or h_used == h:
                h = h_used * (min(5.0, max(0.2, 0.9 * error**-0.2)) if error == error else 0.2)
    return SOLVED


@routine
def integrate(frame: Longs, histories: Reals, count: int) -> int:
    """Solve those samples of a batch whose ending is SOLVED so far, from their first rows.

    Up to the step of its departure, a sample's solution is copied from the one before it.
    """
    length = (frame[STEPS] + 1) * frame[SIZE]
    departures, endings = at_int64(frame[DEPARTURES]), at_int64(frame[ENDINGS])
    for sample in range(count):
        if endings[sample] == SOLVED:
            history = shift(histories, sample * length)
            first = departures[sample] if sample and endings[sample - 1] == SOLVED else 0
            for k in range(frame[SIZE], (first + 1) * frame[SIZE]):
                history[k] = history[k - length]
            endings[sample] = _integrate(frame, history, first)
        frame[CONSTANTS] += 8 * frame[N_CONSTANTS]
        frame[PLANS] += 8 * frame[N_PLANS]
    return 0
