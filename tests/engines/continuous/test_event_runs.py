"""The engine `continuous` gives the same bits however its runs are made, or refuses by name."""

import io
import pickle
import subprocess
import sys

import mixing_regions as regions
import numpy as np
import pandas as pd
import pytest
from builders import crowd, refusal, sir
from outbreaks import counts_of, mixed

import epicell
from epicell._engines.base import RunOptions
from epicell._results.recorders.options import RecordOptions

RECORD = {"cells": True, "by": "times", "infections": True}
CLEARING = {"from": "I", "to": "R", "share": 0.25}
RATES = [
    {"from": "S", "to": "I", "rate": "beta * count(I)"},
    {"from": "I", "to": "R", "rate": "c"},
]


def town(**changes):
    """It has every structure that a run keeps: sums of each kind, trees, a heap and a queue."""
    attributes = {"home": {"groups": {"size": 4}}, "ward": "id % 3", "times": 0}
    spread = "beta * (home.count(I) + 3 * ward.share(I) + near.exposure(1 / (1 + source.times)))"
    model = sir(
        until=12,
        parameters={"beta": 0.3},
        cells={"grid": [12, 12], "attributes": attributes},
        contacts={"home": {"groups": "home"}, "ward": {"groups": "ward"}, "near": {"moore": 1}},
        rules=[
            {"from": "S", "to": "I", "rate": spread, "set": {"times": "times + 1"}},
            {"from": "I", "to": "R", "after": "gamma(2, 0.5)", "when": "total(R) < 60"},
            {"from": "R", "to": "S", "rate": 1},
        ],
        interventions={
            "clear": {"at": 2, "every": 3, "per": "ward", "move": CLEARING},
            "care": {"when": "total(I) > 30", "lasts": 2, "set": {"beta": "beta / 2"}},
        },
        measures={"repeats": {"max": "total(times > 1)"}},
    )
    return model | changes


def simulated(model, **options):
    options = {"engine": "continuous", "seed": 1, "threads": 1} | RECORD | options
    return epicell.simulate(model, **options).dataset


def test_threads_and_batches():
    alone = simulated(town(), runs=6)
    assert simulated(town(), runs=6, threads=3).identical(alone)
    assert simulated(town(), first_run=4)["counts"].equals(alone["counts"].sel(run=[4]))


@pytest.mark.slow
def test_dask_workers():
    assert simulated(town(), runs=6, workers=2).identical(simulated(town(), runs=6))


def test_copies_and_saved_states():
    options, file = RunOptions(1, RecordOptions(**RECORD), shown_run=0), io.BytesIO()
    engine = epicell.load(town())._engine("continuous", options)
    unbroken, state = engine.finish(engine.start(range(2))), engine.start(range(2), 2)
    engine.advance(state, 3)
    twin, restored = state.copy(), pickle.loads(pickle.dumps(engine)).start(range(2))
    np.savez(file, **state.arrays())
    file.seek(0)
    assert restored.load(3, dict(np.load(file)))
    for each in (state, twin, restored):
        np.testing.assert_equal(dict(each.engine.finish(each)), dict(unbroken))


def test_a_checkpoint_goes_further(here):
    simulated(town(until=7), checkpoint="out", checkpoint_every=5)
    assert epicell.resume("out", model=town(until=7), until=12).dataset.identical(
        simulated(town(until=7), until=12)
    )


def test_the_recorders_see_every_event_of_a_step():
    data = simulated(town(), runs=3)
    assert data["flows_by"].sum("group").equals(data["flows"])
    assert data["counts_by"].sum("group").equals(data["counts"])
    assert (data["counts_by"] >= 0).all()
    new_cases = data["flows"].sum("run").values[:, 0]
    assert list(np.bincount(data["infection_log"].values[:, 0])) == [15, *new_cases[1:]]
    assert data["time_in"].sum("state").values == pytest.approx(12)
    shown = [np.bincount(picture, minlength=3) for picture in data["pictures"].values]
    assert np.array_equal(shown, data["counts"][0])


@pytest.mark.slow
def test_the_recorders_change_no_count():
    plain = simulated(town(), runs=3, cells=False, by=None, infections=False)
    assert plain["counts"].equals(simulated(town(), runs=3)["counts"])


def well_mixed(size, **changes):
    rules = [
        {"from": "S", "to": "I", "rate": "beta * share(I)"},
        {"from": "I", "to": {"S": 0.25, "R": 0.75}, "rate": "0.2 if total(I) < N / 10 else 0.1"},
    ]
    moves = [{"from": "S", "to": "R", "share": 0.0123}, {"from": "R", "to": "I", "count": 7}]
    model = {
        "until": 20,
        "parameters": {"beta": 0.5},
        "contacts": {"all": {"everyone": True}},
        "initial": {"I": "0.0123%", "R": 11},
        "interventions": {"drive": {"at": 2, "every": 5, "move": moves}},
        "measures": {"ill": {"sum": "total(I)"}},
    }
    return crowd(*rules, size=size, **model | changes)


def test_counts_alone_give_the_runs_of_listed_cells(here):
    alone = simulated(well_mixed(120_000), runs=2, cells=False, by=None, infections=False)
    listed = simulated(well_mixed(120_000), runs=2, by=None)
    assert "pictures" in listed and "pictures" not in alone
    assert all(alone[name].equals(listed[name]) for name in ("counts", "flows", "measure_series"))
    options = {"cells": False, "by": None, "infections": False, "checkpoint_every": 3}
    paused = simulated(well_mixed(120_000), checkpoint="out", **options)
    assert paused["counts"].equals(alone["counts"][:1])


