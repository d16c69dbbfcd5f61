"""Solve a model's equations for many parameter samples, compiled if possible."""

import contextlib
import functools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._engines.compartments.limits import NoEquations
from epicell._engines.compartments.stratification import plan_changed
from epicell._engines.compartments.system import CompartmentSystem
from epicell._engines.equations.kernel import NoKernel, levels_of, write_kernel
from epicell._engines.equations.solution import Solution
from epicell._engines.native import cache, dopri5
from epicell._engines.native.timing import STATUS_SLOTS
from epicell._errors import InputError
from epicell._model import tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._results.outcome import Outcome
from epicell._results.recorders.counts_by import split_arrays
from epicell._space.arrays import Integers, Reals
from epicell._space.model_family import ModelFamily, ParameterValues
from epicell._space.space import Space

_NUMBERS_PER_THREAD = 100_000
"""Solutions with fewer numbers than this take less time than a thread does to start."""
_BY_RUN = ("counts", "flows", "split", "split_flows")
"""The arrays of an outcome that have a row for each solution."""
_TIME_KEYS = ("at", "every", "lasts", "until")
"""The keys of an intervention's times, in the order that `switch` reads them."""


class Tolerance(NamedTuple):
    """The error that the compiled solver allows in a step, and the steps that it may try."""

    relative: float
    absolute: float
    spare_tries: int = 100_000
    tries_per_step: int = 2


FOR_FITS = (Tolerance(1e-7, 1e-12),)
FOR_RUNS = (Tolerance(1e-10, 1e-18, 5000, 50), Tolerance(1e-10, 1e-7, tries_per_step=50))
"""Those of `Solution`, tried in turn: a jump within a step can need the looser one."""


def _with_varying_marked(family: ModelFamily) -> Space:
    """Mark the parameters that vary, so that classes and constants are made without them."""

    def mark(node: tree.Node) -> tree.Node:
        is_varying = isinstance(node, tree.Parameter) and node.name in family.varying
        return tree.Varying(node.name) if is_varying else node  # type: ignore[attr-defined]

    def marked(node: Any) -> Any:
        return node and tree.rewrite(node, mark)

    definition = family.base.definition
    rules = [replace(r.changed(marked), assignments=r.assignments) for r in definition.rules]
    definition = replace(
        definition,
        rules=tuple(rules),
        updates=tuple(replace(update, when=marked(update.when)) for update in definition.updates),
        impact_rates=tuple(map(marked, definition.impact_rates)),
        interventions=tuple(plan_changed(plan, marked) for plan in definition.interventions),
        contacts={name: replace(x, when=marked(x.when)) for name, x in definition.contacts.items()},
    )
    return family.base.redefined(definition)


def _varying_times(family: ModelFamily) -> dict[tuple[int, int], tree.Node]:
    """Return the times that differ between samples, by their intervention and their key."""
    definition = family.base.definition
    places = {
        (*plan.keys, key): (number, k)
        for number, plan in enumerate(definition.interventions)
        for k, key in enumerate(_TIME_KEYS)
    }
    varying = {keys: node for keys, node in definition.folded.items() if family.varies([node])}
    if varying.keys() - places.keys():
        raise NoKernel
    return {places[keys]: node for keys, node in varying.items()}


def _changes(rows: Reals) -> NDArray[np.bool_]:
    """Tell which entries differ from those of the row before, bit for bit."""
    bits = rows.view(np.int64)
    return np.asarray(bits != np.roll(bits, 1, axis=0))


