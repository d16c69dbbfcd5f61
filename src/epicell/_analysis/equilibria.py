"""Find the equations' equilibria from many starts, and judge their stability."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epicell._analysis.autonomous import AutonomousSystem
from epicell._analysis.reproduction.next_generation import ode_r0
from epicell._analysis.resting_points import endemic_state, is_free_state_isolated
from epicell._engines.compartments.approximations import Approximation, approximations_of
from epicell._engines.compartments.limits import ClassLimits
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._model.tree import Needs
from epicell._space.arrays import Reals
from epicell._space.space import Space

_STARTS = 90
"""The random starts of a search in a small system."""
_MAX_COMPARTMENTS = 600
"""Each step of a search works out a full Jacobian."""
_EXACT_CLASSES = 32
"""Past so many classes, what can be averaged is."""
_ZERO = 1e-10
"""A smaller share of the population counts as none."""
_ASTRAY = 1e9
"""A search that reaches such a share, or NaN, is lost. No neighbourhood can be listed there."""
_FLAT = 1e-8
"""An eigenvalue that is a smaller share of the Jacobian's largest entry counts as 0."""


@dataclass(frozen=True)
class Equilibrium:
    """`shares` is by compartment. One that is not `isolated` stands for a continuum.

    A large system has no eigenvalues. Then `stable` is None if it is not known, and `grows` says
    whether a disturbance is known to.
    """

    shares: Reals
    eigenvalues: Sequence[complex]
    stable: bool | None
    isolated: bool
    grows: bool = False


