"""The sums that the rules read, in a form that can be kept up to date from event to event.

A sum over neighbours is split into a coefficient of the cell, and a sum of what the sources add.
If that depends on the source alone, a whole group shares it. Otherwise each cell has its own.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from epicell._engines.continuous.algebra import factors_of, folded, product
from epicell._model import tree
from epicell._model.tree import ONE, ZERO, Needs, Node, Number, States, op
from epicell._space.cells import attributes_in
from epicell._space.hazards import Hazards, NeighbourSum
from epicell._space.layers.base import Layer
from epicell._space.layers.class_layer import ClassLayer
from epicell._space.layers.codegen import add
from epicell._space.layers.groups import Groups
from epicell._space.space import Space

EVERYONE = Groups()
_SMALL_GROUP = 16
"""To go through so few members at each event costs less than a tree of the groups."""
_MAX_SOURCE_KINDS = 32


class NestedSumError(Exception):
    """What a source adds to a sum depends on another sum, so any event could change it."""


@dataclass(frozen=True)
class Live(Node):
    """A value that events change. Like a count of neighbours, it is never taken out of a loop."""

    own_needs = Needs.NEIGHBOURS


@dataclass(frozen=True)
class LiveTotal(Live):
    """The number of cells that are in some states at this moment."""

    states: States


@dataclass(frozen=True)
class IsDue(Live):
    """Whether one of the cell's clocks has run out."""

    clock: int


@dataclass(frozen=True)
class Sum(Live):
    """The sum of `source` times `pair` over a layer. The first reads only the source."""

    layer: Layer
    source: Node
    pair: Node = ONE

    @property
    def is_count(self) -> bool:
        """Whether every term is 0 or 1."""
        are_truths = all(part == ONE or tree.is_truth(part) for part in (self.source, self.pair))
        return are_truths and not isinstance(self.layer, ClassLayer)


@dataclass(frozen=True)
class CellSum(Sum):
    """A sum that each cell has for itself."""


@dataclass(frozen=True)
class PoolSum(Sum):
    """A sum over all the cells of a pool: a group, or a class of `mixing` and `commuting`."""


@dataclass(frozen=True)
class ClassSum(PoolSum):
    """The weighted sum of all the classes' own sums, as the cells of one class see it."""

    @property
    def unweighted(self) -> PoolSum:
        return PoolSum(self.layer, self.source)


@dataclass(frozen=True)
class OthersSum(Live):
    """A `PoolSum`, which is its first argument, less the cell's own term, which is its second."""


class Part(NamedTuple):
    """One term of a sum over neighbours. `value` is `total` without the cell itself."""

    coefficient: Node
    total: Sum
    value: Node


