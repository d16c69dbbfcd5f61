"""What the rules give for a cell when one other cell, the case, is all that is infected.

Its other neighbours count at their means, which is exact unless the healthy are in several states
and a rule is not linear in them.
"""

import copy
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from epicell._analysis.reproduction.disease_free import DiseaseFreeState, Undefined
from epicell._engines.compartments.chances import first_to_fire, weigh
from epicell._engines.compartments.conditions import inline_conditions, unconditional
from epicell._engines.compartments.distributions import mean_of_draws
from epicell._engines.compartments.features import Feature, Features
from epicell._engines.compartments.partitions import split_classes
from epicell._engines.compartments.system import QUANTITIES
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.evaluate import Leaf, evaluate
from epicell._model.rules import LIMITS
from epicell._model.tree import Node, States
from epicell._space.hazards import Hazards, NeighbourSum
from epicell._space.layers.base import Layer

_MAX_OWN_KINDS = 256
"""Each costs a pass over the cells, where a sum over the healthy depends on both of its ends."""


@dataclass(frozen=True)
class CasePairs:
    """Some cells, the case of each, and how they are related.

    `cell` and `source` index arrays of all cells. `links` has, for a layer that is not of groups,
    whether the case is a neighbour and its weight; `groups` whether it shares an attribute.
    """

    cell: Any = field(default_factory=lambda: slice(None))
    source: Any = 0
    links: Mapping[Layer, tuple[Any, Any]] = field(default_factory=dict)
    groups: Mapping[str, Any] = field(default_factory=dict)
    is_self: bool = False

    def link(self, layer: Layer) -> tuple[Any, Any]:
        """Return whether the case is a neighbour in a layer, and its weight there."""
        if layer in self.links:
            return self.links[layer]
        member: Any = 1.0 - self.is_self
        for factor in layer.factors:
            if factor.group_attributes is None:
                member = member * self.links.get(factor, (0.0,))[0]
            for name in factor.group_attributes or ():
                member = member * self.groups.get(name, 0.0)
        return member, member


def _at(values: Any, index: Any) -> Any:
    """Index an array of all cells. One number stands for them all."""
    return values[index] if np.ndim(values) else values


