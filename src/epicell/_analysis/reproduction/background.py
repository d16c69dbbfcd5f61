"""The population free of disease, and the ways in which a cell becomes infected."""

import contextlib
import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from epicell._analysis.steady import Steady
from epicell._engines.equations.strata import NoEquations
from epicell._model.definition import Definition, Rule
from epicell._model.tree import States
from epicell._space.expected import first_chances
from epicell._space.layers import Layer
from epicell._space.space import Space
from epicell._space.sums import sum_around

ENDLESS = 1e150
"""Stands for an infinite stay, so that arithmetic needs no special case."""


class Undefined(Exception):
    """A number does not exist for a model. The argument is the key of the reason."""


@dataclass(frozen=True)
class Way:
    """The rules that take healthy cells into the same infected states."""

    name: str
    targets: tuple[int, ...]
    rules: tuple[Rule, ...]

    @staticmethod
    def joined(ways: "list[Way]") -> "Way":
        return Way(
            "/".join(way.name for way in ways),
            tuple(target for way in ways for target in way.targets),
            tuple(rule for way in ways for rule in way.rules),
        )


def ways_in(definition: Definition) -> list[Way]:
    """Return the ways in, such as one for each of two diseases."""
    ill, found = definition.infected, dict[tuple[int, ...], list[Rule]]()
    if not ill:
        raise Undefined("no_infected")
    for rule in definition.rules:
        if not ill.issuperset(rule.origins) and (
            targets := tuple(sorted(ill.intersection(rule.targets)))
        ):
            found.setdefault(targets, []).append(rule)
    if not found:
        raise Undefined("no_way_in")
    return [
        Way("/".join(definition.states[s].name for s in targets), targets, tuple(rules))
        for targets, rules in found.items()
    ]


def _mean_field(space: Space) -> Steady:
    """Return the mean field. If its classes are too many, the rules among the healthy will do."""
    definition, ill = space.definition, space.definition.infected
    healthy = tuple(r for r in definition.rules if ill.isdisjoint(r.targets) and {*r.origins} - ill)
    for rules in (definition.rules, healthy):
        with contextlib.suppress(NoEquations):
            return Steady(space.redefined(replace(definition, rules=rules)), "mean-field")
    raise Undefined("too_many_classes")


class Background:
    """`chances` has, for each state, the chance that a cell is in it: one number, or one for each.

    If no rule moves healthy cells, each stays as `initial` puts it. Otherwise it takes the shares
    at which the mean field of its class comes to rest.
    """

    def __init__(
        self, space: Space, *, settles: bool = True, rest: Callable[[], Any] | None = None
    ) -> None:
        """`rest` gives the mean field's state with no disease, if that is known."""
        self.space, self.cells, self.definition = space, space.cells, space.definition
        self.ways, ill = ways_in(self.definition), self.definition.infected
        self.chances = first_chances(space, healthy=True)
        self.is_initial, self.is_settled = True, settles
        if self.definition.interventions or any(
            a not in ill and b not in ill for a, b in self.definition.transitions
        ):
            steady = _mean_field(space)
            if rest:
                steady.disease_free = rest()
            self._settle(steady, settles)
        self.totals = [self._total(chance) for chance in self.chances]
        self.expected = functools.cache(self._expected)

    def equations(self, engine: str) -> Steady:
        """Return the equations, with the first values of the attributes if the cells have those."""
        steady = Steady(self.space, engine)
        if not self.is_settled or (self.is_initial and steady.system.strata.mixes):
            steady.disease_free = steady.first_healthy
        return steady

    def at(self, time: float, in_force: frozenset[int]) -> Self:
        """Return the same healthy cells, with the parameters and the contacts of another time."""
        other = copy.copy(self)
        other.cells = replace(self.cells, time=time, in_force=in_force)
        other.expected = functools.cache(other._expected)
        return other

    def _settle(self, steady: Steady, settles: bool) -> None:
        if started := frozenset(np.flatnonzero(steady.in_force).tolist()):
            self.cells = replace(self.cells, in_force=started)
        rest, of_cell = (
            (steady.disease_free if settles else steady.first_healthy).reshape(steady.system.shape),
            steady.system.strata.of_cell,
        )
        if np.allclose(
            rest.sum(axis=0) * self.cells.population, [*map(self._total, self.chances)], 1e-9, 1e-9
        ):
            return
        self.is_initial, sizes = False, rest.sum(axis=1, keepdims=True)
        shares = np.where(sizes > 1e-9, rest / np.maximum(sizes, 1e-9), rest.sum(axis=0))
        for state, column in enumerate(shares.T):
            if of_cell is None or np.ptp(column) < 1e-12:
                self.chances[state] = float(column[0])
            else:
                self.chances[state] = np.zeros(self.cells.size)
                self.chances[state][self.cells.existing] = column[of_cell]

    def _total(self, chance: Any) -> float:
        return float(chance.sum() if np.ndim(chance) else chance * self.cells.population)

    def chance(self, states: States) -> Any:
        """Return the chance of being in one of some states, as one number if it can be."""
        total: Any = sum(self.chances[state] for state in states)
        if not np.ndim(total):
            return total
        present = total[self.cells.existing]
        return total if np.ptp(present) > 1e-12 else float(present[0])

    def _expected(self, layer: Layer, states: States, weighted: bool) -> Any:
        chance = self.chance(states)
        return sum_around(self.cells, layer, chance, weighted=weighted) if np.any(chance) else 0.0
