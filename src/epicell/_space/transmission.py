"""Which terms of a rule pass the disease on, and so can hold the source of an infection.

A rule infects if it takes a cell from outside the `infected` states into them. A sum over
neighbours, or a total, is a source term if the rule's hazard rises with it. One that only scales
the hazard is not: a denominator, a count of susceptible cells, a total in a condition, or a total
that multiplies a sum over neighbours. A term's part of the hazard is what it adds with the others
at 0, and what is left with all at 0 is the hazard of imports.
"""

import enum
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from epicell._model import tree
from epicell._model.definition import Definition, Rule
from epicell._model.tree import ONE, ZERO, Needs, Node, States, op
from epicell._space.hazards import Hazards, Neighbourhood, NeighbourSum

TOTAL = "total"
"""The layer of an infection that came by `total`."""
_COUNTS = Needs.NEIGHBOURS | Needs.TOTALS
_DIRECTIONS = {
    **dict.fromkeys(("-", "/", "//", "ratio", ">", ">="), (1, -1)),
    **dict.fromkeys(("<", "<="), (-1, 1)),
    **dict.fromkeys(("neg", "not"), (-1,)),
    **dict.fromkeys(("==", "!=", "%", "sin", "cos"), (0, 0)),
    "**": (1, 0),
}
"""Whether an operator rises or falls with each operand, or 0 if either may be. The rest rise."""


class _Rank(enum.IntEnum):
    """How plainly a term counts cases. In a product, those of the highest rank are the sources."""

    NONE = 0
    OF_ANY_STATE = 1
    TOTAL_OF_CASES = 2
    NEIGHBOURING_CASES = 3


class SourceTerm(NamedTuple):
    """A sum over one neighbourhood, or a total, with the name of its layer and the states in it.

    It counts only for a cell that `is_present` in the layer.
    """

    value: Node
    layer: str
    states: States
    is_present: Node = ONE


@dataclass(frozen=True)
class _Source(Node):
    """Marks a source term in a hazard."""

    term: SourceTerm


@dataclass(frozen=True)
class Route:
    """A rule that infects the cells in one state. Sums over neighbours lead its `terms`."""

    rule: Rule
    origin: int
    terms: tuple[SourceTerm, ...]
    marked_hazard: Node

    def hazard(self, kept: Collection[SourceTerm]) -> Node:
        """Return the hazard with all but some of the source terms at 0."""

        def change(node: Node) -> Node:
            if isinstance(node, _Source):
                return node.term.value if node.term in kept else ZERO
            return node

        return tree.rewrite(self.marked_hazard, change)


def infection_routes(definition: Definition, hazards: Hazards) -> list[Route]:
    """Return every way in which a rule can infect."""
    infected = definition.infected
    ways = [
        (rule, origin)
        for rule in definition.rules
        for origin in rule.origins
        if origin not in infected and infected.intersection(rule.targets)
    ]
    marker = _Marker(definition, hazards, frozenset(origin for _, origin in ways))
    return [_route(rule, origin, infected, marker.mark) for rule, origin in ways]


def _route(rule: Rule, origin: int, infected: States, mark: Callable[..., Node]) -> Route:
    hazard = _marked_hazard(rule, infected, mark)
    if not tree.find(_Source, hazard):
        condition = mark(rule.when or ONE, in_condition=True)
        if marks := tree.find(_Source, condition):
            # The condition then says who infects, and the terms' sizes give their parts.
            sizes = [op("if", each.term.is_present, each, ZERO) for each in marks]
            hazard = op("if", condition, tree.joined("+", sizes), ZERO)
        else:  # A sign may have been misjudged. A term that does lower the hazard gets no part.
            hazard = _marked_hazard(rule, infected, functools.partial(mark, sign=0))
    terms = [each.term for each in tree.find(_Source, hazard)]
    terms.sort(key=lambda term: not isinstance(term.value, NeighbourSum))
    return Route(rule, origin, tuple(terms), hazard)


def _marked_hazard(rule: Rule, infected: States, mark: Callable[[Node], Node]) -> Node:
    """Return the hazard of a rule's chance or rate, with its share into the infected states."""
    value = mark(rule.value) if rule.value and rule.kind != "after" else ONE
    shares = [share for share, s in zip(rule.split, rule.targets, strict=True) if s in infected]
    share = mark(tree.joined("+", shares))
    if len(shares) < len(rule.targets) and tree.find(_Source, share):
        value = share if value == ONE else op("*", value, share)
    if rule.kind == "rate":
        return value
    is_risk = isinstance(value, tree.Op) and value.name == "risk"
    return value.args[0] if is_risk else op("hazard", op("min", value, ONE))


