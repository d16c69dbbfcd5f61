"""The trees of the channels, and how they are kept."""

from collections import defaultdict
from typing import NamedTuple

from epicell._engines.automaton.generate.source import Slot
from epicell._engines.continuous import sum_trees
from epicell._engines.continuous.channels import Channel
from epicell._engines.continuous.generate import contacts
from epicell._engines.continuous.generate.writer import EventContext, EventWriter, function
from epicell._engines.continuous.sums import EVERYONE, ClassSum, LiveTotal, Sum
from epicell._model.tree import ONE, Node, find
from epicell._space.layers.base import Layer
from epicell._space.layers.codegen import once_per_kernel

_HUGE = 1e100
"""Stands for a factor that is not finite. Its cell is proposed at once, and its rate is checked."""


class Tree(NamedTuple):
    """The first two arguments of the routines in `sum_trees`."""

    nodes: Slot
    base: Slot

    def weight(self, code: EventWriter, place: str) -> str:
        """Return the code for one weight."""
        return code.at(self.nodes, f"{code.use(self.base)} + {place}")


def declare_tree(context: EventContext, stem: str, n_weights: int) -> Tree:
    """Declare a tree of sums."""
    base, length = sum_trees.layout(n_weights)
    return Tree(
        context.source.memory(stem, "float64", length), context.source.integer("base", base)
    )


class PoolTree(NamedTuple):
    """For each pool, the sum of its cells' weights and its factor, and a tree of their products."""

    sums: Slot
    factors: Slot
    tree: Tree


@once_per_kernel
def cell_tree(context: EventContext, channel: Channel) -> Tree:
    """Declare the tree of the cells' own weights, in the order of the channel's pools."""
    return declare_tree(context, "weights", context.size)


@once_per_kernel
def pool_tree(context: EventContext, channel: Channel) -> PoolTree:
    """Declare the arrays of a channel's pools."""
    assert channel.pool
    declare, size = context.source.memory, contacts.pools_of(context, channel.pool).n_labels.value
    sums, factors = (declare(stem, "float64", size) for stem in ("pool_sums", "pool_factors"))
    return PoolTree(sums, factors, declare_tree(context, "pool_weights", size))


class Readers(NamedTuple):
    """The states whose weights read a layer's `sums`, or the totals if the layer is everyone."""

    states: set[int]
    sums: dict[Sum | LiveTotal, None]


def _live_sums(context: EventContext, *groups: list[Node]) -> list[Sum | LiveTotal]:
    """Return what the events of other cells can change in some groups of factors."""
    factors = [factor for group in groups for factor in group]
    live = [total for total in find(Sum, *factors) if not context.plan.lower.is_steady(total)]
    return [*live, *find(LiveTotal, *factors)]


@once_per_kernel
def readers_of(context: EventContext) -> dict[Layer, Readers]:
    """Return the layers in which an event can change the weights of other cells."""
    readers: dict[Layer, Readers] = defaultdict(lambda: Readers(set(), {}))
    for state, factor in context.plan.own_factors:
        for total in _live_sums(context, [factor]):
            layer = EVERYONE if isinstance(total, ClassSum | LiveTotal) else total.layer
            readers[layer].states.add(state)
            readers[layer].sums[total] = None
    return dict(readers)


def _declare_list(context: EventContext, stem: str) -> Slot:
    """Declare room for the cells that one event reaches, after their number."""
    reached = sum(contacts.most_targets(context, layer) for layer in readers_of(context))
    return context.source.scratch(stem, "uint32", 2 + reached)


@once_per_kernel
def _to_weigh(context: EventContext) -> Slot:
    return _declare_list(context, "to_weigh")


class Weighing:
    """The code that lists some cells, starting with one, and then has them weighed together."""

    def __init__(self, code: EventWriter, cell: str) -> None:
        self._code, self._cells = code, _to_weigh(code.context)
        self._count = code.let("n_listed", "1")
        code.line(f"{code.at(self._cells, 1)} = {cell}")

    def add_reader(self, layer: Layer) -> None:
        """List the cell `i` if it reads a layer, and ask the memory for those of its weights."""
        code, states = self._code, readers_of(self._code.context)[layer].states
        for channel in code.context.plan.channels:
            sums = find(Sum, *(factor for factors in channel.own.values() for factor in factors))
            if channel.pool is None and any(total.layer == layer for total in sums):
                nodes, base = map(code.use, cell_tree(code.context, channel))
                code.line(f"prefetch({nodes}, {base} + i)")
        # With no branch on a neighbour's state, the processor can fetch several at once.
        code.line(f"{code.at(self._cells, f'{self._count} + 1')} = i")
        code.line(f"{self._count} += to_int({code.is_in('i', frozenset(states))})")

    def finish(self) -> None:
        """Weigh the cells of the list."""
        self._code.line(f"{self._code.at(self._cells, 0)} = {self._count}")
        self._code.invoke("weigh")


def bounded(value: str) -> str:
    """Return the code for an absolute value that is always finite."""
    return f"select(abs({value}) < {_HUGE!r}, abs({value}), {_HUGE!r})"


def bound_of(code: EventWriter, node: Node) -> str:
    """Return the code for a factor's part in a bound."""
    return "1.0" if node == ONE else bounded(code.real(node))


