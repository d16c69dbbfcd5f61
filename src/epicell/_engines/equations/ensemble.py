"""Solve a model's differential equations for many parameter samples, compiled if possible."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.compartments.limits import NoEquations
from epicell._engines.compartments.stratification import plan_changed
from epicell._engines.compartments.system import CompartmentSystem
from epicell._engines.equations.kernel import NoKernel, write_kernel
from epicell._engines.equations.solution import Solution
from epicell._engines.native import cache, dopri5
from epicell._engines.native.timing import STATUS_SLOTS
from epicell._errors import InputError
from epicell._model import tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._results.outcome import Outcome
from epicell._space.arrays import Reals
from epicell._space.model_family import ModelFamily
from epicell._space.space import Space

_SPARE_TRIES = 100_000
"""The compiled solver's steps, beyond two for each of the model's, before it counts as stiff."""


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


class _CompiledSolver:
    """The equations as a kernel, under the Dormand–Prince solver of `native.dopri5`.

    Making one raises `NoKernel` if the parameters change the classes or the contacts.
    """

    def __init__(self, family: ModelFamily) -> None:
        definition = family.base.definition
        if family.space_varies or family.varies(node for _, node in definition.assignments()):
            raise NoKernel
        self.family = family
        self.system = CompartmentSystem(_with_varying_marked(family), is_continuous=True)
        if self.system.strata.averaged or self.system.unfollowed:
            raise NoKernel
        source, self.kernel = write_kernel(self.system)
        self.cells = math.prod(self.system.shape)
        self.size = self.cells + len(definition.transitions)
        self.arrays: dict[int, Reals] = {
            dopri5.STATE: np.zeros(self.size),
            dopri5.NOW: np.zeros(1),
            dopri5.CONSTANTS: np.array(self.kernel.constants),
            dopri5.STATUS: np.zeros(STATUS_SLOTS * len(definition.interventions)),
            dopri5.PLANS: self._plans(family.base),
            dopri5.TIMES: definition.clock.times,
            dopri5.WORK: np.zeros(dopri5.STAGES * self.size),
            dopri5.TABLEAU: np.array(dopri5.COEFFICIENTS, np.float64),
        }
        module, self.frame = cache.load(source), np.zeros(dopri5.SLOTS, np.int64)
        self.frame[list(self.arrays)] = [array.ctypes.data for array in self.arrays.values()]
        self.frame[dopri5.SLOPE] = module.slope.address
        self.frame[dopri5.INTERVENE] = module.intervene.address
        self.frame[[dopri5.SIZE, dopri5.STEPS]] = self.size, definition.clock.steps
        self.frame[dopri5.MAX_TRIES] = _SPARE_TRIES + 2 * definition.clock.steps
        selections = [placement.selection for placement in definition.placements]
        start_varies = family.varies(n for s in selections for n in (s.where, s.count, s.share))
        self._initial = None if start_varies else self.system.initial_counts().ravel()
        self._plans_by_step: dict[tuple[int, ...], Reals] = {}

    @staticmethod
    def _plans(space: Space) -> Reals:
        """Return each intervention's times, in the order that `switch` reads them."""
        plans = space.definition.interventions
        return np.array([[plan.at, plan.every, plan.lasts, plan.ends_at] for plan in plans], float)

    def _prepare(self, sample: Reals, start: Reals) -> None:
        """Set the initial counts, and the interventions' times, which only matter to the step."""
        family, initial = self.family, self._initial
        if initial is None:
            values = family.base_with_values(sample).definition.values
            initial = self.system.initial_counts(values=values).ravel()
        start[: self.cells] = initial
        if family.intervention_times:
            step, values = family.base.definition.clock.step, family.values(sample)
            key = tuple(
                np.ceil(family.evaluate(node, values) / step - STEP_TOLERANCE)
                for node in family.intervention_times
            )
            if key not in self._plans_by_step:
                self._plans_by_step[key] = self._plans(family.space_at(sample))
            self.arrays[dopri5.PLANS][:] = self._plans_by_step[key]

    def solve(self, samples: Reals) -> tuple[Reals, Reals, NDArray[np.int64]]:
        """Return the counts, the flows, and how each sample's integration ended."""
        integrate = cache.callable_routine("dopri5", "integrate")
        address = self.frame.ctypes.data
        history = np.zeros((len(samples), self.frame[dopri5.STEPS] + 1, self.size))
        constants = np.tile(self.kernel.constants, (len(samples), 1))
        for label, column in self.family.values(samples).items():
            if label in self.kernel.places:
                constants[:, self.kernel.places[label]] = column
        endings = np.full(len(samples), dopri5.OUT_OF_RANGE)
        for k, sample in enumerate(samples):
            with contextlib.suppress(InputError):
                self._prepare(sample, history[k, 0])
                self.arrays[dopri5.CONSTANTS][:] = constants[k]
                self.arrays[dopri5.STATUS][:] = 0
                if history[k, 0].min() >= 0:
                    endings[k] = integrate(address, history[k].ctypes.data)
        counts = history[..., : self.cells].reshape(*history.shape[:2], *self.system.shape)
        return counts.sum(axis=2), np.diff(history[..., self.cells :], axis=1, prepend=0), endings


class OdeSolver:
    """Solves a family's equations for each row of an array of parameter samples.

    Stiff samples, and all those of a model with no kernel, go to SciPy. A sample for which the
    model is not valid gets NaN, and `fault` keeps the first reason.
    """

    def __init__(self, family: ModelFamily) -> None:
        self.family, self.fault = family, ""
        self._compiled: _CompiledSolver | None = None
        with contextlib.suppress(NoKernel, NoEquations):
            self._compiled = _CompiledSolver(family)
        if not self._compiled:
            CompartmentSystem(family.base, is_continuous=True).require_complete()

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def __call__(self, samples: Reals) -> Outcome:
        definition = self.family.base.definition
        if self._compiled:
            counts, flows, endings = self._compiled.solve(samples)
        else:
            shape = len(samples), definition.clock.steps + 1
            counts = np.empty((*shape, len(definition.states)))
            flows = np.empty((*shape, len(definition.transitions)))
            endings = np.full(len(samples), dopri5.STIFF)
        for k in np.flatnonzero(endings):
            counts[k] = flows[k] = np.nan
            if endings[k] == dopri5.STIFF or not self.fault:
                try:
                    system = CompartmentSystem(self.family.space_at(samples[k]), is_continuous=True)
                    outcome = Solution(system).advance().outcome()
                    counts[k], flows[k] = outcome.counts[0], outcome.flows[0]
                except InputError as error:
                    self.fault = self.fault or str(error)
        return Outcome(np.maximum(counts, 0), np.maximum(flows, 0))
