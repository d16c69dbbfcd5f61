"""Sweep the macros of a Cell-DEVS model.

Each point is run on its own axes, as a single simulation would be. Its states may differ from
another point's, so the columns of the table are only known when all the points are done.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epicell._analysis.cell_devs import results
from epicell._analysis.cell_devs.summary import initial_counts, summarise_states
from epicell._analysis.sweep import Measures, Sweeper, explained_at, point_text
from epicell._cdpp.space import CellSpace
from epicell._engines.cell_devs import axes
from epicell._engines.cell_devs.axes import UNDEFINED, States, Survey
from epicell._engines.cell_devs.engine import CellDevsEngine
from epicell._engines.cell_devs.plan import Plan, survey_of
from epicell._engines.cell_devs.result_axes import CellDevsAxes, kept_classes
from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._results import spool
from epicell._results.datasets import recorded_transitions
from epicell._results.errors import OutageError
from epicell._results.measures import measures
from epicell._results.outcome import merge_outcomes
from epicell._runs.ensembles import ModelFamily, Replicates
from epicell._runs.executor import Executor
from epicell._runs.runner import Runner
from epicell._space.arrays import Reals


class _Point(NamedTuple):
    """What the runs at one point gave. The plan's survey has all that they showed."""

    plan: Plan
    measures: Measures
    transitions: list[tuple[str, str]]
    notes: list[Message]


class _Layout(NamedTuple):
    """What many points have in common. Plans are equal whatever their surveys."""

    plan: Plan
    survey: Survey
    measures: tuple[str, ...]


@dataclass(frozen=True)
class _PointMaker:
    """Makes all the runs at a point: by the plan that comes with it, or else on its own axes."""

    engine: CellDevsEngine
    family: ModelFamily

    def __call__(self, item: tuple[Reals, range, Plan | None], threads: int) -> _Point:
        point, runs, plan = item
        with explained_at(self.family.names, point):
            space: CellSpace = self.family.space_at(point)
            guess = Plan.guess(space, axes.survey_model(space), self.engine.plan.until)
            engine: Any = CellDevsEngine(space, self.engine.options, plan or guess)
            executor, replicates = Executor(threads), Replicates(engine)
            if plan:
                outcome = merge_outcomes(executor.batches(replicates, runs, None), len(runs))
            else:
                engine, outcome = Runner(executor, runs).run([replicates])[0]
        states = engine.plan.states
        kept = sorted({*range(len(states.names)), *kept_classes(engine.plan, [outcome])})
        recorders = [recorder for recorder in engine.recorders if recorder.is_core]
        core = outcome.dataset(CellDevsAxes(space, engine.plan, outcome, 0, kept), recorders)
        infected = [states.all_names[k] for k in states.classes_of(space.metadata.infected)]
        surveyed = replace(engine.plan, survey=survey_of(outcome))
        notes = list(results.run_notes(engine, [outcome]))
        return _Point(surveyed, measures(core, infected), recorded_transitions(core), notes)


class _FinishedPoints:
    """What some points gave, in order. Their measures go to disk once they are many.

    Attributes:
        layouts: Each different plan, survey and list of measures, with its number.
        notes: The first warning of each kind, with the number of its point.
    """

    def __init__(self, runs: int) -> None:
        self._columns, self._layout_numbers = spool.GrowingSpool(runs, "int64"), list[int]()
        self.layouts: dict[_Layout, int] = {}
        self.transitions: dict[tuple[str, str], None] = {}
        self.notes: dict[str, tuple[Message, int]] = {}

    def __len__(self) -> int:
        return len(self._layout_numbers)

    def add(self, point: _Point) -> None:
        for note in point.notes:
            self.notes.setdefault(note.code, (note, len(self)))
        self.transitions |= dict.fromkeys(point.transitions)
        self._columns.add(np.array([*point.measures.values()], np.int64))
        layout = _Layout(point.plan, point.plan.survey, tuple(point.measures))
        self._layout_numbers.append(self.layouts.setdefault(layout, len(self.layouts)))

    def each_layout(self) -> Iterator[_Layout]:
        """Yield the layout of each point."""
        return map(list(self.layouts).__getitem__, self._layout_numbers)

    def blocks(self, names: Sequence[str]) -> Iterator[Measures]:
        """Yield some measures. A value that a point lacks is one that none of its cells had."""
        columns, layouts, start = self._columns.array(), self.each_layout(), 0
        zeros = np.zeros(columns.shape[1], np.int64)
        # The size is generous, since a block is copied on its way to the table.
        for block in spool.slices(len(self), 4 * len(self) * len(names) * zeros.nbytes):
            points = []
            for layout in itertools.islice(layouts, block.stop - block.start):
                points.append(dict(zip(layout.measures, columns[start:], strict=False)))
                start += len(layout.measures)
            yield {name: np.concatenate([p.get(name, zeros) for p in points]) for name in names}


