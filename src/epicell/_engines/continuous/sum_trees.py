"""Trees of sums, from which to draw in proportion to weights that change (Wong and Easton 1980).

A node has eight children, which fill one cache line, since a draw waits on memory at each level.
The root is at `ROOT`, and node k has the children from 8 * (k - 6). The weights are the nodes from
`base` on. A node is always added up afresh and in one order, so it follows from the weights alone.
"""

from epicell._engines.native.scalars import Reals, routine, select, to_int

ROOT = 7


def layout(n_weights: int) -> tuple[int, int]:
    """Return the `base` of a tree, and the length of its array."""
    inner = max(-(-(n_weights - 1) // 7), 1)
    return ROOT + inner, 8 * inner + 8


@routine
def _with_siblings(nodes: Reals, node: int, value: float) -> float:
    near = nodes[node ^ 2] + nodes[node ^ 3]
    far = (nodes[node ^ 4] + nodes[node ^ 5]) + (nodes[node ^ 6] + nodes[node ^ 7])
    return float(value + nodes[node ^ 1] + near + far)


@routine
def add_up(nodes: Reals, base: int) -> None:
    """Work out all the nodes from the weights."""
    for node in range(base - 1, ROOT - 1, -1):
        nodes[node] = _with_siblings(nodes, 8 * (node - 6), nodes[8 * (node - 6)])


@routine
def set_weight(nodes: Reals, base: int, place: int, weight: float) -> None:
    """Change one weight."""
    node = base + place
    nodes[node] = weight
    while node > ROOT:
        weight = _with_siblings(nodes, node, weight)
        node = (node >> 3) + 6
        nodes[node] = weight


@routine
def _descend(nodes: Reals, base: int, node: int, point: float) -> int:
    """Return the weight below a node that holds a point. Rounding never leads to one that is 0."""
    while node < base:
        first, passed = 8 * (node - 6), 0.0
        node, end = first, 0.0
        for child in range(8):
            weight = nodes[first + child]
            is_reached = (point >= end) & (weight > 0.0)
            node, passed = select(is_reached, first + child, node), select(is_reached, end, passed)
            end += weight
        point -= passed
    return node - base


@routine
def choose(nodes: Reals, base: int, fraction: float) -> int:
    """Return the place of the weight that holds some fraction of the whole sum."""
    return _descend(nodes, base, ROOT, fraction * nodes[ROOT])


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
