"""The trees of the channels: how they are kept, and how a cell is drawn from them."""

from typing import NamedTuple

from epicell._engines.automaton.generate.source import Slot
from epicell._engines.continuous import sum_trees
from epicell._engines.continuous.channels import Channel
from epicell._engines.continuous.generate import contacts
from epicell._engines.continuous.generate.writer import EventContext, EventWriter, function
from epicell._engines.continuous.sums import Sum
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


class _PoolTree(NamedTuple):
    """For each pool, the sum of its cells' weights and its factor, and a tree of their products."""

    sums: Slot
    factors: Slot
    tree: Tree


@once_per_kernel
def _cell_tree(context: EventContext, channel: Channel) -> Tree:
    return declare_tree(context, "weights", context.size)


@once_per_kernel
def _pool_tree(context: EventContext, channel: Channel) -> _PoolTree:
    assert channel.pool
    declare, size = context.source.memory, contacts.pools_of(context, channel.pool).n_labels.value
    sums, factors = (declare(stem, "float64", size) for stem in ("pool_sums", "pool_factors"))
    return _PoolTree(sums, factors, declare_tree(context, "pool_weights", size))


def bounded(value: str) -> str:
    """Return the code for an absolute value that is always finite."""
    return f"select(abs({value}) < {_HUGE!r}, abs({value}), {_HUGE!r})"


def _bound(code: EventWriter, node: Node) -> str:
    return "1.0" if node == ONE else bounded(code.real(node))


def set_leaf(code: EventWriter, tree: Tree, place: str, weight: str) -> None:
    """Change one weight of a tree, if it is not the same."""
    place, weight = code.let("place", place), code.let("weight", weight)
    with code.block(f"if {tree.weight(code, place)} != {weight}"):
        code.run(sum_trees.set_weight, *tree, place, weight)


def prefetch_weights(code: EventWriter, layer: Layer) -> None:
    """Ask the memory for those weights of the cell `i` that read a layer."""
    for channel in code.context.plan.channels:
        sums = find(Sum, *(factor for factors in channel.own.values() for factor in factors))
        if channel.pool is None and any(total.layer == layer for total in sums):
            nodes, base = map(code.use, _cell_tree(code.context, channel))
            code.line(f"prefetch({nodes}, {base} + i)")


def pool_functions(context: EventContext) -> dict[Layer, str]:
    """Return the name of the function that weighs a pool, for each layer that has a channel."""
    layers = dict.fromkeys(channel.pool for channel in context.plan.channels if channel.pool)
    return {layer: f"weigh_pool_{k}" for k, layer in enumerate(layers)}


def _own_weights(code: EventWriter) -> dict[Channel, str]:
    """Work out the weight of the cell `i` in each channel."""
    channels = code.context.plan.channels
    names = {channel: code.let("own", "0.0") for channel in channels}
    for state in sorted({state for channel in channels for state in channel.own}):
        with code.block(f"if {code.is_in('i', frozenset([state]))}"):
            for channel in (channel for channel in channels if state in channel.own):
                terms = [_bound(code, factor) for factor in channel.own[state]]
                code.line(f"{names[channel]} = {' + '.join(terms)}")
    return names


def _sum_pool(code: EventWriter, channel: Channel, label: str) -> None:
    assert channel.pool
    span = contacts.span_of(code, channel.pool, label)
    total = code.call(sum_trees.sum_between, *_cell_tree(code.context, channel), *span)
    code.line(f"{code.at(_pool_tree(code.context, channel).sums, label)} = {total}")


def _weigh_pool(code: EventWriter, channel: Channel, label: str) -> None:
    assert channel.pool
    sums, factors, tree = _pool_tree(code.context, channel)
    set_leaf(code, tree, label, f"{code.at(sums, label)} * {code.at(factors, label)}")


