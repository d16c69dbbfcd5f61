"""The forecaster's training data: simulated outbreaks, reported at random and cut into batches."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from epicell._engines.base import RunOptions
from epicell._engines.registry import engine_class
from epicell._neural.forecasting import outbreaks
from epicell._neural.forecasting.features import MAX_HORIZON, Batch, Features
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

_BATCH_SIZE = 512
_RUNS_PER_TASK = 250
_PLACES_PER_PANEL = 3  # The others reach the network only in their total.
_POOL_COUNTS = 600_000  # Batches come from a pool of panels with about this many counts,
_BATCHES_PER_POOL = 1500  # which is replaced after this many.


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


def built_in_sampler(
    make_family: FamilyMaker, runs: int, seed: int, executor: Executor
) -> PanelSampler:
    """Simulate about `runs` outbreaks of the built-in mix, and return a sampler of them."""
    rng = np.random.default_rng([seed, 0])

    def simulate(model: Callable[..., Any], parameters: Mapping[str, Reals], engine: str) -> Reals:
        family = make_family(model(list(parameters)), list(parameters))
        samples = np.column_stack([*parameters.values()])
        return simulate_incidence(family, samples, engine, seed, executor)

    seasonal = outbreaks.endemic_parameters(rng, runs // 2, is_seasonal=True)
    waves = outbreaks.endemic_parameters(rng, runs // 4, is_seasonal=False)
    single = outbreaks.single_outbreak_parameters(rng, runs // 4)
    runs_by_kind = {
        "seasonal": simulate(outbreaks.endemic_model, seasonal, "ode"),
        "waves": simulate(outbreaks.endemic_model, waves, "ode"),
        "single": simulate(outbreaks.single_outbreak_model, single, "automaton"),
    }
    return lambda surveillance: surveillance.random_panel(runs_by_kind)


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
        return surveillance.report(means, season, is_daily=days == 1)

    return sample


def sum_periods(runs: Reals, steps: int) -> Reals:
    """Add up the flows of every few steps, and leave out an incomplete last period."""
    complete = runs[:, : runs.shape[1] // steps * steps]
    return np.asarray(complete.reshape(len(runs), -1, steps, runs.shape[2]).sum(axis=2))


def random_batches(
    features: Features, ends: Reals, rng: np.random.Generator, early_share: float = 0.0
) -> Iterator[Batch]:
    """Yield batches for ever, with targets before each place's end, and mostly short horizons.

    `early_share` of the origins are kept within the first 40 steps, where history is scarce.
    """
    weights = np.arange(1.0, MAX_HORIZON + 1) ** -0.7
    while True:
        origins, horizons = np.empty((2, 0), np.int64)
        while len(origins) < _BATCH_SIZE:
            places = rng.choice(len(ends), 16 * _BATCH_SIZE, p=ends / ends.sum())
            ahead = rng.choice(MAX_HORIZON, len(places), p=weights / weights.sum()) + 1
            is_early = rng.random(len(places)) < early_share
            times = rng.integers(np.where(is_early, np.minimum(ends[places], 40), ends[places]))
            indices = features.starts[places] + times
            is_usable = (times + ahead < ends[places]) & features.has_begun(indices)
            is_usable &= ~np.isnan(features.counts(indices + ahead))
            origins = np.append(origins, indices[is_usable])
            horizons = np.append(horizons, ahead[is_usable])
        for start in range(0, len(origins) - _BATCH_SIZE + 1, _BATCH_SIZE):
            yield features.batch(origins[start:][:_BATCH_SIZE], horizons[start:][:_BATCH_SIZE])


def simulated_batches(sampler: PanelSampler, seed: int, steps: int) -> Iterator[Batch]:
    """Yield batches of outbreaks, reported anew now and then so that none is learnt by heart."""
    rng = np.random.default_rng([seed, 1])
    surveillance = Surveillance(rng)
    while True:
        panels, n_counts = list[Panel](), 0
        while n_counts < min(_POOL_COUNTS, _BATCH_SIZE * steps):
            panels.append(sampler(surveillance))
            n_counts += panels[-1].values[:, :_PLACES_PER_PANEL].size + 50
        features = Features(panels, _PLACES_PER_PANEL)
        batches = random_batches(features, features.lengths, rng, early_share=0.12)
        yield from (next(batches) for _ in range(_BATCHES_PER_POOL))
