"""The forecaster's training data: simulated outbreaks, reported at random and cut into batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._engines.base import RunOptions
from epicell._engines.registry import engine_class
from epicell._neural.forecasting import countries, outbreaks
from epicell._neural.forecasting.batches import random_batches
from epicell._neural.forecasting.features import Batch, Features
from epicell._neural.forecasting.panel import WEEKS_A_YEAR, Panel, Reals
from epicell._neural.forecasting.surveillance import Surveillance
from epicell._results.recorders.options import RecordOptions
from epicell._runs.ensembles import SampleRunner, sample_batches
from epicell._runs.executor import Executor
from epicell._space.model_family import ModelFamily

FamilyMaker = Callable[[Mapping[str, Any], list[str]], ModelFamily]
"""Makes the family of a model, given as a dict, in some of its parameters."""
PanelSampler = Callable[[Surveillance], Panel]
"""Picks an outbreak at random, and has it reported."""

_RUNS_PER_TASK = 250
_DISEASES_PER_COUNTRY = 20
_PLACES_PER_PANEL = 3  # The others reach the network only in the figures of all places.
_PANELS_PER_POOL = 700  # Batches come from a pool of so many panels,
_BATCHES_PER_POOL = 400  # which is replaced after this many.
_WEIGHT_RANGE = (80, 300)
_EARLY_SHARE = 0.12
_LATE_SHARE = 0.15


def simulate_incidence(
    family: ModelFamily, samples: Reals, engine: str, seed: int, executor: Executor
) -> Reals:
    """Return the flows into people's infected states, by valid run, step and transition."""
    definition, infected = family.base.definition, family.base.definition.infected
    of_people = {s for s in infected if definition.states[s].is_people} or infected
    is_infection = [a not in infected and b in of_people for a, b in definition.transitions]
    tasks = sample_batches(samples, 0, _RUNS_PER_TASK, executor.n_workers)
    options = RunOptions(seed, RecordOptions())
    outcomes = executor.map(SampleRunner(engine_class(engine)(family.base, options), family), tasks)
    flows = np.concatenate([o.flows[:, 1:, is_infection].astype(np.float32) for o in outcomes])
    return np.asarray(flows[np.isfinite(flows).all(axis=(1, 2))])


def _simulate_country(
    make_family: FamilyMaker, n_diseases: int, rng: np.random.Generator, executor: Executor
) -> list[countries.Disease]:
    parameters = countries.disease_parameters(rng, n_diseases)
    family = make_family(countries.country_model(rng, list(parameters)), list(parameters))
    samples = np.column_stack([*parameters.values()])
    options = RunOptions(int(rng.integers(2**31)), RecordOptions(by="stratum"))
    runner = SampleRunner(engine_class("compartments")(family.base, options), family)
    outcomes = executor.map(runner, sample_batches(samples, 0, len(samples), executor.n_workers))
    infection = family.base.definition.transitions.index((0, 1))
    infections = np.concatenate([o["split_flows"][:, 1:, :, infection] for o in outcomes])
    return list(countries.as_diseases(infections, parameters, rng))


def built_in_outbreaks(
    make_family: FamilyMaker, runs: int, seed: int, executor: Executor
) -> tuple[list[countries.Disease], Reals]:
    """Return endemic diseases and single outbreaks, from about `runs` runs in all."""
    rng, diseases = np.random.default_rng([seed, 0]), list[countries.Disease]()
    n_diseases = max(1, 3 * runs // 4 // countries.N_STRAINS)
    while n_left := n_diseases - len(diseases):
        diseases += _simulate_country(
            make_family, min(n_left, _DISEASES_PER_COUNTRY), rng, executor
        )
    parameters = outbreaks.single_outbreak_parameters(rng, runs // 4)
    family = make_family(outbreaks.single_outbreak_model(list(parameters)), list(parameters))
    samples = np.column_stack([*parameters.values()])
    return diseases, simulate_incidence(family, samples, "automaton", seed, executor)


def built_in_sampler(diseases: Sequence[countries.Disease], singles: Reals) -> PanelSampler:
    """Return a sampler of the built-in mix."""
    return lambda surveillance: surveillance.random_panel(diseases, singles)


def model_sampler(runs: Reals, days_per_step: float | None) -> PanelSampler:
    """Return a sampler of a user's model, given its new infections by run, step and place."""

    def sample(surveillance: Surveillance) -> Panel:
        run, days = surveillance.rng.choice(runs), days_per_step or 0
        if days == 1 and len(run) >= 56 and surveillance.bernoulli(0.5):
            run, days = sum_periods(run[None], 7)[0], 7
        if 7 <= days < 100:
            season = 365.25 / days
        else:  # Steps of unknown length are mostly taken for weeks.
            season = WEEKS_A_YEAR * (not days) * surveillance.bernoulli(0.8)
        means = surveillance.mix_places(run, surveillance.n_places()) + 1e-4
        panel = surveillance.report(means, season, is_daily=days == 1)
        return replace(panel, first_day=surveillance.random_first_day())

    return sample


def sum_periods(runs: Reals, steps: int) -> Reals:
    """Add up the flows of every few steps, and leave out an incomplete last period."""
    complete = runs[:, : runs.shape[1] // steps * steps]
    return np.asarray(complete.reshape(len(runs), -1, steps, runs.shape[2]).sum(axis=2))


def simulated_batches(sampler: PanelSampler, seed: int, steps: int) -> Iterator[Batch]:
    """Yield batches of outbreaks, reported anew now and then so that none is learnt by heart."""
    rng = np.random.default_rng([seed, 1])
    surveillance = Surveillance(rng)
    while True:
        panels = [sampler(surveillance) for _ in range(min(_PANELS_PER_POOL, 8 * steps))]
        features = Features(panels, _PLACES_PER_PANEL)
        # A long series has more to teach than a short one, but not in proportion.
        weights = features.lengths.clip(*_WEIGHT_RANGE) ** 0.8
        batches = random_batches(
            features, features.lengths, weights, rng, _EARLY_SHARE, _LATE_SHARE
        )
        yield from (next(batches) for _ in range(_BATCHES_PER_POOL))