class EquilibriumSearch:
    """A search for equilibria, by root-finding from many starts.

    Compartments that transitions join form a `component`, whose total never changes. Left in, each
    total would give the Jacobian an eigenvalue of 0. So one compartment of each is left out, and
    the shares are `origin + basis @ x`, where x has those that are `free`.
    """

    def __init__(self, equations: AutonomousSystem) -> None:
        from scipy.sparse.csgraph import connected_components

        self.equations, self._system = equations, equations.system
        classes, states = self._system.shape
        joined = np.zeros((classes, states, classes, states), np.bool_)
        changes = [(t.origin, t.target, t.class_change) for t in self._system.transitions]
        changes += [(s, s, change) for _, change in self._system.updates for s in range(states)]
        for origin, target, change in changes:
            between_classes = np.eye(classes) if change is None else change.toarray()
            joined[:, origin, :, target] |= between_classes > 0
        graph = joined.reshape(classes * states, -1)
        self.component = connected_components(graph, directed=False)[1]
        self.totals = np.bincount(self.component, equations.initial)
        leaders = np.unique(self.component, return_index=True)[1]
        self.free = np.setdiff1d(np.flatnonzero(self.totals[self.component] > 0), leaders)
        identity = np.eye(len(self.component))
        self.basis = identity[:, self.free] - identity[:, leaders[self.component[self.free]]]
        self.origin = identity[:, leaders] @ self.totals

    def find_all(self, starts: int, hints: Sequence[Reals] = ()) -> list[Equilibrium]:
        """Return the equilibria, the least infected first. `hints` are places to look.

        Of a continuum, one is kept for each set of infected compartments that are not empty.
        """
        equations = self.equations
        mostly_infected = self._scaled(np.where(equations.is_infected, 1, 0.01))
        every = np.ones(len(equations.infecting))
        origins = () if hints else (equations.initial, mostly_infected)
        ends = [equations.steady_state(origin, every) for origin in origins]
        landmarks = [equations.disease_free, *ends[:1]]
        equilibria: list[Equilibrium] = []
        degenerate: list[tuple[int, Equilibrium]] = []
        for k, start in enumerate([*landmarks, *ends[1:], *hints, *self._starts(starts)]):
            shares = self._root(start)
            known = (equilibrium.shares for equilibrium in equilibria)
            if shares is None or any(np.allclose(shares, other, 1e-6, _ZERO) for other in known):
                continue
            if (equilibrium := self._with_stability(shares)).isolated:
                equilibria.append(equilibrium)
            elif not any(np.allclose(shares, e.shares, 0, 1e-4) for _, e in degenerate):
                degenerate.append((k, equilibrium))
        kinds: set[bytes] = set()
        for k, equilibrium in degenerate:
            kind = (equilibrium.shares[equations.is_infected] > 0).tobytes()
            if k < len(landmarks) or kind not in kinds:
                equilibria.append(replace(equilibrium, isolated=len(degenerate) == 1))
            kinds.add(kind)
        infected = equations.is_infected
        return sorted(equilibria, key=lambda e: (round(e.shares[infected].sum(), 12), -e.shares[0]))

    def _scaled(self, weights: Reals) -> Reals:
        """Return shares in proportion to some weights, which give each component its total."""
        weights = weights + 1e-300
        sums = np.bincount(self.component, weights)
        return np.asarray(weights / sums[self.component] * self.totals[self.component])

    def _starts(self, count: int) -> Iterator[Reals]:
        """Yield corners, then points spread evenly, near the edges and on the faces."""
        generator, (classes, states) = np.random.default_rng(0), self._system.shape
        for corner in np.eye(states):
            yield self._scaled(np.tile(corner, classes))
        for k in range(count):
            if k % 3 == 0:
                weights = generator.exponential(size=states)
            else:
                weights = 10 ** generator.uniform(-5, 0, states)
            weights *= generator.random(states) > 0.4 * (k % 3 == 2)
            jitter = generator.uniform(0.5, 1.5, classes * states)
            yield self._scaled(np.tile(weights, classes) * jitter)

    def _jacobian(self, shares: Reals) -> Reals:
        """Return the Jacobian in the free compartments."""
        jacobian = self.equations.jacobian(self.equations.drift, shares)
        return np.asarray((jacobian @ self.basis)[self.free])

    def _root(self, start: Reals) -> Reals | None:
        """Return the equilibrium that Powell's hybrid method finds from a start, if it is valid."""
        from scipy.optimize import root

        def shares_of(free: Reals) -> Reals:
            return np.asarray(self.origin + self.basis @ free)

        def residual(free: Reals) -> Reals:
            if not (np.abs(free) < _ASTRAY).all():
                return np.full_like(free, np.nan)
            return self.equations.drift(shares_of(free))[self.free]

        with np.errstate(all="ignore"):
            free = start[self.free]
            if residual(free).any():
                limits: Any = {"xtol": 1e-13, "maxfev": 60 * (len(free) + 1)}
                free = root(residual, free, options=limits).x
            shares = shares_of(free)
            if not shares.min() > -1e-7:
                return None
            shares = self._scaled(np.where(shares > _ZERO, shares, 0)) * (shares > _ZERO)
            # What is left must be rounding, next to what flows through each compartment.
            origins = shares.reshape(self._system.shape).T[self._system.origins]
            flow = np.abs(self.equations.rates(shares) * origins).sum()
            return shares if np.abs(self.equations.drift(shares)).max() <= 1e-9 * flow else None

    def _with_stability(self, shares: Reals) -> Equilibrium:
        """Judge an equilibrium by linearisation: by the real parts, or for a map by the moduli."""
        jacobian = np.nan_to_num(self._jacobian(shares))
        values = np.linalg.eigvals(jacobian).astype(np.complex128)
        least = _FLAT * np.abs(jacobian).max(initial=0)
        real, imaginary = (np.where(np.abs(x) > least, x, 0) for x in (values.real, values.imag))
        values = real + 1j * imaginary
        isolated = bool(values.all())
        if self.equations.system.is_continuous:
            growth = values.real
        else:
            growth, values = np.abs(1 + values) - 1, 1 + values
        order = np.lexsort((-values.imag, -growth))
        return Equilibrium(shares, values[order].tolist(), bool((growth < 0).all()), isolated)


