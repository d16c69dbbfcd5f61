"""The equations held at time 0: their slopes, and where they come to rest."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.equations.start import Interventions, first_cells
from epicell._engines.equations.system import System
from epicell._engines.equations.values import Reals
from epicell._model.tree import Needs
from epicell._space.space import Space

Drift = Callable[[Reals], Reals]
_MOST_SOLVER_STEPS = 1500


class Steady:
    """Vectors are the compartments' shares of the population, class by class.

    Interventions that start at once, with nobody infected, count. Later ones do not.
    """

    def __init__(self, space: Space, engine: str) -> None:
        self.system = system = System(space, engine)
        system.updates = [
            (when, mix) for when, mix in system.updates if not (when and when.needs & Needs.TIME)
        ]
        self.population, definition = space.cells.population, space.definition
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
        self.in_force = interventions.in_force
        system.per_cell(starts[0], 0.0, self.in_force, checked=True)

    def rates(self, shares: Reals) -> Reals:
        """Return each channel's rate, by class."""
        return self.system.per_cell(
            shares.reshape(self.system.shape) * self.population, 0.0, self.in_force
        )

    def drift(self, shares: Reals, channels: NDArray[Any] | None = None) -> Reals:
        """Return the change in a unit of time, or in a step, through some channels or all."""
        rates = self.rates(shares) if channels is None else self.rates(shares) * channels[:, None]
        x = shares.reshape(self.system.shape) * self.population
        return self.system.change(x, rates, 0.0, self.in_force)[0].ravel() / self.population

    def slopes(self, drift: Drift, shares: Reals, columns: NDArray[Any] | None = None) -> Reals:
        """Return the Jacobian, by differences of the third order that never go below 0."""
        here, found = drift(shares), []
        for k in np.arange(len(shares)) if columns is None else np.flatnonzero(columns):
            nudge = np.zeros(len(shares))
            nudge[k] = 1e-4 * max(shares[k], 0.1 / self.population)
            one, two, three = (drift(shares + n * nudge) - here for n in (1, 2, 3))
            found.append((18 * one - 9 * two + 2 * three) / (6 * nudge[k]))
        return np.array(found).reshape(-1, len(shares)).T

    def settle(self, drift: Drift, shares: Reals) -> Reals:
        """Follow a drift for as good as ever, or until it is plain that it does not rest."""
        from scipy.integrate import LSODA

        if not drift(shares).any():
            return shares
        solver = LSODA(lambda _, y: drift(np.maximum(y, 0)), 0, shares, 1e11, rtol=1e-7, atol=1e-13)
        for _ in range(_MOST_SOLVER_STEPS):
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            if solver.status != "running":
                break
        return np.where(solver.y > 1e-11, solver.y, 0.0)

    @functools.cached_property
    def disease_free(self) -> Reals:
        """Where the first shares go with nobody infected."""
        rest = self.settle(
            functools.partial(self.drift, channels=1.0 * ~self.infecting), self.first_healthy
        )
        return np.asarray(rest / rest.sum())
