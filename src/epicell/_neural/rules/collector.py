"""Collect examples of cells' steps, from simulations or from the user's snapshots.

Only states and counts of neighbours come out, so a learned rule never sees the model's own rules.
"""

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.engine import AutomatonEngine
from epicell._engines.base import RunOptions
from epicell._errors import InputError
from epicell._messages import Message
from epicell._model.definition import Definition
from epicell._model.tree import Needs
from epicell._neural.rules.distance_kernel import decay_groups
from epicell._neural.rules.features import (
    LAYER,
    POOLED,
    Examples,
    Feature,
    FeatureExpressions,
    groups_of,
    with_definition,
)
from epicell._neural.rules.rewiring import can_rewire, rewired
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
_LONG_SHARE = 0.3  # Of the examples, that are from long runs,
_REWIRED_SHARE = 0.3  # and from other contacts than the model's.
_MOST_NEIGHBOURS = (255, 30)  # In each layer of those contacts: the first with which the rules run.
_MAX_REWIRINGS = 10
_MAX_REWIRED_CELLS = 20_000  # For whole runs.
_MIN_BLOCK = 100  # The cells from which a rewired cell's neighbours are drawn.
_MAX_BLOCKS = 20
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
        self._max_rows = self._rows_allowed(self._groups)
        self._rng, self._next_run = np.random.default_rng([seed, 0]), 0
        self._max_starts = max(int(_MAX_START_BYTES / space.cells.size), 2)
        self._most = _MOST_NEIGHBOURS[0]
        self._no_starts = np.empty((0, space.cells.size), np.uint8)

    def from_simulations(self, n_long: int | None) -> tuple[Examples, Examples | None]:
        """Return examples on the model's own contacts and, if it can run on any, on others.

        On its own there are many short runs from random states, which cover neighbourhoods that an
        outbreak seldom makes. Some long ones, half from the model's first states, cover those that
        it does, and long stays.
        """
        rewired = self._on_other_contacts(_REWIRED_SHARE * self._max_rows)
        long_rows = _LONG_SHARE * self._max_rows
        short_rows = self._max_rows - long_rows - len(rewired or ())
        cells = self.space.cells
        if n_long is None:
            n_followed = min(cells.population, _CELLS_PER_RUN)
            n_long = max(_MIN_LONG_RUNS, int(long_rows / self.steps / n_followed))
            n_long = max(min(n_long, int(_MAX_CELL_STEPS / cells.size / self.steps), 10_000), 2)
        n_short = self._count_short_runs(short_rows)
        # A rule may fail where it was never meant to run, as by dividing by no neighbours.
        for has_holes in (True, False) if len(self._groups) > 1 else (False,):
            with contextlib.suppress(InputError):
                starts = self._random_states(n_short, has_holes=has_holes)
                short = self._follow(_SHORT_STEPS, n_short, short_rows, starts)
                starts = self._random_states(
                    min(n_long // 2, self._max_starts), has_holes=has_holes
                )
                return short + self._follow(self.steps, n_long, long_rows, starts), rewired
        self.notes.append(Message("neural.random-states-fail", cells.document.name))
        return self._follow(self.steps, n_long, self._max_rows, self._no_starts), None

    def from_snapshots(self, pairs: SnapshotPairs) -> Examples:
        """Count each snapshot's neighbours, by one step of a model that has no rules."""
        _refuse_unknown_contacts(self.space)
        n_pairs = len(pairs.before)
        cells = np.flatnonzero((pairs.after < self._n_states).any(axis=0))
        groups = [*self._groups, *decay_groups(self.space)]
        if len(cells) * n_pairs > (max_rows := self._rows_allowed(groups)):
            n_followed = max(max_rows // n_pairs, 1)
            self.notes.append(Message("neural.history-sampled", pairs.name, count=n_followed))
            cells = np.sort(self._rng.choice(cells, n_followed, replace=False))
        inert = self.space.redefined(replace(self.space.definition, rules=(), placements=()))
        probes = self._run(inert, 1, n_pairs, cells, pairs.before, groups)["probes"]
        probes[:, 0, :, 1] = pairs.stay[:, cells]
        return self._expressions.examples(groups, probes[:, 0], pairs.after[:, cells])

    def true_counts(self, space: Space, runs: int) -> NDArray[np.int64]:
        """Return the counts of new runs of the model's own rules, with no intervention."""
        cells = sample_cells(self.space, 1, self._rng)  # With a probe, the same kernel serves.
        return self._run(space, self.steps, runs, cells, self._no_starts).counts

    def mean_neighbours(self) -> float:
        """Return the mean of a cell's neighbours, with their weights, in a run of the model."""
        cells = sample_cells(self.space, _CELLS_PER_RUN, self._rng)
        examples = self._watch(self.space, self.steps, 1, cells, self._no_starts)
        return float(examples.column(Feature("size", POOLED)).mean())

    def rewired_space(self) -> tuple[Space, int]:
        """Return new contacts like those that were watched, and the number of cells in them."""
        cells = sample_cells(self.space, _MAX_REWIRED_CELLS, self._rng)
        return rewired(self.space, cells, [cells], self._most, self._rng), len(cells)

    def _on_other_contacts(self, rows: float) -> Examples | None:
        """Return about `rows` examples from short runs on random contacts, if the rules allow."""
        space, existing = self.space, self.space.cells.existing
        if not space.degrees and not any(can_rewire(x, space) for x in space.layers.values()):
            return None
        # Few cells have few sizes of neighbourhood, so they are rewired several times.
        n_spaces = min(math.ceil(_CELLS_PER_RUN / len(existing)), _MAX_REWIRINGS)
        runs = math.ceil(self._count_short_runs(rows) / n_spaces)
        blocks = np.array_split(existing, np.clip(len(existing) // _MIN_BLOCK, 1, _MAX_BLOCKS))

        def follow() -> Examples:
            cells = sample_cells(space, rows / n_spaces / runs / _SHORT_STEPS, self._rng)
            other = rewired(space, cells, blocks, self._most, self._rng)
            starts = self._random_states(runs, has_holes=False, blocks=blocks)
            return self._watch(other, _SHORT_STEPS, runs, cells, starts)

        # A rule may fail among too many, as when a chance for each neighbour adds up to over 1.
        for most in _MOST_NEIGHBOURS:
            self._most = most
            with contextlib.suppress(InputError):
                return functools.reduce(operator.add, [follow() for _ in range(n_spaces)])
        return None

    def _rows_allowed(self, groups: Sequence[str]) -> int:
        return min(_MAX_ROWS, _MAX_VALUES // (2 + len(groups) * self._n_states))

    def _count_short_runs(self, rows: float) -> int:
        n_followed = min(self.space.cells.population, _CELLS_PER_RUN)
        return min(math.ceil(rows / n_followed / _SHORT_STEPS), self._max_starts, 30_000)

    def _run(
        self,
        space: Space,
        steps: int,
        runs: int,
        cells: NDArray[np.int64],
        starts: States,
        groups: Sequence[str] = (),
    ) -> Outcome:
        """Make the next runs, of which the first begin from `starts`, and probe some cells."""
        definition = without_interventions(space.definition, steps)
        space = with_definition(space, self._expressions.with_stay_counter(definition))
        nodes = self._expressions.probe_nodes(groups or self._groups, has_stay=True)
        options = RunOptions(self.seed, RecordOptions(probe=Probe(nodes, cells, runs, starts)))
        replicates = Replicates(AutomatonEngine(space, options))
        self._next_run += runs
        return next(self.executor.map(replicates, [range(self._next_run - runs, self._next_run)]))

    def _follow(self, steps: int, runs: int, rows: float, starts: States) -> Examples:
        """Return about `rows` examples, from the same random cells in each of some runs."""
        cells = sample_cells(self.space, rows / runs / steps, self._rng)
        return self._watch(self.space, steps, runs, cells, starts)

    def _watch(
        self, space: Space, steps: int, runs: int, cells: NDArray[np.int64], starts: States
    ) -> Examples:
        probes = self._run(space, steps + 1, runs, cells, starts)["probes"]
        return self._expressions.examples(self._groups, probes[:, :-1], probes[:, 1:, :, 0])

    def _random_states(
        self, runs: int, *, has_holes: bool, blocks: Sequence[NDArray[np.intp]] = ()
    ) -> States:
        """Deal states at random, in shares that differ by run and by block of cells.

        By default there are several blocks only if runs are few. Holes are absent cells, which vary
        the number of neighbours. Without them a count and a share look alike.
        """
        rng, cells = self._rng, self.space.cells
        starts = np.full((runs, cells.size), self._n_states, np.uint8)
        n_blocks = 1 if runs >= 100 else math.ceil(cells.population / _BLOCK_CELLS)
        blocks = blocks or np.array_split(cells.existing, n_blocks)
        for start, block in itertools.product(starts, blocks):
            hole_share = rng.uniform(0, 0.9) * (has_holes and rng.random() < 0.5)
            shares = rng.dirichlet(np.full(self._n_states, (0.3, 0.6, 1.5)[rng.integers(3)]))
            if rng.random() < _EARLY_SHARE:
                shares *= rng.uniform(0.07, 0.75) ** 2
                shares[0] += 1 - shares.sum()
            bounds = np.cumsum(shares) * (1 - hole_share + 1e-9)
            start[block] = np.searchsorted(bounds, rng.random(len(block)))
        return starts
