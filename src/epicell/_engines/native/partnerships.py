"""Partnerships that form and end.

Each cell has `most` slots in `partners`, which hold a partner's number plus one, or 0. `began` has
the first step of each, and `degrees` the number of each cell's partners. A cell's side is 1 or 2,
or 0 if it takes no part. The changes of a step are listed as (cell, partner, began) in `ended` and
as (cell, partner) in `formed`, and `n_changes` has the length of each list.
"""

import math

from epicell._engines.native.bernoulli import draws_below
from epicell._engines.native.draws import branch, draws
from epicell._engines.native.lists import CAPACITY, append_cells, stack_list
from epicell._engines.native.presence import were_present
from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Indices,
    Longs,
    routine,
    shift,
    to_int,
)
from epicell._engines.native.selection import shuffle
from epicell._engines.native.simd import below, load, negative, within
from epicell._engines.native.tallies import list_changes, sign_of_change

_END, _SEEK, _MATCH = range(3)
"""The branches of a step's key."""
_PARTNER, _BEGAN, _LAST, _EARLIER, _ENTRY_SIZE = range(5)
"""A former partnership: who it was, its first and last steps, and the cell's entry before it."""


@routine
def reset(partners: Indices, most: int, degrees: Bytes, sides: Bytes, size: int) -> None:
    for slot in range(size * most):
        partners[slot] = 0
    for cell in range(size):
        degrees[cell], sides[cell] = 0, 0


@routine
def _slot_of(partners: Indices, most: int, cell: int, content: int) -> int:
    """Return a cell's first slot that holds something, or -1."""
    for slot in range(cell * most, (cell + 1) * most):
        if partners[slot] == content:
            return slot
    return -1


