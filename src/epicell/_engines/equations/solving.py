"""Step the equations through time."""

import functools
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.equations.remarks import Remark, remarks, unseeded_groups
from epicell._engines.equations.start import Interventions, first_cells
from epicell._engines.equations.system import System
from epicell._engines.equations.values import Reals
from epicell._errors import InputError
from epicell._model import tree
from epicell._model.evaluate import evaluate
from epicell._results.outcome import Outcome, Split

_MOST_TRIES = 5000
_MOST_EXPLICIT_TRIES = 100
_MOST_DENSE = 1000
"""The compartments up to which a full Jacobian, which only stiff equations need, is affordable."""
_ROUGH_STEPS = 50
_JUST_BEFORE = 1e-7
"""The end of a step may already belong to the next entry of a table in time."""
_MOST_SOLVER_STEPS = 50_000_000


class _TooRough(Exception):
    """The adaptive solver makes no headway, as where a condition keeps switching."""


def solve(
    system: System,
    method: str = "auto",
    solver_step: float | None = None,
    by: str | None = None,
) -> tuple[Outcome, list[Remark]]:
    """Return one run of real counts and flows, and what was approximated."""
    codes, level = np.unique(
        system.strata.values[0] if by else np.zeros(system.shape[0]), return_inverse=True
    )
    history, flows, found = solve_by_level(system, level, method, solver_step)
    split = None
    if by:
        levels = system.space.cells.as_written(by, codes)
        order = np.argsort(levels)
        split = Split(by, levels[order], history[None, :, order])
    return Outcome(history.sum(axis=1)[None], flows[None], split=split), found


def solve_by_level(
    system: System, level: NDArray[np.intp], method: str = "auto", solver_step: float | None = None
) -> tuple[Reals, Reals, list[Remark]]:
    """Return the counts by time, level and state, given each class's level; the flows; remarks."""
    system.require_whole()
    first, step, rough = first_cells(system), system.definition.clock.step, []
    try:
        history, flows = _Course(system, method, solver_step or step).follow(first, level)
    except _TooRough:
        history, flows = _Course(system, "euler", step / _ROUGH_STEPS).follow(first, level)
        rough = [{"key": "rough", "names": f"{step / _ROUGH_STEPS:g}"}]
    return history, flows, [*unseeded_groups(system, first), *remarks(system), *rough]


def _breaks(system: System) -> NDArray[np.intp]:
    """Return the steps at which something switches with the time, and the last."""
    clock, cells = system.definition.clock, system.space.cells

    def leaf(times: Reals, node: tree.Node, args: list[Any]) -> Any:
        return times if node == tree.Time() else cells.leaf(node, args)

    switches = np.zeros(clock.steps + 1, np.bool_)
    switches[-1] = True
    for node in tree.find(tree.Node, *system.definition.trees()):
        is_rounded = isinstance(node, tree.Op) and node.name in ("floor", "ceil", "//")
        jumps = is_rounded or tree.is_truth(node) or isinstance(node, tree.Band)
        if jumps and node.needs == tree.Needs.TIME and tree.find(tree.Time, node):
            is_exact = any(op.name in ("==", "!=") for op in tree.find(tree.Op, node))
            times = clock.times + (0 if is_exact else clock.step / 2)
            values = evaluate(node, functools.partial(leaf, times))
            switches[1:] |= np.diff(np.broadcast_to(values, times.shape) * 1.0) != 0
    return np.flatnonzero(switches)


