"""Find the equations' equilibria from many starts, and judge their stability."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epicell._analysis.steady import Steady
from epicell._engines.equations.remarks import Remark, remarks
from epicell._engines.equations.strata import ClassLimits
from epicell._engines.equations.values import Reals
from epicell._model.tree import Needs
from epicell._space.space import Space

_STARTS = 90
_MOST_COMPARTMENTS = 600
"""Each step of a search works out a full Jacobian."""
_DETAIL = 32
_ZERO = 1e-10
_FLAT = 1e-8


@dataclass(frozen=True)
class Equilibrium:
    """`shares` is by compartment. One that is not `isolated` stands for a continuum."""

    shares: Reals
    eigenvalues: Sequence[complex]
    stable: bool
    isolated: bool


class Search:
    """Works within the totals that no rule changes, so one compartment of each is left out."""

    def __init__(self, steady: Steady) -> None:
        from scipy.sparse.csgraph import connected_components

        self.steady, (classes, states) = steady, steady.system.shape
        joined = np.zeros((classes, states, classes, states), np.bool_)
        for channel in steady.system.channels:
            joined[:, channel.origin, :, channel.target] |= (
                np.eye(classes) if channel.mix is None else channel.mix.toarray()
            ) > 0
        for _, mix in steady.system.updates:
            joined |= (mix.toarray()[:, None, :, None] * np.eye(states)[None, :, None, :]) > 0
        self.part = connected_components(joined.reshape(classes * states, -1), directed=False)[1]
        self.totals = np.bincount(self.part, steady.first)
        leaders = np.unique(self.part, return_index=True)[1]
        self.free = np.setdiff1d(np.flatnonzero(self.totals[self.part] > 0), leaders)
        identity = np.eye(len(self.part))
        self.basis = identity[:, self.free] - identity[:, leaders[self.part[self.free]]]
        self.origin = identity[:, leaders] @ self.totals

    def everything(self, starts: int, hints: Sequence[Reals] = ()) -> list[Equilibrium]:
        """Return the equilibria, the least infected first. `hints` are places to look."""
        steady = self.steady
        ill = self._scaled(np.where(steady.is_infected, 1, 0.01))
        every = np.ones(len(steady.infecting))
        ends = [] if hints else [steady.settle(start, every) for start in (steady.first, ill)]
        landmarks = [steady.disease_free, *ends[:1]]
        found: list[Equilibrium] = []
        flat: list[tuple[int, Equilibrium]] = []
        for k, start in enumerate([*landmarks, *ends[1:], *hints, *self._starts(starts)]):
            shares = self._root(start)
            if shares is None or any(np.allclose(shares, e.shares, 1e-6, _ZERO) for e in found):
                continue
            if (equilibrium := self._judge(shares)).isolated:
                found.append(equilibrium)
            elif not any(np.allclose(shares, e.shares, 0, 1e-4) for _, e in flat):
                flat.append((k, equilibrium))
        kinds: set[bytes] = set()
        for k, equilibrium in flat:
            kind = (equilibrium.shares[steady.is_infected] > 0).tobytes()
            if k < len(landmarks) or kind not in kinds:
                found.append(replace(equilibrium, isolated=len(flat) == 1))
            kinds.add(kind)
        return sorted(
            found, key=lambda e: (round(e.shares[steady.is_infected].sum(), 12), -e.shares[0])
        )

    def _scaled(self, weights: Reals) -> Reals:
        weights = weights + 1e-300
        return np.asarray(
            weights / np.bincount(self.part, weights)[self.part] * self.totals[self.part]
        )

    def _starts(self, count: int) -> Iterator[Reals]:
        """Yield corners, then points spread evenly, near the edges and on the faces."""
        luck, (classes, states) = np.random.default_rng(0), self.steady.system.shape
        for corner in np.eye(states):
            yield self._scaled(np.tile(corner, classes))
        for k in range(count):
            weights = (
                luck.exponential(size=states) if k % 3 == 0 else 10 ** luck.uniform(-5, 0, states)
            )
            weights *= luck.random(states) > 0.4 * (k % 3 == 2)
            yield self._scaled(np.tile(weights, classes) * luck.uniform(0.5, 1.5, classes * states))

    def _jacobian(self, shares: Reals) -> Reals:
        return np.asarray((self.steady.slopes(self.steady.drift, shares) @ self.basis)[self.free])

    def _root(self, start: Reals) -> Reals | None:
        from scipy.optimize import root

        def shares_of(free: Reals) -> Reals:
            return np.asarray(self.origin + self.basis @ free)

        def residual(free: Reals) -> Reals:
            return self.steady.drift(shares_of(free))[self.free]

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
            through = np.abs(
                self.steady.rates(shares)
                * shares.reshape(self.steady.system.shape).T[self.steady.system.origins]
            )
            return (
                shares if np.abs(self.steady.drift(shares)).max() <= 1e-9 * through.sum() else None
            )

    def _judge(self, shares: Reals) -> Equilibrium:
        jacobian = np.nan_to_num(self._jacobian(shares))
        values = np.linalg.eigvals(jacobian).astype(np.complex128)
        least = _FLAT * np.abs(jacobian).max(initial=0)
        values = np.where(np.abs(values.real) > least, values.real, 0) + 1j * np.where(
            np.abs(values.imag) > least, values.imag, 0
        )
        isolated = bool(values.all())
        if self.steady.system.is_continuous:
            growth = values.real
        else:
            growth, values = np.abs(1 + values) - 1, 1 + values
        order = np.lexsort((-values.imag, -growth))
        return Equilibrium(shares, values[order].tolist(), bool((growth < 0).all()), isolated)


def _steady(space: Space, engine: str) -> Steady:
    most = max(_DETAIL, _MOST_COMPARTMENTS // len(space.definition.states))
    steady = Steady(space, engine, ClassLimits(most, _DETAIL))
    steady.system.require_whole()
    return steady


def find_equilibria(space: Space, engine: str) -> tuple[list[Equilibrium], list[Remark]]:
    """Return a model's equilibria, and what was approximated."""
    steady = _steady(space, engine)
    found = Search(steady).everything(_STARTS if len(steady.first) < 20 else _STARTS // 3)
    is_timed = any(node.needs & Needs.TIME for node in space.definition.trees())
    return found, remarks(steady.system) + [{"key": "at_start", "names": ""}] * is_timed


def as_data(space: Space, found: Equilibrium) -> dict[str, Any]:
    """Return an equilibrium as plain data. `classes` has each class's shares of the population."""
    names = [state.name for state in space.definition.states]
    rows = found.shares.reshape(-1, len(names))
    return {
        "shares": dict(zip(names, rows.sum(axis=0).tolist(), strict=True)),
        "eigenvalues": [[value.real, value.imag] for value in found.eigenvalues],
        "stable": found.stable,
        "isolated": found.isolated,
    } | (
        {"classes": [dict(zip(names, row, strict=True)) for row in rows.tolist()]}
        if len(rows) > 1
        else {}
    )


def branches(name: str, spaces: Mapping[float, Space], engine: str) -> dict[str, Any]:
    """Return the equilibria at each value of a parameter, each search led by the one before."""
    searches = {value: Search(_steady(space, engine)) for value, space in spaces.items()}
    found: dict[float, list[Equilibrium]] = {value: [] for value in searches}
    for order, starts in ((list(searches), _STARTS // 10), (list(searches)[::-1], 0)):
        near: list[Equilibrium] = []
        for value in order:
            search = searches[value]
            hints = [e.shares for e in found[value] + near if len(e.shares) == len(search.part)]
            found[value] = near = search.everything(starts, hints)
    rows = [(value, e) for value, own in found.items() for e in own]
    states = len(next(iter(spaces.values())).definition.states)
    return {
        "branch_value": ("point", [value for value, _ in rows], {"parameter": name}),
        "branch_shares": (
            ("point", "state"),
            [e.shares.reshape(-1, states).sum(axis=0) for _, e in rows],
        ),
        "branch_stable": ("point", [int(e.stable) for _, e in rows]),
    }
