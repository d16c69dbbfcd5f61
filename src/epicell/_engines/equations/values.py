"""Turn a tree into a function of the compartments.

Values broadcast over three axes: the cell's class, its neighbourhood, and the source's compartment.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.equations.neighbourhoods import Counts
from epicell._engines.equations.pools import Pool, Pools
from epicell._engines.equations.strata import Feature, Strata
from epicell._model import tree
from epicell._model.clock import SLACK
from epicell._model.evaluate import OPERATORS, operate
from epicell._model.tree import Needs, Node
from epicell._space.layers import Integers

Reals = NDArray[np.float64]


@dataclass(slots=True)
class Moment:
    """`cells` is by compartment: class by class, and state by state within each."""

    cells: Reals
    time: float
    in_force: Sequence[float]
    state: int = 0
    counts: Counts = field(default_factory=dict)


Function = Callable[[Moment], Any]


@dataclass(frozen=True)
class _StepTime(Node):
    """The start of the current step: `t == 30` would never hold in continuous time."""

    own_needs = Needs.TIME


def mean_of_draws(node: Node) -> Node:
    """Put each draw's mean in its place."""

    def mean(n: Node) -> Node:
        if not isinstance(n, tree.Draw):
            return n
        first, last, half = n.args[0], n.args[-1], tree.Number(0.5)
        return {
            "uniform": tree.op("*", half, tree.op("+", first, last)),
            "gamma": tree.op("*", first, last),
            "lognormal": tree.op(
                "exp", tree.op("+", first, tree.op("*", half, tree.op("*", last, last)))
            ),
        }.get(n.law, first)

    return tree.rewrite(node, mean)


