"""The three kinds of value in an expression, and the operators between them."""

from collections.abc import Callable, Set
from dataclasses import dataclass

from epicell._inputs.numbers import is_number, parse_number
from epicell._model import tree
from epicell._model.syntax import ExpressionError
from epicell._model.tree import ONE, ZERO, Node, op


@dataclass(frozen=True)
class Text:
    """A text, with the words that it can be at the start of a run."""

    node: Node
    words: Set[str]

    @property
    def example(self) -> str:
        """A word to show. In a column of numbers, the one that made it text."""
        return min(self.words, key=lambda word: (is_number(word), word), default="")


@dataclass(frozen=True)
class StateTerm:
    """A state, known by the test of whether it is a given one. None is past the border."""

    equals: Callable[[int | None], Node]


Term = Node | Text | StateTerm
"""A bare node is a number."""


def word(text: str) -> Text:
    """Return a text in quotes."""
    return Text(tree.Word(text), frozenset({text}))


def named_state(state: int | None) -> StateTerm:
    """Return a state that was written by name."""
    return StateTerm(lambda other: ONE if other == state else ZERO)


def number(term: Term) -> Node:
    """Return a term that must be a number."""
    if isinstance(term, Text):
        raise ExpressionError("expressions.text-for-number", example=term.example)
    if isinstance(term, StateTerm):
        raise ExpressionError("expressions.state-for-number")
    return term


def is_equal(left: Term, right: Term, states: int) -> Node:
    """Compare two terms of one kind."""
    if isinstance(left, StateTerm) and isinstance(right, StateTerm):
        cases = [_both(left.equals(s), right.equals(s)) for s in (*range(states), None)]
        return tree.joined("or", [case for case in cases if case != ZERO])
    if isinstance(left, StateTerm) or isinstance(right, StateTerm):
        raise ExpressionError("expressions.state-comparison")
    if isinstance(left, Text) and isinstance(right, Text):
        return op("==", left.node, right.node)
    return op("==", _as_number(left), _as_number(right))


def _both(left: Node, right: Node) -> Node:
    """Return `left and right`, simplified where one of them is constant."""
    if ZERO in (left, right):
        return ZERO
    return right if left == ONE else left if right == ONE else op("and", left, right)


def _as_number(term: Node | Text) -> Node:
    """Return a number, or a text in quotes that spells one."""
    if not isinstance(term, Text):
        return term
    if isinstance(term.node, tree.Word) and (value := parse_number(term.node.text)) is not None:
        return tree.Number(value)
    raise ExpressionError("expressions.text-comparison", example=term.example)


def choose(condition: Node, yes: Term, no: Term) -> Term:
    """Return `yes if condition else no`."""
    if isinstance(yes, StateTerm) and isinstance(no, StateTerm):
        return StateTerm(lambda state: op("if", condition, yes.equals(state), no.equals(state)))
    if isinstance(yes, Text) and isinstance(no, Text):
        return Text(op("if", condition, yes.node, no.node), yes.words | no.words)
    return op("if", condition, number(yes), number(no))


def logical(name: str, left: Node, right: Node) -> Node:
    """Apply `and` or `or`, which give one of their operands as in Python."""
    if tree.is_truth(left) and tree.is_truth(right):
        return op(name, left, right)
    return op("if", left, right, left) if name == "and" else op("if", left, left, right)


def from_source(term: Term) -> Term:
    """Return the same term, read from the neighbour."""

    def read_from_source(node: Node) -> Node:
        if node.needs & (tree.Needs.NEIGHBOURS | tree.Needs.SOURCE):
            raise ExpressionError("expressions.nested-source")
        return tree.as_source(node)

    if isinstance(term, StateTerm):
        return StateTerm(lambda state: read_from_source(term.equals(state)))
    if isinstance(term, Text):
        return Text(read_from_source(term.node), term.words)
    return read_from_source(term)
