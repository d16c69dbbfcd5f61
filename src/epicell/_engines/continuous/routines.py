"""The running sums of a loop over events, and its heap of due times."""

import math

from epicell._engines.native.scalars import Bytes, Indices, Longs, Reals, routine, to_int

_NEGATIVE = 2**32
"""A running sum counts its terms that are not 0, with so much more for each that is negative."""


@routine
def copy_states(source: Bytes, target: Bytes, size: int) -> None:
    for cell in range(size):
        target[cell] = source[cell]


@routine
def replace_term(sums: Reals, terms: Longs, place: int, old: float, new: float) -> None:
    """Change a term of a running sum. Rounding must not leave something of nothing, or a sign."""
    terms[place] += to_int(new != 0.0) - to_int(old != 0.0)
    terms[place] += _NEGATIVE * (to_int(new < 0.0) - to_int(old < 0.0))
    total = sums[place] - old + new
    is_zero = terms[place] == 0 or (total < 0.0 and terms[place] < _NEGATIVE)
    sums[place] = 0.0 if is_zero else total


@routine
def sum_of_others(sums: Reals, terms: Longs, place: int, own: float) -> float:
    """Return a running sum without one of its terms, with the same care."""
    others, total = terms[place] - to_int(own != 0.0) - _NEGATIVE * to_int(own < 0.0), sums[place]
    return 0.0 if others <= 0 or (total < own and others < _NEGATIVE) else float(total - own)


@routine
def schedule(
    times: Reals, cells: Indices, places: Indices, length: Longs, cell: int, time: float
) -> None:
    """Set the time at which a cell is due, in a binary heap. With infinity it leaves the heap.

    The heap starts at 1. `places` has each cell's place in it, or 0.
    """
    place = to_int(places[cell])
    if time == math.inf:
        if not place:
            return
        places[cell], last = 0, length[0]
        length[0] -= 1
        if place == last:
            return
        cell, time = to_int(cells[last]), times[last]
    elif not place:
        length[0] += 1
        place = length[0]
    while place > 1 and times[place >> 1] > time:
        times[place], cells[place] = times[place >> 1], cells[place >> 1]
        places[cells[place]] = place
        place >>= 1
    while 2 * place <= length[0]:
        child = 2 * place
        child += to_int((child < length[0]) & (times[child + 1] < times[child]))
        if times[child] >= time:
            break
        times[place], cells[place] = times[child], cells[child]
        places[cells[place]] = place
        place = child
    times[place], cells[place], places[cell] = time, cell, place
