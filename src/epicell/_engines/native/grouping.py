"""Put cells at random into groups of given sizes, and list the groups."""

import math

from epicell._engines.native.draws import branch, draw
from epicell._engines.native.scalars import Bytes, Indices, Longs, Reals, routine, to_int
from epicell._engines.native.selection import shuffle
from epicell._engines.native.tables import find_band

_GOLDEN_STEP = 0x9E3779B9
"""2 ** 32 over the golden ratio. Its multiples fall as evenly round the circle as any can."""


@routine
def sort_by_stratum(
    strata: Indices, is_first: Bytes, size: int, bounds: Longs, cells: Indices
) -> int:
    """List the cells by stratum, with those who can be first members ahead. Return the strata.

    Stratum s, from 1, has its possible first members from `bounds[2s - 2]` and its others from
    `bounds[2s - 1]` to `bounds[2s]`. Stratum 0 is left out.
    """
    n_strata = 0
    for cell in range(size):
        n_strata = max(n_strata, to_int(strata[cell]))
    for k in range(2 * n_strata + 2):
        bounds[k] = 0
    for cell in range(size):
        if strata[cell]:
            bounds[2 * to_int(strata[cell]) + 1 - is_first[cell]] += 1
    for k in range(2 * n_strata):
        bounds[k + 1] += bounds[k]
    for cell in range(size):
        if strata[cell]:
            part = 2 * to_int(strata[cell]) - is_first[cell]
            cells[bounds[part]] = cell
            bounds[part] += 1
    return n_strata


@routine
def _group_size(sizes: Reals, floors: Reals, n_sizes: int, key: int, group: int) -> int:
    """Return a group's size, from a sequence of low discrepancy that starts at random.

    Each group has the law of sizes, and together they follow it much more closely than by chance.
    """
    point = (draw(branch(key, 0), 0) + group * _GOLDEN_STEP) % 2**32 * 2.0**-32
    return int(sizes[int(find_band(floors, n_sizes, point))])


@routine
def deal_groups(
    cells: Indices,
    bounds: Longs,
    n_strata: int,
    sizes: Reals,
    floors: Reals,
    n_sizes: int,
    key: int,
    groups: Reals,
    size: int,
    shortage: Longs,
) -> int:
    """Number each cell's group from 1, with NaN for none. Return 0 if first members run out.

    `floors` has the sum of the shares before each size, and a stratum's last group takes what is
    left. With no `n_sizes`, groups are even and at most `sizes[0]`. On failure, `shortage` has the
    first members that a stratum needs, and those that it has.
    """
    for cell in range(size):
        groups[cell] = math.nan
    made = 0
    for stratum in range(n_strata):
        first, others, last = bounds[2 * stratum], bounds[2 * stratum + 1], bounds[2 * stratum + 2]
        count, placed = 0 if n_sizes else -((first - last) // int(sizes[0])), 0
        while n_sizes and placed < last - first:
            placed += _group_size(sizes, floors, n_sizes, key, made + count)
            count += 1
        if count > others - first:
            shortage[0], shortage[1] = count, others - first
            return 0
        shuffle(cells, first, first + count, others, branch(key, 1))
        shuffle(cells, first + count, last, last, branch(key, 1))
        place = first + count
        for k in range(count):
            members = (last - first + k) // count
            if n_sizes:
                members = _group_size(sizes, floors, n_sizes, key, made + k)
            groups[cells[first + k]] = made + k + 1
            stop = min(place + members - 1, last)
            for member in range(place, stop):
                groups[cells[member]] = made + k + 1
            place = stop
        made += count
    return 1


@routine
def copy_group_numbers(groups: Reals, size: int, labels: Indices) -> None:
    """Take the numbers that `deal_groups` gave as the labels of groups, with 0 for none."""
    for cell in range(size):
        labels[cell] = int(groups[cell]) if groups[cell] > 0 else 0


@routine
def list_groups(
    labels: Indices, state: Bytes, n_states: int, size: int, is_listed: Bytes, examples: Indices
) -> int:
    """List the first cell of each group, and return how many there are."""
    for cell in range(size):
        is_listed[labels[cell]] = 0
    count = 0
    for cell in range(size):
        if labels[cell] and state[cell] < n_states and not is_listed[labels[cell]]:
            is_listed[labels[cell]], examples[count] = 1, cell
            count += 1
    return count
