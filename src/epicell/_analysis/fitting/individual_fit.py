"""Fit the time at which each cell was infected, by the exact likelihood of the whole history.

This is inference for an individual-level model in discrete time, as in Deardon and others (2010).
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._analysis.fitting.event_times import EventTimes
from epicell._analysis.fitting.history_likelihood import HistoryLikelihood
from epicell._analysis.fitting.mcmc import sample_posterior
from epicell._analysis.fitting.modes import mode_labels
from epicell._analysis.fitting.multistart import WORST_LOSS, NoLikelihood
from epicell._analysis.fitting.observability import is_deterministic
from epicell._analysis.fitting.observations import ObservedSeries
from epicell._analysis.fitting.priors import Priors, Reals
from epicell._analysis.fitting.problem import Problem, Solution
from epicell._analysis.fitting.simulator import Simulator
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._model import tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._space.model_family import ModelFamily
from epicell._space.space import Space

_DEFAULT_NANOSECONDS = 6e10  # The default budget is the evaluations that take about a minute,
_BUDGET_RANGE = (5000, 200_000)  # within these bounds.
_REBUILT_BUDGET = 3000  # For a history that must be reconstructed for every sample.


class _LogLikelihood:
    """The log likelihood of event times, as a function of the parameters.

    Reconstructing the history is the slow part, so it is done once unless the parameters change it.

    Attributes:
        base: The history at the family's typical values.
        is_rebuilt: Whether each sample needs a history of its own.
    """

    def __init__(self, family: ModelFamily, events: EventTimes) -> None:
        self.family, self.events = family, events
        self.base = HistoryLikelihood(family.base, events)
        rules = [rule for rule in self.base.observability.rules if is_deterministic(rule)]
        constants = [rule.value for rule in rules if rule.value and not rule.value.needs]
        stays = [node for node in constants if family.varies([node])]
        # A stay is rounded to the nearest step, and the time of an intervention is rounded up.
        self._rounding = [(node, 0.5 + STEP_TOLERANCE) for node in stays]
        self._rounding += [(node, 1 - STEP_TOLERANCE) for node in family.intervention_times]
        others = [node for rule in rules for node in (rule.when, rule.value) if node not in stays]
        if tree.find(tree.ContactTerm, *others):
            others += [layer.when for layer in family.base.definition.contacts.values()]
        for intervention in family.base.definition.interventions:
            others += [intervention.when, intervention.until]
        self.is_rebuilt = family.cells_vary or family.contacts_vary or family.varies(others)
        self._histories: dict[tuple[float, ...], HistoryLikelihood] = {}

    def __call__(self, samples: Reals) -> Reals:
        return np.array([self.of_sample(sample) for sample in samples])

    def of_sample(self, sample: Reals) -> float:
        """Return one sample's log likelihood, which is -inf if its values are invalid."""
        try:
            with np.errstate(all="ignore"):
                value = self._history_for(sample).log_likelihood(self.family.values(sample))
        except InputError:
            return -np.inf
        return -np.inf if np.isnan(value) else value

    def _history_for(self, sample: Reals) -> HistoryLikelihood:
        """Return a sample's history. Samples whose stays and times round alike share one."""
        family = self.family
        if self.is_rebuilt:
            return HistoryLikelihood(family.space_at(sample), self.events)
        if not self._rounding:
            return self.base
        values, step = family.values(sample), family.base.definition.clock.step
        key = tuple(
            np.floor(family.evaluate(node, values) / step + shift) for node, shift in self._rounding
        )
        if key not in self._histories:
            self._histories[key] = HistoryLikelihood(family.space_at(sample), self.events)
        return self._histories[key]


def fit_individual(problem: Problem, events: EventTimes) -> Solution:
    """Return the posterior, with the maximum-likelihood estimate among its findings."""
    priors, likelihood = problem.priors, _LogLikelihood(problem.family, events)
    affordable = int(np.clip(_DEFAULT_NANOSECONDS / likelihood.base.nanoseconds, *_BUDGET_RANGE))
    budget = problem.budget or (_REBUILT_BUDGET if likelihood.is_rebuilt else affordable)
    try:
        samples = sample_posterior(likelihood, priors, problem.seed, budget, problem.progress)
    except NoLikelihood:
        event = likelihood.base.impossible_event()
        message = Message("fits.impossible-history", option("infected_at"), event=event)
        raise InputError(message) from None
    findings = _maximum_likelihood(likelihood, priors, samples.positions)
    # The likelihood takes the first cases as given, so predictions start from them too.
    start = functools.partial(_with_initial_states, likelihood.base.history.states[0])
    simulator = Simulator(replace(problem, family=problem.family.transformed(start)))
    return Solution("exact", priors, samples, simulator.predict, findings)


def incidence_series(events: EventTimes, space: Space) -> ObservedSeries:
    """Return the new infections of each step, which the report compares with predictions."""
    times = space.definition.clock.times
    counts = np.bincount(events.infected[events.infected <= events.steps], minlength=len(times))
    states = tuple(sorted(space.definition.infected))
    return ObservedSeries("", states, True, times[1:], times[:-1], 1.0 * counts[1:])


def _maximum_likelihood(
    likelihood: _LogLikelihood, priors: Priors, positions: Reals
) -> dict[str, Any]:
    """Return the values with the highest likelihood, by Nelder-Mead from each posterior mode."""
    from scipy.optimize import minimize

    def loss(position: Reals) -> float:
        return min(-likelihood.of_sample(priors.values_at(position)), WORST_LOSS)

    limits: Any = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 200 if likelihood.is_rebuilt else 3000}
    labels = mode_labels(positions)
    starts = [np.median(positions[labels == label], axis=0) for label in np.unique(labels)]
    results = [minimize(loss, start, method="Nelder-Mead", options=limits) for start in starts]
    best = min(results, key=lambda result: result.fun)
    return {
        "maximum_likelihood": dict(zip(priors, priors.values_at(best.x).tolist(), strict=True)),
        "log_likelihood": -float(best.fun),
    }


def _with_initial_states(states: Reals, space: Space) -> Space:
    """Return a space whose cells start in the given states, whatever its `initial` says."""
    existing = space.cells.existing
    cells = replace(space.cells, definition=replace(space.definition, placements=()))
    return replace(space, cells=cells, named=(existing, states[existing]))