class Lowering:
    """Replaces the contact terms and the totals of a model's trees by live sums."""

    def __init__(self, space: Space) -> None:
        self.space, self.hazards = space, Hazards(space, is_continuous=True)
        self._definition = definition = space.definition
        self._set_by_rules = {name for name, _ in definition.step_assignments()}
        self._pairs = {(a, b) for r in definition.rules for a in r.origins for b in r.targets}
        self.largest = functools.cache(self._largest)

    def __call__(self, node: Node, state: int) -> Node:
        """Lower a tree for the cells in one state."""
        return self._lower(self.hazards.lower(node), state)

    def _lower(self, node: Node, state: int) -> Node:
        match node:
            case tree.Total(states):
                return self._total(states)
            case tree.TotalWhere() | NeighbourSum():
                return add(product((p.coefficient, p.value)) for p in self.parts(node, state))
            case tree.InState(states, False):
                return ONE if state in states else ZERO
            case tree.Op("any", args=(count,)):
                return op(">", self._lower(count, state), ZERO)
        if not node.args:
            return node
        return folded(replace(node, args=tuple(self._lower(arg, state) for arg in node.args)))

    def _total(self, states: States) -> Node:
        return tree.Population() if states == self._definition.all_states else LiveTotal(states)

    def _is_in(self, states: States) -> Node:
        return ONE if states == self._definition.all_states else tree.InState(states, True)

    def parts(self, node: Node, state: int) -> list[Part]:
        """Return the terms of a total or of a `NeighbourSum`, for a cell in one state."""
        if isinstance(node, tree.Total):
            return [
                Part(ONE, PoolSum(EVERYONE, self._is_in(node.states)), self._lower(node, state))
            ]
        if isinstance(node, tree.TotalWhere):
            if node.per or node.args[0].needs & (Needs.NEIGHBOURS | Needs.TOTALS):
                raise NestedSumError
            total = PoolSum(EVERYONE, tree.as_truth(tree.as_source(node.args[0])))
            return [Part(ONE, total, total)]
        assert isinstance(node, NeighbourSum)
        parts: list[Part] = []
        for sign, layer in node.layers:
            values = [Number(float(sign)), self._is_in(node.states), node.value]
            if layer.weight and not node.is_degree:
                values.append(layer.weight)
            if layer.max_distance:
                values.append(op("<=", tree.Distance(), layer.max_distance))
            factors = [each for value in values for each in factors_of(self._lower(value, state))]
            parts += self._parts_in(layer, factors, state)
        return parts

    def _parts_in(self, layer: Layer, factors: list[Node], state: int) -> Iterator[Part]:
        own = product(factor for factor in factors if not factor.needs & Needs.SOURCE)
        of_source = [factor for factor in factors if _reads_source_alone(factor)]
        pair = product(f for f in factors if f.needs & Needs.SOURCE and f not in of_source)
        if pair == ONE and isinstance(layer, Groups | ClassLayer):
            yield self._pooled(own, layer, product(of_source), state)
        elif self.is_pooled(layer) and (kinds := _by_kind_of_source(pair)):
            for value, is_kind in kinds:
                source = product([*of_source, is_kind])
                yield self._pooled(product((own, value)), layer, source, state)
        elif pair.needs & Needs.NEIGHBOURS:
            raise NestedSumError
        else:
            total = CellSum(layer, product(of_source), pair)
            yield Part(own, total, total)

    def _pooled(self, coefficient: Node, layer: Layer, source: Node, state: int) -> Part:
        if isinstance(layer, ClassLayer):  # There a cell meets itself too.
            return Part(coefficient, ClassSum(layer, source), ClassSum(layer, source))
        total = PoolSum(layer, source)
        value: Node = total
        if layer == EVERYONE and (source == ONE or isinstance(source, tree.InState)):
            value = self._total(getattr(source, "states", self._definition.all_states))
        if (itself := self._lower(tree.rewrite(source, _as_own), state)) == ZERO:
            return Part(coefficient, total, value)
        if total.is_count:  # A cell in no group has the count 0 already.
            return Part(coefficient, total, op("max", op("-", value, itself), ZERO))
        return Part(coefficient, total, OthersSum(args=(total, itself)))

    def _largest(self, layer: Layer) -> int:
        """Return a bound on the neighbours of a cell, in any run."""
        cells = self.space.cells
        if layer == EVERYONE:
            return cells.size
        return layer.largest(cells) if isinstance(layer, Groups) else layer.max_neighbours(cells)

    def is_pooled(self, layer: Layer) -> bool:
        """Tell whether a layer has pools, whose members an event should not go through."""
        if isinstance(layer, Groups):
            return layer == EVERYONE or self.largest(layer) > _SMALL_GROUP
        return isinstance(layer, ClassLayer)

    def changes(self, node: Node, *, of_source: bool) -> bool:
        """Tell whether an event of the cell, or else of the source, can change a tree's value."""
        reads = [n for n in tree.find(tree.Attribute, node) if n.source == of_source]
        tests = [n.states for n in tree.find(tree.InState, node) if n.source == of_source]
        crosses = any((a in states) != (b in states) for states in tests for a, b in self._pairs)
        return crosses or not self._set_by_rules.isdisjoint(attributes_in(*reads))

    def is_steady(self, total: Sum) -> bool:
        """Tell whether no event of a source can change a sum."""
        return not any(self.changes(part, of_source=True) for part in (total.source, total.pair))


def _as_own(node: Node) -> Node:
    is_read = isinstance(node, tree.Attribute | tree.InState)
    return replace(node, source=False) if is_read else node  # type: ignore[call-arg]


def _reads_source_alone(node: Node) -> bool:
    return node.needs & Needs.CELL == Needs.SOURCE and not tree.find(tree.Distance, node)


def _selectors(node: Node) -> Iterator[tuple[Node, int]]:
    """Yield the bands, categories and conditions of the source, with their numbers of values."""
    if _reads_source_alone(node):
        if isinstance(node, tree.Band | tree.Category):
            yield node, len(node.bounds if isinstance(node, tree.Band) else node.words)
            return
        if tree.is_truth(node):
            yield node, 2
            return
    for arg in node.args:
        yield from _selectors(arg)


def _substituted(node: Node, values: Mapping[Node, Node]) -> Node:
    if node in values or not node.args:
        return values.get(node, node)
    return folded(replace(node, args=tuple(_substituted(arg, values) for arg in node.args)))


def _by_kind_of_source(pair: Node) -> list[tuple[Node, Node]] | None:
    """Return a pair's value for each kind of source, and the test of that kind, if those are few.

    So a matrix by `age` and `source.age` needs a sum for each age, and none for each cell.
    """
    selectors = dict(_selectors(pair))
    if math.prod(selectors.values()) > _MAX_SOURCE_KINDS:
        return None
    kinds: list[tuple[Node, Node]] = []
    for numbers in itertools.product(*map(range, selectors.values())):
        values: dict[Node, Node] = {
            selector: Number(float(k)) for selector, k in zip(selectors, numbers, strict=True)
        }
        if (value := _substituted(pair, values)).needs & Needs.SOURCE:
            return None
        is_kind = product(op("==", *item) for item in values.items())
        if not kinds:  # A source of no kind must spoil the sum, and not drop out of it.
            is_kind = op("+", is_kind, op("*", ZERO, add(selectors)))
        kinds.append((value, is_kind))
    return kinds
