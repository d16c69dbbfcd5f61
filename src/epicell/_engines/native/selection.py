"""Sample an exact number of cells. A set of cells is an array of masks, one for each word."""

import math

from epicell._engines.native.draws import ALWAYS, branch, draw, store_draws
from epicell._engines.native.lists import CAPACITY, stack_list
from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Indices,
    Longs,
    Reals,
    lowest_bit,
    popcount,
    routine,
    stack_uint32,
)
from epicell._engines.native.simd import below, blend, load, store

_TOLERANCE = 1e-7
"""In cells: how far rounding can take a share of a total from its true value."""


@routine
def count_cells(mask: Longs, words: int) -> int:
    """Return the number of cells in a set."""
    total = 0
    for word in range(words):
        total += popcount(mask[word])
    return total


@routine
def apportion(shares: Reals, parts: int, total: int, part: int) -> int:
    """Round one of several shares of a total, by the largest remainder method.

    What the shares leave over counts as one more share. Ties go to the earlier.
    """
    floor = math.floor(shares[part] * total + _TOLERANCE)
    remainder = shares[part] * total - floor
    last_share, unassigned, rank = float(total), total, 0
    for other in range(parts + 1):
        exact = shares[other] * total if other < parts else max(last_share, 0.0)
        last_share -= exact
        unassigned -= math.floor(exact + _TOLERANCE)
        gap = exact - math.floor(exact + _TOLERANCE) - remainder
        rank += gap > _TOLERANCE or (gap > -_TOLERANCE and other < part)
    return int(floor + (rank < unassigned))


@routine
def _list_draws(
    mask: Longs, words: int, key: int, low: int, high: int, listed: Indices
) -> tuple[int, int]:
    """Count a set's draws below `low` and from there to `high`, and list the latter if they fit."""
    uniforms, n_below, n_between = stack_uint32(), 0, 0
    for word in range(words):
        if mask[word]:
            store_draws(key, word * WIDTH, mask[word], uniforms)
            lower = mask[word] & below(load(uniforms, 0), low)
            between = mask[word] & below(load(uniforms, 0), high) & ~lower
            n_below += popcount(lower)
            while between:
                listed[min(n_between, CAPACITY)] = uniforms[lowest_bit(between)]
                between, n_between = between & (between - 1), n_between + 1
    return n_below, n_between


@routine
def _cut_off(mask: Longs, words: int, key: int, count: int, total: int) -> tuple[int, int]:
    """Return a value that at most `count` of a set's draws are below, and how many more to take.

    Those are equal to it. A pass lists the draws round where the value is likely to be, and the
    search goes on in that list, so one pass is nearly always enough.
    """
    low, high, n_below_low, n_below_high = 0, ALWAYS, 0, total
    listed, n_listed, n_before_list = stack_list(), -1, 0
    while n_below_low < count and high - low > 1:
        n_inside = n_below_high - n_below_low
        spacing = (high - low) / (n_inside + 1)
        middle = low + min(max(int(spacing * (count - n_below_low + 0.5)), 1), high - low - 1)
        if n_listed >= 0:
            n_below = n_before_list
            for k in range(n_listed):
                n_below += listed[k] < middle
            if n_below <= count:
                low, n_below_low = middle, n_below
            else:
                high, n_below_high = middle, n_below
            continue
        spread = math.sqrt(min(count - n_below_low, n_below_high - count))
        margin = 1 + int(spacing * min(4 * spread + 4, 0.45 * CAPACITY))
        start, stop = max(middle - margin, low), min(middle + margin, high)
        n_below, n_between = _list_draws(mask, words, key, start, stop, listed)
        if n_below > count:
            high, n_below_high = start, n_below
        elif n_below + n_between <= count:
            low, n_below_low = stop, n_below + n_between
        else:
            low, high, n_below_low, n_below_high = start, stop, n_below, n_below + n_between
            n_listed, n_before_list = n_between if n_between <= CAPACITY else -1, n_below
    return low, max(count - n_below_low, 0)


@routine
def sample_cells(mask: Longs, words: int, key: int, count: int) -> None:
    """Sample without replacement: keep the `count` cells with the lowest draws.

    A larger sample therefore holds a smaller one. Of equal draws, the first cells are kept.
    """
    total = count_cells(mask, words)
    if count >= total:
        return
    cut_off, n_tied = _cut_off(mask, words, key, count, total)
    uniforms = stack_uint32()
    for word in range(words):
        if not mask[word]:
            continue
        store_draws(key, word * WIDTH, mask[word], uniforms)
        kept = mask[word] & below(load(uniforms, 0), cut_off)
        tied = mask[word] & below(load(uniforms, 0), cut_off + 1) & ~kept if n_tied else 0
        while tied and n_tied:
            kept, tied, n_tied = kept | (tied & -tied), tied & (tied - 1), n_tied - 1
        mask[word] = kept