def test_a_billion_cells_are_never_listed():
    result = epicell.simulate(
        well_mixed(10**9, until=2, initial={"I": 1000}), engine="continuous", seed=1
    )
    # A linear process of births and deaths, whose variance is about 5,500 here.
    assert result.counts.values[0, -1, 1] == pytest.approx(1000 * np.exp(0.6), abs=4.5 * 60)
    assert result.counts.values.sum(axis=2).tolist() == [[10**9] * 3]


def test_a_sweep_compiles_once_and_shares_its_random_numbers():
    model, options = well_mixed(120_000, until=5), {"engine": "continuous", "seed": 1, "runs": 3}
    alone = epicell.simulate(model, set={"beta": 0.7}, **options).measures["infections"]
    kernels = [name for name in sys.modules if name.startswith("epicell_kernel_")]
    swept = epicell.sweep(model, vary={"beta": [0.3, 0.7]}, **options).table
    assert kernels == [name for name in sys.modules if name.startswith("epicell_kernel_")]
    assert list(swept["infections"])[3:] == list(alone)


def test_the_warnings_of_whole_steps_point_here():
    model = sir(rules=RATES)
    assert "The engine 'continuous' closes it." in epicell.describe(epicell.check(model))
    assert epicell.check(model, engine="continuous")["long_steps"] == []
    stepped = sir(rules=[sir()["rules"][0], RATES[1]])
    assert "closes it" not in (text := epicell.describe(epicell.check(stepped)))
    assert "narrows the gap" in text
    with pytest.raises(epicell.InputError, match="worked out for whole steps"):
        epicell.r0(model, engine="continuous")


@pytest.mark.slow
def test_a_fit_and_its_posterior():
    model = mixed(cells={"count": 2000}, until=15)
    data = counts_of(model, engine="continuous")
    options = {"estimate": {"beta": "0.2:2"}, "observe": {"I": "I"}, "seed": 1, "threads": 1}
    fit = epicell.fit(model, data, engine="continuous", **options)
    assert fit.r0["kind"] == "ode" and fit.r0["low"] < 0.8 / 0.3 < fit.r0["high"]
    notes = {
        engine: " ".join(epicell.simulate(model, posterior=fit, engine=engine, runs=4).notes)
        for engine in ("automaton", "continuous")
    }
    assert "--engine continuous" in notes["automaton"] and "lengthen" not in notes["continuous"]
    stepped = epicell.fit(model, data, engine="compartments", runs=2000, **options)
    projected = epicell.simulate(model, posterior=stepped, engine="continuous", runs=4)
    assert "Project it with --engine compartments" in " ".join(projected.notes)


def with_rule(**keys):
    return sir(rules=[{"from": "S", "to": "I"} | keys, RATES[1]])


def many(size, rate, contacts):
    cells = {"count": size, "attributes": {"age": "id % 80"}}
    return with_rule(rate=rate) | {"cells": cells, "contacts": contacts}


EVERYONE = {"all": {"everyone": True}}
TIMED = {"network": pd.DataFrame({"i": [0], "j": [1], "t": [0]}), "time": "t"}
REFUSED = {
    "rules[0].probability: rule S -> I has a 'probability'": sir(),
    "rules[0]: rule S -> I has a 'contagion'": with_rule(rate="contagion(beta)"),
    "'time_in_state', which changes between": with_rule(rate="exposure(source.time_in_state)"),
    "cannot run 'near.met'": with_rule(rate="near.met(2, I)"),
    "depends on another count": with_rule(rate="total(count(I) > 1)"),
    "rules[0]: In rule S -> I, what one cell": with_rule(rate="count(source.col > total(I))"),
    "updates: 'updates' are made once": many(9, 1, {}) | {"updates": [{"set": {"age": 1}}]},
    "the timed contacts of 'near'": many(9, "count(I)", {"near": TIMED}),
    "the partnerships of 'near'": many(
        9, "count(I)", {"near": {"partnerships": {"form": 1, "end": 1}}}
    ),
    "contacts that depend on 'age'": many(9, 1, {"near": {"groups": "age"}})
    | {"rules": [RATES[0] | {"set": {"age": 1}}, RATES[1]]},
    "at most 1,000,000,000 cells": well_mixed(8 * 10**9),
    "changes up to 100,000 rates": many(100_000, "min(1, age * count(I))", EVERYONE),
    "'away' reads a total": with_rule(rate="count(I)")
    | {
        "cells": {"table": regions.residents()},
        "contacts": {"near": regions.layer(away="0.3 if total(I) < 9 else 0")},
    },
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_refused(words):
    assert words in (message := refusal(REFUSED[words], engine="continuous"))
    assert "--engine" in message


def test_faults_in_a_run():
    circle = crowd({"from": "S", "to": "I"}, {"from": "I", "to": "S"}, size=2)
    assert "lead round in a circle" in refusal(circle, engine="continuous")
    negative = well_mixed(120_000) | {"parameters": {"beta": -0.5}}
    assert "rule S -> I" in (message := refusal(negative, engine="continuous"))
    assert "rate" in message and "-" in message.partition("S -> I")[2]
    assert "rule S -> I" in refusal(town(parameters={"beta": -1}), engine="continuous", **RECORD)


@pytest.mark.slow
def test_checking_a_model_loads_no_compiler():
    script = (
        "import sys, epicell\n"
        "from epicell._engines.base import RunOptions\n"
        f"epicell.load({town()!r})._engine('continuous', RunOptions(1))\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