@dataclass(frozen=True)
class _Marker:
    """Finds the source terms in a model's expressions."""

    definition: Definition
    hazards: Hazards
    susceptible: States

    def mark(
        self, node: Node, sign: int = 1, least: int = 1, *, in_condition: bool = False
    ) -> Node:
        """Mark the terms of at least some rank. `sign` is how the whole changes with this node."""
        if isinstance(node, tree.ContactTerm | tree.Total | tree.TotalWhere):
            is_switch = in_condition and not isinstance(node, tree.ContactTerm)
            return node if sign < 0 or is_switch or self._rank(node) < least else self._marked(node)
        name = node.name if isinstance(node, tree.Op) else ""
        is_choice, args = name == "if" or isinstance(node, tree.Pick), []
        for k, arg in enumerate(node.args):
            chooses, rank = is_choice and k == 0, least
            if name in ("*", "and") or chooses:
                for other, rival in enumerate(node.args):
                    if other != k:
                        rank = max(rank, self._highest_rank(rival, sign * _direction(node, other)))
            direction = 0 if chooses else sign * _direction(node, k)
            args.append(self.mark(arg, direction, rank, in_condition=in_condition or chooses))
        return replace(node, args=tuple(args))

    def _highest_rank(self, node: Node, sign: int) -> int:
        """Return the highest rank among the terms that a value rises with, outside conditions."""
        if isinstance(node, tree.ContactTerm | tree.Total | tree.TotalWhere):
            return self._rank(node) if sign >= 0 else _Rank.NONE
        is_choice = isinstance(node, tree.Pick) or (isinstance(node, tree.Op) and node.name == "if")
        args = list(enumerate(node.args))[is_choice:] if node.needs & _COUNTS else []
        ranks = (self._highest_rank(arg, sign * _direction(node, k)) for k, arg in args)
        return max(ranks, default=_Rank.NONE)

    def _states(self, node: Node) -> States:
        """Return the states that the cells which a term counts can be in."""
        states: States = getattr(node, "states", self.definition.all_states)
        if node.args:
            of_source = isinstance(node, tree.ContactTerm)
            return states & _possible_states(node.args[0], self.definition.all_states, of_source)
        return states

    def _rank(self, node: Node) -> _Rank:
        states, is_contact = self._states(node), isinstance(node, tree.ContactTerm)
        if states.isdisjoint(self.susceptible):
            if states.isdisjoint(self.definition.infected):
                return _Rank.OF_ANY_STATE
            return _Rank.NEIGHBOURING_CASES if is_contact else _Rank.TOTAL_OF_CASES
        tells_apart = node.args and node.args[0].needs & (Needs.SOURCE if is_contact else Needs.OWN)
        return _Rank.OF_ANY_STATE if tells_apart and states - self.susceptible else _Rank.NONE

    def _marked(self, call: Node) -> Node:
        """Return a call's formula with a mark for its sum over each neighbourhood."""
        states = self._states(call)
        if not isinstance(call, tree.ContactTerm):
            return _Source(SourceTerm(call, TOTAL, states))

        def mark_sums(node: Node, is_present: Node = ONE) -> Node:
            match node:
                case NeighbourSum(_, neighbourhoods):
                    parts = [
                        (replace(node, neighbourhoods=(n,)), self._name(n)) for n in neighbourhoods
                    ]
                    return tree.joined(
                        "+", [_Source(SourceTerm(*part, states, is_present)) for part in parts]
                    )
                case tree.Op("ratio", args=(part, whole)):
                    return op("ratio", mark_sums(part), whole)
                case tree.Op("if", args=(when, NeighbourSum() as total, otherwise)):
                    return op("if", when, mark_sums(total, when), otherwise)
            return replace(node, args=tuple(map(mark_sums, node.args)))

        return mark_sums(self.hazards.formula(call))

    def _name(self, neighbourhood: Neighbourhood) -> str:
        """Name a layer, an impact degree, or the first layer on the grid for a single site."""
        if neighbourhood.degree is not None:
            return f"impact_{neighbourhood.degree}"
        on_grid = (
            name for name, layer in self.definition.contacts.items() if layer.spec.grid_border
        )
        return neighbourhood.name or next(on_grid, "grid")


def _direction(node: Node, position: int) -> int:
    """Return 1 if a node rises with an argument, -1 if it falls, and 0 if either may be."""
    name = node.name if isinstance(node, tree.Op) else ""
    direction = _DIRECTIONS[name][position] if name in _DIRECTIONS else 1
    return direction * _plain_sign(node.args[1 - position]) if name in ("*", "/") else direction


def _plain_sign(node: Node) -> int:
    """Return the sign that a value has by the way it is written, taking names to be positive."""
    match node:
        case tree.Op("neg", args=(value,)):
            return -_plain_sign(value)
        case tree.Op("*" | "/", args=(left, right)):
            return _plain_sign(left) * _plain_sign(right)
        case tree.Op("log" | "sin" | "cos"):
            return 0
    return 1


def _possible_states(value: Node, every_state: States, of_source: bool) -> States:
    """Return the states in which a value can be other than 0, for the cell or for its source."""
    match value:
        case tree.InState(states, source) if source == of_source:
            return states
        case tree.Op("not", args=(tree.InState(states, source),)) if source == of_source:
            return every_state - states
        case tree.Op("and" | "*" | "or" | "+" as name):
            left, right = (_possible_states(arg, every_state, of_source) for arg in value.args)
            return left & right if name in ("and", "*") else left | right
    return every_state
