"""The compartment system of a model: its transitions, and their rates for given counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epicell._engines.compartments.chances import first_to_fire, weigh
from epicell._engines.compartments.evaluator import Context, Evaluator, Function
from epicell._engines.compartments.limits import ClassLimits, Inexpressible, NoEquations
from epicell._engines.compartments.neighbourhoods import Neighbourhoods
from epicell._engines.compartments.pools import Pool
from epicell._engines.compartments.stratification import (
    FeaturedRules,
    divide_population,
    group_rules,
    needs_neighbourhoods,
)
from epicell._engines.compartments.support import obstacle
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.rules import LIMITS, SPLIT_TOLERANCE
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Reals
from epicell._space.effects import without_idle_parts
from epicell._space.initial_means import initial_chances
from epicell._space.space import Space

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_MAX_SPREAD = 0.3
"""Bins this wide are likely to move the counts by a tenth."""
QUANTITIES = {
    "probability": Message("equations.a-probability"),
    "rate": Message("equations.a-rate"),
}
"""What an error calls the value of a rule of each kind."""
_SPLIT, _SPLIT_ADVICE = Message("equations.a-split"), Message("equations.split-advice")


@dataclass(frozen=True)
class Transition:
    """The flow from one state to one of a rule's targets, the one at the index `branch`.

    If the rule sets attributes, `class_change` has the chance of going from each class (row) to
    each class (column).
    """

    rule: Rule
    origin: int
    branch: int
    class_change: "csr_array | None"

    @property
    def target(self) -> int:
        return self.rule.targets[self.branch]


class _RuleFunctions(NamedTuple):
    """A rule's condition, its chance or rate, and the share of each of its targets."""

    condition: Function
    value: Function
    shares: list[Function]


@dataclass(frozen=True)
class RuleGroup:
    """Rules of one state that are averaged together: over `neighbourhoods`, if not linear."""

    origin: int
    rules: list[Rule]
    neighbourhoods: Neighbourhoods | None
    functions: list[_RuleFunctions]


