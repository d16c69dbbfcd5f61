"""Turn a tree into a function of the compartments.

Values broadcast over three axes: the kind of cell, its neighbourhood, and the kind of source.
Classes are of one kind if only what a `set` will make of them tells them apart.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from epicell._engines.compartments.chances import weigh
from epicell._engines.compartments.class_layers import ClassMixing
from epicell._engines.compartments.class_weights import ClassWeights
from epicell._engines.compartments.features import Feature
from epicell._engines.compartments.limits import NoEquations
from epicell._engines.compartments.neighbourhoods import NeighbourCounts
from epicell._engines.compartments.partitions import split_classes
from epicell._engines.compartments.patches import Patches
from epicell._engines.compartments.pools import Pool, Pools
from epicell._messages import Message
from epicell._model import tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._model.evaluate import OPERATORS, find_band, operate, pick, ratio
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Integers, Reals
from epicell._space.hazards import NeighbourSum

_MAX_VALUES = 30_000_000
"""The largest array that an expression may need: 240 MB."""


@dataclass(slots=True)
class Context:
    """What an expression is worked out against.

    `counts` is by compartment: class by class, and state by state within each. `state` is that of
    the cell itself. `neighbours` has the neighbourhoods to average over, for the pools that need
    them.
    """

    counts: Reals
    time: float
    in_force: Sequence[float]
    state: int = 0
    neighbours: NeighbourCounts = field(default_factory=dict)
    patch_sizes: Reals | None = None


Function = Callable[[Context], Any]


@dataclass(frozen=True)
class _StepTime(Node):
    """The start of the current step: `t == 30` would never hold in continuous time."""

    own_needs = Needs.TIME


class Sources(NamedTuple):
    """The kinds of neighbour that a count tells apart.

    `kind` is by compartment, with 0 for those that are not counted. `examples` has one of each.
    """

    kind: Integers
    examples: Integers


class Evaluator:
    """Turns trees into functions of a `Context`."""

    def __init__(self, pools: Pools, patches: Patches) -> None:
        self.pools, self.patches, self.strata = pools, patches, patches.strata
        self.cells, self.states = pools.space.cells, len(pools.space.definition.states)
        self._patch = patches.of_class.repeat(self.states)
        self.kind = split_classes(np.zeros_like(patches.of_class), self.strata.values)
        self._examples = np.unique(self.kind, return_index=True)[1]
        self.kinds = len(self._examples)
        self._size = functools.cache(lambda pool: self.number(pool.size))
        self._members = functools.cache(self._members_of)
        self.sources = functools.cache(self._sources_of)
        self.mixing = {
            name: ClassMixing(self.cells, self.strata, layer)
            for name, layer in pools.class_layers.items()
        }
        self._away = {name: self.number(layer.away) for name, layer in pools.class_layers.items()}

    def condition(self, node: Node | None, sources: Sources | None = None) -> Function:
        """Return the function of a condition: 1 where it holds, and 0 elsewhere."""
        if node is None:
            return lambda _: 1.0
        if isinstance(node, tree.Op) and node.name in ("and", "or", "not"):
            a, b = self.condition(node.args[0], sources), self.condition(node.args[-1], sources)
            return {
                "and": lambda context: a(context) * b(context),
                "or": lambda context: 1 - (1 - a(context)) * (1 - b(context)),
                "not": lambda context: 1 - a(context),
            }[node.name]
        value = self.number(node, sources)
        is_truth = tree.is_truth(node) or (isinstance(node, Feature) and node.is_truth)
        return value if is_truth else lambda context: 1.0 * (value(context) != 0)

    def number(self, node: Node, sources: Sources | None = None) -> Function:
        """Return a tree's function. `sources` are those of the count that it is inside."""
        if not node.needs & ~Needs.SIZE:
            fixed = np.float64(self.cells.value(node))
            return lambda _: fixed
        function = self._function(node, sources)
        is_fixed = not node.needs & ~(Needs.SIZE | Needs.ATTRIBUTES | Needs.SOURCE)
        return _cached(function) if is_fixed and node.args else function

    def _function(self, node: Node, sources: Sources | None) -> Function:
        number = functools.partial(self.number, sources=sources)
        match node:
            case tree.Op("and" | "or" | "not"):
                return self.condition(node, sources)
            case tree.Op("if"):
                chance, yes, no = self.condition(node.args[0], sources), *map(number, node.args[1:])
                return lambda context: (
                    weigh(c := chance(context), yes(context)) + weigh(1 - c, no(context))
                )
            case tree.Op("any", args=(count,)):
                return number(count)  # The mean count at one site is the chance of a cell there.
            case tree.Op("risk", args=(NeighbourSum() as hazard,)):
                total = self._sum_of(hazard, is_hazard=True)
                return lambda context: -np.expm1(-total(context))
            case tree.Op(name):
                if name in ("==", "!="):
                    node = tree.rewrite(
                        node, lambda n: _StepTime() if isinstance(n, tree.Time) else n
                    )
                function, args = OPERATORS[name], list(map(number, node.args))
                first, last = args[0], args[-1]
                if tree.is_truth(node):
                    return lambda context: 1.0 * function(first(context), last(context))
                if args[1:]:
                    return lambda context: function(first(context), last(context))
                return lambda context: function(first(context))
            case tree.Time():
                return lambda context: context.time
            case _StepTime():
                step = self.cells.definition.clock.step
                return lambda context: round(
                    math.floor(context.time / step + STEP_TOLERANCE) * step, 10
                )
            case tree.InForce(intervention):
                return lambda context: context.in_force[intervention]
            case tree.Total(states):
                members = self._members(states)
                return lambda context: context.counts @ members
            case tree.TotalWhere(args=(condition,)):
                return self._total_where(self.condition(condition))
            case tree.InState(states, source=False):
                return lambda context: float(context.state in states)
            case tree.InState(states):
                assert sources
                shaped = self._members(states)[None, None, sources.examples]
                return lambda _: shaped
            case Feature(row, source=False):
                shaped = self.strata.values[row, self._examples, None, None]
                return lambda _: shaped
            case Feature(row):
                assert sources
                shaped = self.strata.values[row, sources.examples // self.states][None, None]
                return lambda _: shaped
            case NeighbourSum(states):
                return self._sum_of(node) if node.args else self._count(self.pools.of(node), states)
            case tree.ContactTerm():
                return number(self.pools.hazards.formula(node))
            # A table may have thousands of entries, so its arrays are made only once.
            case tree.Band(bounds, args=(arg,)):
                key, edges = number(arg), np.array(bounds)
                return lambda context: find_band(edges, key(context))
            case tree.Pick(args=(arg, *options)) if not any(option.needs for option in options):
                key, entries = number(arg), np.array([*map(self.cells.value, options), np.nan])
                return lambda context: pick(entries, key(context))
        args = list(map(number, node.args))
        return lambda context: operate(node, [arg(context) for arg in args], self.cells.leaf)

    def _total_where(self, holds: Function) -> Function:
        """Return the function of the number of cells that meet a condition."""

        def total(context: Context) -> Any:
            counts, own_state, cells = context.counts.reshape(-1, self.states), context.state, 0.0
            for context.state in range(self.states):
                by_kind = np.broadcast_to(holds(context), (self.kinds, 1, 1)).ravel()
                cells += by_kind[self.kind] @ counts[:, context.state]
            context.state = own_state
            return cells

        return total

    def by_kind(self, values: Reals) -> Reals:
        """Repeat the rows of the patches for their kinds of cell. One row serves all."""
        return values if len(values) == 1 else values[self.patches.of_class[self._examples]]

    def check_size(self, width: int) -> None:
        """Refuse a table of so many values for each class, if it would not fit in memory."""
        if self.kinds * width > _MAX_VALUES:
            file, classes = self.cells.document.name, len(self.strata.sizes)
            raise NoEquations(Message("equations.too-many-neighbour-kinds", file, classes=classes))

    def _members_of(self, states: tree.States) -> Reals:
        """Return 1 for each compartment in some states, and 0 for the others."""
        return np.tile(np.isin(range(self.states), list(states)) * 1.0, len(self.strata.sizes))

    def _sources_of(self, node: tree.ContactTerm) -> Sources:
        """Group the compartments by what a count reads of its sources."""
        kind = np.zeros(len(self._patch), np.int64)
        traits = [self._members(n.states) for n in tree.find(tree.InState, *node.args) if n.source]
        traits += [
            self.strata.values[feature.number].repeat(self.states)
            for feature in tree.find(Feature, *node.args)
            if feature.source
        ]
        counted = self._members(node.states) > 0
        kind[counted] = 1 + split_classes(kind[counted], (trait[counted] for trait in traits))
        examples = np.zeros(kind.max() + 1, np.int64)
        examples[kind] = np.arange(len(kind))
        return Sources(kind, examples)

    def mean_neighbours(self, pool: Pool, context: Context, kind: Integers, kinds: int) -> Reals:
        """Return the mean neighbours of each kind, by patch or in one row for all."""
        count = self.patches.count
        by_patch = np.bincount(self._patch * kinds + kind, context.counts, count * kinds)
        return self._around(pool, context, by_patch.reshape(count, kinds).astype(np.float64))

    def _around(self, pool: Pool, context: Context, by_patch: Reals) -> Reals:
        if context.patch_sizes is None:
            context.patch_sizes = np.bincount(self._patch, context.counts).astype(np.float64)
        mean = self.patches.mean_around(pool, by_patch, context.patch_sizes)
        return np.asarray(self._size(pool)(context) * mean)

    def class_weights(self, pool: Pool, context: Context) -> ClassWeights:
        """Return the weights between the classes, for a pool of places and bands."""
        assert pool.classes
        away = np.ravel(self._away[pool.classes.name](context))
        by_class = away[self.kind] if len(away) > 1 else away
        return self.mixing[pool.classes.name].weights(by_class, context.counts)

    def _sum(self, pool: Pool, context: Context, amounts: Reals) -> Any:
        """Return the mean sum over a cell's neighbours of an amount that each compartment holds."""
        if pool.classes:
            by_class = amounts.reshape(-1, self.states) @ np.ones(self.states)
            around = self.class_weights(pool, context).around(by_class)
            return around.take(self._examples)[:, None, None]
        if self.patches.is_global(pool):
            return self._size(pool)(context) / self.cells.population * amounts.sum()
        by_patch = np.bincount(self._patch, amounts).astype(np.float64)[:, None]
        return self.by_kind(self._around(pool, context, by_patch))[:, :, None]

    def _count(self, pools: list[Pool], states: tree.States) -> Function:
        """Return the function of the weighted number of neighbours in some states."""
        members = self._members(states)

        def count(context: Context) -> Any:
            total: Any = 0.0
            for pool in pools:
                if pool in context.neighbours:
                    neighbours, examples = context.neighbours[pool]
                    in_pool = self.by_kind(neighbours @ members[examples])[:, :, None]
                else:
                    in_pool = self._sum(pool, context, context.counts * members)
                total = total + pool.weight * in_pool
            return total

        return count

    def _sum_by_kind(self, pool: Pool, context: Context, sources: Sources, values: Reals) -> Any:
        """Return the sum over a cell's neighbours of a value that is given for each kind."""
        if pool in context.neighbours:
            neighbours, examples = context.neighbours[pool]
            self.check_size(neighbours[0].size if len(neighbours) > 1 or len(values) > 1 else 0)
            values = values[..., sources.kind[examples]]
        elif values.shape[:2] == (1, 1):
            return self._sum(pool, context, weigh(context.counts, values[0, 0, sources.kind]))
        elif pool.classes:
            total: Any = 0.0
            for k in range(1, len(sources.examples)):
                weighted = self._sum(pool, context, context.counts * (sources.kind == k))
                total = total + weigh(weighted, values[..., k : k + 1])
            return total
        else:
            kinds = len(sources.examples)
            neighbours = self.mean_neighbours(pool, context, sources.kind, kinds)[:, None]
        return weigh(self.by_kind(neighbours), values).sum(axis=2, keepdims=True)

    def _sum_of(self, node: NeighbourSum, *, is_hazard: bool = False) -> Function:
        """Return the function of the mean sum of a value over the neighbours.

        A hazard is about to be made a risk, which is not linear. So it gets the value whose risk is
        the mean risk.
        """
        pools, sources = self.pools.of(node), self.sources(node)
        if len({feature.source for feature in tree.find(Feature, node.value)}) > 1:
            self.check_size(len(sources.examples))
        per_source = self.number(node.value, sources)
        is_counted = np.arange(len(sources.examples)) > 0

        def summed(context: Context) -> Any:
            total: Any = 0.0
            values = np.where(is_counted[None, None], per_source(context), 0.0)
            for pool in pools:
                terms = pool.weight * values
                if not is_hazard or pool.exact or pool in context.neighbours:
                    total = total + self._sum_by_kind(pool, context, sources, terms)
                else:
                    # For n independent neighbours, the mean escape is the n-th power of one's.
                    size = self._sum(pool, context, context.counts)
                    risks = self._sum_by_kind(pool, context, sources, -np.expm1(-terms))
                    total = total - weigh(size, np.log1p(-np.minimum(ratio(risks, size), 1)))
            return total

        return summed


def _cached(function: Function) -> Function:
    """Keep the first value of a function that never changes, such as a table of contacts."""
    kept: list[Any] = []

    def value(context: Context) -> Any:
        if not kept:
            kept.append(function(context))
        return kept[0]

    return value
