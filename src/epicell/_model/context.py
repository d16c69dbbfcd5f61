"""Resolve an expression at its place in a model, and check what it may depend on there."""

import contextlib
import math
from collections.abc import Iterator, Mapping

from epicell._model import terms, tree
from epicell._model.clock import Calendar
from epicell._model.document import Document, Keys
from epicell._model.evaluate import constant
from epicell._model.expressions import Names, Resolver, Structure
from epicell._model.syntax import ExpressionError, parse
from epicell._model.terms import StateTerm, Term, Text
from epicell._model.tree import Needs, Node

Locals = Mapping[str, Term] | None
"""The names that have a meaning in one expression only."""

_ANYTHING = ~Needs.NOTHING
_MAX_NODES = 20_000
_MAX_DEPTH = 120
_DEPENDENCY_ERRORS = {
    Needs.SOURCE: "expressions.depends-on-source",
    Needs.DRAWS: "expressions.depends-on-draw",
    Needs.NEIGHBOURS: "expressions.depends-on-neighbours",
    Needs.STATE: "expressions.depends-on-state",
    Needs.ATTRIBUTES: "expressions.depends-on-attribute",
    Needs.TOTALS: "expressions.depends-on-total",
    Needs.TIME: "expressions.depends-on-time",
    Needs.SIZE: "expressions.depends-on-size",
}


class Context(Names):
    """Resolves expressions, and records the constants among them. `Scope` supplies the names.

    `values`, `formulas` and `folded` grow into the `Definition`'s fields of those names.
    """

    def __init__(self, document: Document, structure: Structure, calendar: Calendar) -> None:
        self.document, self.structure, self.calendar = document, structure, calendar
        self.values: dict[str, float] = {}
        self.formulas: dict[str, Node] = {}
        self.folded: dict[Keys, Node] = {}
        self._place: Keys | None = None

    @contextlib.contextmanager
    def errors_at(self, keys: Keys, subject: str) -> Iterator[None]:
        """Turn each `ExpressionError` within into an `InputError` with a place and a subject."""
        outer, self._place = self._place, keys
        try:
            yield
        except ExpressionError as error:
            raise self.document.error(keys, error.with_subject(subject)) from None
        finally:
            self._place = outer

    def term(
        self, text: str, keys: Keys, subject: str, allowed: Needs = _ANYTHING, local: Locals = None
    ) -> Term:
        """Resolve an expression of any kind that may depend only on what is `allowed`."""
        with self.errors_at(keys, subject):
            term = Resolver(self.structure, self, keys, local or {}).term(parse(text))
            if not isinstance(term, StateTerm):
                _check_tree(term.node if isinstance(term, Text) else term, allowed)
            return term

    def number(
        self, text: str, keys: Keys, subject: str, allowed: Needs, local: Locals = None
    ) -> Node:
        """Resolve an expression that must be a number or a condition."""
        with self.errors_at(keys, subject):
            return terms.number(self.term(text, keys, subject, allowed, local))

    def fixed(self, text: str, keys: Keys, subject: str, *, dated: bool = False) -> float:
        """Return the value of an expression of parameters, or the time of a date."""
        with self.errors_at(keys, subject):
            if dated and (time := self.calendar.time_of(text)) is not None:
                return time
            return self.fold(self.number(text, keys, subject, Needs.NOTHING), keys)

    def fold(self, node: Node, keys: Keys) -> float:
        """Return the value of a constant that the model keeps as a plain number, and record it."""
        self.folded[keys] = node
        return self.value(node)

    def value(self, node: Node) -> float:
        """Return the value of a constant."""
        value = constant(node, self.values)
        if not math.isfinite(value):
            raise ExpressionError("expressions.not-finite", value=value)
        return value

    def as_parameter(self, term: Term, label: str) -> Term:
        """Turn a constant into a `tree.Parameter` of that label. Other terms stay as they are."""
        if not isinstance(term, Node) or term.needs:
            return term
        self.values[label], self.formulas[label] = self.value(term), term
        return tree.Parameter(label)


def _check_tree(node: Node, allowed: Needs) -> None:
    """Refuse a tree that is too large, or that depends on more than is `allowed`."""
    if node.size > _MAX_NODES or node.depth > _MAX_DEPTH:
        raise ExpressionError("expressions.too-large")
    for need, code in _DEPENDENCY_ERRORS.items():
        if node.needs & need & ~allowed:
            raise ExpressionError(code)