class _CompiledSolver:
    """The equations as a kernel, under `native.dopri5` or, in steps, `native.mean_field`.

    Making one raises `NoKernel` if the parameters change the classes or the contacts.
    """

    def __init__(self, family: ModelFamily, by: str | None, *, is_continuous: bool) -> None:
        definition = family.base.definition
        if family.space_varies or family.varies(node for _, node in definition.assignments()):
            raise NoKernel
        self.family, self._times = family, _varying_times(family)
        space = _with_varying_marked(family)
        self.system = CompartmentSystem(space, is_continuous=is_continuous, by=by)
        if self.system.strata.averaged or self.system.unfollowed:
            raise NoKernel
        source, self.kernel = write_kernel(self.system)
        self.cells = math.prod(self.system.shape)
        self.levels, self.level_of = levels_of(self.system)
        self.size = self.cells + len(self.levels) * len(definition.transitions)
        self._module = cache.load(source)
        routine = ("dopri5", "integrate") if is_continuous else ("mean_field", "iterate")
        self._routine = cache.callable_routine(*routine)
        self._tableau = np.array(dopri5.COEFFICIENTS, np.float64)
        selections = [placement.selection for placement in definition.placements]
        read = tree.find(
            tree.Parameter, *(n for s in selections for n in (s.where, s.count, s.share))
        )
        self._start_labels = sorted({node.name for node in read} & family.varying)
        self._initial = None if self._start_labels else self.system.initial_counts().ravel()
        # The first step that reads each constant. A walk's factor waits for its period.
        self._first_read = np.zeros(len(self.kernel.constants), np.int64)
        for walk in definition.walks:
            for label, start in zip(walk.factors, walk.starts[1:], strict=True):
                if label in self.kernel.places:
                    step = math.floor(start / definition.clock.step - STEP_TOLERANCE)
                    self._first_read[self.kernel.places[label]] = step

    def _starts(self, samples: Reals, values: ParameterValues) -> Reals:
        """Return each sample's initial counts, which are NaN if there are none."""
        if self._initial is not None:
            return np.tile(self._initial, (len(samples), 1))
        keys = np.column_stack([values[label] for label in self._start_labels])
        _, examples, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        starts = np.full((len(examples), self.cells), np.nan)
        for start, sample in zip(starts, samples[examples], strict=True):
            with contextlib.suppress(InputError):
                own = self.family.base_with_values(sample).definition.values
                start[:] = self.system.initial_counts(values=own).ravel()
        return np.asarray(starts[kinds.ravel()])

    def _plans(self, n_samples: int, values: ParameterValues) -> Reals:
        """Return each sample's times of each intervention."""
        interventions = self.family.base.definition.interventions
        times = np.array([[p.at, p.every, p.lasts, p.ends_at] for p in interventions], float)
        plans = np.tile(times.reshape(-1, len(_TIME_KEYS)), (n_samples, 1, 1))
        for (plan, key), node in self._times.items():
            plans[:, plan, key] = self.family.evaluate(node, values)
        return plans

    def solve(self, samples: Reals, threads: int, tolerance: Tolerance) -> tuple[Reals, Integers]:
        """Return the histories, and how each sample's integration ended."""
        n_steps, values = self.family.base.definition.clock.steps, self.family.values(samples)
        constants = np.tile(np.array(self.kernel.constants, np.float64), (len(samples), 1))
        for label, column in values.items():
            if label in self.kernel.places:
                constants[:, self.kernel.places[label]] = column
        starts, plans = self._starts(samples, values), self._plans(len(samples), values)
        at, every, lasts, ends_at = plans.T
        is_valid = (np.isfinite(at) & (every > 0) & (lasts > 0) & (ends_at >= at)).all(axis=0)
        is_valid &= starts.min(axis=1) >= 0
        endings = np.where(is_valid, dopri5.SOLVED, dopri5.OUT_OF_RANGE)
        plans = plans.reshape(len(samples), -1)
        # Finite differences along a path share all the steps before the period that they change.
        departures = np.where(_changes(constants), self._first_read, n_steps).min(
            1, initial=n_steps
        )
        departures[_changes(np.hstack([starts, plans])).any(axis=1)] = 0
        history = np.zeros((len(samples), n_steps + 1, self.size))
        history[:, 0, : self.cells] = starts
        n_parts = int(np.clip(history.size // _NUMBERS_PER_THREAD, 1, min(threads, len(samples))))
        arrays = history, constants, plans, departures, endings
        parts = [np.array_split(array, n_parts) for array in arrays]
        integrate = functools.partial(self._integrate, tolerance)
        with ThreadPoolExecutor(n_parts) as pool:
            list((pool.map if n_parts > 1 else map)(integrate, *parts))
        return history, endings

    def _integrate(
        self,
        tolerance: Tolerance,
        history: Reals,
        constants: Reals,
        plans: Reals,
        departures: Integers,
        endings: Integers,
    ) -> None:
        """Fill in some samples' histories and endings, without Python's lock."""
        definition = self.family.base.definition
        n_steps, n_status = definition.clock.steps, STATUS_SLOTS * len(definition.interventions)
        arrays: dict[int, NDArray[Any]] = {
            dopri5.STATE: np.zeros(self.size),
            dopri5.NOW: np.zeros(1),
            dopri5.CONSTANTS: constants,
            dopri5.STATUS: np.zeros(n_status),
            dopri5.PLANS: plans,
            dopri5.TIMES: definition.clock.times,
            dopri5.WORK: np.zeros(dopri5.STAGES * self.size),
            dopri5.TABLEAU: self._tableau,
            dopri5.MARKS: np.zeros((n_steps + 1, 2 + n_status)),
            dopri5.DEPARTURES: departures,
            dopri5.ENDINGS: endings,
            dopri5.TOLERANCES: np.array([tolerance.relative, tolerance.absolute]),
        }
        numbers = {
            dopri5.SLOPE: self._module.slope.address,
            dopri5.INTERVENE: self._module.intervene.address,
            dopri5.SIZE: self.size,
            dopri5.STEPS: n_steps,
            dopri5.MAX_TRIES: tolerance.spare_tries + tolerance.tries_per_step * n_steps,
            dopri5.N_STATUS: n_status,
            dopri5.N_CONSTANTS: constants.shape[1],
            dopri5.N_PLANS: plans.shape[1],
        }
        frame = np.zeros(dopri5.SLOTS, np.int64)
        frame[list(arrays)] = [array.ctypes.data for array in arrays.values()]
        frame[list(numbers)] = list(numbers.values())
        self._routine(frame.ctypes.data, history.ctypes.data, len(history))

    def outcome(self, history: Reals) -> Outcome:
        """Return the counts and the flows of some histories, which it may overwrite."""
        system, shape = self.system, history.shape[:2]
        counts = history[..., : self.cells].reshape(*shape, *system.shape)
        # One subtraction over whole rows is far quicker than one over a few columns of each.
        rises = np.zeros(history.shape)
        np.subtract(history[:, 1:], history[:, :-1], out=rises[:, 1:])
        flows = np.maximum(rises, 0, out=rises)[..., self.cells :]
        if not system.by:
            if system.shape[0] > 1:
                return Outcome(np.maximum(counts.sum(axis=2), 0), flows)
            return Outcome(np.maximum(history, 0, out=history)[..., : self.cells], flows)
        flows = np.moveaxis(flows.reshape(*shape, len(self.levels), -1), 2, 0)
        by_level = [counts[:, :, self.level_of == k].sum(axis=2) for k in range(len(self.levels))]
        counts = np.maximum(by_level, 0)
        split = split_arrays(system.space.cells, system.by, self.levels, counts, flows)
        return Outcome(counts.sum(axis=0), flows.sum(axis=0), **split)


class OdeSolver:
    """Solves a family's equations for each row of an array of parameter samples.

    Stiff samples, and all those of a model with no kernel, go to SciPy. A sample for which the
    model is not valid gets NaN, and `fault` keeps the first reason.

    Attributes:
        by: An attribute by which the counts and the flows are also split.
        is_continuous: Whether the equations are differential, or else the mean-field map.
        tolerances: Those at which the compiled solver tries a sample, until one succeeds.
        size: The numbers in one recorded time of one solution.
    """

    def __init__(
        self,
        family: ModelFamily,
        by: str | None = None,
        *,
        is_continuous: bool = True,
        tolerances: Sequence[Tolerance] = FOR_FITS,
    ) -> None:
        self.family, self.by, self.fault = family, by, ""
        self.is_continuous, self.tolerances = is_continuous, tolerances
        self._accepted = np.empty((0, len(family.names)))
        self._compiled: _CompiledSolver | None = None
        with contextlib.suppress(NoKernel, NoEquations):
            self._compiled = _CompiledSolver(family, by, is_continuous=is_continuous)
        if self._compiled:
            self._system = self._compiled.system
        else:
            self._system = CompartmentSystem(family.base, is_continuous=is_continuous, by=by)
            self._system.require_complete()
        self._levels, definition = levels_of(self._system)[0], family.base.definition
        self.size = len(self._levels) * (len(definition.states) + len(definition.transitions))

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def accepts(self, samples: Reals) -> bool:
        """Tell whether the model loads at the most extreme samples. The kernel checks less."""
        known, candidates = len(self._accepted), np.vstack([self._accepted, samples])
        extremes = self.family.extremes(candidates)
        try:
            for sample in candidates[[k for k in extremes if k >= known]]:
                self.family.space_at(sample)
        except InputError:
            return False
        self._accepted = candidates[extremes]
        return True

    def __call__(self, samples: Reals, threads: int = 1, *, must_solve: bool = False) -> Outcome:
        """If it `must_solve` all, the first sample that fails raises its error."""
        if self._compiled:
            history, endings = self._compiled.solve(samples, threads, self.tolerances[0])
            for tolerance in self.tolerances[1:]:
                if (left := endings == dopri5.STIFF).any():
                    history[left], endings[left] = self._compiled.solve(
                        samples[left], threads, tolerance
                    )
            outcome = self._compiled.outcome(history)
        else:
            outcome, endings = self._blank(len(samples)), np.full(len(samples), dopri5.STIFF)
        for k in np.flatnonzero(endings):
            for name in outcome.keys() & _BY_RUN:
                outcome[name][k] = np.nan
            if endings[k] == dopri5.STIFF or must_solve or not self.fault:
                try:
                    self._solve_plainly(samples[k], outcome, int(k))
                except InputError as error:
                    if must_solve:
                        raise
                    self.fault = self.fault or str(error)
        return outcome

    def _blank(self, n_samples: int) -> Outcome:
        definition = self.family.base.definition
        shape = len(self._levels), n_samples, definition.clock.steps + 1
        counts = np.zeros((*shape, len(definition.states)))
        flows = np.zeros((*shape, len(definition.transitions)))
        cells = self._system.space.cells
        split = split_arrays(cells, self.by, self._levels, counts, flows) if self.by else {}
        return Outcome(counts[0].copy(), flows[0].copy(), **split)

    def _solve_plainly(self, sample: Reals, outcome: Outcome, row: int) -> None:
        """Fill in one row of an outcome with SciPy's solution."""
        space = self.family.space_at(sample)
        system = CompartmentSystem(space, is_continuous=self.is_continuous, by=self.by)
        solved = Solution(system).advance().outcome()
        outcome.counts[row] = np.maximum(solved.counts[0], 0)
        outcome.flows[row] = np.maximum(solved.flows[0], 0)
        if self.by:
            # A sample that changes the cells may leave a level empty, or make a new one.
            _, ours, theirs = np.intersect1d(
                outcome["levels"], solved["levels"], return_indices=True
            )
            for name in ("split", "split_flows"):
                outcome[name][row] = 0
                outcome[name][row][:, ours] = solved[name][0][:, theirs]