class Values:
    """With `linear_contagion`, `contagion(q)` is q times the count, as in continuous time."""

    def __init__(
        self, pools: Pools, strata: Strata, rates: Sequence[Node], *, linear_contagion: bool
    ) -> None:
        self.pools, self.strata, self.impact_rates = pools, strata, rates
        self.cells, self.linear_contagion = pools.space.cells, linear_contagion
        self.states = len(self.cells.definition.states)
        self.compartments = np.arange(len(strata.sizes) * self.states)
        self.sizes = functools.cache(lambda pool: self.number(pool.size))

    def holds(self, node: Node | None) -> Function:
        """Return the chance that a condition holds: 0 or 1, but for averaged attributes."""
        if node is None:
            return lambda _: 1.0
        if isinstance(node, tree.Op) and node.name in ("and", "or", "not"):
            a, b = self.holds(node.args[0]), self.holds(node.args[-1])
            return {
                "and": lambda m: a(m) * b(m),
                "or": lambda m: 1 - (1 - a(m)) * (1 - b(m)),
                "not": lambda m: 1 - a(m),
            }[node.name]
        value = self.number(node)
        is_truth = tree.is_truth(node) or (isinstance(node, Feature) and node.is_truth)
        return value if is_truth else lambda m: 1.0 * (value(m) != 0)

    def number(self, node: Node) -> Function:
        if not node.needs & ~Needs.SIZE:
            fixed = np.float64(self.cells.value(node))
            return lambda _: fixed
        match node:
            case tree.Op("and" | "or" | "not"):
                return self.holds(node)
            case tree.Op("if"):
                chance, yes, no = self.holds(node.args[0]), *map(self.number, node.args[1:])
                return lambda m: weigh(c := chance(m), yes(m)) + weigh(1 - c, no(m))
            case tree.Op(name):
                if name in ("==", "!="):
                    node = tree.rewrite(
                        node, lambda n: _StepTime() if isinstance(n, tree.Time) else n
                    )
                function, args = OPERATORS[name], list(map(self.number, node.args))
                first, last = args[0], args[-1]
                if tree.is_truth(node):
                    return lambda m: 1.0 * function(first(m), last(m))
                return (
                    (lambda m: function(first(m), last(m)))
                    if args[1:]
                    else lambda m: function(first(m))
                )
            case tree.Time():
                return lambda m: m.time
            case _StepTime():
                step = self.cells.definition.clock.step
                return lambda m: round(math.floor(m.time / step + SLACK) * step, 10)
            case tree.InForce(number):
                return lambda m: m.in_force[number]
            case tree.Total(states):
                members = self._members(states)
                return lambda m: m.cells @ members
            case tree.InState(states, of_source):
                members = self._members(states)[None, None]
                return (lambda _: members) if of_source else lambda m: float(m.state in states)
            case Feature(number, of_source):
                row = self.strata.values[number]
                shaped = row.repeat(self.states)[None, None] if of_source else row[:, None, None]
                return lambda _: shaped
            case tree.Contacts():
                return self._contacts(node)
            case tree.Impact():
                return self._impact(node)
            case tree.At(states):
                return self._count(self.pools.of(node), states)
        args = list(map(self.number, node.args))
        return lambda m: operate(node, [arg(m) for arg in args], self.cells.leaf)

    def _members(self, states: tree.States) -> Reals:
        return np.isin(self.compartments % self.states, list(states)).astype(np.float64)

    def _neighbours(self, pool: Pool, m: Moment) -> tuple[Reals, Integers]:
        """Return a pool's neighbours by kind: those of each neighbourhood, or else their means."""
        if pool in m.counts:
            return m.counts[pool]
        return (self.sizes(pool)(m) / self.cells.population * m.cells)[None], self.compartments

    def _count(self, pools: list[Pool], states: tree.States) -> Function:
        members = self._members(states)

        def count(m: Moment) -> Any:
            total: Any = 0.0
            for pool in pools:
                neighbours, kinds = self._neighbours(pool, m)
                total = total + pool.weight * (neighbours @ members[kinds])[None, :, None]
            return total

        return count

    def _contacts(self, node: tree.Contacts) -> Function:
        pools, members = self.pools.of(node), self._members(node.states)
        if not node.args:
            count, everyone = (
                self._count(pools, node.states),
                self._count(pools, self.cells.definition.every_state),
            )
            return count if node.function == "count" else lambda m: ratio(count(m), everyone(m))
        each, is_linear = (
            self.number(node.args[0]),
            node.function == "exposure" or self.linear_contagion,
        )

        def summed(m: Moment) -> Any:
            total: Any = 0.0
            values = weigh(members[None, None], each(m))
            for pool in pools:
                neighbours, kinds = self._neighbours(pool, m)
                own = (
                    pool.weight
                    * (values if is_linear else -np.log1p(-np.where(values < 0, np.nan, values)))[
                        ..., kinds
                    ]
                )
                if is_linear or pool.exact or pool in m.counts:
                    total = total + weigh(neighbours[None], own).sum(axis=2, keepdims=True)
                else:
                    risk = (-np.expm1(-own) * m.cells).sum(
                        axis=2, keepdims=True
                    ) / self.cells.population
                    total = total - weigh(self.sizes(pool)(m), np.log1p(-np.minimum(risk, 1)))
            return total if is_linear else -np.expm1(-total)

        return summed

    def _impact(self, node: tree.Impact) -> Function:
        every = self.cells.definition.every_state
        degrees = [
            (self.number(rate), self._count([pool], node.states), self._count([pool], every))
            for rate, pool in zip(self.impact_rates, self.pools.of(node), strict=False)
        ]
        return lambda m: impact(node, m.state, degrees, m)


def impact(
    node: tree.Impact, state: int, degrees: Iterable[Sequence[Callable[..., Any]]], *at: Any
) -> Any:
    """Sum over the degrees, of which the first holds the cell itself, in `state`.

    A degree is three functions of `at`: its rate, its count in the node's states, and its size.
    """
    total: Any = 0.0
    for g, (rate, count, size) in enumerate(degrees):
        part = count(*at) + (g == 0 and state in node.states)
        total = total + rate(*at) * (ratio(part, size(*at) + (g == 0)) if node.share else part)
    return total


def weigh(weight: Any, value: Any) -> Any:
    """Multiply, so that a weight of 0 hides any value, be it infinite or NaN."""
    if isinstance(weight, float):
        return weight * value if weight else 0.0
    return np.where(weight == 0, 0.0, weight * value)


def ratio(part: Any, whole: Any) -> Any:
    """Divide, with 0 where the whole is 0."""
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), 0.0)
