"""Make the numbered runs of any engine, and keep what is finished against a crash or Ctrl-C."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epicell._engines.base import Engine
from epicell._engines.progress import Progress, part_of
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._results import spool
from epicell._results.errors import explained_by
from epicell._results.locks import claim_folder
from epicell._results.outcome import Outcome, merge_outcomes
from epicell._runs.checkpoints import STATE, Checkpoint, CheckpointWriter
from epicell._runs.ensembles import ParameterEnsemble, Replicates
from epicell._runs.executor import Executor, batch_progress
from epicell._runs.hints import hint_at_faster_engine

Ensemble = Replicates | ParameterEnsemble

_BRIEF_CELL_STEPS = 2e7
"""A run this short is made again sooner than its state is written."""
_LABEL, _STEP = "epicell_label", "epicell_step"


class FinishedRuns(NamedTuple):
    """An outcome, with the engine that made it. That is of the class that was asked for."""

    engine: Any
    outcome: Outcome


@dataclass(frozen=True)
class Runner:
    """Makes the runs with some numbers, for one or more variants of a model.

    Attributes:
        writer: Keeps the runs in a checkpoint, and takes from there those that are finished. It
            serves only one variant.
        is_partial: Whether to return only the runs that the checkpoint has.
        scenarios: The name of each variant, if it is a scenario that its errors should name.
    """

    executor: Executor
    numbers: range
    progress: Progress | None = None
    writer: CheckpointWriter | None = None
    is_partial: bool = False
    scenarios: Sequence[str | None] = ()

    def run(self, ensembles: Sequence[Ensemble]) -> list[FinishedRuns]:
        """Return each variant's runs, on common axes. An engine that guessed those wrong reruns."""
        hint_at_faster_engine(ensembles[0].engine, len(self.numbers) * len(ensembles))
        ensembles = _aligned(ensembles, ()) or ensembles
        outcomes = self._make_all(ensembles)
        if revised := _aligned(ensembles, outcomes):
            numbers = self.numbers[: len(outcomes[0].counts)]
            del outcomes  # They may be large.
            if self.writer:
                self.writer.begin_second_pass()
            ensembles, outcomes = revised, replace(self, numbers=numbers)._make_all(revised)
        return [FinishedRuns(e.engine, o) for e, o in zip(ensembles, outcomes, strict=True)]

    def _make_all(self, ensembles: Sequence[Ensemble]) -> list[Outcome]:
        runs, outcomes = len(self.numbers), []
        for k, ensemble in enumerate(ensembles):
            total = len(ensembles) * runs
            progress = batch_progress(self.progress, ensemble.engine, k * runs, runs, total)
            with in_scenario(self.scenarios[k] if self.scenarios else None):
                outcomes.append(self._make(ensemble, progress))
        return outcomes

    def _make(self, ensemble: Ensemble, progress: Progress | None) -> Outcome:
        writer, runs = self.writer, len(self.numbers)
        if writer and self.is_partial:
            if (kept := writer.read_finished(ensemble.engine, runs)).runs:
                return kept.outcome()
            if not writer.first_pass:  # A second pass that has none makes those of the first.
                folder = writer.checkpoint.folder
                raise InputError(Message("runs.no-finished-run", option("partial"), folder=folder))
        else:
            spool.check_room(runs * ensemble.engine.run_bytes)
            if writer:
                with claim_folder(writer.checkpoint.folder):
                    return self._make_and_keep(ensemble, progress, writer)
        return merge_outcomes(self.executor.batches(ensemble, self.numbers, progress), runs)

    def _make_and_keep(
        self, ensemble: Ensemble, progress: Progress | None, writer: CheckpointWriter
    ) -> Outcome:
        """Make the runs that a checkpoint lacks, and return them after those that it has."""
        engine, checkpoint = ensemble.engine, writer.checkpoint
        if checkpoint.every:
            checkpoint.begin()
        merger = writer.read_finished(engine, len(self.numbers))
        before = merger.runs
        is_long = len(self.numbers) == 1 or engine.cost > _BRIEF_CELL_STEPS
        can_pause = isinstance(ensemble, Replicates) and not self.executor.is_cluster
        if checkpoint.every and is_long and can_pause:
            outcomes = self._in_pieces(engine, checkpoint, progress, before)
        else:
            outcomes = self.executor.batches(ensemble, self.numbers[before:], progress, before)
        with writer:
            for outcome in outcomes:
                merger.add(outcome)
                writer.unwritten.add(outcome)
                is_large = writer.unwritten.runs * outcome.run_bytes > spool.MAX_HELD / 4
                if checkpoint.every or (is_large and merger.runs < len(self.numbers)):
                    writer.flush()
        return merger.outcome()

    def _in_pieces(
        self, engine: Engine, checkpoint: Checkpoint, progress: Progress | None, before: int
    ) -> Iterator[Outcome]:
        """Make the runs one by one, and save the state of each after every so many steps."""
        from epicell._runs.fingerprint import FINGERPRINT

        every, steps = checkpoint.every, engine.steps
        assert every
        for done, number in enumerate(self.numbers[before:], before):
            label = f"run {number} of {engine.name} {FINGERPRINT} {engine.axes_key}"
            run = range(number, number + 1)
            state = engine.start(run, self.executor.threads)
            saved = checkpoint.read(STATE) if done == before else None
            # A state of another run, model or version is passed over, and so is one that is unfit.
            is_ours = saved and str(saved.get(_LABEL)) == label and saved[_STEP] <= steps
            if saved and is_ours and not state.load(int(saved[_STEP]), saved):
                state = engine.start(run, self.executor.threads)
            report = part_of(progress, done * steps, steps, len(self.numbers) * steps)
            for step in (*range(every, steps, every), steps):
                if step > state.step:
                    engine.advance(state, step, report)
                    stamp = {_LABEL: np.array(label), _STEP: np.array(step)}
                    checkpoint.write(STATE, {**state.arrays(), **stamp})
            yield engine.record(state)


def in_scenario(name: str | None) -> AbstractContextManager[None]:
    """Make a model's faults name the scenario that they came from, if any."""
    return explained_by("runs.fault-in-scenario", name=name) if name else nullcontext()


def _aligned(ensembles: Sequence[Ensemble], outcomes: Sequence[Outcome]) -> list[Ensemble]:
    """Return the ensembles with engines that record on common axes, or none if they did so."""
    engines = type(ensembles[0].engine).align([e.engine for e in ensembles], outcomes)
    return [replace(e, engine=engine) for e, engine in zip(ensembles, engines or (), strict=False)]
