"""Advance a compartment system deterministically: by its ODEs, or by its mean-field map."""

import copy
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from epicell._engines.compartments.approximations import (
    Approximation,
    approximations_of,
    unseeded_groups,
)
from epicell._engines.compartments.schedule import over_times
from epicell._engines.compartments.system import CompartmentSystem
from epicell._engines.equations.interventions import Interventions
from epicell._errors import InputError
from epicell._inputs.memory import require_memory
from epicell._messages import Message, option
from epicell._model import tree
from epicell._results.outcome import Outcome
from epicell._results.recorders.counts_by import split_arrays
from epicell._space.arrays import Reals

_MAX_TRIES = 5000
"""The steps that an adaptive solver may take within one step of the model."""
_MAX_EXPLICIT_TRIES = 100
"""An explicit solver that needs more than these has met stiff equations."""
_MAX_DENSE = 1000
"""The compartments up to which a full Jacobian, which only stiff equations need, is affordable."""
_MAX_TIGHT = 10_000
"""Past so many compartments, places and bands are solved to the engine's stated tolerance only."""
_FALLBACK_SUBSTEPS = 50
"""Euler's steps in each step of the model, for equations that are not smooth."""
_JUST_BEFORE = 1e-7
"""As a share of a step. Its very end may already belong to the next entry of a table in time."""
_MAX_SOLVER_STEPS = 50_000_000

Derivative = Callable[[float, Reals], Reals]


def _euler(derivative: Derivative, time: float, y: Reals, _: float) -> Reals:
    """Return the slope over one step of the forward Euler method."""
    return derivative(time, y)


def _runge_kutta(derivative: Derivative, time: float, y: Reals, h: float) -> Reals:
    """Return the slope over one step of the classical Runge–Kutta method of order 4."""
    k1 = derivative(time, y)
    k2 = derivative(time + h / 2, y + h / 2 * k1)
    k3 = derivative(time + h / 2, y + h / 2 * k2)
    k4 = derivative(time + h * (1 - _JUST_BEFORE), y + h * k3)
    return (k1 + 2 * (k2 + k3) + k4) / 6


_FIXED_STEP_METHODS = {"euler": _euler, "rk4": _runge_kutta}


class _NotSmooth(Exception):
    """The adaptive solver makes no headway, as where a condition keeps switching."""


