"""Every engine's state can be paused, copied and saved without changing a bit."""

import io
import pickle

import numpy as np
import pytest
from builders import sir
from cdpp_builders import KEEP, ma

import epicell
from epicell._api.engines import run_options
from epicell._engines.base import RunOptions
from epicell._engines.registry import engine_class, engine_names, register
from epicell._results.recorders.options import RecordOptions

BUSY = sir(
    cells={"grid": [20, 20], "attributes": {"age": "floor(uniform(0, 3))"}},
    rules=[
        {"from": "S", "to": "I", "probability": "contagion(beta)"},
        {"from": "I", "to": "R", "after": "gamma(3, 2)"},
    ],
    interventions={"jabs": {"at": 5, "every": 6, "move": {"from": "S", "to": "R", "share": "9%"}}},
)
COUNTABLE = BUSY | {
    "cells": {"count": 400, "attributes": {"age": {"shares": {"0-1": 0.6, "2": 0.4}}}},
    "parameters": {"beta": 0.001},
    "contacts": {"all": {"everyone": True}},
}
RANDOM_DELAYS = "{randInt(3)} {1 + randInt(6)} { random < 0.9 }", KEEP


@pytest.fixture(params=["automaton", "compartments", "ode", "mean-field", "transport", "inertial"])
def engine(request, here):
    name = request.param
    if name in engine_names():
        options = RunOptions(
            1, RecordOptions(engine_class(name).has_individuals, "age"), shown_run=3
        )
        return epicell.load(COUNTABLE if name == "compartments" else BUSY)._engine(name, options)
    model = epicell.load(ma(*RANDOM_DELAYS, "1 1 {f}", dim="(9,40)", delay=name))._variant(until=20)
    options = RunOptions(1, RecordOptions(cells=True, changes=True), shown_run=3)
    return model._engine("cell-devs", options)


def contents(outcome):
    return {name: (array.shape, array.tobytes()) for name, array in outcome.items()}


def test_copies_and_saved_states_go_on_as_an_unbroken_run_does(engine):
    runs = range(3, 6)
    unbroken = engine.finish(engine.start(runs, 2))
    assert engine.steps == 20 and (unbroken.counts[:, 7] != unbroken.counts[:, 20]).any()
    state = engine.start(runs, 2)
    at_start = state.copy()
    engine.advance(state, 7)
    twin, file = state.copy(), io.BytesIO()
    np.savez(file, **state.arrays())
    engine.advance(state, 13)
    assert (state.step, twin.step) == (13, 7)
    file.seek(0)
    restored = pickle.loads(pickle.dumps(engine)).start(runs)
    assert restored.load(7, dict(np.load(file)))
    for each in (state, twin, restored, at_start):
        assert contents(each.engine.finish(each)) == contents(unbroken)


def test_runs_with_their_own_parameters_keep_them_in_a_copy():
    model, samples = epicell.load(sir()), np.array([[0.0], [0.5]])
    engine, family = model._engine("automaton", run_options(1)), model._family({"beta": 0.1})
    unbroken = engine.finish(engine.start_ensemble(family, samples, range(2), 1, 1))
    assert unbroken.flows[..., 0].any(axis=1).tolist() == [False, True]
    state = engine.start_ensemble(family, samples, range(2), 1, 1)
    engine.advance(state, 3)
    assert contents(engine.finish(state.copy())) == contents(unbroken)


def test_a_built_in_engine_cannot_be_replaced():
    with pytest.raises(ValueError, match="built-in"):
        register(engine_class("ode"))
