"""The R0 of the differential equations, by the next-generation matrix F V^-1.

The method is that of van den Driessche and Watmough (2002).
"""

import functools
import math
from typing import Any

import numpy as np

from epicell._analysis.reproduction.background import Way
from epicell._analysis.steady import Steady, slope
from epicell._engines.equations.values import Reals

_MOST_IN_MATRIX = 100
"""Past this many infected compartments the matrix is only applied, and never written out."""
_MOST_ITERATIONS = 40


class NextGeneration:
    """Vectors have the infected compartments. With a `way`, only its infections count."""

    def __init__(self, steady: Steady, way: Way | None = None) -> None:
        self.steady, self.ill = steady, steady.is_infected
        rules = None if way is None else {rule.keys for rule in way.rules}
        self._channels = [
            (c, channel)
            for c, channel in enumerate(steady.system.channels)
            if steady.infecting[c] and (rules is None or channel.rule.keys in rules)
        ]
        # A rule of the infected may ask whether anybody is.
        barely = steady.disease_free + 1e-12 / steady.population * self.ill
        rows = np.flatnonzero(self.ill)
        self._onward = -steady.transfers(barely, 1.0 * ~steady.infecting)[rows][:, rows]
        self._new = functools.partial(self.infections, healthy=steady.disease_free)
        self._spontaneous = self._new(steady.disease_free)

    def infections(self, shares: Reals, healthy: Reals) -> Reals:
        """Return the new infections among the `healthy`, at the rates that some shares give."""
        system, rates = self.steady.system, self.steady.rates(shares)
        arrivals = np.zeros(system.shape)
        for c, channel in self._channels:
            moved = rates[c] * healthy.reshape(system.shape)[:, channel.origin]
            arrivals[:, channel.target] += moved if channel.mix is None else channel.mix.T @ moved
        return np.asarray(arrivals.ravel()[self.ill])

    def _infections_from(self, cases: Reals) -> Reals:
        """Return F times a vector, whose parts above and below 0 go through the rules apart."""
        found = np.zeros(len(cases))
        for sign in (1, -1):
            if total := (part := np.maximum(sign * cases, 0)).sum():
                size, nudge = 1e-5 / self.steady.population, np.zeros(len(self.ill))
                nudge[self.ill] = part / total * size
                change = slope(self._new, self.steady.disease_free, self._spontaneous, nudge)
                found += sign * total / size * change
        return found

    @functools.cached_property
    def _f(self) -> Reals:
        return np.array([self._infections_from(unit) for unit in np.eye(self.ill.sum())]).T

    def _stays(self, leak: float) -> Any:
        """Return the factors of V, with each state left a little faster so that it has them."""
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        extra = leak * max(abs(self._onward).max(), 1e-6) * eye_array(self._onward.shape[0])
        return splu(csc_array(self._onward + extra))

    def _radius(self, leak: float) -> float:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        stays, size = self._stays(leak), self._onward.shape[0]
        if size <= _MOST_IN_MATRIX:
            matrix = stays.solve(self._f)
            is_finite = np.isfinite(matrix).all()
            return float(np.abs(np.linalg.eigvals(matrix)).max()) if is_finite else math.nan

        def apply(cases: Reals) -> Reals:
            return np.asarray(self._infections_from(stays.solve(cases.ravel())))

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
        few, healthy = cases / self.steady.population, np.where(self.ill, 0, shares)
        spontaneous = self.infections(healthy * (1 - few), shares)

        def caused(ill: Reals) -> Reals:
            state = healthy * (1 - few)
            state[self.ill] = ill
            more = np.maximum(self.infections(state, shares) - spontaneous, 0)
            return np.asarray(more / ill.sum())

        mix = self._mix_of_cases(shares)
        linear, actual = caused(few * mix), caused(max(shares[self.ill].sum(), few) * mix)
        rows = actual / np.where(linear > 0, linear, np.inf)
        if not np.isfinite(rows).all():
            return math.nan
        if len(mix) <= _MOST_IN_MATRIX:
            columns = np.array([caused(few * unit) for unit in np.eye(len(mix))]).T
            matrix = np.nan_to_num(self._usual_stays.solve(rows[:, None] * columns))
            return float(np.abs(np.linalg.eigvals(matrix)).max())
        # Power iteration. Half steps keep it from swinging between hosts and vectors.
        radius, new = 0.0, actual
        for _ in range(_MOST_ITERATIONS if actual.any() else 0):
            stays = np.maximum(self._usual_stays.solve(new := new / new.sum()), 0)
            following = rows * caused(few * stays / stays.sum()) * stays.sum()
            before, radius = radius, float(following.sum())
            if math.isclose(before, radius, rel_tol=1e-5) or not radius:
                break
            new = new + following / radius
        return radius

    def _mix_of_cases(self, shares: Reals) -> Reals:
        """Return the infected as shares, with a few in each state, as all may still be latent."""
        ill = shares[self.ill].reshape(self.steady.system.shape[0], -1)
        by_class = ill.sum(axis=1) if ill.any() else self.steady.cells(shares).sum(axis=1)
        ill = ill + 1e-6 * by_class[:, None]
        return np.asarray(ill.ravel() / ill.sum())

    @functools.cached_property
    def _usual_stays(self) -> Any:
        return self._stays(1e-13 * self._is_endless)

    @functools.cached_property
    def _is_endless(self) -> bool:
        """Tell whether some infected compartment is never left."""
        times = self._stays(1e-14).solve(np.ones(self._onward.shape[0]))
        return bool(times.max() * max(abs(self._onward).max(), 1e-6) > 1e11)

    @functools.cached_property
    def r0(self) -> float:
        if not np.isfinite(self._onward.data).all():
            return math.nan
        tight = self._radius(1e-13 * self._is_endless)
        # If the number hangs on how slowly a state would be left, it is infinite.
        is_infinite = tight > 0 and self._is_endless and tight > 5 * self._radius(1e-10)
        return math.inf if is_infinite else tight


def ode_r0(steady: Steady, way: Way | None = None) -> float:
    """Return R0 for all new infections, or for those of one way."""
    return NextGeneration(steady, way).r0