class Solution:
    """The expected course of a compartment system, worked out as far as `step`.

    `counts` is by time, level and state. A level is a class if `by_class`, and otherwise a value
    of the system's attribute `by`, or the whole population. `flows` is by time, value of `by` and
    pair of states. In continuous time, `method` is "auto" for an adaptive solver, or "euler" or
    "rk4" for fixed steps of `solver_step`.

    The solvers' vector, y, has the counts and then the running total of each flow.
    """

    def __init__(
        self,
        system: CompartmentSystem,
        method: str = "auto",
        solver_step: float | None = None,
        *,
        by_class: bool = False,
    ) -> None:
        system.require_complete()
        self.system, self._clock = system, system.definition.clock
        self._size, self._initial = math.prod(system.shape), system.initial_counts()
        keys: Any = system.strata.values[0] if system.by else np.zeros(system.shape[0])
        self._level_keys, self._level = np.unique(keys, return_inverse=True)
        if system.by:
            columns = system.shape[1] + len(system.definition.transitions)
            levels, level_bytes = len(self._level_keys), 8 * (self._clock.steps + 1) * columns
            subject = Message("recorders.split", option("by"), name=system.by, levels=levels)
            require_memory(3 * levels * level_bytes, subject, Message("recorders.split-less"))
        self._by_class = by_class
        pairs = system.definition.transitions
        self._pair_of_transition = np.array(
            [[(t.origin, t.target) == pair for t in system.transitions] for pair in pairs], float
        ).reshape(len(pairs), len(system.transitions))
        self._discontinuities = _discontinuities(system)
        # Where nothing else changes, a solver's long step could pass over a change in time.
        is_timed = bool(tree.find(tree.Time, *system.definition.trees()))
        self._max_step = self._clock.step if is_timed else math.inf
        self._has_fallen_back = False
        self._start(method, solver_step or self._clock.step)

    def _start(self, method: str, solver_step: float) -> None:
        """Go to time 0, with a method."""
        self._method, self._substeps = method, math.ceil(self._clock.step / solver_step - 1e-9)
        self._is_adaptive = method not in _FIXED_STEP_METHODS
        if self._substeps * self._clock.steps > _MAX_SOLVER_STEPS and not self._is_adaptive:
            place = option("solver_step")
            error = Message("equations.solver-step-too-short", place, solver_step=solver_step)
            raise InputError(error)
        self.step, times = 0, self._clock.steps + 1
        first = self._initial if self._by_class else self._by_level(self._initial)
        self.counts = np.zeros((times, *first.shape))
        self.flows = np.zeros((times, len(self._level_keys), len(self._pair_of_transition)))
        self.counts[0] = first
        self._y = np.concatenate([self._initial.ravel(), self.flows[0].ravel()])
        self._interventions, self._horizon = Interventions(self.system), math.inf
        self._solver: Any = None
        self._interpolant: Any = None
        """That of the solver's last step, which may span several of the model's."""
        self._solver_origin: tuple[int, float, Reals] | None = None
        """Which of `_solvers` is in use, and the time and the vector at which it started."""

    def _by_level(self, values: Reals) -> Reals:
        """Sum the rows of the classes by their value of `by`."""
        if (levels := len(self._level_keys)) == 1 or not values.size:
            return np.tile(values.sum(axis=0), (levels, 1))
        return np.column_stack([np.bincount(self._level, column, levels) for column in values.T])

    def advance(self, step: int | None = None) -> Self:
        """Go on to a step, by default the last. Where it pauses makes no difference.

        Equations that prove not to be smooth are solved anew from time 0, by Euler's method.
        """
        while self.step < (self._clock.steps if step is None else step):
            try:
                self._take_step()
            except _NotSmooth:
                self._has_fallen_back = True
                self._start("euler", self._clock.step / _FALLBACK_SUBSTEPS)
        return self

    def copy(self) -> Self:
        """Return an independent solution that goes on exactly as this one would."""
        other = copy.copy(self)
        other.counts, other.flows, other._y = self.counts.copy(), self.flows.copy(), self._y.copy()
        # SciPy's solvers cannot be copied, so the copy's retraces this one's steps.
        other._interventions, other._solver = self._interventions.copy(), None
        return other

    def outcome(self) -> Outcome:
        """Return the solution as one run, of real counts and flows."""
        outcome = Outcome(self.counts.sum(axis=1)[None], self.flows.sum(axis=1)[None])
        if by := self.system.by:
            by_level = (np.moveaxis(array, 1, 0)[:, None] for array in (self.counts, self.flows))
            outcome |= split_arrays(self.system.space.cells, by, self._level_keys, *by_level)
        return outcome

    def approximations(self) -> list[Approximation]:
        """Return what has been approximated so far."""
        fallback = {"key": "rough", "names": f"{self._clock.step / _FALLBACK_SUBSTEPS:g}"}
        return [
            *unseeded_groups(self.system, self._initial),
            *approximations_of(self.system),
            *[fallback] * self._has_fallen_back,
        ]

    def _take_step(self) -> None:
        """Apply the interventions, check the rates, and move on by one step of the model."""
        system, size, time = self.system, self._size, float(self._clock.times[self.step])
        counts, flows_before = self._y[:size].reshape(system.shape), self._y[size:].copy()
        moved = np.zeros((len(counts), self.flows.shape[2]))
        if self._interventions.apply(counts, time, moved):
            self._solver = self._solver_origin = None
        in_force = self._interventions.in_force
        rates = system.rates(np.maximum(counts, 0), time, in_force, checked=True)
        if not system.is_continuous:
            y = self._y + self._change(counts, rates, time, in_force)
        else:
            y = self._adaptive_step() if self._is_adaptive else self._fixed_steps(time)
        self._y, self.step = y, self.step + 1
        counts = np.maximum(y[:size], 0).reshape(system.shape)
        self.counts[self.step] = counts if self._by_class else self._by_level(counts)
        by_rules = np.maximum(y[size:] - flows_before, 0).reshape(self.flows.shape[1:])
        self.flows[self.step] = self._by_level(moved) + by_rules

    def _with_rates(self, time: float, y: Reals) -> tuple[Reals, Reals, float, list[float]]:
        """Return the counts, their rates, the time and the interventions in force."""
        counts, in_force = y[: self._size].reshape(self.system.shape), self._interventions.in_force
        time = min(time, self._horizon - _JUST_BEFORE * self._clock.step)
        clipped = np.maximum(counts, 0) if self._is_adaptive else counts
        return counts, self.system.rates(clipped, time, in_force), time, in_force

    def _derivative(self, time: float, y: Reals) -> Reals:
        return self._change(*self._with_rates(time, y))

    def _change(self, counts: Reals, rates: Reals, time: float, in_force: list[float]) -> Reals:
        """Return the derivative of y, or its change in a step if time is not continuous."""
        change, flows = self.system.mean_change(counts, rates, time, in_force)
        by_pair = self._by_level(flows.T) @ self._pair_of_transition.T
        return np.concatenate([change.ravel(), by_pair.ravel()])

    def _jacobian(self, time: float, y: Reals) -> Any:
        """Return the part that makes equations stiff. The solver's error control does the rest."""
        matrix: Any = self.system.transfer_matrix(*self._with_rates(time, y))
        matrix.resize(len(y), len(y))
        return matrix

    def _solvers(self) -> list[tuple[Any, float, int]]:
        """Return the solvers to try in turn, each with its absolute tolerance and its tries.

        LSODA (Petzold, 1983) switches between stiff and non-stiff methods by itself. Its full
        Jacobian is too large for many classes, and its rounding could carry the disease to a patch
        that it cannot reach. Those get Dormand and Prince's method of order 8, or else backward
        differentiation formulas.

        The tolerances are tiny so that counts stay accurate in deep troughs, from which a second
        wave can grow. A jump within a step can need a looser one.
        """
        from scipy.integrate import BDF, DOP853, LSODA

        if self._size <= _MAX_DENSE and self.system.patches.count == 1:
            dense = functools.partial(LSODA, rtol=1e-10)
            return [(dense, 1e-18, _MAX_TRIES), (dense, 1e-7, _MAX_TRIES)]
        stiff = functools.partial(BDF, rtol=1e-8, jac=self._jacobian)
        is_large = self._size > _MAX_TIGHT and self.system.pools.class_layers
        explicit = functools.partial(DOP853, rtol=1e-8 if is_large else 1e-10)
        return [(explicit, 1e-18, _MAX_EXPLICIT_TRIES), (stiff, 1e-10, _MAX_TRIES // 5)]

    def _resume_solver(self) -> None:
        """Make the solver at its origin, and bring it to the present step."""
        assert self._solver_origin
        choice, time, y = self._solver_origin
        solver, tolerance, _ = self._solvers()[choice]
        atol = np.where(np.arange(len(y)) < self._size, tolerance, max(tolerance, 1e-9))
        self._solver = solver(
            self._derivative, time, y.copy(), self._horizon, atol=atol, max_step=self._max_step
        )
        while self._solver.t < self._clock.times[self.step]:
            self._solver_step()

    def _solver_step(self) -> None:
        self._interpolant = None
        try:
            with warnings.catch_warnings(action="ignore"):
                self._solver.step()
        except RuntimeError as error:
            # Older SciPy has one LSODA for the whole process, and another solution has used it.
            if type(error).__name__ != "IntegratorConcurrencyError":
                raise
            self._resume_solver()

    def _adaptive_step(self) -> Reals:
        """Return y after one step of the model. A solver runs on until the next discontinuity."""
        time, end = self._clock.times[self.step : self.step + 2]
        for choice, (_, _, tries) in enumerate(self._solvers()):
            if self._solver_origin is None or self._horizon < end:
                following = self._discontinuities[self._discontinuities > self.step][0]
                self._horizon, self._solver = self._clock.times[following], None
                self._solver_origin = choice, time, self._y.copy()
            if self._solver is None:
                self._resume_solver()
            for _ in range(tries):
                if self._solver.t >= end:
                    self._interpolant = self._interpolant or self._solver.dense_output()
                    return np.array(self._interpolant(end))
                self._solver_step()
                if self.system.was_sampled:
                    raise _NotSmooth
                if self._solver.status == "failed" or not np.isfinite(self._solver.y).all():
                    break
            self._solver_origin = None
        # A rate that is out of range is the better explanation, if there is one.
        counts = np.maximum(self._y[: self._size], 0).reshape(self.system.shape)
        self.system.rates(counts, end, self._interventions.in_force, checked=True)
        raise _NotSmooth

    def _fixed_steps(self, start: float) -> Reals:
        """Return y after one step of the model, taken in equal parts."""
        y, h = self._y, self._clock.step / self._substeps
        for k in range(self._substeps):
            time = start + k * h
            with np.errstate(all="ignore"):
                y = y + h * _FIXED_STEP_METHODS[self._method](self._derivative, time, y, h)
            if not y[: self._size].min() >= -1e-6 * self.system.space.cells.population:
                raise self._blow_up(time, h)
        return y

    def _blow_up(self, time: float, h: float) -> InputError:
        """Return an error that suggests a step short enough for all the cells in any one state."""
        system, fastest = self.system, 2 / h
        for corner in np.eye(system.shape[1]):
            counts = np.outer(system.strata.sizes, corner)
            rates = system.rates(counts, time, self._interventions.in_force)
            fastest = max(fastest, float(np.nan_to_num(rates, posinf=0).sum(axis=0).max()))
        shorter = 10.0 ** math.floor(math.log10(1 / fastest))
        details = {"method": self._method, "time": time, "solver_step": h, "shorter": shorter}
        return InputError(Message("equations.blew-up", system.space.cells.document.name, **details))


def _discontinuities(system: CompartmentSystem) -> NDArray[np.intp]:
    """Return the steps at which an expression jumps with the time, and the last step."""
    clock = system.definition.clock
    is_jump = np.zeros(clock.steps + 1, np.bool_)
    is_jump[-1] = True
    for node in tree.find(tree.Node, *system.definition.trees()):
        is_rounded = isinstance(node, tree.Op) and node.name in ("floor", "ceil", "//")
        can_jump = is_rounded or tree.is_truth(node) or isinstance(node, tree.Band)
        if can_jump and node.needs == tree.Needs.TIME and tree.find(tree.Time, node):
            is_equality = any(op.name in ("==", "!=") for op in tree.find(tree.Op, node))
            times = clock.times + (0 if is_equality else clock.step / 2)
            is_jump[1:] |= np.diff(over_times(system.space.cells, node, times)) != 0
    return np.flatnonzero(is_jump)
