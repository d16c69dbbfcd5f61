"""The R0 of the differential equations, by the next-generation matrix F V^-1.

The method is that of van den Driessche and Watmough (2002).
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epicell._analysis.autonomous import AutonomousSystem, directional_derivative
from epicell._analysis.reproduction.disease_free import Route
from epicell._space.arrays import Reals

_MAX_IN_MATRIX = 100
"""Past this many infected compartments the matrix is only applied, and never written out."""
_MAX_ITERATIONS = 40
"""Of the power method."""
_PLACES_TOLERANCE = 1e-3


class _Eigenpair(NamedTuple):
    """A spectral radius and its vector, with the row sums of the F that gave them."""

    sums: Reals
    radius: float
    vector: Reals


class NextGeneration:
    """The next-generation matrix at the disease-free equilibrium.

    F has the new infections that each infected compartment causes, and V the other flows into and
    out of them. Vectors have the infected compartments. With a `route`, only its infections count.
    The new cases among people are multiplied by `people`.
    """

    def __init__(
        self, equations: AutonomousSystem, route: Route | None = None, people: float = 1.0
    ) -> None:
        states = equations.system.definition.states
        self._weights = np.array([people if state.is_people else 1.0 for state in states])
        self.equations, self.infected = equations, equations.is_infected
        rules = None if route is None else {rule.keys for rule in route.rules}
        self._transitions = [
            (index, transition)
            for index, transition in enumerate(equations.system.transitions)
            if equations.infecting[index] and (rules is None or transition.rule.keys in rules)
        ]
        # A rule of the infected may ask whether anybody is.
        barely = equations.disease_free + 1e-12 / equations.population * self.infected
        rows = np.flatnonzero(self.infected)
        self._v = -equations.transfer_matrix(barely, 1.0 * ~equations.infecting)[rows][:, rows]
        self._new = functools.partial(self.infections, healthy=equations.disease_free)
        self._spontaneous = self._new(equations.disease_free)
        self._last: _Eigenpair | None = None

    def infections(self, shares: Reals, healthy: Reals) -> Reals:
        """Return the new infections among the `healthy`, at the rates that some shares give."""
        system, rates = self.equations.system, self.equations.rates(shares)
        arrivals = np.zeros(system.shape)
        for index, transition in self._transitions:
            moved = rates[index] * healthy.reshape(system.shape)[:, transition.origin]
            if transition.class_change is not None:
                moved = transition.class_change.T @ moved
            arrivals[:, transition.target] += moved
        return np.asarray((arrivals * self._weights).ravel()[self.infected])

    def _infections_from(self, cases: Reals) -> Reals:
        """Return F times a vector, whose parts above and below 0 go through the rules apart."""
        product = np.zeros(len(cases))
        for sign in (1, -1):
            if total := (part := np.maximum(sign * cases, 0)).sum():
                size, direction = 1e-5 / self.equations.population, np.zeros(len(self.infected))
                direction[self.infected] = part / total * size
                change = directional_derivative(
                    self._new, self.equations.disease_free, self._spontaneous, direction
                )
                product += sign * total / size * change
        return product

    @functools.cached_property
    def _f(self) -> Reals:
        """F, written out."""
        return np.array([self._infections_from(unit) for unit in np.eye(self.infected.sum())]).T

    def _factorised_v(self, leak: float) -> Any:
        """Return the LU factors of V, with each state left a little faster so that they exist."""
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        extra = leak * max(abs(self._v).max(), 1e-6) * eye_array(self._v.shape[0])
        return splu(csc_array(self._v + extra))

    def _radius(self, leak: float) -> float:
        """Return the spectral radius of F V^-1, with a leak from every infected compartment."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        factors, size = self._factorised_v(leak), self._v.shape[0]
        if size <= _MAX_IN_MATRIX:
            matrix = factors.solve(self._f)
            is_finite = np.isfinite(matrix).all()
            return float(np.abs(np.linalg.eigvals(matrix)).max()) if is_finite else math.nan

        def apply(cases: Reals) -> Reals:
            return np.asarray(self._infections_from(factors.solve(cases.ravel())))

        first = apply(np.ones(size))
        if not np.isfinite(first).all() or not apply(first).any():
            return float(first.sum() * 0)
        operator = LinearOperator((size, size), apply, dtype=np.float64)
        try:
            values = eigs(operator, 1, which="LR", v0=first, tol=1e-9, maxiter=300)[0]
        except ArpackError:
            return math.nan
        return float(values[0].real)

    def radius_among(self, shares: Reals, cases: float) -> float:
        """Return the spectral radius among those who are healthy in some shares.

        F is the effect of so many `cases`. Its rows are scaled to what the rules give with all the
        infected that there are, as a rule may saturate, or follow the totals.
        """
        few, healthy = cases / self.equations.population, np.where(self.infected, 0, shares)
        spontaneous = self.infections(healthy * (1 - few), shares)

        def caused(infected: Reals) -> Reals:
            state = healthy * (1 - few)
            state[self.infected] = infected
            excess = np.maximum(self.infections(state, shares) - spontaneous, 0)
            return np.asarray(excess / infected.sum())

        case_mix = self._mix_of_cases(shares)
        linear = caused(few * case_mix)
        actual = caused(max(shares[self.infected].sum(), few) * case_mix)
        rows = actual / np.where(linear > 0, linear, np.inf)
        if not np.isfinite(rows).all():
            return math.nan
        if len(case_mix) <= _MAX_IN_MATRIX:
            columns = np.array([caused(few * unit) for unit in np.eye(len(case_mix))]).T
            matrix = np.nan_to_num(self._v_factors.solve(rows[:, None] * columns))
            return float(np.abs(np.linalg.eigvals(matrix)).max())
        if self.equations.system.pools.class_layers and actual.any():
            return self._radius_of_places(rows, lambda mix: caused(few * mix))
        # Power iteration. Half steps keep it from swinging between hosts and vectors.
        radius, new = 0.0, actual
        for _ in range(_MAX_ITERATIONS if actual.any() else 0):
            stays = np.maximum(self._v_factors.solve(new := new / new.sum()), 0)
            following = rows * caused(few * stays / stays.sum()) * stays.sum()
            before, radius = radius, float(following.sum())
            if math.isclose(before, radius, rel_tol=1e-5) or not radius:
                break
            new = new + following / radius
        return radius

    def _radius_of_places(self, rows: Reals, caused: Callable[[Reals], Reals]) -> float:
        """Return that radius by Arnoldi's iteration, as the power method is slow to find it.

        Each place has an eigenvalue of its own. The radius moves by no greater a share than the
        rows do, so it is kept while those stay nearly as they were.
        """
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        even = np.full(len(rows), 1 / len(rows))
        base = caused(even)
        sums, is_target = rows * base, rows * base > 0
        if self._last and np.allclose(sums, self._last.sums, _PLACES_TOLERANCE, 0):
            return self._last.radius

        def apply(new: Reals) -> Reals:
            """The rules take no negative cases, so these are added to an even spread."""
            cases = np.zeros(len(rows))
            cases[is_target] = new.ravel()
            stays = self._v_factors.solve(cases)
            size = np.abs(stays).max() * len(rows)
            total = (mix := even + stays / size).sum()
            return np.asarray((rows * (caused(mix / total) * total - base) * size)[is_target])

        if (count := int(np.count_nonzero(is_target))) <= _MAX_IN_MATRIX:
            return float(np.abs(np.linalg.eigvals(np.array([*map(apply, np.eye(count))]))).max())
        start = sums[is_target] / sums.max() + (self._last.vector[is_target] if self._last else 0)
        operator = LinearOperator((count, count), apply, dtype=np.float64)
        try:
            values, vectors = eigs(operator, 1, which="LR", v0=start, ncv=12, tol=_PLACES_TOLERANCE)
        except ArpackError:
            return math.nan
        vector = np.zeros(len(rows))
        vector[is_target] = 100 * np.abs(vectors[:, 0]) / np.abs(vectors).max()
        self._last = _Eigenpair(sums, float(values[0].real), vector)
        return self._last.radius

    def _mix_of_cases(self, shares: Reals) -> Reals:
        """Return the infected as shares, with a few in each state, as all may still be latent."""
        infected = shares[self.infected].reshape(self.equations.system.shape[0], -1)
        by_class = (infected if infected.any() else self.equations.counts(shares)).sum(axis=1)
        infected = infected + 1e-6 * by_class[:, None]
        return np.asarray(infected.ravel() / infected.sum())

    @functools.cached_property
    def _v_factors(self) -> Any:
        return self._factorised_v(1e-13 * self._is_endless)

    @functools.cached_property
    def _is_endless(self) -> bool:
        """Tell whether some infected compartment is never left."""
        times = self._factorised_v(1e-14).solve(np.ones(self._v.shape[0]))
        return bool(times.max() * max(abs(self._v).max(), 1e-6) > 1e11)

    @functools.cached_property
    def r0(self) -> float:
        """The spectral radius: infinite if a case that infects never recovers."""
        if not np.isfinite(self._v.data).all():
            return math.nan
        tight = self._radius(1e-13 * self._is_endless)
        # If the number hangs on how slowly a state would be left, it is infinite.
        is_infinite = tight > 0 and self._is_endless and tight > 5 * self._radius(1e-10)
        return math.inf if is_infinite else tight


def ode_r0(equations: AutonomousSystem, route: Route | None = None) -> float:
    """Return R0 for all new infections, or for those of one route."""
    return NextGeneration(equations, route).r0
