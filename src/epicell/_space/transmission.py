"""Which terms of a rule pass the disease on, and so can hold the source of an infection.

A rule infects if it takes a cell from outside the `infected` states into them. A sum over
neighbours, or a total, is a source term if the rule's hazard rises with it. One that only scales
the hazard is not: a denominator, a count of susceptible cells, a total in a condition, or a total
that multiplies a sum over neighbours. A term's part of the hazard is what it adds with the others
at 0, and what is left with all at 0 is the hazard of imports.
"""

import enum
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from epicell._model import tree
from epicell._model.definition import Definition, Rule
from epicell._model.tree import ONE, ZERO, Needs, Node, States, op
from epicell._space.hazards import Hazards, Neighbourhood, NeighbourSum

TOTAL = "total"
"""The layer of an infection that came by `total`."""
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
    """A sum over one neighbourhood, or a total, with the name of its layer and the states in it."""

    value: Node
    layer: str
    states: States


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
    value = mark(rule.value) if rule.value and rule.kind != "after" else ONE
    shares = [share for share, s in zip(rule.split, rule.targets, strict=True) if s in infected]
    if len(shares) < len(rule.targets) and tree.find(
        _Source, share := mark(tree.joined("+", shares))
    ):
        value = share if value == ONE else op("*", value, share)
    if rule.kind == "rate":
        hazard = value
    elif isinstance(value, tree.Op) and value.name == "risk":
        (hazard,) = value.args
    else:
        hazard = op("hazard", op("min", value, ONE))
    if not (marks := tree.find(_Source, hazard)):
        # The rule's condition then says who infects, and the terms' sizes give their parts.
        hazard, marks = ZERO, tree.find(_Source, rule.when and mark(rule.when, in_condition=True))
    terms = sorted(
        (mark.term for mark in marks), key=lambda t: not isinstance(t.value, NeighbourSum)
    )
    return Route(rule, origin, tuple(terms), hazard)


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
        is_choice = name == "if" or isinstance(node, tree.Pick)
        args = []
        for k, arg in enumerate(node.args):
            chooses = is_choice and k == 0
            direction = 0 if chooses else _DIRECTIONS[name][k] if name in _DIRECTIONS else 1
            rivals = node.args[:k] + node.args[k + 1 :] if name in ("*", "and") or chooses else ()
            rank = max([least, *map(self._highest_rank, rivals)])
            args.append(
                self.mark(arg, sign * direction, rank, in_condition=in_condition or chooses)
            )
        return replace(node, args=tuple(args))

    def _highest_rank(self, node: Node) -> int:
        marks = tree.find(_Source, self.mark(node)) if node.needs & _COUNTS else []
        return max((self._rank(mark.term.value) for mark in marks), default=_Rank.NONE)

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
            return _Rank.NEIGHBOURING_CASES if is_contact else _Rank.TOTAL_OF_CASES
        tells_apart = node.args and node.args[0].needs & (Needs.SOURCE if is_contact else Needs.OWN)
        return _Rank.OF_ANY_STATE if tells_apart and states - self.susceptible else _Rank.NONE

    def _marked(self, call: Node) -> Node:
        """Return a call's formula with a mark for its sum over each neighbourhood."""
        states = self._states(call)
        if not isinstance(call, tree.ContactTerm):
            return _Source(SourceTerm(call, TOTAL, states))

        def mark_sums(node: Node) -> Node:
            if isinstance(node, NeighbourSum):
                parts = ((replace(node, neighbourhoods=(n,)), n) for n in node.neighbourhoods)
                return tree.joined(
                    "+", [_Source(SourceTerm(part, self._name(n), states)) for part, n in parts]
                )
            if isinstance(node, tree.Op) and node.name == "ratio":
                return op("ratio", mark_sums(node.args[0]), node.args[1])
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


_COUNTS = Needs.NEIGHBOURS | Needs.TOTALS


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