class InfectionRisks:
    """Works out the rules for cells that are near one case, in a population free of disease.

    `susceptible` has the healthy states that have cells and lead to an infected one. `clock` is
    the case's `time_in_state`.
    """

    def __init__(self, baseline: DiseaseFreeState) -> None:
        self.baseline, self.cells, self.definition = baseline, baseline.cells, baseline.definition
        self.features = Features()
        self.featured = functools.cache(self._featured)
        self.clock = 0.0
        self.feature = functools.cache(self._feature)
        self.chance = functools.cache(baseline.chance)
        rates = list(map(self.featured, self.definition.impact_rates))
        self.hazards = Hazards(unconditional(baseline.space), rates)
        infected = self.definition.infected
        exposed = {a for a, b in self.definition.transitions if b in infected} - infected
        self.susceptible = [state for state in sorted(exposed) if baseline.totals[state]]
        self.healthy = [state for state, total in enumerate(baseline.totals) if total]
        self._healthy_sums: dict[tuple[Layer | None, Node, int], Any] = {}

    def at_clock(self, clock: float) -> Self:
        """Return the same for a case that has been in its state for some time."""
        other = copy.copy(self)
        other.clock = clock
        return other

    def _featured(self, root: Node) -> Node:
        """Return a tree with features. A total reads each cell as a neighbour's count would."""

        def simplified(node: Node) -> Node:
            if isinstance(node, tree.TotalWhere):
                return replace(node, args=(tree.as_source(node.args[0]),))
            # One with `per` is in force for no group, or else there is no disease-free state.
            return replace(node, args=()) if isinstance(node, tree.InForce) else node

        root = inline_conditions(root, self.definition, is_continuous=False)
        return self.features(tree.rewrite(root, simplified))

    def rules_of(self, state: int) -> list[Rule]:
        """Return the rules that act on a state."""
        return [rule for rule in self.definition.rules if state in rule.origins]

    def _feature(self, number: int) -> Any:
        values = self.cells.value(self.features.nodes[number])
        return self.cells.flat(values) * 1.0 if np.ndim(values) else float(values)

    def infection(self, view: CasePairs, case: int | None) -> list[Any]:
        """Return, for each route, the chance that the cells fall ill in one step."""
        routes, infected = self.baseline.routes, self.definition.infected
        by_route: list[Any] = [0.0] * len(routes)
        for state in self.susceptible:
            value, rules = self.reader(view, state, case), self.rules_of(state)
            present = _at(self.chance(frozenset({state})), view.cell)
            for rule, chance in zip(rules, self.firing_chances(rules, value), strict=True):
                for k in (k for k, route in enumerate(routes) if rule in route.rules):
                    branches = zip(rule.split, rule.targets, strict=True)
                    share = sum(value(part) for part, to in branches if to in infected)
                    by_route[k] = by_route[k] + weigh(present, chance * share)
        return by_route

    def firing_chances(
        self,
        rules: list[Rule],
        value: Callable[[Node], Any],
        due: Mapping[Rule, Any] | None = None,
    ) -> list[Any]:
        """Return each rule's chance of firing. `due` says which clocks have run out."""
        step, values = self.definition.clock.step, []
        for rule in rules:
            if rule.kind != "after":
                chance = value(rule.value or tree.ONE)
            elif due is None:
                chance = step / np.maximum(value(mean_of_draws(rule.value or tree.ONE)), step)
            else:
                chance = due.get(rule, 0.0)
            chance = weigh(1.0 * (value(rule.when) != 0), chance) if rule.when else chance
            values.append(chance)
            kind = "rate" if rule.kind == "rate" else "probability"
            (most, fix), quantity = LIMITS[kind], QUANTITIES[kind]
            if len(wrong := np.ravel(chance)[np.ravel((chance < -1e-9) | (chance > most + 1e-9))]):
                subject = {"rule": rule.title, "quantity": quantity}
                message = Message("r0.out-of-range", value=wrong[0], advice=fix, **subject)
                raise self.cells.document.error((*rule.keys, rule.kind), message)
        return first_to_fire([rule.kind for rule in rules], values, step)

    def reader(
        self,
        view: CasePairs,
        state: int,
        case: int | None,
        draws: Callable[[tree.Draw, list[Any]], Any] | None = None,
    ) -> Callable[[Node], Any]:
        """Return a function that works trees out, for cells in a state and a case in another."""
        leaf = self._leaf(view, state, case, draws)

        def value(node: Node) -> Any:
            with np.errstate(all="ignore"):
                return evaluate(self.featured(node), leaf) * 1.0

        return value

    def _healthy_value(self, view: CasePairs, state: int, node: Node, states: States) -> Any:
        """Return a value's mean over the healthy states, among some, that the source can be in."""
        total: Any = 0.0
        for source in states.intersection(self.healthy):
            chance = _at(self.chance(frozenset({source})), view.source)
            total = total + weigh(chance, evaluate(node, self._leaf(view, state, source)) * 1.0)
        return total

    def _healthy_sum(self, layer: Layer, node: NeighbourSum, state: int) -> Any:
        """Return each cell's sum over its neighbours, while all of them are healthy."""
        if (key := (layer, node, state)) not in self._healthy_sums:
            own = [self.feature(f.number) for f in tree.find(Feature, node.value) if not f.source]
            kind = split_classes(np.zeros(self.cells.size, np.int64), filter(np.ndim, own))
            if kind.max() >= _MAX_OWN_KINDS or node.value.needs & tree.Needs.NEIGHBOURS:
                raise Undefined("too_many_pairs")
            sums = self._healthy_sums[key] = np.zeros(self.cells.size)
            for k, example in enumerate(np.unique(kind, return_index=True)[1]):
                view = CasePairs(example, slice(None))
                values = self._healthy_value(view, state, node.value, node.states)
                values = np.where(self.cells.only_existing(kind >= 0), values, 0.0)
                sums[kind == k] = layer.sum_around(self.cells, values)[kind == k]
        return self._healthy_sums[key]

    def _healthy_total(self, condition: Node) -> Any:
        """Return the cells that meet a condition, while all of them are healthy."""
        if (key := (None, condition, 0)) not in self._healthy_sums:
            everyone, states = CasePairs(source=slice(None)), self.definition.all_states
            chances = self._healthy_value(everyone, 0, condition, states)
            self._healthy_sums[key] = np.float64(self.cells.total(chances))
        return self._healthy_sums[key]

    def _leaf(
        self,
        view: CasePairs,
        state: int,
        case: int | None,
        draws: Callable[[tree.Draw, list[Any]], Any] | None = None,
    ) -> Leaf:
        baseline = self.baseline

        def gain(node: Node, states: States, of_case: Any) -> Any:
            """Return what the case adds to a sum, less what it would if it were healthy."""
            if case is None:
                return 0.0
            as_healthy = self._healthy_value(view, state, node, states)
            return weigh(float(case in states), of_case) - as_healthy

        def sum_by_source(node: NeighbourSum, of_case: Any) -> Any:
            """Return a sum to which healthy neighbours add values of their own."""
            added, total = gain(node.value, node.states, of_case), 0.0
            for _, layer in node.layers:
                healthy = _at(self._healthy_sum(layer, node, state), view.cell)
                total = total + healthy + weigh(view.link(layer)[1], added)
            is_count = tree.is_truth(node.value) or getattr(node.value, "is_truth", False)
            is_weighted = any(layer.class_contacts(self.cells) for _, layer in node.layers)
            return np.round(total, 9) if is_count and not is_weighted else total

        def extra(states: States) -> Any:
            """The case takes the place of a healthy cell."""
            return 0.0 if case is None else (case in states) - _at(self.chance(states), view.source)

        def count(node: NeighbourSum) -> Any:
            total: Any = 0.0
            for sign, layer in node.layers:
                healthy = _at(baseline.expected(layer, node.states), view.cell)
                total = total + sign * (healthy + view.link(layer)[1] * extra(node.states))
            # Rounding lets the terms of a degree, which have signs, cancel exactly.
            return np.round(total, 9) if node.is_degree else np.maximum(total, 0)

        def contact_term(term: tree.ContactTerm, args: list[Any]) -> Any:
            """A chance that is out of range is passed on as it is, for the error to show."""
            result = evaluate(formula := self.hazards.formula(term), leaf)
            if isinstance(formula, tree.Op) and formula.name == "risk":
                return np.where(np.isnan(result), args[0], result)
            return result

        def leaf(node: Node, args: list[Any]) -> Any:
            match node:
                case Feature(number, of_source):
                    return _at(self.feature(number), view.source if of_source else view.cell)
                case tree.InState(states, of_source):
                    return np.bool_((case if of_source else state) in states)
                case tree.Total(states):
                    return sum(baseline.totals[s] for s in states) + extra(states)
                case tree.TotalWhere(args=(condition,)):
                    every_state = self.definition.all_states
                    return self._healthy_total(condition) + gain(condition, every_state, args[0])
                case tree.TimeInState():
                    return np.float64(self.clock)
                case NeighbourSum(states):
                    if node.value.needs & tree.Needs.SOURCE and states.intersection(self.healthy):
                        return sum_by_source(node, args[0])
                    return weigh(count(node), args[0]) if args else count(node)
                case tree.ContactTerm():
                    return contact_term(node, args)
                case tree.Draw() if draws:
                    return draws(node, args)
            return self.cells.leaf(node, args)

        return leaf
