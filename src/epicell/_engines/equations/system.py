"""A model's flows between compartments, for each cell and each step or unit of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epicell._engines.equations.chances import first_to_fire
from epicell._engines.equations.neighbourhoods import Neighbourhoods
from epicell._engines.equations.pools import Pools
from epicell._engines.equations.strata import MOST_CLASSES, Features, stratify
from epicell._engines.equations.values import Function, Moment, Reals, Values, mean_of_draws, weigh
from epicell._model import tree
from epicell._model.definition import Rule
from epicell._model.rules import LIMITS, SPLIT_SLACK
from epicell._model.tree import Node
from epicell._space.space import Space

Remark = dict[str, str]
"""A `key` that names an approximation, and what its sentence needs."""


@dataclass(frozen=True)
class Channel:
    """One way for a rule to take cells. `mix` says to which class those of each class go."""

    rule: Rule
    origin: int
    part: int
    mix: Reals | None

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

    def __init__(self, space: Space, engine: str, by: str | None = None) -> None:
        self.space, self.definition, self.is_continuous = space, space.definition, engine == "ode"
        definition, features, self.pools = self.definition, Features(), Pools(space)
        if by:
            features(tree.Attribute(by))
        self.rules = [
            replace(
                replace(rule, assignments=()).changed(lambda n: features(mean_of_draws(n))),
                assignments=rule.assignments,
            )
            for rule in definition.rules
        ]
        updates = [
            (update.when and features(update.when), update.assignments)
            for update in definition.updates
        ]
        self.wheres = {
            move: move.selection.where and features(move.selection.where)
            for intervention in definition.interventions
            for move in intervention.moves
        }
        self.impact_rates = [features(rate) for rate in definition.impact_rates]
        changes = [rule.assignments for rule in self.rules] + [change for _, change in updates]
        self.strata = stratify(space.cells, features.nodes, changes, forced=bool(by))
        if by in self.strata.averaged and len(np.unique(space.cells.attribute(by))) > MOST_CLASSES:
            raise space.cells.document.error(
                ("--by",),
                f"equations split into at most {MOST_CLASSES} classes. Group '{by}' more coarsely.",
            )
        self.shape = len(self.strata.sizes), len(definition.states)
        self.values = Values(
            self.pools, self.strata, self.impact_rates, linear_contagion=self.is_continuous
        )
        self.updates = [
            (when, self.strata.mixes[change])
            for when, change in updates
            if change in self.strata.mixes
        ]
        self._conditions: dict[int, tuple[Function, Neighbourhoods | None]] = {}
        self.bundles = [bundle for state in range(self.shape[1]) for bundle in self._bundles(state)]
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

    def _bundles(self, state: int) -> list[Bundle]:
        rules = [rule for rule in self.rules if state in rule.origins]
        bundles = []
        for group in [[rule] for rule in rules] if self.is_continuous else [rules] * bool(rules):
            nodes = [node for rule in group for node in rule.chance_trees]
            random = [node for node in nodes if self.pools.is_random(node)]
            curved = [
                rule.value for rule in group if rule.kind == "rate" and not self.is_continuous
            ]
            conditions = [rule.when for rule in group if not isinstance(rule.when, tree.At)]
            is_linear = not random or (
                not random[1:]
                and self.pools.is_linear(random[0])
                and random[0] not in curved + conditions
            )
            functions = [
                (
                    self.values.holds(rule.when),
                    self._own_value(rule),
                    list(map(self.values.number, rule.split)),
                )
                for rule in group
            ]
            bundles.append(
                Bundle(
                    state,
                    group,
                    None if is_linear else Neighbourhoods(self.pools, nodes, *self.shape),
                    functions,
                )
            )
        return bundles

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
        sizes = [float(self.values.sizes(pool)(m)) for pool in neighbourhoods.kinds]
        weights, m.counts = neighbourhoods.points(m.cells / self.space.cells.population, sizes)
        return weights[None, :, None]

    def per_cell(
        self, x: Reals, time: float, in_force: Sequence[float], *, checked: bool = False
    ) -> Reals:
        """Return each channel's rate, or its chance in a step, by class."""
        m, found, c = (
            Moment(x.ravel(), time, in_force),
            np.empty((len(self.channels), len(x), 1, 1)),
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
        rates = found[..., 0, 0]
        return rates if np.isfinite(rates).all() else np.where(x.T[self.origins] == 0, 0, rates)

    def _check(self, bundle: Bundle, values: list[Any], weights: Reals | None, m: Moment) -> None:
        """Refuse a mean that is out of range for cells that are there."""
        present = m.cells[bundle.origin :: self.shape[1]] > 1e-9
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
            spread = (
                Neighbourhoods(self.pools, [condition], *self.shape)
                if condition and self.pools.is_random(condition)
                else None
            )
            self._conditions[id(condition)] = self.values.holds(condition), spread
        holds, spread = self._conditions[id(condition)]
        m, found = Moment(x.ravel(), time, in_force), np.empty((self.shape[1], len(x), 1, 1))
        weights = self._spread(spread, m)
        with np.errstate(all="ignore"):
            for m.state in range(self.shape[1]):
                found[m.state] = _mean(holds(m), weights)
        return found[..., 0, 0].T

    def change(
        self, x: Reals, rates: Reals, time: float, in_force: Sequence[float]
    ) -> tuple[Reals, Reals]:
        """Return the change in each compartment, and the cells through each channel."""
        moved = rates * x.T[self.origins]
        change = moved.T @ self._effects
        for c, target, mix in self._mixing:
            change[:, target] += moved[c] @ mix - moved[c]
        for when, mix in self.updates:
            cells = x / self.definition.clock.step if self.is_continuous else x + change
            updated = cells * self.chance_of(when, x, time, in_force)
            change += mix.T @ updated - updated
        return change, moved.sum(axis=1)

    def remarks(self) -> list[Remark]:
        """Say what is approximated."""
        strata, definition = self.strata, self.definition
        around = tree.find(
            tree.Around, *(node for rule in self.rules for node in rule.chance_trees)
        )
        spreads = [bundle.neighbourhoods for bundle in self.bundles if bundle.neighbourhoods]
        found: dict[str, Any] = {
            "mixing": any(map(self.pools.is_random, around)),
            "continuous": self.is_continuous
            and any(r.kind in ("probability", "") for r in self.rules),
            "after": any(rule.kind == "after" for rule in self.rules),
            "sampled": any(spread.was_sampled for spread in spreads),
            "averaged": strata.averaged,
            "followed": bool(strata.mixes),
            "unfollowed": strata.unfollowed,
            "frozen": sorted(self.pools.frozen),
            "drawn": bool(self.shape[0] > 1 or strata.averaged)
            and any(not definition.attributes[name].shares for name in self.space.cells.drawn),
        }
        return [
            {"key": key, "names": ", ".join(value) if isinstance(value, list) else ""}
            for key, value in found.items()
            if value
        ]


def _mean(value: Any, weights: Reals | None) -> Any:
    return value if weights is None else weigh(weights, value).sum(axis=1, keepdims=True)
