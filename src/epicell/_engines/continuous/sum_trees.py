"""Trees of sums, from which to draw in proportion to weights that change (Wong and Easton 1980).

A node has eight children, which fill one cache line, since a draw waits on memory at each level.
The root is at `ROOT`, and node k has the children from 8 * (k - 6). The weights are the nodes from
`base` on. A node is always added up afresh and in one order, so it follows from the weights alone.
"""

from epicell._engines.native.scalars import (
    Indices,
    Longs,
    Reals,
    inlined,
    prefetch,
    routine,
    select,
    stack_of,
    to_int,
)

ROOT = 7
_stack_reals = stack_of("float64", 8)


def layout(n_weights: int) -> tuple[int, int]:
    """Return the `base` of a tree, and the length of its array."""
    inner = max(-(-(n_weights - 1) // 7), 1)
    return ROOT + inner, 8 * inner + 8


@inlined
def _add_up_children(nodes: Reals, node: int) -> None:
    k = 8 * (node - 6)
    low = (nodes[k] + nodes[k + 1]) + (nodes[k + 2] + nodes[k + 3])
    nodes[node] = low + ((nodes[k + 4] + nodes[k + 5]) + (nodes[k + 6] + nodes[k + 7]))


@routine
def add_up(nodes: Reals, base: int) -> None:
    """Work out all the nodes from the weights."""
    for node in range(base - 1, ROOT - 1, -1):
        _add_up_children(nodes, node)


@routine
def add_up_above(nodes: Reals, base: int, places: Indices) -> None:
    """Work out the nodes above the weights at some places, which follow their number in an array.

    It goes level by level, since the sums of one level do not wait for each other.
    """
    deepest, offset, bits = base - 1, base + 48, 3
    while deepest > ROOT:
        k = 0
        while k < places[0]:  # Over a range it would be unrolled, and mispredicted twice as often.
            k += 1
            _add_up_children(nodes, (to_int(places[k]) + offset) >> bits)
        deepest, offset, bits = (deepest >> 3) + 6, offset + (48 << bits), bits + 3
    _add_up_children(nodes, ROOT)


@routine
def set_weight(nodes: Reals, base: int, place: int, weight: float) -> None:
    """Change one weight."""
    node = base + place
    nodes[node] = weight
    while node > ROOT:
        near = nodes[node ^ 2] + nodes[node ^ 3]
        far = (nodes[node ^ 4] + nodes[node ^ 5]) + (nodes[node ^ 6] + nodes[node ^ 7])
        weight = weight + nodes[node ^ 1] + near + far
        node = (node >> 3) + 6
        nodes[node] = weight


@inlined
def _step_down(nodes: Reals, node: int, point: float) -> tuple[int, float]:
    """Return the child that holds a point, and the point within that child."""
    starts, first = _stack_reals(), 8 * (node - 6)
    starts[0], child, start = 0.0, 0, nodes[first]
    for later in range(1, 8):  # The children are counted, since a search would be mispredicted.
        starts[later] = start
        child += to_int(point >= start)
        start += nodes[first + later]
    while nodes[first + child] == 0.0 and child:  # Rounding has put the point past the end.
        child -= 1
    return first + child, point - starts[child]


@inlined
def _descend(nodes: Reals, base: int, node: int, point: float) -> int:
    """Return the weight below a node that holds a point. Rounding never leads to one that is 0."""
    while node < base:
        node, point = _step_down(nodes, node, point)
    return node - base


@routine
def choose(nodes: Reals, base: int, fraction: float) -> int:
    """Return the place of the weight that holds some fraction of the whole sum."""
    return _descend(nodes, base, ROOT, fraction * nodes[ROOT])


@routine
def choose_and_guess(
    nodes: Reals, base: int, fraction: float, next_nodes: Reals, next_fraction: float, guess: Longs
) -> int:
    """Choose, and leave in `guess` a place near the next choice, in a tree of the same size.

    One event changes few weights, so the guess is good enough to fetch memory by. It costs little,
    since each descent fills the time that the other spends waiting.
    """
    node, point = ROOT, fraction * nodes[ROOT]
    next_node, next_point = ROOT, next_fraction * next_nodes[ROOT]
    deepest = base - 1
    while deepest > ROOT:
        node, point = _step_down(nodes, node, point)
        next_node, next_point = _step_down(next_nodes, next_node, next_point)
        deepest = (deepest >> 3) + 6
    # Each is now at a weight, or just above one.
    next_node = select(next_node < base, 8 * (next_node - 6) + 4, next_node)
    prefetch(next_nodes, next_node)
    guess[0] = next_node - base
    child, _ = _step_down(nodes, select(node < base, node, ROOT), point)
    return int(select(node < base, child, node)) - base


@routine
def _search(nodes: Reals, low: int, high: int, point: float) -> tuple[int, float, float]:
    """Go through the few nodes that cover some weights.

    Return the one that holds a point, or 0 if all are 0, with the sums before it and of all.
    """
    chosen, passed, total = 0, 0.0, 0.0
    while low < high:
        if (low | high) & 7:
            is_low = to_int(low & 7 != 0)
            node, low, high = select(is_low, low, high - 1), low + is_low, high - 1 + is_low
            if nodes[node] > 0.0 and point >= total:
                chosen, passed = node, total
            total += nodes[node]
        else:
            low, high = (low >> 3) + 6, (high >> 3) + 6
    return chosen, passed, total


@routine
def sum_between(nodes: Reals, base: int, first: int, last: int) -> float:
    """Return the sum of the weights from one place up to another."""
    return _search(nodes, base + first, base + last, -1.0)[2]


@routine
def choose_between(nodes: Reals, base: int, first: int, last: int, fraction: float) -> int:
    """Choose among the weights from one place up to another, or return -1 if all are 0."""
    point = fraction * sum_between(nodes, base, first, last)
    node, passed, _ = _search(nodes, base + first, base + last, point)
    return _descend(nodes, base, node, point - passed) if node else -1


@routine
def choose_other(nodes: Reals, base: int, first: int, last: int, own: int, fraction: float) -> int:
    """Choose as `choose_between` does, but never the weight at the place `own`."""
    weight = nodes[base + own]
    set_weight(nodes, base, own, 0.0)
    chosen = choose_between(nodes, base, first, last, fraction)
    set_weight(nodes, base, own, weight)
    return chosen
