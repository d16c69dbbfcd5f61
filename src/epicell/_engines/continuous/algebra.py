"""Products of expressions: how to take one apart, and to put one together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from epicell._model import tree
from epicell._model.tree import ONE, ZERO, Node, op


@dataclass(frozen=True)
class Product(Node):
    """The product of its arguments. It is 0 if any is, even if another is not a number."""


def product(factors: Iterable[Node]) -> Node:
    """Return the simplest tree for a `Product`."""
    kept = [factor for factor in factors if factor != ONE]
    if ZERO in kept:
        return ZERO
    if len(kept) < 2:
        return kept[0] if kept else ONE
    return tree.joined("and", kept) if all(map(tree.is_truth, kept)) else Product(args=tuple(kept))


def factors_of(node: Node) -> Iterator[Node]:
    """Yield the trees whose `Product` has the value of a tree."""
    match node:
        case Product(args=parts) | tree.Op("*" | "weigh", args=parts):
            pass
        case tree.Op("and", args=conditions):
            parts = tuple(map(tree.as_truth, conditions))
        case tree.Op("if", args=(condition, value, tree.Number(0))):
            parts = tree.as_truth(condition), value
        case tree.Op("/", args=(value, divisor)):
            yield from (op("/", ONE, factor) for factor in factors_of(divisor))
            parts = (value,)
        case tree.Op("ratio", args=(value, divisor)):
            yield op("ratio", ONE, divisor)
            parts = (value,)
        case _:
            yield from [node] * (node != ONE)
            return
    for part in parts:
        yield from factors_of(part)


def folded(node: Node) -> Node:
    """Drop what a literal argument makes needless. The arguments must have been folded."""
    match node:
        case tree.Op("not", args=(tree.Number(value),)):
            return ZERO if value else ONE
        case tree.Op("if", args=(tree.Number(value), yes, no)):
            return yes if value else no
        case tree.Op("and" | "or" as name, args=(tree.Number(value), other)) | tree.Op(
            "and" | "or" as name, args=(other, tree.Number(value))
        ):
            if bool(value) == (name == "or"):
                return ONE if value else ZERO
            is_literal = isinstance(other, tree.Number)
            return (ZERO if other == ZERO else ONE) if is_literal else tree.as_truth(other)
        case tree.Op("+", args=(tree.Number(0), other) | (other, tree.Number(0))):
            return other
        case tree.Pick(args=(tree.Number(index), *options)) if index in range(len(options)):
            return options[int(index)]
        case Product(args=parts):
            return product(parts)
    return node
