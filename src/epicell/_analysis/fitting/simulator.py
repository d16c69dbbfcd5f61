"""Simulate the data that a stochastic model would give, for ABC and for predictive bands."""

import numpy as np

from epicell._analysis.fitting.observations import ObservedSeries
from epicell._analysis.fitting.priors import Reals
from epicell._analysis.fitting.problem import Problem
from epicell._results.errors import explained_by
from epicell._runs.ensembles import SampleRunner, sample_batches

# Work is counted in updates of one cell with no neighbours.
DEFAULT_WORK = 4e10  # Of a whole fit: about a minute.
_BATCH_WORK = 1e9  # Batches stay short, so that progress shows.
_BATCH_BYTES = 2**25


class Simulator:
    """Runs a problem's model once for each sample, and reports each case or not by chance.

    Attributes:
        cost: The estimated work of one run.
        n_simulated: The runs so far. Each has the next number, and so a random stream of its own.
        n_planned: The runs over which progress is reported.
    """

    def __init__(self, problem: Problem) -> None:
        engine = problem.engine.for_space(problem.family.base)
        self.problem, self.runner = problem, SampleRunner(engine, problem.family)
        self.n_simulated, self.n_planned, self.cost = 0, 0, engine.sample_cost(problem.family)
        affordable = min(_BATCH_BYTES // engine.run_bytes, _BATCH_WORK / self.cost)
        self._batch_size = int(max(8, affordable))

    def __call__(self, values: Reals, observed: list[ObservedSeries]) -> list[Reals]:
        """Return each series as the runs would have reported it, by run and time."""
        problem, by_batch = self.problem, []
        executor, definition = problem.executor, problem.definition
        samples = problem.model_values(values)
        batches = sample_batches(samples, self.n_simulated, self._batch_size, executor.n_workers)
        with explained_by("fits.invalid-value-in-range"):
            for outcome in executor.map(self.runner, batches):
                by_batch.append([series.measure(outcome, definition) for series in observed])
                self.n_simulated += len(outcome.counts)
                if problem.progress and self.n_simulated <= self.n_planned:
                    problem.progress(self.n_simulated, self.n_planned)
        counts = [np.concatenate(parts) for parts in zip(*by_batch, strict=True)]
        if problem.reporting == 1:
            return counts
        rng = np.random.default_rng([problem.seed, self.n_simulated])
        fractions = problem.reporting_fractions(values)
        return [1.0 * rng.binomial(np.round(n).astype(np.int64), fractions) for n in counts]

    def predict(self, values: Reals, observed: list[ObservedSeries]) -> list[Reals]:
        """Return replicates for as many of the samples as a tenth of a fit's work allows."""
        return self(values[: int(np.clip(DEFAULT_WORK / 10 / self.cost, 100, 2000))], observed)