class CellDevsSweeper(Sweeper):
    """Runs every point before it yields any rows."""

    engine: CellDevsEngine

    def blocks(self, executor: Executor, progress: Progress | None) -> Iterator[Measures]:
        if self.engine.plan.until is None:
            raise InputError(Message("analysis.sweep-needs-end", option("until")))
        self._finished, self._notes = _FinishedPoints(self.runs), list[Message]()
        try:
            self._run(itertools.repeat(None, len(self.points)), executor, progress)
            if self._states() is None:
                space, first_pass = self.engine.space, self._finished
                bands = axes.common_states([layout.survey for layout in first_pass.layouts], space)
                self._notes.append(Message("analysis.common-bands", space.file))
                plans = (replace(layout.plan, states=bands) for layout in first_pass.each_layout())
                self._run(plans, executor, progress)
        except (KeyboardInterrupt, OutageError):
            if self._finished and self._states():  # Let the finished rows be kept.
                yield from self._finished.blocks(self._measure_names())
            raise
        yield from self._finished.blocks(self._measure_names())

    def _run(
        self, plans: Iterable[Plan | None], executor: Executor, progress: Progress | None
    ) -> None:
        self._finished, make = _FinishedPoints(self.runs), _PointMaker(self.engine, self.family)
        firsts = (k % self.period * self.runs for k in range(len(self.points)))
        runs = (range(first, first + self.runs) for first in firsts)
        for point in executor.map(make, zip(self.points, runs, plans, strict=True)):
            self._finished.add(point)
            if progress:
                progress(len(self._finished), len(self.points))

    def _states(self) -> States | None:
        """Return states that hold every point's, or None if the points have different bands."""
        every = [layout.plan.states for layout in self._finished.layouts]
        if all(states.values for states in every):
            values = {value for states in every for value in states.values}
            return axes.exact_states(values, self.engine.space.palette)
        return every[0] if all(states == every[0] for states in every) else None

    def _state_names(self) -> list[str]:
        states, layouts = self._states(), self._finished.layouts
        assert states
        is_undefined = any(f"final_{UNDEFINED}" in layout.measures for layout in layouts)
        return states.all_names if is_undefined else list(states.names)

    def _measure_names(self) -> list[str]:
        states = self._state_names()
        columns = [f"{kind}_{state}" for kind in ("final", "entered", "peak") for state in states]
        return ["infections", "peak", "peak_time", *columns]

    def axes(self) -> tuple[Any, list[tuple[str, str]]]:
        return self.engine.plan.until, list(self._finished.transitions)

    def summary(self) -> dict[str, Any]:
        space, states = self.engine.space, self._states()
        assert states
        kept = range(len(self._state_names()))
        return summarise_states(space, states, kept, initial_counts(space, states)) | {
            "step": min(layout.plan.times.step for layout in self._finished.layouts),
            "cell_devs": {"seen": self.axes()[1]},
        }

    def notes(self) -> list[Message]:
        """Return each kind of warning once, from the first point that has it."""
        names, notes = self.family.names, list(self._notes)
        for note, number in self._finished.notes.values():
            where = point_text(names, self.points[number])
            notes.append(Message("analysis.first-at-point", note=note, point=where))
        return notes
