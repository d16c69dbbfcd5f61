"""The equations with the time held still: their drift, their Jacobian and their steady states."""

import copy
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epicell._engines.compartments.limits import ClassLimits
from epicell._engines.compartments.system import CompartmentSystem
from epicell._engines.equations.interventions import Interventions
from epicell._model.tree import Needs
from epicell._space.arrays import Reals
from epicell._space.initial_means import healthy_counterparts
from epicell._space.space import Space

Drift = Callable[[Reals], Reals]
_MAX_SOLVER_STEPS = 1500
"""Equations that have not come to rest after so many are taken to cycle."""
_MAX_DENSE = 300
"""Coming to rest is stiff, so past this many compartments it takes a sparse Jacobian."""


class AutonomousSystem:
    """A model's equations as they are at one time, by default 0.

    Interventions that start at once, with nobody infected, count. Later ones do not, and nor do
    updates that wait for a time. Vectors are the compartments' shares of the population, class by
    class. `infecting` marks the transitions from a healthy state to an infected one, and an
    argument `transitions` has 1 for each that counts and 0 for the others.
    """

    def __init__(
        self,
        space: Space,
        *,
        is_continuous: bool,
        limits: ClassLimits | None = None,
        is_timed: bool = False,
    ) -> None:
        """With `is_timed`, the updates that wait for a time are kept."""
        self.population, definition, self.time = space.cells.population, space.definition, 0.0
        untimed = [u for u in definition.updates if not (u.when and u.when.needs & Needs.TIME)]
        self.has_all_updates = is_timed or len(untimed) == len(definition.updates)
        if not self.has_all_updates:
            space = space.redefined(replace(definition, updates=tuple(untimed)))
        self.system = system = CompartmentSystem(space, is_continuous=is_continuous, limits=limits)
        infected = list(definition.infected)
        self.is_infected = np.tile(np.isin(range(system.shape[1]), infected), system.shape[0])
        self.infecting = ~np.isin(system.origins, infected) & np.isin(system.targets, infected)
        initial, healthy = system.initial_counts(), system.initial_counts(healthy=True)
        for counts in (initial, healthy):
            interventions = Interventions(system)
            interventions.apply(counts, 0.0, np.zeros((len(counts), len(definition.transitions))))
        # An intervention at time 0 may bring in cases.
        for state, counterpart in healthy_counterparts(definition).items():
            healthy[:, counterpart] += healthy[:, state]
        healthy[:, infected] = 0
        self.initial = initial.ravel() / self.population
        self.initial_healthy = healthy.ravel() / self.population
        self.in_force: Sequence[float] = interventions.in_force
        system.rates(initial, 0.0, self.in_force, checked=True)

    def at(self, time: float, in_force: Sequence[float]) -> Self:
        """Return the equations held at another time, with the same state free of disease."""
        other = copy.copy(self)
        other.time, other.in_force, other.disease_free = time, in_force, self.disease_free
        return other

    def counts(self, shares: Reals) -> Reals:
        """Return the counts by class and state."""
        return shares.reshape(self.system.shape) * self.population

    def rates(self, shares: Reals) -> Reals:
        """Return each transition's rate, by class."""
        return self.system.rates(self.counts(shares), self.time, self.in_force)

    def drift(self, shares: Reals, transitions: NDArray[Any] | None = None) -> Reals:
        """Return the change in a unit of time, or in a step, through some transitions or all."""
        rates = self.rates(shares)
        if transitions is not None:
            rates = rates * transitions[:, None]
        change = self.system.mean_change(self.counts(shares), rates, self.time, self.in_force)[0]
        return change.ravel() / self.population

    def transfer_matrix(self, shares: Reals, transitions: NDArray[Any]) -> Any:
        """Return the sparse matrix of the flows of some transitions, at the present rates."""
        rates = self.rates(shares) * transitions[:, None]
        return self.system.transfer_matrix(self.counts(shares), rates, self.time, self.in_force)

    def jacobian(self, drift: Drift, shares: Reals) -> Reals:
        """Return the Jacobian of a drift, by finite differences."""
        base, sizes = drift(shares), 1e-4 * np.maximum(shares, 0.1 / self.population)
        columns = [
            directional_derivative(drift, shares, base, direction) / direction.sum()
            for direction in np.diag(sizes)
        ]
        return np.array(columns).T

    def steady_state(self, shares: Reals, transitions: NDArray[Any]) -> Reals:
        """Integrate some transitions for as good as ever, or until it is plain that they cycle."""
        from scipy.integrate import BDF, LSODA

        def drift(_: float, y: Any) -> Reals:
            return self.drift(np.maximum(y, 0), transitions)

        def jacobian(_: float, y: Any) -> Any:
            return self.transfer_matrix(np.maximum(y, 0), transitions)

        if not drift(0, shares).any():
            return shares
        method: Any = LSODA if len(shares) <= _MAX_DENSE else functools.partial(BDF, jac=jacobian)
        solver = method(drift, 0, shares, 1e11, rtol=1e-7, atol=1e-13)
        for _ in range(_MAX_SOLVER_STEPS):
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            if solver.status != "running":
                break
        return np.where(solver.y > 1e-11, solver.y, 0.0)

    @functools.cached_property
    def disease_free(self) -> Reals:
        """The disease-free equilibrium: where the initial shares go with nobody infected."""
        shares = self.steady_state(self.initial_healthy, 1.0 * ~self.infecting)
        return np.asarray(shares / shares.sum())


def directional_derivative(drift: Drift, shares: Reals, base: Reals, direction: Reals) -> Reals:
    """Return the Jacobian times a short vector, by a forward difference of the third order.

    It only goes forward so as never to take a share below 0. `base` is the drift at the shares.
    """
    d1, d2, d3 = (drift(shares + n * direction) - base for n in (1, 2, 3))
    return (18 * d1 - 9 * d2 + 2 * d3) / 6
