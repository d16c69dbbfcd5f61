"""The points of a sweep, and the measures of the runs at each."""

import abc
import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.fitting.priors import Prior
from epicell._analysis.moved_stays import moved_stay_notes
from epicell._analysis.user_measures import infected_people_of, omitted_measures, with_user_measures
from epicell._engines.base import Engine
from epicell._engines.progress import Progress
from epicell._messages import Message
from epicell._results.axes import times_of
from epicell._results.errors import explained_by
from epicell._results.measures import measures
from epicell._runs.ensembles import ParameterEnsemble
from epicell._runs.executor import Executor
from epicell._space.arrays import Reals
from epicell._space.model_family import ModelFamily
from epicell._space.walk_paths import Paths, WalkingSamples

Measures = dict[str, NDArray[Any]]
"""Some rows of a sweep, as a column for each measure."""
Range = Prior | Sequence[float]
"""The values that a parameter may take."""
_MAX_ALL_CHECKED = 30
"""Up to so many points, the model is checked at every one before any is run."""


def grid(values: Mapping[str, Sequence[float]]) -> Reals:
    """Return every combination, a row each. The last parameter changes fastest."""
    return np.stack(np.meshgrid(*values.values(), indexing="ij"), -1).reshape(-1, len(values))


def latin_hypercube(ranges: Mapping[str, Range], count: int, seed: int) -> Reals:
    """Return points of which one lies in each of `count` equally likely parts of each range."""
    from scipy.stats import qmc

    shares = qmc.LatinHypercube(len(ranges), rng=np.random.default_rng(seed)).random(count)
    return values_at(ranges, shares)


def values_at(ranges: Mapping[str, Range], shares: Reals) -> Reals:
    """Return points of the unit cube as values. Each of a list's values has an equal part of it."""
    columns = []
    for values, column in zip(ranges.values(), shares.T, strict=True):
        if isinstance(values, Prior):
            columns.append(values.quantile(column))
            continue
        places = np.minimum((column * len(values)).astype(np.int64), len(values) - 1)
        is_range = isinstance(values, range)  # It may be too long to list.
        columns.append(float(values[0]) + places if is_range else np.take(values, places))
    return np.column_stack(columns)


def point_text(names: Sequence[str], point: Reals) -> str:
    """Return a point as 'beta=0.1, gamma=0.2'."""
    return ", ".join(f"{name}={value:g}" for name, value in zip(names, point, strict=True))


def explained_at(names: Sequence[str], point: Reals) -> contextlib.AbstractContextManager[None]:
    """Add to an error the point at which it came."""
    return explained_by("analysis.fault-at-point", point=point_text(names, point))


@dataclass
class Sweeper(abc.ABC):
    """Makes some runs at each point, with common random numbers. A row is a point and a run.

    Attributes:
        period: Points that are so many apart make the runs of the same numbers.
    """

    engine: Engine
    family: Any
    points: Reals
    runs: int
    period: int = 1

    @abc.abstractmethod
    def blocks(self, executor: Executor, progress: Progress | None) -> Iterator[Measures]:
        """Yield the rows in order, some at a time. The other methods are asked afterwards."""

    @abc.abstractmethod
    def axes(self) -> tuple[Any, list[tuple[str, str]]]:
        """Return the time at which the runs end, and their transitions."""

    def summary(self) -> dict[str, Any]:
        """Return what the runs add to the model's summary."""
        return {}

    def notes(self) -> list[Message]:
        """Return the warnings that the runs gave."""
        return []


class RuleSweeper(Sweeper):
    """Sweeps a model of states and rules, whose measures are the same at every point."""

    family: ModelFamily

    def blocks(self, executor: Executor, progress: Progress | None) -> Iterator[Measures]:
        check_extremes(self.family, self.points)
        samples = functools.partial(_repeated_points, self.points, self.runs)
        ensemble = walking_ensemble(self.engine, self.family, samples, self.period * self.runs)
        make = Measured(ensemble, points_digest(self.family.names, self.points))
        return executor.batches(make, range(len(self.points) * self.runs), progress)

    def axes(self) -> tuple[Any, list[tuple[str, str]]]:
        definition = self.family.base.definition
        names = [state.name for state in definition.states]
        return times_of(definition)[-1], [(names[a], names[b]) for a, b in definition.transitions]

    def notes(self) -> list[Message]:
        return [*omitted_measures(self.engine).values(), *moved_stay_notes(self.engine)]


def walking_ensemble(
    engine: Engine,
    family: ModelFamily,
    samples: Callable[[range], Reals],
    cycle: int,
    known: Callable[[range], Paths] | None = None,
) -> ParameterEnsemble:
    """Return runs at some samples. Those that share a random stream share their walks' steps."""
    if family.base.definition.walks:
        samples = WalkingSamples(family, engine.options.seed, samples, known, cycle)
    return ParameterEnsemble(engine, family.walking(), samples, cycle)


def check_extremes(family: ModelFamily, points: Reals) -> None:
    """Load the model at the points where each of its constants is lowest and highest."""
    is_cheap = len(points) <= _MAX_ALL_CHECKED and not family.space_varies
    for point in points if is_cheap else points[family.extremes(points)]:
        with explained_at(family.names, point):
            family.space_at(point)


def points_digest(names: Sequence[str], points: Reals) -> str:
    """Return a hash of some points."""
    return hashlib.sha256(repr(list(names)).encode() + points.tobytes()).hexdigest()


def _repeated_points(points: Reals, runs: int, rows: range) -> Reals:
    """Return the point of each of some rows. Each point has `runs` consecutive rows."""
    return np.asarray(points[np.arange(rows.start, rows.stop) // runs])


@dataclass(frozen=True)
class Measured:
    """Reduces runs to their measures where they are made, so that little is sent or held."""

    ensemble: ParameterEnsemble
    digest: str
    """That of its points, by which a checkpoint notices others."""

    @property
    def engine(self) -> Engine:
        return self.ensemble.engine

    def __call__(self, numbers: range, threads: int, progress: Progress | None = None) -> Measures:
        with explained_by("analysis.fault-in-sweep"):
            outcome = self.ensemble(numbers, threads, progress)
        core = self.engine.dataset(outcome, numbers.start, core_only=True)
        infected = infected_people_of(self.engine.space.definition)
        return measures(with_user_measures(core, self.ensemble), infected)
