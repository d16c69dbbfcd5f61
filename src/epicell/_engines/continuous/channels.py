"""Bounds on the cells' rates, in a form that one event changes in few places.

A rate is bounded by a sum of terms, and each term is a product of three factors: one that all cells
share, one that a pool shares, and one of the cell's own. Terms with the same shared factors make a
channel. So `beta * total(I) / N` costs nothing for each cell when the total changes. An event that
is proposed at the bound is accepted with the chance rate / bound, which is exact whatever the bound
(thinning: Lewis and Shedler 1979). For most models the bound is the rate.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from epicell._engines.continuous.algebra import factors_of, product
from epicell._engines.continuous.sums import (
    EVERYONE,
    CellSum,
    IsDue,
    LiveTotal,
    Lowering,
    OthersSum,
    PoolSum,
)
from epicell._model import tree
from epicell._model.tree import ZERO, Node, op
from epicell._space.layers.base import Layer

Term = tuple[Node, ...]
_MAX_TERMS = 64
_OWN, _STEP = "own", "step"


@dataclass(frozen=True, eq=False)
class Channel:
    """Terms that differ only in their own factors.

    Attributes:
        shared: The factor of all cells.
        pool: The layer whose pools have the factor `pooled`, if there is one.
        own: For each state, the factors whose absolute values add up to a cell's weight.
    """

    shared: Node
    pool: Layer | None
    pooled: Node
    own: dict[int, list[Node]]


class _Reads(NamedTuple):
    """What changes a value. `pools` do so at events, and `steady_pools` only at steps."""

    kinds: set[Hashable]
    pools: set[Layer]
    steady_pools: set[Layer]

    @property
    def is_shared(self) -> bool:
        """Whether all cells have the same value."""
        return _OWN not in self.kinds and not self.steady_pools and self.pools <= {EVERYONE}

    @property
    def pool(self) -> Layer | None:
        """The layer whose pools alone decide it, if there is one."""
        is_pooled = _OWN not in self.kinds and len(self.pools) == 1
        return next(iter(self.pools)) if is_pooled and self.steady_pools <= self.pools else None

    @property
    def is_simple(self) -> bool:
        """Whether it is best kept in one piece."""
        if self.is_shared:
            return True
        return _STEP not in self.kinds and (not self.pools or self.pool is not None)


class Bounds:
    """Makes the channels of some lowered trees.

    With `is_exact`, the trees are conditions, and a cell's bound is 0 wherever they are false.
    """

    def __init__(self, lower: Lowering, *, is_exact: bool) -> None:
        self._lower, self._is_exact = lower, is_exact

    def channels(self, values: Iterable[tuple[int, Node]]) -> list[Channel]:
        """Return the channels that bound the sum of each state's values."""
        own: dict[tuple[Node, Layer | None, Node], dict[int, list[Node]]] = {}
        for state, value in values:
            for term in self._terms(value):
                shared, pool, pooled, rest = self._sorted(term)
                own.setdefault((shared, pool, pooled), defaultdict(list))[state].append(rest)
        return [Channel(*key, dict(by_state)) for key, by_state in own.items()]

    def _reads(self, root: Node) -> _Reads:
        reads = _Reads(set(), set(), set())
        for node in tree.walk(root):
            match node:
                case LiveTotal():
                    reads.pools.add(EVERYONE)
                case PoolSum(layer) if self._lower.is_steady(node):
                    reads.steady_pools.update({layer} - {EVERYONE})
                case PoolSum(layer) if self._lower.is_pooled(layer):
                    reads.pools.add(layer)
                case PoolSum() | CellSum() | IsDue() | tree.Attribute():
                    reads.kinds.add(_OWN)
                case tree.Time() | tree.InForce():
                    reads.kinds.add(_STEP)
        return reads

    def _sorted(self, term: Term) -> tuple[Node, Layer | None, Node, Node]:
        """Return a term's shared factor, its pool, the pool's factor and the rest."""
        shared: list[Node] = []
        pooled: list[Node] = []
        rest: list[Node] = []
        factors = [(factor, self._reads(factor)) for factor in term]
        pools = [reads.pool for _, reads in factors if reads.pool and not reads.is_shared]
        pool = max(pools, key=self._lower.largest, default=None)
        for factor, reads in factors:
            if (
                reads.is_shared
            ):  # A constant goes with the cell, so that more terms share a channel.
                (shared if reads.pools or reads.kinds else rest).append(factor)
            else:
                (pooled if pool and reads.pool == pool else rest).append(factor)
        return product(shared), pool, product(pooled), product(rest)

    def _terms(self, node: Node) -> list[Term]:
        """Return products whose absolute values add up to at least that of a tree."""
        if node == ZERO:
            return []
        if self._reads(node).is_simple:
            return [(node,)]
        terms = self._expanded(node)
        return terms if len(terms) <= _MAX_TERMS else [(node,)]

    def _expanded(self, node: Node) -> list[Term]:
        match node:
            case tree.Op("+" | "-" | "max" | "neg" | "abs") | OthersSum():
                return [term for arg in node.args for term in self._terms(arg)]
            case tree.Op("or", args=conditions):
                return [term for arg in conditions for term in self._terms(tree.as_truth(arg))]
            case tree.Op("if", args=(condition, yes, no)) if no != ZERO:
                branches = op("if", condition, yes, ZERO), op("if", op("not", condition), no, ZERO)
                return [term for branch in branches for term in self._terms(branch)]
        if (factors := list(factors_of(node))) != [node]:
            choices = [self._terms(factor) for factor in factors]
            if math.prod(map(len, choices)) > _MAX_TERMS:
                return [(node,)]
            return [sum(chosen, ()) for chosen in itertools.product(*choices)]
        reads = self._reads(node)
        is_tangled = reads.pools and reads.pool is None
        return [()] if is_tangled and tree.is_truth(node) and not self._is_exact else [(node,)]
