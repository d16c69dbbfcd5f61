"""The population free of disease, and the routes by which a cell becomes infected."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from epicell._analysis.autonomous import AutonomousSystem
from epicell._analysis.reproduction.before_outbreak import before_outbreak, rules_in_reach
from epicell._engines.compartments.limits import Inexpressible, NoEquations
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition, Rule
from epicell._model.tree import States
from epicell._space.effects import without_idle_parts
from epicell._space.initial_means import initial_chances
from epicell._space.layers.base import Layer
from epicell._space.places import place_attribute
from epicell._space.space import Space

ENDLESS = 1e150
"""Stands for an infinite stay, so that arithmetic needs no special case."""
_MAX_LISTED = 1_000_000


class Undefined(Exception):
    """A number does not exist for a model. The argument is the key of the reason.

    A reason that points at a line of the model is a `Message` instead.
    """

    @property
    def why(self) -> str:
        return cast(str, self.args[0])


@dataclass(frozen=True)
class Route:
    """A route of infection: the rules that take healthy cells into the same infected states.

    Results call these `ways`.
    """

    name: str
    targets: tuple[int, ...]
    rules: tuple[Rule, ...]

    @staticmethod
    def joined(routes: "list[Route]") -> "Route":
        """Return several routes as one."""
        return Route(
            "/".join(route.name for route in routes),
            tuple(target for route in routes for target in route.targets),
            tuple(rule for route in routes for rule in route.rules),
        )


def infection_routes(definition: Definition) -> list[Route]:
    """Return a model's routes of infection, such as one for each of two diseases."""
    infected, by_targets = definition.infected, dict[tuple[int, ...], list[Rule]]()
    if not infected:
        raise Undefined("no_infected")
    for rule in definition.rules:
        targets = tuple(sorted(infected.intersection(rule.targets)))
        if targets and not infected.issuperset(rule.origins):
            by_targets.setdefault(targets, []).append(rule)
    if not by_targets:
        raise Undefined("no_way_in")
    return [
        Route("/".join(definition.states[s].name for s in targets), targets, tuple(rules))
        for targets, rules in by_targets.items()
    ]


def mean_field(space: Space, chances: list[Any]) -> AutonomousSystem:
    """Return the mean field. If there is none, that of the rules among the healthy will do."""
    space = before_outbreak(space, chances)
    definition, infected = space.definition, space.definition.infected
    for plan in definition.interventions:
        if plan.per or tree.find(tree.TotalWhere, plan.when):
            place = space.cells.document.place(plan.keys)
            raise Undefined(Message("r0.may-start-at-once", place, name=plan.name))
    healthy = tuple(
        r for r in definition.rules if infected.isdisjoint(r.targets) and {*r.origins} - infected
    )
    reason: str = "too_many_classes"
    for rules in (definition.rules, healthy, rules_in_reach(definition, healthy, chances)):
        try:
            reduced = space.redefined(replace(definition, rules=rules))
            return AutonomousSystem(reduced, is_continuous=False)
        except Inexpressible as error:
            reason = Message("r0.no-healthy-state", why=error.args[0])
        except NoEquations:
            reason = "too_many_classes"
    raise Undefined(reason)


def as_analysed(space: Space) -> Space:
    """Return the space on which the cells' R0 is worked out: its cohorts, or its listed cells.

    A modest `count` is listed, so that each of its cells gets a number.
    """
    cells, layers = space.cells, space.layers.values()
    is_modest = cells.roster.kind == "count" and cells.size <= _MAX_LISTED
    if not is_modest or any(layer.class_contacts(cells) for layer in layers):
        space = space.unlisted([name] if (name := place_attribute(cells)) else ())
    return replace(space, is_listed=space.cells.weights is None)


class DiseaseFreeState:
    """The healthy population into which a case is brought: the baseline of R0.

    `chances` has, for each state, the chance that a cell is in it: one number, or one for each
    cell. If no rule moves healthy cells, or without `settles`, each stays as `initial` puts it and
    `is_initial` holds. Otherwise it takes the shares at which the mean field of its class comes to
    rest. The cells of `space` may be cohorts, and `individuals` has them one by one.
    """

    def __init__(
        self, space: Space, *, settles: bool = True, equilibrium: Callable[[], Any] | None = None
    ) -> None:
        """`equilibrium` gives the mean field's disease-free equilibrium, if that is known."""
        self.individuals = without_idle_parts(space)
        if (space := as_analysed(self.individuals)).is_listed:
            self.individuals = space
        self.space, self.cells, self.definition = space, space.cells, space.definition
        self.routes, infected = infection_routes(self.definition), self.definition.infected
        self.chances = initial_chances(space, healthy=True)
        self.is_initial, self.is_settled = True, settles
        has_healthy_moves = any(map(infected.isdisjoint, self.definition.transitions))
        if self.definition.interventions or has_healthy_moves:
            equations = mean_field(space, self.chances)
            if equilibrium:
                equations.disease_free = equilibrium()
            self._settle(equations, settles)
        self.totals = [*map(self.cells.total, self.chances)]
        self.expected = functools.cache(self._expected)

    def odes(self) -> AutonomousSystem:
        """Return the ODEs, with the initial attributes if the cells have those."""
        equations = AutonomousSystem(self.space, is_continuous=True)
        if not self.is_settled or (self.is_initial and equations.system.strata.class_changes):
            equations.disease_free = equations.initial_healthy
        return equations

    def at(self, time: float, in_force: frozenset[int]) -> Self:
        """Return the same healthy cells, with the parameters and the contacts of another time."""
        other = copy.copy(self)
        other.cells = replace(self.cells, time=time, in_force=in_force)
        other.expected = functools.cache(other._expected)
        return other

    def in_space(self, space: Space) -> Self:
        """Return the same healthy cells, with other contacts."""
        other = copy.copy(self)
        other.space, other.definition = space, space.definition
        other.cells = replace(self.cells, definition=space.definition)
        other.expected = functools.cache(other._expected)
        return other

    def _settle(self, equations: AutonomousSystem, settles: bool) -> None:
        """Take the chances from the mean field, unless it leaves the totals as they are."""
        if started := frozenset(np.flatnonzero(equations.in_force).tolist()):
            self.cells = replace(self.cells, in_force=started)
        rest = equations.disease_free if settles else equations.initial_healthy
        rest, of_cell = rest.reshape(equations.system.shape), equations.system.strata.of_cell
        totals = rest.sum(axis=0) * self.cells.population
        if np.allclose(totals, [*map(self.cells.total, self.chances)], 1e-9, 1e-9):
            return
        self.is_initial, sizes = False, rest.sum(axis=1, keepdims=True)
        shares = np.where(sizes > 1e-9, rest / np.maximum(sizes, 1e-9), rest.sum(axis=0))
        for state, column in enumerate(shares.T):
            if of_cell is None or np.ptp(column) < 1e-12:
                self.chances[state] = float(column[0])
            else:
                self.chances[state] = np.zeros(self.cells.size)
                self.chances[state][self.cells.existing] = column[of_cell]

    def chance(self, states: States) -> Any:
        """Return the chance of being in one of some states, as one number if it can be."""
        total: Any = sum(self.chances[state] for state in states)
        if not np.ndim(total):
            return total
        present = total[self.cells.existing]
        return total if np.ptp(present) > 1e-12 else float(present[0])

    def _expected(self, layer: Layer, states: States) -> Any:
        """Return each cell's expected number of neighbours in some states."""
        chance = self.chance(states)
        return layer.sum_around(self.cells, chance) if np.any(chance) else 0.0