def set_leaf(code: EventWriter, tree: Tree, place: str, weight: str) -> None:
    """Change one weight of a tree, if it is not the same."""
    place, weight = code.let("place", place), code.let("weight", weight)
    with code.block(f"if {tree.weight(code, place)} != {weight}"):
        code.run(sum_trees.set_weight, *tree, place, weight)


def pool_functions(context: EventContext) -> dict[Layer, str]:
    """Return the name of the function that weighs a pool, for each layer that has a channel."""
    layers = dict.fromkeys(channel.pool for channel in context.plan.channels if channel.pool)
    return {layer: f"weigh_pool_{k}" for k, layer in enumerate(layers)}


def _own_weights(code: EventWriter, channels: list[Channel]) -> dict[Channel, str]:
    """Work out the weight of the cell `i` in some channels."""
    names = {channel: code.let("own", "0.0") for channel in channels}
    for state in sorted({state for channel in channels for state in channel.own}):
        with code.block(f"if {code.is_in('i', frozenset([state]))}"):
            for channel in (channel for channel in channels if state in channel.own):
                terms = [bound_of(code, factor) for factor in channel.own[state]]
                code.line(f"{names[channel]} = {' + '.join(terms)}")
    return names


def _sum_pool(code: EventWriter, channel: Channel, label: str) -> None:
    assert channel.pool
    span = contacts.span_of(code, channel.pool, label)
    total = code.call(sum_trees.sum_between, *cell_tree(code.context, channel), *span)
    code.line(f"{code.at(pool_tree(code.context, channel).sums, label)} = {total}")


def _weigh_pool(code: EventWriter, channel: Channel, label: str) -> None:
    assert channel.pool
    sums, factors, tree = pool_tree(code.context, channel)
    set_leaf(code, tree, label, f"{code.at(sums, label)} * {code.at(factors, label)}")


def _set_own(code: EventWriter, channel: Channel, weight: str) -> None:
    """Set the weight of the cell `i` in a channel, and all the sums that hold it."""
    tree = cell_tree(code.context, channel)
    place = code.let("place", contacts.place_of(code, channel.pool, "i"))
    with code.block(f"if {tree.weight(code, place)} != {weight}"):
        code.run(sum_trees.set_weight, *tree, place, weight)
        if channel.pool:
            label = code.let("label", contacts.label_of(code, channel.pool, "i"))
            _sum_pool(code, channel, label)
            _weigh_pool(code, channel, label)


def _write_weigh(context: EventContext) -> None:
    """Weigh the cells of a `Weighing`. Only the first can have changed in itself."""
    channels = context.plan.channels
    reached = [channel for channel in channels if _live_sums(context, *channel.own.values())]
    with function(context, "weigh", "_") as code:
        cells = _to_weigh(context)
        code.line(f"i = to_int({code.at(cells, 1)})")
        for channel, weight in _own_weights(
            code, [c for c in channels if c not in reached]
        ).items():
            _set_own(code, channel, weight)
        if reached:
            code.forget()
            _weigh_listed(code, cells, reached)


def _weigh_listed(code: EventWriter, cells: Slot, channels: list[Channel]) -> None:
    """A tree with no pools is added up once, after all its weights have been set."""
    context = code.context
    changes = {
        channel: (_declare_list(context, "changed"), code.let("n_changed", "0"))
        for channel in channels
        if channel.pool is None
    }
    with code.counting("1", f"{code.at(cells, 0)} + 1") as k:
        code.line(f"i = to_int({code.at(cells, k)})")
        for channel, weight in _own_weights(code, channels).items():
            if channel.pool:
                _set_own(code, channel, weight)
                continue
            changed, count = changes[channel]
            leaf = cell_tree(context, channel).weight(code, "i")
            # Unlike a select, a branch lets the list grow before the old weight has been fetched.
            with code.block(f"if {leaf} != {weight}"):
                code.line(f"{leaf} = {weight}", f"{count} += 1", f"{code.at(changed, count)} = i")
    for channel, (changed, count) in changes.items():
        with code.block(f"if {count}"):
            code.line(f"{code.at(changed, 0)} = {count}")
            code.run(sum_trees.add_up_above, *cell_tree(context, channel), changed)


def write_weights(context: EventContext) -> None:
    """Write `weigh` for some cells, a function for the pools of each layer, and `weigh_all`."""
    channels = context.plan.channels
    for layer, name in pool_functions(context).items():
        with function(context, name, "label") as code:
            code.label = "label"
            for channel in (channel for channel in channels if channel.pool == layer):
                factor = code.at(pool_tree(context, channel).factors, "label")
                code.line(f"{factor} = {bound_of(code, channel.pooled)}")
                _weigh_pool(code, channel, "label")
    if channels:
        _write_weigh(context)
        _write_weigh_all(context)


def _write_weigh_all(context: EventContext) -> None:
    channels = context.plan.channels
    with function(context, "weigh_all", "_") as code:
        with code.block("for i in range(size)"):
            for channel, weight in _own_weights(code, channels).items():
                place = contacts.place_of(code, channel.pool, "i")
                code.line(f"{cell_tree(context, channel).weight(code, place)} = {weight}")
        for channel in channels:
            code.run(sum_trees.add_up, *cell_tree(context, channel))
        for layer, name in pool_functions(context).items():
            n_labels = code.use(contacts.pools_of(context, layer).n_labels)
            with code.block(f"for label in range({n_labels})"):
                for channel in (channel for channel in channels if channel.pool == layer):
                    _sum_pool(code, channel, "label")
                code.invoke(name, "label")
