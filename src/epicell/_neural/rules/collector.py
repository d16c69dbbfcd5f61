"""Collect examples of cells' steps, from simulations or from the user's snapshots.

Only states and counts of neighbours come out, so a learned rule never sees the model's own rules.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.engine import AutomatonEngine
from epicell._engines.base import RunOptions
from epicell._errors import InputError
from epicell._messages import Message
from epicell._model.definition import Definition
from epicell._model.tree import Needs
from epicell._neural.rules.features import (
    LAYER,
    Examples,
    FeatureExpressions,
    groups_of,
    with_definition,
)
from epicell._neural.rules.snapshots import SnapshotPairs
from epicell._results.outcome import Outcome
from epicell._results.recorders.options import Probe, RecordOptions
from epicell._runs.ensembles import Replicates
from epicell._runs.executor import Executor
from epicell._space.cells import attributes_of_layers
from epicell._space.space import Space

_MAX_ROWS = 5_000_000  # Of examples,
_MAX_VALUES = 70_000_000  # and of numbers in them.
_MAX_START_BYTES = 2e8  # Of all the runs' random initial states.
_MAX_CELL_STEPS = 1e9  # Of all the long runs.
_SHORT_STEPS = 3
_MAX_STEPS = 400  # Of a long run.
_CELLS_PER_RUN = 1000  # The cells to follow in one run, which sets the number of runs.
_MIN_LONG_RUNS = 40
_BLOCK_CELLS = 4000  # Where runs are few, each block of this many cells has its own mix of states.
_EARLY_SHARE = 0.25  # Of mixes that are mostly the first state, as when an outbreak sets its pace.

States = NDArray[np.uint8]
"""By run and cell. A cell that is absent has the number after the last state's."""


def without_interventions(definition: Definition, steps: int) -> Definition:
    """Keep every intervention from starting, and end after some steps."""
    idle = [replace(i, at=math.inf, every=math.inf, moves=()) for i in definition.interventions]
    clock = replace(definition.clock, until=steps * definition.clock.step)
    return replace(definition, interventions=tuple(idle), clock=clock)


def sample_cells(space: Space, count: float, rng: np.random.Generator) -> NDArray[np.int64]:
    """Return about `count` distinct cells in order, and at least one."""
    cells = space.cells.existing
    return np.sort(rng.choice(cells, int(np.clip(count, 1, len(cells))), replace=False))


def _refuse_unknown_contacts(space: Space) -> None:
    """Refuse a layer whose contacts at the time of a snapshot do not follow from its states."""
    cells = space.cells
    for name, layer in space.definition.contacts.items():
        varying = attributes_of_layers(replace(layer, formulas={})) & (cells.drawn | cells.changing)
        switches = layer.when, layer.formulas.get("away")
        is_timed = any(node.needs & Needs.TIME for node in switches if node)
        if varying or is_timed or space.layers[name].has_turnover:
            message = Message("neural.contacts-not-in-history", name=name)
            raise cells.document.error(("contacts", name), message)


