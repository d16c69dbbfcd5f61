"""The user's names, each resolved once: parameters, with what changes them, and attributes."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from epicell._errors import suggest
from epicell._inputs.tables import fold
from epicell._model import lookups, schema, terms, tree
from epicell._model.clock import Calendar
from epicell._model.definition import Attribute
from epicell._model.document import Document, Keys
from epicell._model.evaluate import constant
from epicell._model.expressions import Resolver, World
from epicell._model.shares import dealt_attribute
from epicell._model.syntax import ExpressionError, parse
from epicell._model.terms import StateTerm, Term, Text
from epicell._model.tree import Needs, Node

_MOST_NODES = 20_000
_MOST_DEPTH = 120
_MOST_CHAINED = 40
_OUT_OF_REACH = {
    Needs.SOURCE: "'source', which has a meaning only inside contagion(...) and exposure(...)",
    Needs.DRAWS: "a random draw, which only 'attributes', 'after' and 'set' can make",
    Needs.NEIGHBOURS: "the cell's neighbours, which are not known there",
    Needs.STATE: "the cell's state, which is not known there",
    Needs.ATTRIBUTES: "an attribute of a cell, but it needs one value for the whole model",
    Needs.TOTALS: "total(...), which is not known there",
    Needs.TIME: "the time, or a parameter that changes in time, but it must be fixed",
    Needs.SIZE: "N, which is not known there",
}


@dataclass(frozen=True)
class Given:
    """The attributes that come with the cells, each with its words if it is a text."""

    columns: Mapping[str, frozenset[str] | None]
    built_in: frozenset[str]
    dimensions: int


@dataclass(frozen=True)
class Setting:
    """A value for a parameter, which holds always or while an intervention is in force."""

    name: str
    value: schema.Parameter
    keys: Keys
    intervention: int | None = None


class Scope:
    """Resolves the expressions of one model."""

    def __init__(
        self,
        document: Document,
        spec: schema.Spec,
        world: World,
        given: Given,
        settings: Sequence[Setting],
        calendar: Calendar,
    ) -> None:
        self.document, self.spec, self.world, self.given = document, spec, world, given
        self.calendar = calendar
        self.values: dict[str, float] = {}
        self.formulas: dict[str, Node] = {}
        self.settled: dict[Keys, Node] = {}
        self.attributes: dict[str, Attribute] = {}
        self.resolved: dict[str, Term] = {}
        self.unmet_words: dict[tuple[str, Keys], frozenset[str]] = {}
        self.reads: dict[str | Keys, set[str]] = {}
        """The names that each name reads, and that each other place in the file does."""
        self._open: list[str] = []
        self._place: Keys | None = None
        self._settings = {
            name: [Setting(name, value, ("parameters", name))]
            for name, value in spec.parameters.items()
        }
        for setting in settings:
            if setting.name not in self._settings:
                hint = suggest(setting.name, self._settings)
                raise document.error(setting.keys, f"'{setting.name}' is not a parameter. {hint}")
            self._settings[setting.name].append(setting)

    @contextlib.contextmanager
    def blame(self, keys: Keys, subject: str) -> Iterator[None]:
        """Give a fault in an expression its place and its subject."""
        outer, self._place = self._place, keys
        try:
            yield
        except ExpressionError as error:
            raise self.document.error(keys, f"{subject} {error}") from None
        finally:
            self._place = outer

    def term(
        self,
        text: str,
        keys: Keys,
        subject: str,
        allowed: Needs = ~Needs.NOTHING,
        local: Mapping[str, Term] | None = None,
    ) -> Term:
        """Resolve an expression of any kind that may depend only on what is `allowed`."""
        with self.blame(keys, subject):
            term = Resolver(self.world, self, keys, local or {}).term(parse(text))
            if not isinstance(term, StateTerm):
                _check(term.node if isinstance(term, Text) else term, allowed)
            return term

    def number(
        self,
        text: str,
        keys: Keys,
        subject: str,
        allowed: Needs,
        local: Mapping[str, Term] | None = None,
    ) -> Node:
        """Resolve an expression that must be a number or a condition."""
        with self.blame(keys, subject):
            return terms.number(self.term(text, keys, subject, allowed, local))

    def fixed(self, text: str, keys: Keys, subject: str, *, dated: bool = False) -> float:
        """Return the value of an expression of parameters, or the time of a date."""
        with self.blame(keys, subject):
            if dated and (time := self.calendar.time_of(text)) is not None:
                return time
            self.settled[keys] = self.number(text, keys, subject, Needs.NOTHING)
            return self.value(self.settled[keys])

    def value(self, node: Node) -> float:
        """Return the value of a constant."""
        value = constant(node, self.values)
        if not math.isfinite(value):
            raise ExpressionError(f"works out as {value}. Look for a division by zero.")
        return value

    def known(self) -> Iterable[str]:
        return [*self._settings, *self.spec.cells.attributes, *self.given.columns]

    def compared(self, text: Text, word: str, keys: Keys) -> None:
        if word not in text.words and isinstance(text.node, tree.Attribute):
            self.unmet_words[word, keys] = text.words

    def lookup(self, name: str) -> Term | None:
        if name not in self._settings and name not in self.spec.cells.attributes:
            return self._column(name)
        if reader := self._open[-1] if self._open else self._place:
            self.reads.setdefault(reader, set()).add(name)
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise ExpressionError(f"depends on itself ({circle}). Break the circle.")
        if len(self._open) > _MOST_CHAINED:
            raise ExpressionError("rests on too long a chain of parameters. Shorten it.")
        if name not in self.resolved:
            self._open.append(name)
            is_parameter = name in self._settings
            self.resolved[name] = self._parameter(name) if is_parameter else self._attribute(name)
            self._open.pop()
        return self.resolved[name]

    def attribute(self, name: str, keys: Keys, subject: str) -> tuple[str, bool]:
        """Return an attribute's exact name, and whether it is a text."""
        with self.blame(keys, subject):
            term = None if name in self._settings else self.lookup(name)
            node = term.node if isinstance(term, Text) else term
            if not isinstance(node, tree.Attribute):
                hint = suggest(name, [*self.spec.cells.attributes, *self.given.columns])
                raise ExpressionError(
                    f"names '{name}', which is not an attribute of the cells. "
                    f"Add it under cells: attributes. {hint}"
                )
        return node.name, isinstance(term, Text)

    def _column(self, name: str) -> Term | None:
        columns = self.given.columns
        if name not in columns and len(name) > 1:
            name = next((other for other in columns if fold(other) == fold(name)), name)
        if name not in columns:
            return None
        words = columns[name]
        return tree.Attribute(name) if words is None else Text(tree.Attribute(name), words)

    def _parameter(self, name: str) -> Term:
        """Apply the settings in turn. In each, the parameter's own name is its value so far."""
        settings = self._settings[name]
        last_plain = max(k for k, setting in enumerate(settings) if setting.intervention is None)
        term: Term | None = None
        for k, setting in enumerate(settings):
            label = name if k == last_plain else f"{name}#{k}"
            local = {} if term is None else {name: term}
            with self.blame(setting.keys, f"parameter '{name}'"):
                new = lookups.parameter(self, setting, label, local)
                if term is not None and setting.intervention is not None:
                    new = terms.choose(tree.InForce(setting.intervention), new, term)
            term = new
        assert term is not None
        return term

    def constant(self, term: Term, label: str) -> Term:
        """Make a number that never changes a run-time value with that label."""
        if not isinstance(term, Node) or term.needs:
            return term
        self.values[label], self.formulas[label] = self.value(term), term
        return tree.Parameter(label)

    def _attribute(self, name: str) -> Term:
        spec, keys = self.spec.cells.attributes[name], ("cells", "attributes", name)
        subject = f"attribute '{name}'"
        if spec.kind == "file":
            return tree.Attribute(name)
        shares: tuple[float, ...] = ()
        with self.blame(keys, subject):
            if spec.value is None:
                shares, term = dealt_attribute(self, name, spec, keys)
            else:
                allowed = Needs.ATTRIBUTES | Needs.DRAWS | Needs.SIZE | Needs.TIME
                term = self.term(spec.value, keys, subject, allowed)
            node = term.node if isinstance(term, Text) else terms.number(term)
        self.attributes[name] = Attribute(name, tree.at_start(node), isinstance(term, Text), shares)
        own = tree.Attribute(name)
        return Text(own, term.words) if isinstance(term, Text) else own


def _check(node: Node, allowed: Needs) -> None:
    if node.size > _MOST_NODES or node.depth > _MOST_DEPTH:
        raise ExpressionError("is too long once its parameters are written out. Simplify it.")
    for need, reason in _OUT_OF_REACH.items():
        if node.needs & need & ~allowed:
            raise ExpressionError(f"depends on {reason}. Take that part out.")