@routine
def end(
    partners: Indices,
    began: Indices,
    most: int,
    degrees: Bytes,
    size: int,
    limit: int,
    key: int,
    ended: Indices,
) -> int:
    """End each partnership whose draw, that of the lower cell's slot, is below a limit."""
    slots, count, base, key = stack_list(), 0, 0, branch(key, _END)
    while base < size * most:
        first, n_hits, n_ending = base, 0, 0
        while base < size * most and n_hits < CAPACITY:
            hits = negative(draws_below(key, base, limit))
            n_hits, base = append_cells(slots, n_hits, base - first, hits), base + WIDTH
        for k in range(n_hits):
            slot, slots[n_ending] = first + slots[k], slots[k]
            n_ending += partners[slot] > (slot if most == 1 else slot // most) + 1
        for k in range(n_ending):
            slot = first + slots[k]
            cell, other = slot if most == 1 else slot // most, to_int(partners[slot]) - 1
            theirs = other if most == 1 else _slot_of(partners, most, other, cell + 1)
            partners[slot], partners[theirs] = 0, 0
            degrees[cell] -= 1
            degrees[other] -= 1
            ended[3 * count], ended[3 * count + 1] = cell, other
            ended[3 * count + 2] = began[slot]
            count += 1
    return count


@routine
def form(
    partners: Indices,
    began: Indices,
    most: int,
    degrees: Bytes,
    size: int,
    sides: Bytes,
    limits: Indices,
    has_two_sides: int,
    is_by_cell: int,
    seekers: Indices,
    key: int,
    step: int,
    formed: Indices,
) -> int:
    """Pair at random the cells with room whose draws are below their limits.

    With two sides, the smaller side in rising order meets a random part of the larger. Two who are
    partners already stay as they are.
    """
    n_first, n_second, seek_key, limit = 0, 0, branch(key, _SEEK), to_int(limits[0])
    for base in range(0, size, WIDTH):
        if is_by_cell:
            hits = below(draws(seek_key, base), load(limits, base))
        else:
            hits = negative(draws_below(seek_key, base, limit))
        hits &= within(load(degrees, base), 0, most - 1)
        n_first = append_cells(seekers, n_first, base, hits & within(load(sides, base), 1, 1))
        # `formed` is free until the pairs are made.
        n_second = append_cells(formed, n_second, base, hits & within(load(sides, base), 2, 2))
    for k in range(n_second):
        seekers[n_first + k] = formed[k]
    n_pairs, offset = n_first // 2, n_first // 2
    if has_two_sides:
        n_pairs, offset = min(n_first, n_second), n_first
        larger = seekers if n_first > n_second else shift(seekers, n_first)
        shuffle(larger, 0, n_pairs, max(n_first, n_second), branch(key, _MATCH))
    else:
        shuffle(seekers, 0, n_first, n_first, branch(key, _MATCH))
    count = 0
    for k in range(n_pairs):
        cell, other = to_int(seekers[k]), to_int(seekers[offset + k])
        if most == 1 or _slot_of(partners, most, cell, other + 1) < 0:
            own = cell if most == 1 else _slot_of(partners, most, cell, 0)
            theirs = other if most == 1 else _slot_of(partners, most, other, 0)
            partners[own], partners[theirs] = other + 1, cell + 1
            began[own], began[theirs] = step, step
            degrees[cell] += 1
            degrees[other] += 1
            formed[2 * count], formed[2 * count + 1] = cell, other
            count += 1
    return count


# The burn-in. Slow partnerships would need thousands of steps to reach their steady state, so time
# is sped up, by less in each stage: until 1/2 of them end in a turn, then 1/8, 1/32 and so on.


@routine
def burn_in_stages(most: int, rates_compete: int) -> int:
    """Return fewer stages where speeding up hardly moves the steady state, as with one partner.

    It moves it most where seekers of unlike rates compete for the other side's few, since the
    chances of the keenest then come near 1.
    """
    return 5 if rates_compete else 3 if most == 1 else 4


@routine
def burn_in_speed(stage: int, ending: float) -> float:
    """Return by how much a stage speeds time up, given the chance that a partnership ends."""
    return max(0.5 / 4.0**stage / max(ending, 1e-200), 1.0)


@routine
def burn_in_turns(stage: int, ending: float) -> int:
    """Return the turns of a stage: five mean durations in the first, and two in the others."""
    return math.ceil((2.0 if stage else 5.0) / max(ending, 0.5 / 4.0**stage))


@routine
def hastened(chance: float, speed: float, most: int) -> float:
    """Return the chance of seeking that keeps the steady state when time is sped up.

    With one partner that rests on the odds of seeking, and with many on the chance itself.
    """
    if most == 1 and speed > 1:
        return speed * chance / (1 - chance + speed * chance)
    return speed * chance


@routine
def count_changes(
    state: Bytes,
    low: int,
    high: int,
    ended: Indices,
    formed: Indices,
    n_changes: Longs,
    counts: Bytes,
) -> None:
    """Update the counts of partners in some states for the partnerships that ended and formed."""
    for is_formed in range(2):
        pairs, stride, sign = (formed, 2, 1) if is_formed else (ended, 3, -1)
        for k in range(n_changes[is_formed]):
            cell, other = pairs[stride * k], pairs[stride * k + 1]
            counts[other] += sign * ((low <= state[cell]) & (state[cell] <= high))
            counts[cell] += sign * ((low <= state[other]) & (state[other] <= high))


@routine
def count_partners(
    old: Bytes,
    new: Bytes,
    size: int,
    low: int,
    high: int,
    from_scratch: int,
    partners: Indices,
    most: int,
    counts: Bytes,
) -> None:
    """Update the counts of the partners of each cell that has entered or left the states."""
    for cell in range(size if from_scratch else 0):
        counts[cell] = 0
    cells, base = stack_list(), 0
    while base < size:
        count, base = list_changes(old, new, base, size, low, high, from_scratch, cells)
        for k in range(count):
            cell = to_int(cells[k])
            sign = sign_of_change(new[cell], low, high)
            for slot in range(cell * most, (cell + 1) * most):
                other = to_int(partners[slot]) - 1
                counts[max(other, 0)] += sign * (other >= 0)


# Former partners are kept in a ring of `capacity` entries, which are numbered from 1. `latest` has
# each cell's last entry, and then the last of all.


@routine
def remember(
    entries: Longs,
    capacity: int,
    latest: Longs,
    window: int,
    ended: Indices,
    n_changes: Longs,
    size: int,
    step: int,
) -> int:
    """Keep the partnerships that ended in this step. Return 0 if one in the window was lost."""
    is_whole = 1
    for k in range(n_changes[0]):
        for side in range(2):
            latest[size] += 1
            cell, entry = ended[3 * k + side], shift(entries, latest[size] % capacity * _ENTRY_SIZE)
            if latest[size] > capacity and entry[_LAST] > step - window:
                is_whole = 0
            entry[_PARTNER], entry[_BEGAN] = ended[3 * k + 1 - side], ended[3 * k + 2]
            entry[_LAST], entry[_EARLIER], latest[cell] = step, latest[cell], latest[size]
    return is_whole


@routine
def list_recent(
    partners: Indices,
    began: Indices,
    most: int,
    entries: Longs,
    capacity: int,
    latest: Longs,
    window: int,
    masks: Longs,
    words: int,
    rows: int,
    size: int,
    cell: int,
    step: int,
    listed: Indices,
) -> int:
    """List those who were a cell's partners in the window, once each, and return their number."""
    count, since = 0, step - window
    for slot in range(cell * most, (cell + 1) * most):
        other, first = to_int(partners[slot]) - 1, max(to_int(began[slot]), since)
        if other >= 0 and were_present(masks, words, rows, cell, other, first, step):
            listed[count] = other
            count += 1
    number = latest[cell]
    while number > max(latest[size] - capacity, 0):
        entry = shift(entries, number % capacity * _ENTRY_SIZE)
        if entry[_LAST] < since:
            break
        other, first = entry[_PARTNER], max(entry[_BEGAN], since)
        is_new = were_present(masks, words, rows, cell, other, first, entry[_LAST])
        for k in range(count):
            is_new &= listed[k] != other
        if is_new:
            listed[count] = other
            count += 1
        number = entry[_EARLIER]
    return count