def write_weights(context: EventContext) -> None:
    """Write `weigh` for a cell, a function for the pools of each layer, and `weigh_all`."""
    channels = context.plan.channels
    with function(context, "weigh") as code:
        for channel, weight in _own_weights(code).items():
            tree = _cell_tree(context, channel)
            place = code.let("place", contacts.place_of(code, channel.pool, "i"))
            with code.block(f"if {tree.weight(code, place)} != {weight}"):
                code.run(sum_trees.set_weight, *tree, place, weight)
                if channel.pool:
                    label = code.let("label", contacts.label_of(code, channel.pool, "i"))
                    _sum_pool(code, channel, label)
                    _weigh_pool(code, channel, label)
    for layer, name in pool_functions(context).items():
        with function(context, name, "label") as code:
            code.label = "label"
            for channel in (channel for channel in channels if channel.pool == layer):
                factor = code.at(_pool_tree(context, channel).factors, "label")
                code.line(f"{factor} = {_bound(code, channel.pooled)}")
                _weigh_pool(code, channel, "label")
    if channels:
        _write_weigh_all(context)


def _write_weigh_all(context: EventContext) -> None:
    channels = context.plan.channels
    with function(context, "weigh_all", "_") as code:
        with code.block("for i in range(size)"):
            for channel, weight in _own_weights(code).items():
                place = contacts.place_of(code, channel.pool, "i")
                code.line(f"{_cell_tree(context, channel).weight(code, place)} = {weight}")
        for channel in channels:
            code.run(sum_trees.add_up, *_cell_tree(context, channel))
        for layer, name in pool_functions(context).items():
            n_labels = code.use(contacts.pools_of(context, layer).n_labels)
            with code.block(f"for label in range({n_labels})"):
                for channel in (channel for channel in channels if channel.pool == layer):
                    _sum_pool(code, channel, "label")
                code.invoke(name, "label")


class Proposals:
    """The code that draws a cell in proportion to its bound in some channels.

    Attributes:
        total: The variable that has the sum of all the cells' bounds.
    """

    def __init__(self, code: EventWriter, channels: list[Channel]) -> None:
        self._code, self._channels, context = code, channels, code.context
        self._shared = [code.let("shared", _bound(code, channel.shared)) for channel in channels]
        self.total, self._ends = "0.0", []
        for channel, shared in zip(channels, self._shared, strict=True):
            tree = (
                _pool_tree(context, channel).tree if channel.pool else _cell_tree(context, channel)
            )
            root = code.at(tree.nodes, sum_trees.ROOT)
            self.total = code.let("total", f"{self.total} + {shared} * {root}")
            self._ends.append(self.total)

    def draw(self, fractions: list[str]) -> str:
        """Set `i` from three draws, and return the code for its bound. The total must not be 0."""
        code, context = self._code, self._code.context
        of_channel, of_pool, of_cell = fractions
        # Below the least normal number, the product can round up to the total.
        point = code.let("point", f"{of_channel} * {self.total}")
        for k, (channel, end) in enumerate(zip(self._channels, self._ends, strict=True)):
            test = f"{'elif' if k else 'if'} ({point} < {end}) | ({end} == {self.total})"
            with code.block("else" if 0 < k == len(self._ends) - 1 else test):
                tree = _cell_tree(context, channel)
                if channel.pool is None:
                    code.line(f"i = {code.call(sum_trees.choose, *tree, of_cell)}")
                    continue
                pools = _pool_tree(context, channel).tree
                label = code.let("label", code.call(sum_trees.choose, *pools, of_pool))
                span = contacts.span_of(code, channel.pool, label)
                place = code.call(sum_trees.choose_between, *tree, *span, of_cell)
                code.line(f"i = {contacts.member_at(code, channel.pool, place)}")
        return code.let("bound", " + ".join(map(self._term, self._channels, self._shared)))

    def _term(self, channel: Channel, shared: str) -> str:
        code, place = self._code, contacts.place_of(self._code, channel.pool, "i")
        factors = [shared, _cell_tree(code.context, channel).weight(code, place)]
        if channel.pool:
            label = contacts.label_of(code, channel.pool, "i")
            factors.append(code.at(_pool_tree(code.context, channel).factors, label))
        return " * ".join(factors)
