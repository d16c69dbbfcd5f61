"""The structures of a loop over events: trees of sums, a heap of due times, and running sums.

A tree over n weights is an array of 2n. Weight k is at n + k, and node k is the sum of nodes 2k and
2k + 1 (Wong and Easton 1980). A node is always added up afresh, so no rounding accumulates.
"""

import math

from epicell._engines.native.scalars import Bytes, Indices, Longs, Reals, routine, select, to_int

_NEGATIVE = 2**32
"""A running sum counts its terms that are not 0, with so much more for each that is negative."""


@routine
def copy_states(source: Bytes, target: Bytes, size: int) -> None:
    for cell in range(size):
        target[cell] = source[cell]


@routine
def add_up(nodes: Reals, size: int) -> None:
    """Work out all the nodes of a tree from its weights."""
    for node in range(size - 1, 0, -1):
        nodes[node] = nodes[2 * node] + nodes[2 * node + 1]


@routine
def set_weight(nodes: Reals, size: int, place: int, weight: float) -> None:
    """Change one weight of a tree."""
    node = size + place
    nodes[node] = weight
    while node > 1:
        weight += nodes[node ^ 1]
        node >>= 1
        nodes[node] = weight


@routine
def _descend(nodes: Reals, size: int, node: int, point: float) -> int:
    """Return the weight below a node that holds a point. Rounding never leads to one that is 0."""
    while node < size:
        left = nodes[2 * node]
        goes_right = (point >= left) & (nodes[2 * node + 1] > 0.0)
        point -= select(goes_right, left, 0.0)
        node = 2 * node + to_int(goes_right)
    return node - size


@routine
def choose(nodes: Reals, size: int, fraction: float) -> int:
    """Return the place of the weight that holds some fraction of a tree's sum."""
    return _descend(nodes, size, 1, fraction * nodes[1])


@routine
def sum_between(nodes: Reals, size: int, first: int, last: int) -> float:
    """Return the sum of the weights from one place up to another."""
    total, low, high = 0.0, size + first, size + last
    while low < high:
        total += select(low & 1, nodes[low], 0.0) + select(high & 1, nodes[high - 1], 0.0)
        low, high = (low + 1) >> 1, high >> 1
    return total


@routine
def choose_between(nodes: Reals, size: int, first: int, last: int, fraction: float) -> int:
    """Choose among the weights from one place up to another, or return -1 if all are 0."""
    point, low, high = fraction * sum_between(nodes, size, first, last), size + first, size + last
    chosen, within = 0, 0.0
    while low < high and point >= 0.0:
        if low & 1 and nodes[low] > 0.0:
            chosen, within, point = low, point, point - nodes[low]
        if high & 1 and nodes[high - 1] > 0.0 and point >= 0.0:
            chosen, within, point = high - 1, point, point - nodes[high - 1]
        low, high = (low + 1) >> 1, high >> 1
    return _descend(nodes, size, chosen, within) if chosen else -1


@routine
def choose_other(nodes: Reals, size: int, first: int, last: int, own: int, fraction: float) -> int:
    """Choose as `choose_between` does, but never the weight at the place `own`."""
    weight = nodes[size + own]
    if weight == 0.0:
        return choose_between(nodes, size, first, last, fraction)
    set_weight(nodes, size, own, 0.0)
    chosen = choose_between(nodes, size, first, last, fraction)
    set_weight(nodes, size, own, weight)
    return chosen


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
