"""Routines that keep the counts of compartments, for the engine that draws how many cells move.

`COUNTS` has a row for each stage, which is a state with its clocks, and a column for each subclass.
Cells that move wait in `INCOMING` until `commit`, so that none moves twice.
"""

from epicell._engines.native.draws import branch
from epicell._engines.native.sampling import binomial, hypergeometric, take_from_urns
from epicell._engines.native.scalars import (
    Longs,
    Reals,
    at_int64,
    bits_of,
    call,
    routine,
    shift,
)

# The first slots of a frame: numbers, and then addresses.
STEP, KEY, FAULT, FAULT_CELLS, FAULT_BITS = range(5)
N_STATES, N_PAIRS, N_KINDS, N_CLASSES, N_SUBCLASSES, N_LEVELS = range(5, 11)
COUNTS, INCOMING, TOTALS, TAKEN, CLASS_SIZES, CLASS_TAKEN = range(11, 17)
FIRST_STAGE, OLDER, FIRST_CLASS, FIRST_SUBCLASS, IMAGES, UPDATES, LEVELS = range(17, 24)
OUT_COUNTS, OUT_FLOWS, OUT_SPLIT, OUT_SPLIT_FLOWS, CONSTANTS = range(24, 29)
SHARED_SLOTS = 29

# The slots of a job.
SEED, FIRST_RUN, CYCLE, N_SLOTS, BASES, STRIDES, PHASES = range(7)
JOB_SLOTS = 7
UPDATED = -1
"""In place of an image: the cells get whichever one the updates give them."""
_AMONG_CLASSES, _AMONG_SUBCLASSES = -1, -2
"""The streams that say which cells moved. Those of the numbers themselves count from 0."""


@routine
def drive(frame: Longs, job: Longs, first_run: int, last_run: int, first: int, last: int) -> int:
    """Take some runs of a job from one step to another. Return the first that fails, or -1.

    The phases are listed for the start, which is step -1, and then for every other step.
    """
    bases, strides, phases = at_int64(job[BASES]), at_int64(job[STRIDES]), at_int64(job[PHASES])
    for run in range(first_run, last_run):
        for slot in range(job[N_SLOTS]):
            frame[slot] = bases[slot] + run * strides[slot]
        number = job[FIRST_RUN] + run
        run_key = branch(branch(0, job[SEED]), number % job[CYCLE] if job[CYCLE] else number)
        for step in range(first, last):
            frame[STEP], frame[KEY] = step, branch(run_key, step)
            phase = phases[0 if step < 0 else 1]
            while phases[phase]:
                call(phases[phase], frame, 0)
                if frame[FAULT]:
                    return run
                phase += 1
    return -1


@routine
def fail(frame: Longs, check: int, cells: int, value: float) -> None:
    """Note the check that a value failed."""
    frame[FAULT], frame[FAULT_CELLS], frame[FAULT_BITS] = check, cells, bits_of(value)


@routine
def add_up(values: Longs, first: int, last: int) -> int:
    total = 0
    for k in range(first, last):
        total += values[k]
    return total


@routine
def _move_class(
    frame: Longs, key: int, stage: int, cls: int, cells: int, target: int, image: int, flow: int
) -> None:
    """Take cells of one class to the stage `target`. `flow` is their column of the flows, or -1."""
    size, step, n_pairs = frame[N_SUBCLASSES], frame[STEP] + 1, frame[N_PAIRS]
    first, last = at_int64(frame[FIRST_SUBCLASS])[cls], at_int64(frame[FIRST_SUBCLASS])[cls + 1]
    urns, taken = shift(at_int64(frame[COUNTS]), stage * size + first), at_int64(frame[TAKEN])
    key = branch(branch(key, _AMONG_SUBCLASSES), cls)
    take_from_urns(key, urns, last - first, add_up(urns, 0, last - first), cells, taken)
    if image == UPDATED:
        image = at_int64(frame[UPDATES])[stage * frame[N_CLASSES] + cls]
    for subclass in range(first, last):
        new = at_int64(frame[IMAGES])[image * size + subclass]
        at_int64(frame[INCOMING])[target * size + new] += taken[subclass - first]
        if flow >= 0 and frame[N_LEVELS]:
            row = step * frame[N_LEVELS] + at_int64(frame[LEVELS])[new]
            at_int64(frame[OUT_SPLIT_FLOWS])[row * n_pairs + flow] += taken[subclass - first]
    if flow >= 0:
        at_int64(frame[OUT_FLOWS])[step * n_pairs + flow] += cells


