"""Try a learned rule against the model that it was learnt from."""

import contextlib
from typing import NamedTuple

import numpy as np

from epicell._engines.automaton.engine import AutomatonEngine
from epicell._engines.base import RunOptions
from epicell._errors import InputError
from epicell._neural.rules.collector import ExampleCollector, without_interventions
from epicell._neural.rules.features import with_definition
from epicell._neural.rules.rule import NeuralRule
from epicell._neural.rules.surrogate import Surrogate
from epicell._runs.ensembles import Replicates
from epicell._space.space import Space

_CELL_STEPS = 4e7  # Of each side of a trial on the model's own contacts.
_REWIRED_EFFORT = 0.2  # Other contacts are denser, and so dearer.
_MAX_RUNS = 2000
_FAIR_GAP = 0.02  # The share of the cells by which a learned rule's curves may miss the true ones.


class Gap(NamedTuple):
    """The widest gap between the true and the learned mean curves, as a share of the cells.

    `noise` is three standard errors of it.
    """

    share: float
    noise: float

    @property
    def is_wide(self) -> bool:
        return self.share > _FAIR_GAP + self.noise


def gap_on_own_contacts(rule: NeuralRule, collector: ExampleCollector) -> Gap:
    space = collector.space
    return _gap(rule, collector, space, space.cells.population, _CELL_STEPS)


def gap_on_other_contacts(rule: NeuralRule, collector: ExampleCollector) -> Gap | None:
    """Return the gap on new random contacts, unless the model's rules fail there."""
    with contextlib.suppress(InputError):
        return _gap(rule, collector, *collector.rewired_space(), _REWIRED_EFFORT * _CELL_STEPS)
    return None


def _gap(
    rule: NeuralRule, collector: ExampleCollector, space: Space, n_cells: int, cell_steps: float
) -> Gap:
    """Run both on a space, in which `n_cells` take part."""
    runs = int(np.clip(cell_steps / space.cells.size / collector.steps, 4, _MAX_RUNS))
    undisturbed = with_definition(space, without_interventions(space.definition, collector.steps))
    engine = AutomatonEngine(Surrogate(rule, undisturbed).space, RunOptions(collector.seed))
    learned = next(collector.executor.map(Replicates(engine), [range(runs)]))
    shares = np.array([collector.true_counts(space, runs), learned.counts]) / n_cells
    noise = 3 * np.sqrt(shares.var(axis=1, ddof=1).sum(axis=0) / runs).max()
    return Gap(float(np.ptp(shares.mean(axis=1), axis=0).max()), float(noise))