class ExampleCollector:
    """Runs the automaton on one space, with probes that record some cells' features.

    Attributes:
        steps: The length of a long run.
        notes: What limited the collection.
    """

    def __init__(self, space: Space, seed: int, executor: Executor) -> None:
        self.space, self.seed, self.executor = space, seed, executor
        self.steps, self.notes = min(space.definition.clock.steps, _MAX_STEPS), list[Message]()
        self._expressions, self._n_states = FeatureExpressions(space), len(space.definition.states)
        # A lone layer is all the contacts, and impact degrees tell their layers apart already.
        is_by_layer = len(space.layers) > 1 and not space.degrees
        self._groups = [g for g in groups_of(space) if is_by_layer or not g.startswith(LAYER)]
        self._max_rows = min(_MAX_ROWS, _MAX_VALUES // (2 + len(self._groups) * self._n_states))
        self._rng, self._next_run = np.random.default_rng([seed, 0]), 0
        self._no_starts = np.empty((0, space.cells.size), np.uint8)

    def from_simulations(self, n_long: int | None) -> Examples:
        """Follow many short runs from random states, and some long ones, half from the model's.

        The short runs, which give 70% of the rows, cover neighbourhoods that an outbreak seldom
        makes. The long ones cover those that it does, and long stays.
        """
        cells, rows = self.space.cells, self._max_rows
        n_followed = min(cells.population, _CELLS_PER_RUN)
        max_starts = max(int(_MAX_START_BYTES / cells.size), 2)
        n_short = min(int(0.7 * rows / n_followed / _SHORT_STEPS), max_starts, 30_000)
        if n_long is None:
            n_long = max(_MIN_LONG_RUNS, int(0.3 * rows / self.steps / n_followed))
            n_long = max(min(n_long, int(_MAX_CELL_STEPS / cells.size / self.steps), 10_000), 2)
        # A rule may fail where it was never meant to run, as by dividing by no neighbours.
        for has_holes in (True, False) if len(self._groups) > 1 else (False,):
            with contextlib.suppress(InputError):
                starts = self._random_states(n_short, has_holes=has_holes)
                short = self._follow(_SHORT_STEPS, n_short, 0.7 * rows, starts)
                starts = self._random_states(min(n_long // 2, max_starts), has_holes=has_holes)
                return short + self._follow(self.steps, n_long, 0.3 * rows, starts)
        self.notes.append(Message("neural.random-states-fail", cells.document.name))
        return self._follow(self.steps, n_long, rows, self._no_starts)

    def from_snapshots(self, pairs: SnapshotPairs) -> Examples:
        """Count each snapshot's neighbours, by one step of a model that has no rules."""
        _refuse_unknown_contacts(self.space)
        n_pairs = len(pairs.before)
        cells = np.flatnonzero((pairs.after < self._n_states).any(axis=0))
        if len(cells) * n_pairs > self._max_rows:
            n_followed = max(self._max_rows // n_pairs, 1)
            self.notes.append(Message("neural.history-sampled", pairs.name, count=n_followed))
            cells = np.sort(self._rng.choice(cells, n_followed, replace=False))
        inert = replace(self.space.definition, rules=(), placements=())
        probes = self._run(inert, 1, n_pairs, cells, pairs.before)["probes"]
        probes[:, 0, :, 1] = pairs.stay[:, cells]
        return self._expressions.examples(self._groups, probes[:, 0], pairs.after[:, cells])

    def true_counts(self, runs: int) -> NDArray[np.int64]:
        """Return the counts of new runs of the model itself, with no intervention."""
        cells = sample_cells(self.space, 1, self._rng)  # With a probe, the same kernel serves.
        return self._run(self.space.definition, self.steps, runs, cells, self._no_starts).counts

    def _run(
        self,
        definition: Definition,
        steps: int,
        runs: int,
        cells: NDArray[np.int64],
        starts: States,
    ) -> Outcome:
        """Make the next runs, of which the first begin from `starts`, and probe some cells."""
        definition = self._expressions.with_stay_counter(without_interventions(definition, steps))
        nodes = self._expressions.probe_nodes(self._groups, has_stay=True)
        options = RunOptions(self.seed, RecordOptions(probe=Probe(nodes, cells, runs, starts)))
        replicates = Replicates(AutomatonEngine(with_definition(self.space, definition), options))
        self._next_run += runs
        return next(self.executor.map(replicates, [range(self._next_run - runs, self._next_run)]))

    def _follow(self, steps: int, runs: int, rows: float, starts: States) -> Examples:
        """Return about `rows` examples, from the same random cells in each of some runs."""
        cells = sample_cells(self.space, rows / runs / steps, self._rng)
        probes = self._run(self.space.definition, steps + 1, runs, cells, starts)["probes"]
        return self._expressions.examples(self._groups, probes[:, :-1], probes[:, 1:, :, 0])

    def _random_states(self, runs: int, *, has_holes: bool) -> States:
        """Deal states at random, in shares that differ by run and, if runs are few, by block.

        Holes are absent cells, which vary the number of neighbours. Without them a count and a
        share look alike.
        """
        rng, cells = self._rng, self.space.cells
        starts = np.empty((runs, cells.size), np.uint8)
        n_blocks = 1 if runs >= 100 else math.ceil(cells.size / _BLOCK_CELLS)
        for start in starts:
            for block in np.array_split(start, n_blocks):
                hole_share = rng.uniform(0, 0.9) * (has_holes and rng.random() < 0.5)
                shares = rng.dirichlet(np.full(self._n_states, rng.choice([0.3, 0.6, 1.5])))
                if rng.random() < _EARLY_SHARE:
                    shares *= rng.uniform(0.07, 0.75) ** 2
                    shares[0] += 1 - shares.sum()
                bounds = np.cumsum(shares) * (1 - hole_share + 1e-9)
                block[:] = np.searchsorted(bounds, rng.random(len(block)))
        if cells.exists is not None:
            starts[:, ~cells.exists] = self._n_states
        return starts