@routine
def move_kind(
    frame: Longs, key: int, stage: int, kind: int, cells: int, target: int, image: int, flow: int
) -> None:
    """Take cells of one kind to another stage, from whichever of its classes chance has it."""
    first, last = at_int64(frame[FIRST_CLASS])[kind], at_int64(frame[FIRST_CLASS])[kind + 1]
    counts = shift(at_int64(frame[COUNTS]), stage * frame[N_SUBCLASSES])
    starts, sizes = at_int64(frame[FIRST_SUBCLASS]), at_int64(frame[CLASS_SIZES])
    for cls in range(first, last):
        sizes[cls - first] = add_up(counts, starts[cls], starts[cls + 1])
    total, taken = add_up(sizes, 0, last - first), at_int64(frame[CLASS_TAKEN])
    take_from_urns(branch(key, _AMONG_CLASSES), sizes, last - first, total, cells, taken)
    for cls in range(first, last):
        if taken[cls - first]:
            _move_class(frame, key, stage, cls, taken[cls - first], target, image, flow)


@routine
def _take_part(key: int, cells: int, urns: Longs, group: int) -> int:
    """Return how many of some cells in a group's pool its quota takes, and strike both off."""
    chosen = hypergeometric(key, cells, urns[2 * group], urns[2 * group + 1])
    urns[2 * group] -= cells
    urns[2 * group + 1] -= chosen
    return chosen


@routine
def move_chosen(
    frame: Longs,
    key: int,
    state: int,
    eligible: Longs,
    groups: Longs,
    urns: Longs,
    kind_urns: Longs,
    target: int,
    image: int,
    flow: int,
) -> None:
    """Move a state's part of those whom an intervention chooses. With no `target`, it is -1.

    `eligible` is by stage and class. `urns` has each group's pool of eligible cells and its quota,
    side by side. Each kind's part is drawn first, into `kind_urns`, and then that of its classes.
    """
    first_stage, first_class = at_int64(frame[FIRST_STAGE]), at_int64(frame[FIRST_CLASS])
    for stage in range(first_stage[state], first_stage[state + 1]):
        cells, new = shift(eligible, stage * frame[N_CLASSES]), stage if target < 0 else target
        for kind in range(frame[N_KINDS]):
            own = branch(branch(key, stage - first_stage[state]), kind)
            for cls in range(first_class[kind], first_class[kind + 1]):
                kind_urns[2 * groups[cls]] += cells[cls]
                kind_urns[2 * groups[cls] + 1] = -1
            for cls in range(first_class[kind], first_class[kind + 1]):
                group = groups[cls]
                if not cells[cls]:
                    continue
                if kind_urns[2 * group + 1] < 0:
                    pool = kind_urns[2 * group]
                    kind_urns[2 * group + 1] = _take_part(branch(own, group), pool, urns, group)
                among = branch(branch(own, _AMONG_CLASSES), cls)
                chosen = _take_part(among, cells[cls], kind_urns, group)
                if chosen:
                    _move_class(frame, own, stage, cls, chosen, new, image, flow)


@routine
def update_stayers(frame: Longs) -> None:
    """Give the cells that no rule moved the attributes that the updates set."""
    counts, starts = at_int64(frame[COUNTS]), at_int64(frame[FIRST_SUBCLASS])
    for stage in range(at_int64(frame[FIRST_STAGE])[frame[N_STATES]]):
        row, older = shift(counts, stage * frame[N_SUBCLASSES]), at_int64(frame[OLDER])[stage]
        for cls in range(frame[N_CLASSES]):
            image = at_int64(frame[UPDATES])[stage * frame[N_CLASSES] + cls]
            cells = add_up(row, starts[cls], starts[cls + 1]) if image else 0
            if cells:
                _move_class(frame, 0, stage, cls, cells, older, image, -1)


