"""The equations held at one time: their slopes, and where they come to rest."""

import copy
import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epicell._engines.equations.start import Interventions, first_cells
from epicell._engines.equations.strata import ClassLimits
from epicell._engines.equations.system import System
from epicell._engines.equations.values import Reals
from epicell._model.tree import Needs
from epicell._space.space import Space

Drift = Callable[[Reals], Reals]
_MOST_SOLVER_STEPS = 1500
_MOST_DENSE = 300
"""Coming to rest is stiff, so past this many compartments it takes a sparse Jacobian."""


class Steady:
    """Vectors are the compartments' shares of the population, class by class.

    The time is 0. Interventions that start at once, with nobody infected, count. Later ones do not.
    """

    def __init__(self, space: Space, engine: str, limits: ClassLimits | None = None) -> None:
        self.population, definition, self.time = space.cells.population, space.definition, 0.0
        untimed = [u for u in definition.updates if not (u.when and u.when.needs & Needs.TIME)]
        self.has_all_updates = len(untimed) == len(definition.updates)
        if not self.has_all_updates:
            space = space.redefined(replace(definition, updates=tuple(untimed)))
        self.system = system = System(space, engine, limits=limits)
        ill = list(definition.infected)
        self.is_infected = np.tile(np.isin(range(system.shape[1]), ill), system.shape[0])
        self.infecting = ~np.isin(system.origins, ill) & np.isin(system.targets, ill)
        starts, interventions = [], Interventions(system)
        for healthy in (False, True):
            x, interventions = first_cells(system, healthy=healthy), Interventions(system)
            interventions.apply(x, 0.0, np.zeros(len(definition.transitions)))
            starts.append(x)
        starts[1][:, min(definition.every_state - definition.infected, default=0)] += starts[1][
            :, ill
        ].sum(axis=1)
        starts[1][:, ill] = 0
        self.first, self.first_healthy = (x.ravel() / self.population for x in starts)
        self.in_force: Sequence[float] = interventions.in_force
        system.per_cell(starts[0], 0.0, self.in_force, checked=True)

    def at(self, time: float, in_force: Sequence[float]) -> Self:
        """Return the equations held at another time, with the same state free of disease."""
        other = copy.copy(self)
        other.time, other.in_force, other.disease_free = time, in_force, self.disease_free
        return other

    def cells(self, shares: Reals) -> Reals:
        """Return the cells by class and state."""
        return shares.reshape(self.system.shape) * self.population

    def rates(self, shares: Reals) -> Reals:
        """Return each channel's rate, by class."""
        return self.system.per_cell(self.cells(shares), self.time, self.in_force)

    def drift(self, shares: Reals, channels: NDArray[Any] | None = None) -> Reals:
        """Return the change in a unit of time, or in a step, through some channels or all."""
        rates = self.rates(shares) if channels is None else self.rates(shares) * channels[:, None]
        change = self.system.change(self.cells(shares), rates, self.time, self.in_force)[0]
        return change.ravel() / self.population

    def transfers(self, shares: Reals, channels: NDArray[Any]) -> Any:
        """Return the sparse matrix of the flows through some channels, at the present rates."""
        rates = self.rates(shares) * channels[:, None]
        return self.system.transfers(self.cells(shares), rates, self.time, self.in_force)

    def slopes(self, drift: Drift, shares: Reals) -> Reals:
        """Return the Jacobian."""
        here, sizes = drift(shares), 1e-4 * np.maximum(shares, 0.1 / self.population)
        found = [slope(drift, shares, here, nudge) / nudge.sum() for nudge in np.diag(sizes)]
        return np.array(found).T

    def settle(self, shares: Reals, channels: NDArray[Any]) -> Reals:
        """Follow some channels for as good as ever, or until it is plain that they do not rest."""
        from scipy.integrate import BDF, LSODA

        def drift(_: float, y: Any) -> Reals:
            return self.drift(np.maximum(y, 0), channels)

        def jacobian(_: float, y: Any) -> Any:
            return self.transfers(np.maximum(y, 0), channels)

        if not drift(0, shares).any():
            return shares
        method: Any = LSODA if len(shares) <= _MOST_DENSE else functools.partial(BDF, jac=jacobian)
        solver = method(drift, 0, shares, 1e11, rtol=1e-7, atol=1e-13)
        for _ in range(_MOST_SOLVER_STEPS):
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            if solver.status != "running":
                break
        return np.where(solver.y > 1e-11, solver.y, 0.0)

    @functools.cached_property
    def disease_free(self) -> Reals:
        """Where the first shares go with nobody infected."""
        rest = self.settle(self.first_healthy, 1.0 * ~self.infecting)
        return np.asarray(rest / rest.sum())


def slope(drift: Drift, shares: Reals, here: Reals, nudge: Reals) -> Reals:
    """Return the Jacobian times a nudge, by a difference of the third order that only goes forward.

    So it never takes a share below 0. `here` is the drift at the shares.
    """
    one, two, three = (drift(shares + n * nudge) - here for n in (1, 2, 3))
    return (18 * one - 9 * two + 2 * three) / 6
