"""A recorder that is one module outside the package needs nothing else to be edited."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import refusal, sir

import epicell
from epicell._engines.automaton.generate import program
from epicell._results.recorders.base import Recorder
from epicell._results.recorders.registry import RECORDERS, register
from epicell._runs.executor import Executor

MODEL = sir(
    rules=[
        {"from": "S", "to": "I", "probability": "contagion(beta)"},
        {"from": "I", "to": "S", "probability": "c"},
    ],
    interventions={"jabs": {"at": 5, "move": {"from": "S", "to": "R", "share": "9%"}}},
)


@pytest.fixture(autouse=True)
def toy(here):
    """Import the module, which registers it, and afterwards hide it from the other tests."""
    built_in = RECORDERS.copy()
    yield importlib.import_module("toy_recorder").Turnover
    RECORDERS[:] = built_in
    del sys.modules["toy_recorder"]


def turnover(model=MODEL, **options):
    return epicell.simulate(model, seed=1, **options).dataset["turnover"].values


@pytest.mark.parametrize("max_lines", [program.MAX_PHASE_LINES, 0])
def test_its_variable_agrees_with_the_snapshots_and_the_flows(max_lines, monkeypatch):
    monkeypatch.setattr(program, "MAX_PHASE_LINES", max_lines)
    dataset = epicell.simulate(MODEL, seed=1).dataset
    snapshots = dataset["pictures"].values
    assert np.array_equal(dataset["turnover"], (snapshots[1:] != snapshots[:-1]).sum(axis=0))
    assert dataset["turnover"].sum() == dataset["flows"].sum() > 400


def test_its_table_is_saved_and_can_be_made_again_from_the_stored_result():
    result = epicell.simulate(MODEL, seed=1, runs=3)
    result.save("out", report=False)
    table = pd.read_csv("out/turnover.csv")
    assert list(table) == ["row", "col", "turnover"]
    assert np.array_equal(table["turnover"], result.dataset["turnover"])
    epicell.open_result("out").save("again", report=False)
    assert Path("again/turnover.csv").read_bytes() == Path("out/turnover.csv").read_bytes()
    epicell.simulate(MODEL, engine="ode").save("out", report=False)
    assert not Path("out/turnover.csv").exists()


def test_threads_workers_and_batches_change_nothing(monkeypatch):
    expected = sum(turnover(first_run=run) for run in range(5))
    for options in ({"threads": 1}, {"threads": 2}, {"workers": 2}):
        assert np.array_equal(turnover(runs=5, **options), expected)
    monkeypatch.setattr(Executor, "_batch_size", lambda *_: 2)
    assert np.array_equal(turnover(runs=5), expected)


def test_two_threads_can_share_one_run():
    large = MODEL | {"cells": {"grid": [400, 300]}, "initial": {"I": 500}}
    assert np.array_equal(turnover(large, threads=2), turnover(large, threads=1))


def test_a_paused_run_goes_on_with_what_it_had(monkeypatch):
    expected = turnover()
    turnover(until=8, checkpoint="out", checkpoint_every=4)
    with np.load("out/checkpoint/state.npz") as saved:
        arrays = dict(saved)
    # A run that started afresh would not show this.
    (name,) = [name for name in arrays if name.endswith("memory.changes")]
    arrays[name] += 100
    np.savez("out/checkpoint/state.npz", **arrays)
    resumed = epicell.resume("out", model=MODEL, until=20).dataset["turnover"]
    assert np.array_equal(resumed, expected + 100)


@pytest.mark.parametrize("was_registered", [True, False])
def test_finished_batches_are_taken_from_a_checkpoint_only_if_they_have_it(
    toy, was_registered, monkeypatch
):
    expected = turnover(runs=5)
    monkeypatch.setattr(Executor, "_batch_size", lambda *_: 2)
    RECORDERS.remove(toy)
    RECORDERS.extend([toy] * was_registered)
    epicell.simulate(MODEL, seed=1, runs=5, checkpoint="out", checkpoint_every=4)
    RECORDERS.extend([toy] * (not was_registered))
    Path("out/checkpoint/runs-4.npz").unlink()
    if was_registered:
        assert epicell.resume("out", model=MODEL, partial=True).counts.sizes["run"] == 4
    assert np.array_equal(epicell.resume("out", model=MODEL).dataset["turnover"], expected)


def test_an_engine_with_no_kernel_leaves_it_out_or_refuses_by_name(toy, monkeypatch):
    assert "turnover" not in epicell.simulate(MODEL, engine="ode").dataset
    monkeypatch.setattr(toy, "option", "by")
    assert refusal("town", engine="ode", by="age").startswith("--by: the engine 'ode' cannot")


@pytest.mark.parametrize("engine", ["automaton", "ode"])
def test_a_recorder_with_no_arrays_works_from_the_others_with_any_engine(engine):
    @register
    class Peaks(Recorder):
        name = "peaks"

        @classmethod
        def variables(cls, outcome, axes):
            return {"peaks": (("run", "state"), outcome["counts"].max(axis=1))}

    dataset = epicell.simulate(MODEL, engine=engine).dataset
    assert dataset["peaks"].equals(dataset["counts"].max("t"))


def test_a_name_cannot_be_taken_twice(toy):
    with pytest.raises(ValueError, match="'turnover'"):
        register(toy)


def test_opening_a_result_and_writing_its_tables_does_not_import_numba():
    epicell.simulate("town", cells=True, by="age").save("town", report=False)
    epicell.simulate("std-devs", cells=True, changes=True).save("devs", report=False)
    script = (
        "import sys, epicell\n"
        "for name in ('town', 'devs'):\n"
        "    print(len(epicell.open_result(name).save(name + '2', report=False)))\n"
        "print('numba' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["5", "5", "False"]
