"""A model of people, with its log of infections, gives the same bits however its runs are made."""

import io
import pickle

import numpy as np
import pytest
from people_models import town

import epicell
from epicell._engines.automaton.job import Job
from epicell._engines.base import RunOptions
from epicell._results.recorders.infection_log import BUFFER_ROWS
from epicell._results.recorders.options import RecordOptions
from epicell._runs import checkpoints

RECORD = {"cells": True, "by": "ward", "infections": True}
LARGE = 110_000
"""Enough cells for two threads, and enough infections to fill the log's buffer before a pause."""


def simulated(model, **options):
    dataset = epicell.simulate(model, seed=1, **RECORD, **options).dataset
    assert {"measure_series", "flows_by", "infection_log"} <= dataset.keys()
    return dataset


def engine_of(model, **changes):
    options = RunOptions(1, RecordOptions(**RECORD | changes), shown_run=0)
    return epicell.load(model)._engine("automaton", options)


def contents(outcome):
    return {name: (array.shape, array.tobytes()) for name, array in outcome.items()}


def test_threads_that_share_a_run(monkeypatch):
    engine, sharing, run = engine_of(town(LARGE, until=6)), [], Job.run

    def note_threads(job, *args):
        sharing.extend(len(workspace.thread_states) for workspace in job.workspaces)
        run(job, *args)

    monkeypatch.setattr(Job, "run", note_threads)
    alone, shared = (engine.finish(engine.start(range(1), threads)) for threads in (1, 2))
    assert sharing == [1, 2] and len(alone["infection_rows"]) > 2 * BUFFER_ROWS
    assert contents(shared) == contents(alone)


def test_threads_that_take_whole_runs():
    """One thread makes all the runs in the same memory, so this also finds what a run leaves."""
    alone = simulated(town(), runs=12, threads=1)
    assert simulated(town(), runs=12, threads=3).identical(alone)


def test_dask_workers():
    assert simulated(town(), runs=12, workers=2).identical(simulated(town(), runs=12, threads=1))


@pytest.mark.parametrize("size", [150, pytest.param(LARGE, marks=pytest.mark.slow)])
def test_copies_and_saved_states(size):
    engine, runs, file = engine_of(town(size, until=6)), range(2), io.BytesIO()
    unbroken = contents(engine.finish(engine.start(runs, 1)))
    state = engine.start(runs, 2)
    engine.advance(state, 3)
    twin, restored = state.copy(), pickle.loads(pickle.dumps(engine)).start(runs)
    np.savez(file, **state.arrays())
    file.seek(0)
    assert restored.load(3, dict(np.load(file)))
    for each in (state, twin, restored):
        assert contents(each.engine.finish(each)) == unbroken


@pytest.fixture
def first_steps(monkeypatch):
    """The step from which each piece of a run is made."""
    found, select = [], Job.select_steps

    def note(job, first, *args, **options):
        found.append(first)
        select(job, first, *args, **options)

    monkeypatch.setattr(Job, "select_steps", note)
    return found


@pytest.mark.parametrize("size", [150, LARGE])
def test_a_crash_after_a_checkpoint(size, here, monkeypatch, first_steps):
    model, write = town(size, until=8), checkpoints.Checkpoint.write

    def crash(*args):
        write(*args)
        raise SystemError

    with monkeypatch.context() as patch, pytest.raises(SystemError):
        patch.setattr(checkpoints.Checkpoint, "write", crash)
        simulated(model, checkpoint="out", checkpoint_every=5, threads=2)
    first_steps.clear()
    resumed = epicell.resume("out", model=model, threads=1).dataset
    assert first_steps[0] == 5
    assert resumed.identical(simulated(model))


@pytest.mark.parametrize(("end", "first_step"), [(7, 7), (2, 0)])
def test_a_finished_run_goes_further(end, first_step, here, first_steps):
    """One that was shorter than `met` looks back has kept too little room, and starts again."""
    model = town(until=end)
    simulated(model, checkpoint="out", checkpoint_every=5)
    first_steps.clear()
    resumed = epicell.resume("out", model=model, until=20).dataset
    assert first_steps[0] == first_step
    assert resumed.identical(simulated(model, until=20))


@pytest.mark.slow
def test_the_log_changes_no_other_result():
    logged, plain = (
        contents(engine.finish(engine.start(range(6), 1)))
        for engine in (engine_of(town()), engine_of(town(), infections=False))
    )
    assert plain.items() < logged.items()
