"""Specialise a rule's trees for one state, and have each layer lower the sums over it."""

import functools
from dataclasses import dataclass, replace

from epicell._model import tree
from epicell._model.tree import ONE, ZERO, Needs, Node, Number, States, op
from epicell._space.hazards import Hazards, NeighbourSum
from epicell._space.layers.codegen import RULES_READER, Query, add, total_count
from epicell._space.layers.groups import Groups
from epicell._space.space import Space


@dataclass(frozen=True)
class StepLength(Node):
    """The length of a step, passed at run time like a parameter."""


@dataclass(frozen=True)
class CellCount(Node):
    """A `tree.TotalWhere` that is counted before one reader reads, or before any does.

    Its condition is not among its arguments, since it says nothing of the cell that reads it.
    """

    condition: Node
    per: str | None
    reader: int | None

    @functools.cached_property
    def needs(self) -> Needs:
        return Needs.TOTALS | Needs.ATTRIBUTES if self.per else Needs.TOTALS


class Lowering:
    """Replaces the contact terms of a tree by nodes that the generator can write."""

    def __init__(self, space: Space, *, has_holes: bool = False) -> None:
        """`has_holes` lets a run start with some cells absent."""
        self._cells, self.hazards, self._has_holes = space.cells, Hazards(space), has_holes

    def __call__(self, node: Node, state: int | None, reader: int = RULES_READER) -> Node:
        """Lower a tree for the cells in one state, or in any."""
        return self._lower(self.hazards.lower(node), state, reader)

    def query(self, states: States, state: int | None, reader: int = RULES_READER) -> Query:
        """Return the question of a cell in one state, or in any, about its neighbours."""
        itself = ONE if states == self._cells.definition.all_states else tree.InState(states)
        if state is not None:
            itself = ONE if state in states else ZERO
        return Query(self._cells, states, itself, self._has_holes, reader)

    def _lower(self, node: Node, state: int | None, reader: int) -> Node:
        match node:
            case tree.TotalWhere(str(per), args=(tree.InState(states),)):
                return self.query(states, None).tally(Groups((per,)))
            case tree.TotalWhere(per, args=(condition,)):
                return CellCount(self._lower(condition, None, reader), per, reader)
        if node.args:
            node = replace(node, args=tuple(self._lower(arg, state, reader) for arg in node.args))
        match node:
            case tree.InState(states, False):
                return self.query(states, state).itself
            case NeighbourSum(states):
                return self._sum(node, self.query(states, state, reader))
            case tree.Op("+", args=terms):
                return add(terms)
            case tree.Op("any", args=(count,)):
                return op(">", count, ZERO)
            case tree.Op("ratio", args=(part, total)):
                return op("if", op(">", total, ZERO), op("/", part, total), ZERO)
        return node

    def _sum(self, node: NeighbourSum, query: Query) -> Node:
        """Lower a sum over neighbours. A value that is the same for all needs only their count."""
        if node.is_degree:
            return add(
                op("*", Number(float(sign)), total_count(layer.lower_count(query)))
                for sign, layer in node.layers
            )
        common, varying = split_value(node.value)
        if varying == ONE:
            total = total_count(*(layer.lower_count(query) for _, layer in node.layers))
        else:
            layers = self._cells.definition.contacts
            has_when = any(each.name and layers[each.name].when for each in node.neighbourhoods)
            query = query._replace(is_from_sources=has_when or tree.is_truth(varying))
            total = add(layer.lower_sum(query, varying) for _, layer in node.layers)
        return total if common == ONE else op("weigh", common, total)


def split_value(value: Node) -> tuple[Node, Node]:
    """Return what a neighbour adds to a sum as two factors: one common to all, and the rest."""
    if not value.needs & Needs.SOURCE:
        return value, ONE
    match value:
        case tree.Op("if", args=(is_present, common, tree.Number(0))):
            if common.needs & Needs.OWN and not common.needs & Needs.SOURCE:
                return common, tree.as_truth(is_present)
    return ONE, value
