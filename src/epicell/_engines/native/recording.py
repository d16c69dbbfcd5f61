"""What is kept of a run: counts, flows, pictures and each cell's history."""

import math

from epicell._engines.native.lanes import differ, load, within
from epicell._engines.native.scalars import (
    WIDTH,
    Bytes,
    Indices,
    Longs,
    Reals,
    bits_of,
    claim,
    fetch,
    lowest,
    popcount,
    routine,
)

NO_LEVEL = -1
"""As a float64 this is a NaN that no arithmetic here makes."""


@routine
def copy_longs(source: Longs, target: Longs, size: int) -> None:
    for k in range(size):
        target[k] = source[k]


@routine
def copy_reals(source: Reals, target: Reals, size: int) -> None:
    for k in range(size):
        target[k] = source[k]


@routine
def count_states(state: Bytes, size: int, states: int, totals: Longs) -> None:
    for number in range(states):
        total = 0
        for base in range(0, size, WIDTH):
            total += popcount(within(load(state, base), number, number))
        totals[number] = total


@routine
def book_flows(
    moved: Longs,
    threads: int,
    stride: int,
    pairs: Longs,
    transitions: int,
    totals: Longs,
    flows: Longs,
) -> None:
    """Add what each thread moved to the step's flows and to the totals."""
    for thread in range(threads):
        for k in range(transitions):
            cells = moved[thread * stride + k]
            moved[thread * stride + k] = 0
            flows[k] += cells
            totals[pairs[2 * k]] -= cells
            totals[pairs[2 * k + 1]] += cells


@routine
def _first_from(cells: Indices, size: int, cell: int) -> int:
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cells[middle] < cell else (low, middle)
    return low


@routine
def picture_cells(
    state: Bytes, cells: Indices, spots: int, first: int, last: int, picture: Bytes
) -> None:
    """Copy the state of each shown cell from `first` to `last`."""
    for spot in range(_first_from(cells, spots, first), _first_from(cells, spots, last)):
        picture[spot] = state[cells[spot]]


@routine
def picture_pixels(
    state: Bytes, ends: Longs, spots: Longs, sites: int, states: int, picture: Indices
) -> None:
    """Count the people in each state at each spot. Those of one site are side by side."""
    first = 0
    for site in range(sites):
        for base in range(first, ends[site], WIDTH):
            people = load(state, base)
            here = -1 if ends[site] - base >= WIDTH else (1 << (ends[site] - base)) - 1
            for number in range(states):
                picture[spots[site] * states + number] += popcount(
                    within(people, number, number) & here
                )
        first = ends[site]


@routine
def open_histories(state: Bytes, size: int, infected: Bytes, ever: Bytes) -> None:
    for cell in range(size):
        ever[cell] = infected[state[cell]]


@routine
def extend_histories(
    old: Bytes, new: Bytes, size: int, arrival: int, infected: Bytes, ever: Bytes, spent: Longs
) -> None:
    """A stay is its end less its start, so only the cells that change need any work."""
    for base in range(0, size, WIDTH):
        changed = differ(load(old, base), load(new, base))
        while changed:
            cell = base + lowest(changed)
            changed &= changed - 1
            spent[old[cell] * size + cell] += arrival
            spent[new[cell] * size + cell] -= arrival
            ever[cell] |= infected[new[cell]]


@routine
def close_histories(
    state: Bytes,
    size: int,
    states: int,
    steps: int,
    ever: Bytes,
    spent: Longs,
    ends: Indices,
    ill: Indices,
) -> None:
    for cell in range(size):
        if state[cell] < states:
            spent[state[cell] * size + cell] += steps
            ends[state[cell] * size + cell] += 1
            ill[cell] += ever[cell]


@routine
def classify(
    values: Reals, state: Bytes, size: int, states: int, levels: Longs, room: int, classes: Bytes
) -> int:
    """Find each cell's value among `levels`, which all teams fill. Return 0 if they run out."""
    for cell in range(size):
        wanted = bits_of(values[cell] + 0.0 if values[cell] == values[cell] else math.nan)
        if state[cell] == states or levels[classes[cell]] == wanted:
            continue
        level = 0
        while fetch(levels, level) != wanted:
            if fetch(levels, level) == NO_LEVEL:
                claim(levels, level, NO_LEVEL, wanted)
                continue
            level += 1
            if level == room:
                return 0
        classes[cell] = level
    return 1


@routine
def count_classes(
    state: Bytes, classes: Bytes, size: int, states: int, stride: int, counts: Longs
) -> None:
    for cell in range(size):
        if state[cell] < states:
            counts[classes[cell] * stride + state[cell]] += 1
