"""The equilibria of a system that is too large for its Jacobian."""

import numpy as np

from epicell._analysis.autonomous import AutonomousSystem
from epicell._errors import InputError
from epicell._messages import Message
from epicell._space.arrays import Reals

_LONG_STEP = 1e6
"""In units of the shortest stay. A longer step would lose people to rounding."""
_MAX_ITERATIONS = 600
_AT_REST = 1e-9
"""The share of the population that may still move in an iteration."""
_NONE = 1e-7
"""A smaller share of the population counts as none."""


def is_free_state_isolated(equations: AutonomousSystem) -> bool:
    """Tell whether the state free of disease comes back when people are put in other states."""
    end = _rest(equations, _spread(equations, 1.0), np.where(equations.infecting, 0.0, 1.0))
    return bool(np.abs(end - equations.disease_free).sum() < 100 * _NONE)


def endemic_state(equations: AutonomousSystem) -> Reals | None:
    """Return the equilibrium that is reached with most people infected, if any stay so."""
    start = _spread(equations, np.where(equations.is_infected, 1, 0.01))
    end = _rest(equations, start, np.ones(len(equations.infecting)))
    return end if end[equations.is_infected].sum() > _NONE else None


def _spread(equations: AutonomousSystem, weights: Reals | float) -> Reals:
    """Share out by some weights the people of each set of states that transitions join."""
    from scipy.sparse.csgraph import connected_components

    system = equations.system
    joined = np.zeros((system.shape[1],) * 2)
    joined[system.origins, system.targets] = 1
    component = connected_components(joined, directed=False)[1]
    together = np.equal.outer(component, component)
    parts = np.broadcast_to(weights, len(equations.initial)).reshape(system.shape)
    return np.ravel(equations.initial.reshape(system.shape) @ together * parts / (parts @ together))


def _rest(equations: AutonomousSystem, shares: Reals, transitions: Reals) -> Reals:
    """Find where some transitions balance, by Picard iteration.

    Each iteration holds the rates still and takes one very long step of the backward Euler method,
    which keeps every share positive and needs only a sparse matrix.
    """
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    for iteration in range(_MAX_ITERATIONS):
        flows = equations.transfer_matrix(shares, transitions)
        step = _LONG_STEP / (abs(flows).max() or 1)
        factors = splu(csc_array(eye_array(len(shares)) - step * flows), permc_spec="NATURAL")
        change = np.maximum(factors.solve(shares), 0) - shares
        if np.abs(change).sum() < _AT_REST:
            return np.asarray(shares + change)
        # Shorter moves end the swings that a feedback, such as caution, can set off.
        shares = shares + change * min(1, 50 / (iteration + 1)) ** 0.5
    raise InputError(Message("cohorts.no-rest", equations.system.space.cells.document.name))
