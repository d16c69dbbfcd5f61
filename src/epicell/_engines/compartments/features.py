"""The parts of the rules that depend on attributes alone, and so tell cells apart."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from epicell._model import tree
from epicell._model.tree import Needs, Node

_SMOOTH = frozenset(
    {"+", "-", "*", "/", "**", "neg", "min", "max", "abs", "exp", "log", "sqrt", "sin", "cos"}
    | {"risk", "hazard", "ratio"}
)
"""The operators under which a feature may be replaced by its mean in a narrow bin."""


@dataclass(frozen=True)
class Feature(Node):
    """A largest part of an expression that depends on attributes alone."""

    number: int
    source: bool
    is_truth: bool
    own_needs = Needs.ATTRIBUTES


class Features:
    """The features of a model, each with a number.

    Called with a tree, it returns the tree with a `Feature` in place of each such part.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []

    def __call__(self, node: Node) -> Node:
        if side := _whose_attributes(node):
            of_cell = tree.rewrite(
                node, lambda n: replace(n, source=False) if isinstance(n, tree.Attribute) else n
            )
            return Feature(self.add(of_cell), side == Needs.SOURCE, tree.is_truth(node))
        return replace(node, args=tuple(map(self, node.args))) if node.args else node

    def add(self, node: Node) -> int:
        """Return the number of a feature."""
        if node not in self.nodes:
            self.nodes.append(node)
        return self.nodes.index(node)


def _whose_attributes(node: Node) -> Needs | None:
    """Return ATTRIBUTES if a node reads only the cell's attributes, SOURCE if only the source's."""
    needs = node.needs & ~Needs.SIZE
    is_feature = needs in (Needs.ATTRIBUTES, Needs.SOURCE) and not tree.find(tree.InState, node)
    return needs if is_feature else None


def with_factors_joined(node: Node) -> Node:
    """Turn `x * total(I) * y` into `total(I) * (x * y)`, in which `x * y` is one feature.

    That makes fewer classes. And if it must be averaged, the mean is then that of the rate,
    which the product of two means is not.
    """

    def join(product: Node) -> Node:
        for side in (Needs.ATTRIBUTES, Needs.SOURCE):
            factors = list(_factors(product, "*"))
            alike = [pair for pair in factors if _whose_attributes(pair[1]) == side]
            if len(alike) > 1:
                others = [pair for pair in factors if _whose_attributes(pair[1]) != side]
                product = _product([*others, ("*", _product(alike))])
        return product

    return tree.rewrite(node, lambda n: join(n) if _is_open_product(n) else n)


def _is_open_product(node: Node) -> bool:
    """Tell whether a node is a product or a quotient that is not already one feature."""
    return isinstance(node, tree.Op) and node.name in ("*", "/") and not _whose_attributes(node)


def _factors(node: Node, operator: str) -> Iterator[tuple[str, Node]]:
    """Yield the factors of a product, each with "*" or "/"."""
    if isinstance(node, tree.Op) and _is_open_product(node):
        yield from _factors(node.args[0], operator)
        yield from _factors(node.args[1], "*" if node.name == operator else "/")
    else:
        yield operator, node


def _product(factors: list[tuple[str, Node]]) -> Node:
    product: Node = tree.ONE
    for operator, factor in factors:
        product = tree.op(operator, product, factor)
    return product


def discrete_features(values: Iterable[Node], conditions: Iterable[Node]) -> set[int]:
    """Return the features whose mean means nothing: keys of tables, and parts of conditions."""
    pending, discrete = list(values), list(conditions)
    while pending:
        node = pending.pop()
        if isinstance(node, tree.Pick) or (isinstance(node, tree.Op) and node.name == "if"):
            discrete.append(node.args[0])
            pending += node.args[1:]
        elif isinstance(node, tree.ContactTerm) or (
            isinstance(node, tree.Op) and node.name in _SMOOTH
        ):
            pending += node.args
        elif not isinstance(node, Feature) or node.is_truth:
            discrete.append(node)
    return {feature.number for feature in tree.find(Feature, *discrete)}