class _Course:
    """The solver's vector is the compartments, then the running total of each transition."""

    def __init__(self, system: System, method: str, solver_step: float) -> None:
        self.system, self.method, self.clock = system, method, system.definition.clock
        self.substeps = math.ceil(self.clock.step / solver_step - 1e-9)
        if self.substeps * self.clock.steps > _MOST_SOLVER_STEPS and method != "auto":
            raise InputError(
                f"--solver-step: {solver_step:g} would take too many steps. Use a longer one, "
                "or --method auto."
            )
        self.size, self.interventions = math.prod(system.shape), Interventions(system)
        pairs = system.definition.transitions
        self.booking = np.array(
            [[(c.origin, c.target) == pair for c in system.channels] for pair in pairs], float
        )
        self.booking = self.booking.reshape(len(pairs), len(system.channels))
        self.solver: Any = None
        self.horizon, self.breaks = math.inf, _breaks(system)
        is_timed = bool(tree.find(tree.Time, *system.definition.trees()))
        self.longest = self.clock.step if is_timed else math.inf

    def _rates(self, time: float, y: Reals) -> tuple[Reals, Reals, float, list[float]]:
        system, in_force = self.system, self.interventions.in_force
        x = y[: self.size].reshape(system.shape)
        time = min(time, self.horizon - _JUST_BEFORE * self.clock.step)
        rates = system.per_cell(np.maximum(x, 0) if self.method == "auto" else x, time, in_force)
        return x, rates, time, in_force

    def slope(self, time: float, y: Reals) -> Reals:
        change, moved = self.system.change(*self._rates(time, y))
        return np.concatenate([change.ravel(), self.booking @ moved])

    def _jacobian(self, time: float, y: Reals) -> Any:
        """Return the part that makes equations stiff. The solver's error control does the rest."""
        matrix: Any = self.system.transfers(*self._rates(time, y))
        matrix.resize(len(y), len(y))
        return matrix

    def follow(self, first: Reals, level: NDArray[np.intp]) -> tuple[Reals, Reals]:
        system, times = self.system, self.clock.times.tolist()
        history = np.zeros((len(times), level.max() + 1, system.shape[1]))
        flows = np.zeros((len(times), len(self.booking)))
        np.add.at(history[0], level, first)
        y = np.concatenate([first.ravel(), flows[0]])
        for k, time in enumerate(times[:-1]):
            x, before = y[: self.size].reshape(system.shape), y[self.size :].copy()
            if self.interventions.apply(x, time, flows[k + 1]):
                self.solver = None
            system.per_cell(np.maximum(x, 0), time, self.interventions.in_force, checked=True)
            if not system.is_continuous:
                y = y + self.slope(time, y)
            else:
                y = self._adaptive(y, k) if self.method == "auto" else self._fixed(y, time)
            np.add.at(history[k + 1], level, np.maximum(y[: self.size], 0).reshape(system.shape))
            flows[k + 1] += np.maximum(y[self.size :] - before, 0)
        return history, flows

    def _solvers(self) -> list[tuple[Any, float, int]]:
        """Return the solvers to try in turn, each with the least count that matters and its tries.

        Counts keep their relative accuracy in deep troughs, from which a second wave can grow. A
        jump within a step can need a looser tolerance. A full Jacobian is too large for many
        classes, and its rounding could carry the disease to a patch that it cannot reach.
        """
        from scipy.integrate import BDF, DOP853, LSODA

        if self.size <= _MOST_DENSE and self.system.patches.count == 1:
            dense = functools.partial(LSODA, rtol=1e-10)
            return [(dense, 1e-18, _MOST_TRIES), (dense, 1e-7, _MOST_TRIES)]
        stiff = functools.partial(BDF, rtol=1e-8, jac=self._jacobian)
        explicit = functools.partial(DOP853, rtol=1e-10)
        return [(explicit, 1e-18, _MOST_EXPLICIT_TRIES), (stiff, 1e-10, _MOST_TRIES // 5)]

    def _adaptive(self, y: Reals, k: int) -> Reals:
        """Return the values after step `k`."""
        time, end = self.clock.times[k : k + 2]
        for solver, least, tries in self._solvers():
            if self.solver is None or self.solver.t_bound < end:
                self.horizon = self.clock.times[self.breaks[np.searchsorted(self.breaks, k + 1)]]
                atol = np.where(np.arange(len(y)) < self.size, least, max(least, 1e-9))
                self.solver = solver(
                    self.slope, time, y.copy(), self.horizon, atol=atol, max_step=self.longest
                )
            for _ in range(tries):
                if self.solver.t >= end:
                    return np.array(self.solver.dense_output()(end))
                with warnings.catch_warnings(action="ignore"):
                    self.solver.step()
                if self._is_sampled():
                    raise _TooRough
                if self.solver.status == "failed" or not np.isfinite(self.solver.y).all():
                    break
            self.solver = None
        x = np.maximum(y[: self.size], 0).reshape(self.system.shape)
        self.system.per_cell(x, end, self.interventions.in_force, checked=True)
        raise _TooRough

    def _is_sampled(self) -> bool:
        return any(b.neighbourhoods and b.neighbourhoods.was_sampled for b in self.system.bundles)

    def _fixed(self, y: Reals, start: float) -> Reals:
        h, slope, population = (
            self.clock.step / self.substeps,
            self.slope,
            self.system.space.cells.population,
        )
        for k in range(self.substeps):
            time = start + k * h
            with np.errstate(all="ignore"):
                change = first = slope(time, y)
                if self.method == "rk4":
                    second = slope(time + h / 2, y + h / 2 * first)
                    third = slope(time + h / 2, y + h / 2 * second)
                    change = (
                        first
                        + 2 * (second + third)
                        + slope(time + h * (1 - _JUST_BEFORE), y + h * third)
                    ) / 6
                after = y + h * change
            if not after[: self.size].min() >= -1e-6 * population:
                raise self._blow_up(time, h)
            y = after
        return y

    def _blow_up(self, time: float, h: float) -> InputError:
        """Suggest a step that would do even if all the cells were in any one state."""
        system, fastest = self.system, 2 / h
        for corner in np.eye(system.shape[1]):
            rates = system.per_cell(
                np.outer(system.strata.sizes, corner), time, self.interventions.in_force
            )
            fastest = max(fastest, float(np.nan_to_num(rates, posinf=0).sum(axis=0).max()))
        shorter = 10.0 ** math.floor(math.log10(1 / fastest))
        return InputError(
            f"{system.space.cells.document.name}: {self.method} blew up at t = {time:g}: a "
            "solver step of "
            f"{h:g} is too long for these equations, which are stiff. Use --solver-step "
            f"{shorter:g} "
            "or less, or --method auto, which chooses its own steps."
        )