def _autonomous(space: Space, *, is_continuous: bool) -> AutonomousSystem:
    most = max(_EXACT_CLASSES, _MAX_COMPARTMENTS // len(space.definition.states))
    limits = ClassLimits(most, _EXACT_CLASSES)
    equations = AutonomousSystem(space, is_continuous=is_continuous, limits=limits)
    equations.system.require_complete()
    return equations


def _is_large(equations: AutonomousSystem) -> bool:
    """Tell whether a layer of places and bands makes too many compartments for a Jacobian."""
    return bool(equations.system.pools.class_layers) and len(equations.initial) > _MAX_COMPARTMENTS


def _of_large_system(equations: AutonomousSystem) -> list[Equilibrium]:
    """Return the state free of disease, which R0 judges, and any endemic one."""
    grows = bool(equations.infecting.any()) and ode_r0(equations) > 1
    is_isolated = is_free_state_isolated(equations)
    is_driven = (equations.rates(equations.disease_free)[equations.infecting] > 0).any()
    free = Equilibrium(equations.disease_free, [], is_isolated and not grows, is_isolated, grows)
    endemic = endemic_state(equations)
    return [free] * (not is_driven) + (
        [] if endemic is None else [Equilibrium(endemic, [], None, True)]
    )


def search_equilibria(
    space: Space, *, is_continuous: bool
) -> tuple[list[Equilibrium], list[Approximation]]:
    """Return a model's equilibria, and what was approximated."""
    equations = _autonomous(space, is_continuous=is_continuous)
    starts = _STARTS if len(equations.initial) < 20 else _STARTS // 3
    is_large = _is_large(equations)
    equilibria = (
        _of_large_system(equations) if is_large else EquilibriumSearch(equations).find_all(starts)
    )
    approximations = approximations_of(equations.system)
    approximations += [{"key": "no_jacobian", "names": ""}] * is_large
    if any(node.needs & Needs.TIME for node in space.definition.trees()):
        approximations.append({"key": "at_start", "names": ""})
    return equilibria, approximations


def equilibrium_data(space: Space, equilibrium: Equilibrium) -> dict[str, Any]:
    """Return an equilibrium as plain data. `classes` has each class's shares of the population."""
    names = [state.name for state in space.definition.states]
    rows = equilibrium.shares.reshape(-1, len(names))
    data: dict[str, Any] = {
        "shares": dict(zip(names, rows.sum(axis=0).tolist(), strict=True)),
        "eigenvalues": [[value.real, value.imag] for value in equilibrium.eigenvalues],
        "stable": equilibrium.stable,
        "isolated": equilibrium.isolated,
    }
    if equilibrium.grows:
        data["grows"] = True
    if len(rows) > 1:
        data["classes"] = [dict(zip(names, row, strict=True)) for row in rows.tolist()]
    return data


def bifurcation(name: str, spaces: Mapping[float, Space], *, is_continuous: bool) -> dict[str, Any]:
    """Return the equilibria at each value of a parameter, as the variables of a dataset.

    This is natural-parameter continuation: each search starts from the equilibria of the value
    before. It goes up the values and then down, so that both sides of a fold are found.
    """
    searches = {}
    for value, space in spaces.items():
        if _is_large(equations := _autonomous(space, is_continuous=is_continuous)):
            raise InputError(Message("cohorts.no-branches", option("vary"), most=_MAX_COMPARTMENTS))
        searches[value] = EquilibriumSearch(equations)
    by_value: dict[float, list[Equilibrium]] = {value: [] for value in searches}
    for order, starts in ((list(searches), _STARTS // 10), (list(searches)[::-1], 0)):
        near: list[Equilibrium] = []
        for value in order:
            search, candidates = searches[value], by_value[value] + near
            hints = [e.shares for e in candidates if len(e.shares) == len(search.component)]
            by_value[value] = near = search.find_all(starts, hints)
    rows = [(value, e) for value, equilibria in by_value.items() for e in equilibria]
    states = len(next(iter(spaces.values())).definition.states)
    shares = [e.shares.reshape(-1, states).sum(axis=0) for _, e in rows]
    return {
        "branch_value": ("point", [value for value, _ in rows], {"parameter": name}),
        "branch_shares": (("point", "state"), shares),
        "branch_stable": ("point", [int(bool(e.stable)) for _, e in rows]),
    }
