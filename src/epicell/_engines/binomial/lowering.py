"""A model's expressions, rewritten to read classes of cells in place of single ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from epicell._engines.compartments.features import Feature, Features
from epicell._model import tree
from epicell._model.definition import Intervention, Move, Rule, Selection
from epicell._model.tree import ONE, ZERO, Needs, Node, op
from epicell._space.hazards import Hazards, NeighbourSum
from epicell._space.layers.base import Layer
from epicell._space.space import Space
from epicell._space.vocabulary import EMPTY_TEXT

_BLANK = op("/", ZERO, ZERO)
_CERTAIN_IN_GROUP, _CERTAIN_IF_WEIGHTED = tree.Number(750.0), tree.Number(1e100)
"""Finite hazards that stand for a chance of 1, since sums are subtracted from and weighed by 0."""


@dataclass(frozen=True)
class GroupSum(tree.ContactTerm):
    """The sum of its argument over the other cells that agree with the cell in all the `keys`."""

    keys: tuple[Feature, ...]


@dataclass(frozen=True)
class MixingSum(tree.ContactTerm):
    """The weighted sum of its argument in a layer of mixing or commuting, by that layer's name."""

    name: str
    place: Feature | None
    band: Feature | None
    away: Node


class _Features(Features):
    """Features that leave parameters to the kernel, so that other values need no other classes."""

    def __call__(self, node: Node) -> Node:
        is_discrete = tree.is_truth(node) or isinstance(node, tree.Band | tree.Category)
        if node.args and not is_discrete and tree.find(tree.Parameter, node):
            return replace(node, args=tuple(map(self, node.args)))
        return super().__call__(node)


class LoweredModel:
    """The trees of a model, with features in place of attributes and sums in place of contacts.

    `features` lists those that the rules read, up to `n_of_rules`, then those that interventions
    and updates add, up to `n_of_dynamics`, and last those that are only recorded.
    """

    def __init__(self, space: Space, by: str | None) -> None:
        self._space, self._hazards, self._features = space, Hazards(space), _Features()
        definition, self.features = space.definition, self._features.nodes
        self.rules = list(map(self._rule, definition.rules))
        self.n_of_rules = len(self.features)
        self.update_conditions = [self._lower(update.when or ONE) for update in definition.updates]
        self.interventions = list(map(self._intervention, definition.interventions))
        self.group_keys = {p.per: self._group_key(p.per) for p in definition.interventions if p.per}
        self.n_of_dynamics = len(self.features)
        self.measures = [replace(m, value=self._lower(m.value)) for m in definition.series_measures]
        self.level = self._feature(tree.Attribute(by)) if by else None

    def trees_by_states(self) -> Iterator[tuple[Node, tree.States]]:
        """Yield every tree, with the states of the cells for which it is worked out."""
        every = self._space.definition.all_states
        for rule in self.rules:
            yield from ((node, frozenset(rule.origins)) for node in rule.chance_trees)
        for plan in self.interventions:
            yield from ((node, every) for node in (plan.when, plan.until) if node)
            for move in plan.moves:
                parts = move.selection.where, move.selection.count, move.selection.share
                yield from ((node, frozenset(move.origins)) for node in parts if node)
        yield from ((node, every) for node in self.update_conditions)
        yield from ((measure.value, every) for measure in self.measures)

    def _rule(self, rule: Rule) -> Rule:
        """What it sets stays as it is, since the classes follow that by themselves."""
        lowered = replace(rule, assignments=()).changed(self._lower)
        return replace(lowered, assignments=rule.assignments)

    def _intervention(self, plan: Intervention) -> Intervention:
        def lowered_move(move: Move) -> Move:
            cells = move.selection
            parts = (node and self._lower(node) for node in (cells.where, cells.count, cells.share))
            return replace(move, selection=Selection(cells.keys, *parts))

        when, until = (node and self._lower(node) for node in (plan.when, plan.until))
        return replace(plan, when=when, until=until, moves=tuple(map(lowered_move, plan.moves)))

    def _lower(self, node: Node) -> Node:
        return self._features(tree.rewrite(self._hazards.lower(node), self._lower_part))

    def _lower_part(self, node: Node) -> Node:
        match node:
            case NeighbourSum():
                terms = [
                    op("*", tree.Number(float(sign)), term) if sign != 1 else term
                    for each in node.neighbourhoods
                    for sign, layer in each.layers
                    for term in [self._sum(node, layer, each.name or "")]
                ]
                return tree.joined("+", terms)
            case tree.InForce(args=(tree.Attribute(name, of_source),)):
                key = self._blank_if_empty(name)
                return replace(node, args=(tree.as_source(key) if of_source else key,))
            case tree.TotalWhere(per=str(name)):
                return replace(node, args=(node.args[0], self._blank_if_empty(name)))
            case tree.Pick():
                return _flattened(node)
        return node

    def _sum(self, total: NeighbourSum, layer: Layer, name: str) -> Node:
        """Return the sum in one layer. A value that reads no source is taken out of it."""
        shared = layer.group_attributes
        limit = _CERTAIN_IF_WEIGHTED if shared is None else _CERTAIN_IN_GROUP
        value = tree.rewrite(total.value, lambda n: op("min", n, limit) if _is_hazard(n) else n)
        args = (value if value.needs & Needs.SOURCE else ONE,)
        if shared is not None:
            term: Node = GroupSum(total.states, tuple(map(self._group_key, shared)), args=args)
        else:
            contacts = layer.class_contacts(self._space.cells)
            assert contacts
            keys = contacts.place, contacts.band
            place, band = (self._feature(key) if key else None for key in keys)
            away = self._lower(contacts.away)
            term = MixingSum(total.states, name, place, band, away, args=args)
        return term if args == (value,) else op("weigh", value, term)

    def _blank_if_empty(self, name: str) -> Node:
        """Return an attribute that names a cell's group, with NaN for a cell in none."""
        value = tree.Attribute(name)
        if not self._space.cells.is_text(name):
            return value
        return op("if", op("==", value, tree.Number(float(EMPTY_TEXT))), _BLANK, value)

    def _group_key(self, name: str) -> Feature:
        return self._feature(self._blank_if_empty(name))

    def _feature(self, node: Node) -> Feature:
        return Feature(self._features.add(node), False, False)


def _is_hazard(node: Node) -> bool:
    return isinstance(node, tree.Op) and node.name == "hazard"


def _flattened(table: tree.Pick) -> Node:
    """Turn a table of tables that share their key into one table, which is one lookup."""
    row, *rows = table.args
    if not all(isinstance(each, tree.Pick) for each in rows):
        return table
    if len({(each.args[0], len(each.args)) for each in rows}) > 1:
        return table
    column, width = rows[0].args[0], tree.Number(float(len(rows[0].args) - 1))
    entries = [entry for each in rows for entry in each.args[1:]]
    return tree.Pick(args=(op("+", op("*", row, width), column), *entries))
