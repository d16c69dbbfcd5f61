"""Impact degrees from a finite topology, as in Ibáñez Huertas's thesis."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from epicell._space.layers import Integers

OpenSet = frozenset[int]


class NotATopology(Exception):
    """The open sets lack a union or an intersection."""


def check_topology(sets: Sequence[OpenSet], space: OpenSet, name: Callable[[int], str]) -> None:
    """Refuse a family that is not closed. The empty set and the whole space go without saying."""

    def shown(cells: OpenSet) -> str:
        return "{" + ", ".join(map(name, sorted(cells))) + "}"

    family = {*sets, frozenset(), space}
    for first, second in itertools.combinations(sets, 2):
        for kind, result in (("union", first | second), ("intersection", first & second)):
            if result not in family:
                raise NotATopology(
                    f"the open sets are not a topology: {shown(result)}, the {kind} of "
                    f"{shown(first)} and {shown(second)}, is missing. Add it."
                )


def topology_degrees(sets: Sequence[OpenSet], space: OpenSet, size: int) -> Integers:
    """Return the degree of each column's cell seen from each row's, and -1 with no chain."""
    from scipy.sparse.csgraph import shortest_path

    linked = np.zeros((size, size), np.bool_)
    smallest = np.ones((size, size), np.bool_)
    for members in set(sets) - {space}:
        inside = np.zeros(size, np.bool_)
        inside[list(members)] = True
        linked[inside] |= inside
        smallest[inside] &= inside
    chain = shortest_path(linked.astype(np.float64), unweighted=True)
    return np.where(smallest, 0, np.where(np.isinf(chain), -1, chain)).astype(np.int64)