@routine
def shuffle(cells: Indices, first: int, stop: int, last: int, key: int) -> None:
    """Fill the places `first` to `stop` at random from those up to `last` (Fisher-Yates)."""
    for place in range(first, stop):
        other = place + (branch(key, place) & (2**62 - 1)) % (last - place)
        cells[place], cells[other] = cells[other], cells[place]


@routine
def _sift_down(ranks: Longs, cells: Indices, root: int, size: int) -> None:
    """Restore a heap whose top has the highest rank, and among equal ranks the highest cell."""
    while 2 * root + 1 < size:
        child = 2 * root + 1
        if child + 1 < size and (ranks[child], cells[child]) < (ranks[child + 1], cells[child + 1]):
            child += 1
        if (ranks[root], cells[root]) > (ranks[child], cells[child]):
            return
        ranks[root], ranks[child] = ranks[child], ranks[root]
        cells[root], cells[child] = cells[child], cells[root]
        root = child


@routine
def sample_in_groups(
    mask: Longs,
    words: int,
    labels: Indices,
    key: int,
    count: int,
    share: float,
    rounding_key: int,
    ranks: Longs,
    cells: Indices,
) -> None:
    """Keep in each group the cells with the lowest draws: `count`, and a `share` of the group's.

    The share is rounded at random, or else small groups would all be rounded the same way.
    """
    size = 0
    for word in range(words):
        while mask[word]:
            cell = word * WIDTH + lowest_bit(mask[word])
            mask[word] &= mask[word] - 1
            ranks[size], cells[size] = labels[cell] * 2**32 + draw(key, cell), cell
            size += 1
    for root in range(size // 2, -1, -1):
        _sift_down(ranks, cells, root, size)
    for last in range(size - 1, 0, -1):
        ranks[0], ranks[last] = ranks[last], ranks[0]
        cells[0], cells[last] = cells[last], cells[0]
        _sift_down(ranks, cells, 0, last)
    first = 0
    while first < size:
        stop = first + 1
        while stop < size and ranks[stop] >> 32 == ranks[first] >> 32:
            stop += 1
        kept = count + int(share * (stop - first) + draw(rounding_key, cells[first]) * 2.0**-32)
        for place in range(first, min(first + kept, stop)):
            mask[cells[place] // WIDTH] |= 1 << (cells[place] % WIDTH)
        first = stop


@routine
def assign_classes(
    classes: Reals,
    exists: Longs,
    words: int,
    shares: Reals,
    parts: int,
    key: int,
    free: Longs,
    chosen: Longs,
) -> None:
    """Divide the cells at random into classes of exact sizes."""
    total = count_cells(exists, words)
    for word in range(words):
        free[word] = exists[word]
    for part in range(parts):
        for word in range(words):
            chosen[word] = free[word]
        if part < parts - 1:
            sample_cells(chosen, words, branch(key, part), apportion(shares, parts, total, part))
        for word in range(words):
            mask = chosen[word]
            free[word] &= ~mask
            while mask:
                classes[word * WIDTH + lowest_bit(mask)] = part
                mask &= mask - 1


@routine
def reset_states(
    state: Bytes,
    exists: Longs,
    words: int,
    absent: int,
    cells: Longs,
    states: Bytes,
    named: int,
    free: Longs,
) -> None:
    """Put every cell in the first state, and those that are named in theirs."""
    for word in range(words):
        free[word] = exists[word]
        empty = blend(load(state, word * WIDTH), -1, absent)
        store(state, word * WIDTH, blend(empty, exists[word], 0))
    for k in range(named):
        state[cells[k]] = states[k]
        free[cells[k] // WIDTH] &= ~(1 << (cells[k] % WIDTH))


@routine
def place_cells(
    state: Bytes, free: Longs, matches: Longs, words: int, key: int, count: int, target: int
) -> int:
    """Put `count` of the free cells that match in a state. Return how many there were to take."""
    for word in range(words):
        matches[word] &= free[word]
    available = count_cells(matches, words)
    sample_cells(matches, words, key, count)
    for word in range(words):
        free[word] &= ~matches[word]
        store(state, word * WIDTH, blend(load(state, word * WIDTH), matches[word], target))
    return available