class CompartmentSystem:
    """A model's compartments and the transitions between them.

    Counts are a matrix of `shape`, by class and state. If `is_continuous`, each transition has a
    rate per unit of time, and otherwise a chance per step. Cells that differ in the attribute `by`
    are never in one class. Wherever it is an argument, `in_force` has 1 for each intervention that
    is in force and 0 for the others.
    """

    def __init__(
        self,
        space: Space,
        *,
        is_continuous: bool,
        by: str | None = None,
        limits: ClassLimits | None = None,
    ) -> None:
        space = without_idle_parts(space, [by] if by else ())
        if reason := obstacle(space):
            raise Inexpressible(reason)
        space = space.unlisted([by] if by else ())
        self.space, self.definition = space, space.definition
        self.is_continuous, self.by = is_continuous, by
        featured = FeaturedRules(space, by, is_continuous=is_continuous)
        self.rules, self.interventions = featured.rules, featured.interventions
        self.pools, self.patches, self.mixed_groups = divide_population(
            space, featured, limits or ClassLimits(), by=by, is_continuous=is_continuous
        )
        self.strata = self.patches.strata
        self.shape = len(self.strata.sizes), len(self.definition.states)
        self.evaluator = Evaluator(self.pools, self.patches)
        class_changes = self.strata.class_changes
        self.updates = [
            (when, class_changes[assignments])
            for when, assignments in featured.updates
            if assignments in class_changes
        ]
        self._conditions: dict[int, tuple[Function, Neighbourhoods | None]] = {}
        self.rule_groups = [
            self._rule_group(state, rules)
            for state in range(self.shape[1])
            for rules in group_rules(self.rules, state, is_continuous=is_continuous)
        ]
        self.transitions = [
            Transition(rule, group.origin, branch, class_changes.get(rule.assignments))
            for group in self.rule_groups
            for rule in group.rules
            for branch in range(len(rule.targets))
        ]
        self.origins = np.array([transition.origin for transition in self.transitions], np.intp)
        self.targets = np.array([transition.target for transition in self.transitions], np.intp)
        identity = np.eye(self.shape[1])
        self._stoichiometry = identity[self.targets] - identity[self.origins]
        self._changing_class = [
            (k, transition.target, transition.class_change)
            for k, transition in enumerate(self.transitions)
            if transition.class_change is not None
        ]

    @property
    def unfollowed(self) -> list[str]:
        """The attributes whose changes the classes cannot follow."""
        return sorted({*self.strata.unfollowed, *self.pools.regrouped})

    @property
    def was_sampled(self) -> bool:
        """Whether a sample has stood for the neighbourhoods in any rate so far."""
        return any(g.neighbourhoods and g.neighbourhoods.was_sampled for g in self.rule_groups)

    def require_complete(self) -> None:
        """Refuse to give numbers for a model of which a part would be left out."""
        file = self.space.cells.document.name
        if names := ", ".join(self.unfollowed):
            raise NoEquations(Message("equations.cannot-follow", self._setter(), names=names))
        if self.strata.spread > _MAX_SPREAD:
            names = ", ".join(self.strata.averaged)
            raise NoEquations(Message("equations.bins-too-wide", file, names=names))

    def _setter(self) -> str:
        """Return the place of a move that sets what cannot be followed, or else the file."""
        document = self.space.cells.document
        for move in self.definition.moves:
            if not dict(move.assignments).keys().isdisjoint(self.unfollowed):
                return document.place((*move.selection.keys, "set"))
        return document.name

    def initial_counts(
        self, *, healthy: bool = False, values: Mapping[str, float] | None = None
    ) -> Reals:
        """Return the expected counts at time 0, without the first cases if `healthy`.

        `values` may give the parameters other numbers.
        """
        cells, strata, counts = self.space.cells, self.strata, np.zeros(self.shape)
        definition = replace(self.definition, values=values or self.definition.values)
        chances = initial_chances(self.space.redefined(definition), healthy=healthy)
        for state, chance in enumerate(chances):
            if not np.ndim(chance):
                counts[:, state] = chance * strata.sizes
            elif strata.of_cell is None:
                counts[0, state] = cells.total(chance)
            else:
                people = (chance * cells.people)[cells.existing]
                counts[:, state] = np.bincount(strata.of_cell, people, len(counts))
        rounded = np.round(counts)
        return np.where(np.abs(counts - rounded) < 1e-7, rounded, counts)

    def rates(
        self, counts: Reals, time: float, in_force: Sequence[float], *, checked: bool = False
    ) -> Reals:
        """Return each transition's rate for one cell, or its chance in a step, by class.

        If `checked`, one that is out of range for cells that are there is an `InputError`.
        """
        context = Context(counts.ravel(), time, in_force)
        by_kind, row = np.empty((len(self.transitions), self.evaluator.kinds, 1, 1)), 0
        with np.errstate(all="ignore"):
            for group in self.rule_groups:
                context.state = group.origin
                weights = self._enter_neighbourhoods(group.neighbourhoods, context)
                values = [
                    weigh(condition(context), value(context))
                    for condition, value, _ in group.functions
                ]
                if checked:
                    self._check(group, values, weights, context)
                if not self.is_continuous:
                    kinds = [rule.kind for rule in group.rules]
                    values = [
                        value if kind == "rate" else np.clip(value, 0, 1)
                        for value, kind in zip(values, kinds, strict=True)
                    ]
                    values = first_to_fire(kinds, values, self.definition.clock.step)
                for value, (_, _, shares) in zip(values, group.functions, strict=True):
                    for share in shares:
                        part = value * share(context) if shares[1:] else value
                        by_kind[row] = _mean(part, weights)
                        row += 1
        rates = by_kind[:, :, 0, 0].take(self.evaluator.kind, axis=1)
        if np.isfinite(rates).all():
            return rates
        return np.where(counts.T[self.origins] == 0, 0, rates)

    def share_where(
        self, condition: Node | None, counts: Reals, time: float, in_force: Sequence[float]
    ) -> Reals:
        """Return the share of each compartment for which a condition holds."""
        if id(condition) not in self._conditions:
            is_random = condition and self.pools.is_random(condition)
            around = self._neighbourhoods([condition]) if condition and is_random else None
            self._conditions[id(condition)] = self.evaluator.condition(condition), around
        holds, around = self._conditions[id(condition)]
        context = Context(counts.ravel(), time, in_force)
        by_kind = np.empty((self.shape[1], self.evaluator.kinds, 1, 1))
        weights = self._enter_neighbourhoods(around, context)
        with np.errstate(all="ignore"):
            for context.state in range(self.shape[1]):
                by_kind[context.state] = _mean(holds(context), weights)
        return by_kind[:, self.evaluator.kind, 0, 0].T

    def mean_change(
        self, counts: Reals, rates: Reals, time: float, in_force: Sequence[float]
    ) -> tuple[Reals, Reals]:
        """Return the expected change in each compartment, and each transition's flow by class.

        A flow is counted in the class at which it arrives.
        """
        flows = rates * counts.T[self.origins]
        change = flows.T @ self._stoichiometry
        for k, target, class_change in self._changing_class:
            arriving = class_change.T @ flows[k]
            change[:, target] += arriving - flows[k]
            flows[k] = arriving
        for when, class_change in self.updates:
            # In steps, updates come after the rules. In continuous time they come once a step.
            step = self.definition.clock.step
            eligible = counts / step if self.is_continuous else counts + change
            updated = eligible * self.share_where(when, counts, time, in_force)
            change += class_change.T @ updated - updated
        return change, flows

    def transfer_matrix(
        self, counts: Reals, rates: Reals, time: float, in_force: Sequence[float]
    ) -> "csc_array":
        """Return the matrix that turns the counts into their change, at fixed rates.

        It is the Jacobian but for how the rates depend on the counts, and so it is sparse.
        """
        from scipy.sparse import csc_array

        classes, states = self.shape
        moves = [
            (transition.origin, transition.target, transition.class_change, rate)
            for transition, rate in zip(self.transitions, rates, strict=True)
        ]
        for when, update in self.updates:
            chances = self.share_where(when, counts, time, in_force)
            scale = self.definition.clock.step if self.is_continuous else 1
            moves += [(s, s, update, chances[:, s] / scale) for s in range(states)]
        every, entries = np.arange(classes), [(np.zeros(1), np.zeros(1, int), np.zeros(1, int))]
        for origin, target, class_change, rate in moves:
            listed = None if class_change is None else class_change.tocoo()
            old, new, share = (every, every, 1) if listed is None else (*listed.coords, listed.data)
            entries.append((-rate, every * states + origin, every * states + origin))
            entries.append((rate[old] * share, new * states + target, old * states + origin))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csc_array((values, (rows, columns)), (classes * states,) * 2)

    def fixed_weights(self, pool: Pool) -> Reals | None:
        """Write out a pool's weights between a few classes, unless they change in a run."""
        assert pool.classes
        is_fixed = self.evaluator.mixing[pool.classes.name].has_fixed_sizes
        if not is_fixed or pool.classes.away.needs & ~(Needs.SIZE | Needs.ATTRIBUTES):
            return None
        weights = self.evaluator.class_weights(pool, Context(np.zeros(0), 0.0, ()))
        return np.column_stack([weights.around(unit) for unit in np.eye(self.shape[0])])

    def _rule_group(self, state: int, rules: list[Rule]) -> RuleGroup:
        condition, number = self.evaluator.condition, self.evaluator.number
        functions = [
            _RuleFunctions(condition(rule.when), self._rule_value(rule), [*map(number, rule.split)])
            for rule in rules
        ]
        if not needs_neighbourhoods(self.pools, rules, is_continuous=self.is_continuous):
            return RuleGroup(state, rules, None, functions)
        nodes = [node for rule in rules for node in rule.chance_trees]
        return RuleGroup(state, rules, self._neighbourhoods(nodes), functions)

    def _neighbourhoods(self, nodes: list[Node]) -> Neighbourhoods:
        return Neighbourhoods(self.pools, nodes, lambda node: self.evaluator.sources(node).kind)

    def _rule_value(self, rule: Rule) -> Function:
        """Return a rule's rate if time is continuous, and otherwise its chance or rate.

        A stay of set length (`after`) becomes a memoryless one with the same mean.
        """
        step = self.definition.clock.step
        value = self.evaluator.number(rule.value or tree.ONE)
        if rule.kind == "after":
            if self.is_continuous:
                return lambda context: 1 / np.where((stay := value(context)) > 0, stay, step)
            return lambda context: step / np.maximum(value(context), step)
        if self.is_continuous and rule.kind != "rate":
            return lambda context: value(context) / step
        return value

    def _enter_neighbourhoods(
        self, neighbourhoods: Neighbourhoods | None, context: Context
    ) -> Reals | None:
        """Put the possible neighbourhoods in the context, and return their chances."""
        context.neighbours = {}
        if neighbourhoods is None:
            return None
        means = [
            self.evaluator.mean_neighbours(pool, context, kind, len(examples))
            for pool, (kind, examples) in neighbourhoods.kinds.items()
        ]
        weights, context.neighbours = neighbourhoods.distribution(means)
        self.evaluator.check_size(weights.shape[1])
        return self.evaluator.by_kind(weights)[:, :, None]

    def _check(
        self, group: RuleGroup, values: list[Any], weights: Reals | None, context: Context
    ) -> None:
        """Refuse a mean chance, rate or split that is out of range for cells that are there."""
        counts = context.counts[group.origin :: self.shape[1]]
        is_present = np.bincount(self.evaluator.kind, counts) > 1e-9

        def require(
            rule: Rule, quantity: Message, value: Any, low: float, high: float, advice: Message
        ) -> None:
            means = np.broadcast_to(_mean(value, weights), (len(is_present), 1, 1)).ravel()
            is_valid = (low <= means) & (means <= high) & np.isfinite(means)
            if len(wrong := means[is_present & ~is_valid]):
                details = {"quantity": quantity, "value": wrong[0], "time": context.time}
                error = Message("equations.out-of-range", rule=rule.title, advice=advice, **details)
                raise self.space.cells.document.error((*rule.keys, rule.kind), error)

        for rule, value, functions in zip(group.rules, values, group.functions, strict=True):
            kind = "probability" if rule.kind == "probability" else "rate"
            most, advice = LIMITS[kind]
            if self.is_continuous and kind == "probability":
                value = value * self.definition.clock.step
                most = np.inf if has_contagion(rule) else most
            require(rule, QUANTITIES[kind], value, -1e-9, most + 1e-9, advice)
            total = sum(share(context) for share in functions.shares)
            require(rule, _SPLIT, total, 1 - SPLIT_TOLERANCE, 1 + SPLIT_TOLERANCE, _SPLIT_ADVICE)


def has_contagion(rule: Rule) -> bool:
    """Tell whether a rule calls `contagion`, which can pass 1 once it is made linear."""
    return any(call.function == "contagion" for call in tree.find(tree.Contacts, rule.value))


def _mean(value: Any, weights: Reals | None) -> Any:
    """Return a value's mean over the neighbourhoods, if there are any."""
    return value if weights is None else weigh(weights, value).sum(axis=1, keepdims=True)
