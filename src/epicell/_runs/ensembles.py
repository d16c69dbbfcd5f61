"""Numbered runs of an engine: with one set of parameters, or with a sample for each."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from epicell._engines.base import Engine
from epicell._engines.progress import Progress
from epicell._results.outcome import Outcome, merge_outcomes
from epicell._runs.executor import batch_progress
from epicell._space.arrays import Reals

if TYPE_CHECKING:
    from epicell._engines.equations.ensemble import OdeSolver


class ModelFamily(Protocol):
    """The variants of a model, of either kind, that differ only in some parameters."""

    names: list[str]
    base: Any

    def space_at(self, sample: Reals, /) -> Any:
        """Build and check the space that has a value for each of `names`."""


@dataclass(frozen=True)
class Replicates:
    """Runs of one model, which differ only in their random streams."""

    engine: Engine

    def __call__(self, numbers: range, threads: int, progress: Progress | None = None) -> Outcome:
        return self.engine.record(self.engine.start(numbers, threads), progress)


@dataclass(frozen=True)
class ParameterEnsemble:
    """One run for each parameter sample.

    Attributes:
        engine: It is bound to the family's base.
        samples: Gives some runs, by their numbers, a row of parameters each.
        cycle: Unless it is 0, run i uses the random stream of run i % cycle. So the points of a
            sweep have common random numbers.
    """

    engine: Engine
    family: ModelFamily
    samples: Callable[[range], Reals]
    cycle: int = 0

    def __call__(self, numbers: range, threads: int, progress: Progress | None = None) -> Outcome:
        """Make the runs. Consecutive ones with equal parameters share a space."""
        engine, samples, cycle = self.engine, self.samples(numbers), self.cycle
        if state := engine.start_ensemble(self.family, samples, numbers, cycle, threads):
            return engine.record(state, progress)
        streams = np.array(numbers) % cycle if cycle else np.array(numbers)
        is_new = (samples[1:] != samples[:-1]).any(axis=1) | (np.diff(streams) != 1)
        bounds, outcomes = [0, *(np.flatnonzero(is_new) + 1).tolist(), len(samples)], []
        for first, last in itertools.pairwise(bounds):
            runs = range(int(streams[first]), int(streams[first]) + last - first)
            variant = engine.for_space(self.family.space_at(samples[first]))
            outcomes.append(Replicates(variant)(runs, threads))
            if report := batch_progress(progress, engine, first, len(runs), len(samples)):
                report(1, 1)
        return merge_outcomes(outcomes)


@dataclass(frozen=True)
class SampleRunner:
    """Runs a family at whatever samples a fit or a training asks for, round by round."""

    engine: Engine
    family: ModelFamily

    @functools.cached_property
    def solver(self) -> "OdeSolver | None":
        return self.engine.ensemble_solver(self.family)

    def __call__(self, batch: tuple[int, Reals], threads: int) -> Outcome:
        """Make a run for each sample of a batch, which also has the number of its first run."""
        first, samples = batch
        if self.solver:
            return self.solver(samples)
        ensemble = ParameterEnsemble(self.engine, self.family, lambda _: samples)
        return ensemble(range(first, first + len(samples)), threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return SampleRunner, (self.engine, self.family)


def sample_batches(
    samples: Reals, first_run: int, size: float, n_workers: int
) -> list[tuple[int, Reals]]:
    """Cut samples into batches for a `SampleRunner`: of at most `size`, and one for each worker."""
    size = max(1, int(min(size, math.ceil(len(samples) / n_workers))))
    return [(first_run + k, samples[k : k + size]) for k in range(0, len(samples), size)]
