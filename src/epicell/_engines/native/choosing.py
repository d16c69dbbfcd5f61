"""Choose an exact number of cells. Sets of cells are masks, one word to an integer."""

import math

from epicell._engines.native.draws import branch, draws
from epicell._engines.native.lanes import below, load, put, store
from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Longs,
    Reals,
    lowest,
    popcount,
    routine,
)

_TIE = 1e-7


@routine
def count_cells(mask: Longs, words: int) -> int:
    total = 0
    for word in range(words):
        total += popcount(mask[word])
    return total


@routine
def portion(shares: Reals, parts: int, total: int, part: int) -> int:
    """Round one of several shares of a total by largest remainder. Ties go to the earlier."""
    own = math.floor(shares[part] * total + _TIE)
    remainder = shares[part] * total - own
    rest, left, ahead = float(total), total, 0
    for other in range(parts + 1):
        exact = shares[other] * total if other < parts else max(rest, 0.0)
        rest -= exact
        left -= math.floor(exact + _TIE)
        gap = exact - math.floor(exact + _TIE) - remainder
        ahead += gap > _TIE or (gap > -_TIE and other < part)
    return int(own + (ahead < left))


@routine
def choose(mask: Longs, words: int, key: int, wanted: int) -> None:
    """Keep the cells with the lowest draws, so that a larger choice holds a smaller one.

    The cut-off is found by interpolation, in a few passes that need no memory.
    """
    low, high, under_low, under_high = 0, 2**32 - 1, 0, count_cells(mask, words)
    if wanted >= under_high:
        return
    while under_low < wanted and high - low > 1:
        guess = int((high - low) * ((wanted - under_low + 0.5) / (under_high - under_low + 1)))
        middle, under = low + min(max(guess, 1), high - low - 1), 0
        for word in range(words):
            under += popcount(mask[word] & below(draws(key, word * WIDTH), middle))
        if under <= wanted:
            low, under_low = middle, under
        else:
            high, under_high = middle, under
    for word in range(words):
        luck = draws(key, word * WIDTH)
        kept = mask[word] & below(luck, low)
        tied = mask[word] & below(luck, high) & ~kept
        while tied and under_low < wanted:
            kept, tied, under_low = kept | (tied & -tied), tied & (tied - 1), under_low + 1
        mask[word] = kept


@routine
def deal(
    classes: Reals,
    exists: Longs,
    words: int,
    shares: Reals,
    parts: int,
    key: int,
    free: Longs,
    chosen: Longs,
) -> None:
    """Deal the cells into classes of exact sizes."""
    total = count_cells(exists, words)
    for word in range(words):
        free[word] = exists[word]
    for part in range(parts):
        for word in range(words):
            chosen[word] = free[word]
        if part < parts - 1:
            choose(chosen, words, branch(key, part), portion(shares, parts, total, part))
        for word in range(words):
            mask = chosen[word]
            free[word] &= ~mask
            while mask:
                classes[word * WIDTH + lowest(mask)] = part
                mask &= mask - 1


@routine
def lay_out(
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
        store(state, word * WIDTH, put(put(load(state, word * WIDTH), -1, absent), exists[word], 0))
    for k in range(named):
        state[cells[k]] = states[k]
        free[cells[k] // WIDTH] &= ~(1 << (cells[k] % WIDTH))


@routine
def place(
    state: Bytes, free: Longs, matches: Longs, words: int, key: int, wanted: int, target: int
) -> int:
    """Put that many of the free cells that match in a state. Return how many were free."""
    for word in range(words):
        matches[word] &= free[word]
    available = count_cells(matches, words)
    choose(matches, words, key, wanted)
    for word in range(words):
        free[word] &= ~matches[word]
        store(state, word * WIDTH, put(load(state, word * WIDTH), matches[word], target))
    return available
