"""A model's flows between compartments, for each cell and each step or unit of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epicell._engines.equations.chances import first_to_fire
from epicell._engines.equations.classes import Trees, divide, needs_neighbourhoods, rule_sets
from epicell._engines.equations.neighbourhoods import Neighbourhoods
from epicell._engines.equations.strata import ClassLimits, NoEquations
from epicell._engines.equations.values import Function, Moment, Reals, Values, weigh
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.rules import LIMITS, SPLIT_SLACK
from epicell._model.tree import Node
from epicell._space.space import Space

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_MOST_SPREAD = 0.3
"""Bins this wide are likely to move the counts by a tenth."""


@dataclass(frozen=True)
class Channel:
    """One way for a rule to take cells. `mix` says to which class those of each class go."""

    rule: Rule
    origin: int
    part: int
    mix: "csr_array | None"

    @property
    def target(self) -> int:
        return self.rule.targets[self.part]


@dataclass(frozen=True)
class Bundle:
    """Rules of one state that are averaged together, over `neighbourhoods` if not linear."""

    origin: int
    rules: list[Rule]
    neighbourhoods: Neighbourhoods | None
    functions: list[tuple[Function, Function, list[Function]]]


class System:
    """Compartments are a matrix, by class and state."""

    def __init__(
        self, space: Space, engine: str, by: str | None = None, limits: ClassLimits | None = None
    ) -> None:
        self.space, self.definition, self.is_continuous = space, space.definition, engine == "ode"
        trees = Trees.of(space, by)
        self.rules, self.wheres, self.impact_rates = trees.rules, trees.wheres, trees.impact_rates
        self.pools, self.patches, self.mixed_groups = divide(
            space, trees, limits or ClassLimits(), by=by, is_continuous=self.is_continuous
        )
        self.strata = self.patches.strata
        self.shape = len(self.strata.sizes), len(self.definition.states)
        self.values = Values(
            self.pools, self.patches, self.impact_rates, linear_contagion=self.is_continuous
        )
        self.updates = [
            (when, self.strata.mixes[change])
            for when, change in trees.updates
            if change in self.strata.mixes
        ]
        self._conditions: dict[int, tuple[Function, Neighbourhoods | None]] = {}
        self.bundles = [
            self._bundle(state, rules)
            for state in range(self.shape[1])
            for rules in rule_sets(self.rules, state, is_continuous=self.is_continuous)
        ]
        self.channels = [
            Channel(rule, bundle.origin, part, self.strata.mixes.get(rule.assignments))
            for bundle in self.bundles
            for rule in bundle.rules
            for part in range(len(rule.targets))
        ]
        self.origins = np.array([channel.origin for channel in self.channels], np.intp)
        self.targets = np.array([channel.target for channel in self.channels], np.intp)
        self._effects = np.eye(self.shape[1])[self.targets] - np.eye(self.shape[1])[self.origins]
        self._mixing = [
            (c, ch.target, ch.mix) for c, ch in enumerate(self.channels) if ch.mix is not None
        ]

    @property
    def unfollowed(self) -> list[str]:
        """The attributes whose changes the equations would have to leave out."""
        return sorted({*self.strata.unfollowed, *self.pools.regrouped})

    def require_whole(self) -> None:
        """Refuse to give numbers for a model of which a part would be left out."""
        if self.unfollowed:
            raise NoEquations(
                f"{self.space.cells.document.name}: the equations cannot follow the changes to "
                f"{', '.join(self.unfollowed)}. They follow a 'set' that reads only attributes, "
                "leads to few enough values, and moves no cell between small groups. Use the "
                "automaton."
            )
        if self.strata.spread > _MOST_SPREAD:
            raise NoEquations(
                f"{self.space.cells.document.name}: the equations have no room for classes narrow "
                f"enough in {', '.join(self.strata.averaged)}. Put the values in wider bands, or "
                "use the automaton."
            )

    def _bundle(self, state: int, rules: list[Rule]) -> Bundle:
        functions = [
            (
                self.values.holds(rule.when),
                self._own_value(rule),
                list(map(self.values.number, rule.split)),
            )
            for rule in rules
        ]
        if not needs_neighbourhoods(self.pools, rules, is_continuous=self.is_continuous):
            return Bundle(state, rules, None, functions)
        nodes = [node for rule in rules for node in rule.chance_trees]
        return Bundle(state, rules, self._neighbourhoods(nodes), functions)

    def _neighbourhoods(self, nodes: list[Node]) -> Neighbourhoods:
        return Neighbourhoods(self.pools, nodes, lambda node: self.values.sources(node).kind)

    def _own_value(self, rule: Rule) -> Function:
        """Return a rule's rate if time is continuous, and otherwise its chance or rate."""
        step = self.definition.clock.step
        value = self.values.number(rule.value or tree.ONE)
        if rule.kind == "after":
            if self.is_continuous:
                return lambda m: 1 / np.where((mean := value(m)) > 0, mean, step)
            return lambda m: step / np.maximum(value(m), step)
        return (lambda m: value(m) / step) if self.is_continuous and rule.kind != "rate" else value

    def _spread(self, neighbourhoods: Neighbourhoods | None, m: Moment) -> Reals | None:
        """Put the neighbourhoods in the moment, and return their chances."""
        m.counts = {}
        if neighbourhoods is None:
            return None
        weights, m.counts = neighbourhoods.points(
            [
                self.values.neighbours(pool, m, kind, len(examples))
                for pool, (kind, examples) in neighbourhoods.kinds.items()
            ]
        )
        self.values.check_work(weights.shape[1])
        return self.values.by_kind(weights)[:, :, None]

    def per_cell(
        self, x: Reals, time: float, in_force: Sequence[float], *, checked: bool = False
    ) -> Reals:
        """Return each channel's rate, or its chance in a step, by class."""
        m, found, c = (
            Moment(x.ravel(), time, in_force),
            np.empty((len(self.channels), self.values.kinds, 1, 1)),
            0,
        )
        with np.errstate(all="ignore"):
            for bundle in self.bundles:
                m.state = bundle.origin
                weights = self._spread(bundle.neighbourhoods, m)
                values = [weigh(holds(m), value(m)) for holds, value, _ in bundle.functions]
                if checked:
                    self._check(bundle, values, weights, m)
                if not self.is_continuous:
                    kinds = [rule.kind for rule in bundle.rules]
                    values = [
                        v if kind == "rate" else np.clip(v, 0, 1)
                        for v, kind in zip(values, kinds, strict=True)
                    ]
                    values = first_to_fire(kinds, values, self.definition.clock.step)
                for value, (_, _, split) in zip(values, bundle.functions, strict=True):
                    for share in split:
                        found[c] = _mean(value * share(m) if split[1:] else value, weights)
                        c += 1
        rates = found[:, self.values.kind, 0, 0]
        return rates if np.isfinite(rates).all() else np.where(x.T[self.origins] == 0, 0, rates)

    def _check(self, bundle: Bundle, values: list[Any], weights: Reals | None, m: Moment) -> None:
        """Refuse a mean that is out of range for cells that are there."""
        present = np.bincount(self.values.kind, m.cells[bundle.origin :: self.shape[1]]) > 1e-9
        for rule, value, (_, _, split) in zip(bundle.rules, values, bundle.functions, strict=True):
            kind = "probability" if rule.kind == "probability" else "rate"
            most, fix = LIMITS[kind]
            if self.is_continuous and kind == "probability":
                value = value * self.definition.clock.step
                most = (
                    np.inf
                    if any(
                        call.function == "contagion"
                        for call in tree.find(tree.Contacts, rule.value)
                    )
                    else most
                )
            total = sum(share(m) for share in split)
            for name, low, high, found, advice in (
                (kind, -1e-9, most + 1e-9, value, fix),
                ("split", 1 - SPLIT_SLACK, 1 + SPLIT_SLACK, total, "Make the shares add up to 1."),
            ):
                means = np.broadcast_to(_mean(found, weights), (len(present), 1, 1)).ravel()[
                    present
                ]
                if len(wrong := means[~((low <= means) & (means <= high) & np.isfinite(means))]):
                    message = f"{rule.title} has {name} {wrong[0]:.7g} at t = {m.time:g}. {advice}"
                    raise self.space.cells.document.error((*rule.keys, rule.kind), message)

    def chance_of(
        self, condition: Node | None, x: Reals, time: float, in_force: Sequence[float]
    ) -> Reals:
        """Return the share of each compartment for which a condition holds."""
        if id(condition) not in self._conditions:
            is_random = condition and self.pools.is_random(condition)
            spread = self._neighbourhoods([condition]) if condition and is_random else None
            self._conditions[id(condition)] = self.values.holds(condition), spread
        holds, spread = self._conditions[id(condition)]
        m, found = (
            Moment(x.ravel(), time, in_force),
            np.empty((self.shape[1], self.values.kinds, 1, 1)),
        )
        weights = self._spread(spread, m)
        with np.errstate(all="ignore"):
            for m.state in range(self.shape[1]):
                found[m.state] = _mean(holds(m), weights)
        return found[:, self.values.kind, 0, 0].T

    def change(
        self, x: Reals, rates: Reals, time: float, in_force: Sequence[float]
    ) -> tuple[Reals, Reals]:
        """Return the change in each compartment, and the cells through each channel."""
        moved = rates * x.T[self.origins]
        change = moved.T @ self._effects
        for c, target, mix in self._mixing:
            change[:, target] += mix.T @ moved[c] - moved[c]
        for when, mix in self.updates:
            cells = x / self.definition.clock.step if self.is_continuous else x + change
            updated = cells * self.chance_of(when, x, time, in_force)
            change += mix.T @ updated - updated
        return change, moved.sum(axis=1)

    def transfers(
        self, x: Reals, rates: Reals, time: float, in_force: Sequence[float]
    ) -> "csc_array":
        """Return the matrix that turns the compartments into their change, at fixed rates.

        It is the Jacobian but for how the rates depend on the compartments, and so it is sparse.
        """
        from scipy.sparse import csc_array

        classes, states = self.shape
        moves = [
            (channel.origin, channel.target, channel.mix, rate)
            for channel, rate in zip(self.channels, rates, strict=True)
        ]
        for when, update in self.updates:
            chances = self.chance_of(when, x, time, in_force)
            scale = self.definition.clock.step if self.is_continuous else 1
            moves += [(s, s, update, chances[:, s] / scale) for s in range(states)]
        every, parts = np.arange(classes), [(np.zeros(1), np.zeros(1, int), np.zeros(1, int))]
        for origin, target, mix, rate in moves:
            listed = None if mix is None else mix.tocoo()
            old, new, share = (every, every, 1) if listed is None else (*listed.coords, listed.data)
            parts.append((-rate, every * states + origin, every * states + origin))
            parts.append((rate[old] * share, new * states + target, old * states + origin))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return csc_array((values, (rows, columns)), (classes * states,) * 2)


def _mean(value: Any, weights: Reals | None) -> Any:
    return value if weights is None else weigh(weights, value).sum(axis=1, keepdims=True)
