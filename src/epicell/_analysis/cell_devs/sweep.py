"""Sweep the macros of a Cell-DEVS model.

Each point is run on its own axes, as a single simulation would be. Its states may differ from
another point's, so the columns of the table are only known when all the points are done.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epicell._analysis.cell_devs import results
from epicell._analysis.cell_devs.summary import initial_counts, summarise_states
from epicell._analysis.sweep import Measures, Sweeper, explained_at, point_text
from epicell._cdpp.space import CellSpace
from epicell._engines.cell_devs import axes
from epicell._engines.cell_devs.axes import UNDEFINED, States
from epicell._engines.cell_devs.engine import CellDevsEngine
from epicell._engines.cell_devs.plan import Plan, survey_of
from epicell._engines.cell_devs.result_axes import CellDevsAxes, kept_classes
from epicell._engines.progress import Progress
from epicell._errors import InputError
from epicell._messages import Message, option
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
                outcome = merge_outcomes(executor.batches(replicates, runs, None))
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


class CellDevsSweeper(Sweeper):
    """Holds every point's measures, and yields them as one block."""

    engine: CellDevsEngine

    def blocks(self, executor: Executor, progress: Progress | None) -> Iterator[Measures]:
        if self.engine.plan.until is None:
            raise InputError(Message("analysis.sweep-needs-end", option("until")))
        self._points: list[_Point] = []
        self._notes: list[Message] = []
        try:
            self._run([None] * len(self.points), executor, progress)
            if self._states() is None:
                space, surveys = self.engine.space, [point.plan.survey for point in self._points]
                bands = axes.common_states(surveys, space)
                self._notes.append(Message("analysis.common-bands", space.file))
                self._run([replace(p.plan, states=bands) for p in self._points], executor, progress)
        except (KeyboardInterrupt, OutageError):
            if self._points and self._states():  # Let the finished rows be kept.
                yield self._block()
            raise
        yield self._block()

    def _run(
        self, plans: Sequence[Plan | None], executor: Executor, progress: Progress | None
    ) -> None:
        self._points, make = [], _PointMaker(self.engine, self.family)
        firsts = (k % self.period * self.runs for k in range(len(plans)))
        runs = (range(first, first + self.runs) for first in firsts)
        for point in executor.map(make, zip(self.points, runs, plans, strict=True)):
            self._points.append(point)
            if progress:
                progress(len(self._points), len(plans))

    def _states(self) -> States | None:
        """Return states that hold every point's, or None if the points have different bands."""
        every = [point.plan.states for point in self._points]
        if all(states.values for states in every):
            values = {value for states in every for value in states.values}
            return axes.exact_states(values, self.engine.space.palette)
        return every[0] if all(states == every[0] for states in every) else None

    def _state_names(self) -> list[str]:
        states = self._states()
        assert states
        is_undefined = any(f"final_{UNDEFINED}" in point.measures for point in self._points)
        return states.all_names if is_undefined else list(states.names)

    def _block(self) -> Measures:
        """Join the points. A value that a point lacks is one that none of its cells ever had."""
        states, zeros = self._state_names(), np.zeros(self.runs, np.int64)
        columns = [f"{kind}_{state}" for kind in ("final", "entered", "peak") for state in states]
        return {
            name: np.concatenate([point.measures.get(name, zeros) for point in self._points])
            for name in ("infections", "peak", "peak_time", *columns)
        }

    def axes(self) -> tuple[Any, list[tuple[str, str]]]:
        seen = dict.fromkeys(pair for point in self._points for pair in point.transitions)
        return self.engine.plan.until, list(seen)

    def summary(self) -> dict[str, Any]:
        space, states = self.engine.space, self._states()
        assert states
        kept = range(len(self._state_names()))
        return summarise_states(space, states, kept, initial_counts(space, states)) | {
            "step": min(point.plan.times.step for point in self._points),
            "cell_devs": {"seen": self.axes()[1]},
        }

    def notes(self) -> list[Message]:
        """Return each kind of warning once, from the first point that has it."""
        by_code: dict[str, Message] = {}
        for values, point in zip(self.points, self._points, strict=True):
            for note in point.notes:
                if note.code not in by_code:
                    where = point_text(self.family.names, values)
                    by_code[note.code] = Message("analysis.first-at-point", note=note, point=where)
        return [*self._notes, *by_code.values()]