@routine
def _pour(source: Longs, target: Longs, size: int) -> None:
    for k in range(size):
        target[k] += source[k]
        source[k] = 0


@routine
def advance_clocks(frame: Longs) -> None:
    """Take the cells that have stayed to the next stage of their state."""
    counts, size, older = at_int64(frame[COUNTS]), frame[N_SUBCLASSES], at_int64(frame[OLDER])
    for stage in range(at_int64(frame[FIRST_STAGE])[frame[N_STATES]] - 1, -1, -1):
        if older[stage] != stage:
            _pour(shift(counts, stage * size), shift(counts, older[stage] * size), size)


@routine
def commit(frame: Longs) -> None:
    """Let the cells that have moved arrive, and count the states."""
    counts, incoming = at_int64(frame[COUNTS]), at_int64(frame[INCOMING])
    first_stage, size = at_int64(frame[FIRST_STAGE]), frame[N_SUBCLASSES]
    for state in range(frame[N_STATES]):
        first, last = first_stage[state] * size, first_stage[state + 1] * size
        _pour(shift(incoming, first), shift(counts, first), last - first)
        at_int64(frame[TOTALS])[state] = add_up(counts, first, last)


@routine
def record(frame: Longs) -> None:
    """Write down the counts at the end of the step, in all and by level."""
    step, n_states, size = frame[STEP] + 1, frame[N_STATES], frame[N_SUBCLASSES]
    first_stage, levels = at_int64(frame[FIRST_STAGE]), at_int64(frame[LEVELS])
    split = shift(at_int64(frame[OUT_SPLIT]), step * frame[N_LEVELS] * n_states)
    for state in range(n_states):
        at_int64(frame[OUT_COUNTS])[step * n_states + state] = at_int64(frame[TOTALS])[state]
        for stage in range(first_stage[state], first_stage[state + 1] if frame[N_LEVELS] else 0):
            row = shift(at_int64(frame[COUNTS]), stage * size)
            for subclass in range(size):
                split[levels[subclass] * n_states + state] += row[subclass]


# The start of a run. A part is some cells that agree in their row and in all that has been dealt.


@routine
def deal(
    key: int,
    sizes: Longs,
    n_parts: int,
    totals: Longs,
    n_categories: int,
    left: Longs,
    dealt: Longs,
) -> None:
    """Split each part among categories of exact totals: a random table with fixed margins."""
    for category in range(n_categories):
        left[category] = totals[category]
    cells = add_up(totals, 0, n_categories)
    for part in range(n_parts):
        row = shift(dealt, part * n_categories)
        take_from_urns(branch(key, part), left, n_categories, cells, sizes[part], row)
        cells -= sizes[part]


@routine
def scatter(
    key: int, sizes: Longs, parts: Longs, chances: Reals, size: int, cohorts: Longs
) -> None:
    """Share out each part among its cohorts. A cohort's chance is of the cells that are left."""
    left = 0
    for cohort in range(size):
        if cohort == 0 or parts[cohort] != parts[cohort - 1]:
            left = sizes[parts[cohort]]
        cohorts[cohort] = binomial(branch(key, cohort), left, chances[cohort], 0.0)
        left -= cohorts[cohort]


@routine
def add_up_listed(values: Longs, listed: Longs, size: int) -> int:
    total = 0
    for k in range(size):
        total += values[listed[k]]
    return total


@routine
def place(
    frame: Longs,
    key: int,
    free: Longs,
    listed: Longs,
    size: int,
    cells: int,
    subclasses: Longs,
    stage: int,
) -> int:
    """Put free cells of the listed cohorts in a stage. Return how many there were to take."""
    row = shift(at_int64(frame[INCOMING]), stage * frame[N_SUBCLASSES])
    available = add_up_listed(free, listed, size)
    pool, cells = available, min(cells, available)
    for k in range(size):
        if not cells:
            break
        cohort = listed[k]
        taken = hypergeometric(branch(key, k), free[cohort], pool, cells)
        pool, cells = pool - free[cohort], cells - taken
        free[cohort] -= taken
        row[subclasses[cohort]] += taken
    return available
