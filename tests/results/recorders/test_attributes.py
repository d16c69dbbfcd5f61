"""Counts and flows by an attribute, and the attributes in cells.csv."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import crowd

import epicell
from epicell._inputs import memory

SPLITS = ["counts_by", "flows_by"]
INFECT = {"from": "S", "to": "I", "probability": 0.2}
RECOVER = {"from": "I", "to": "R", "probability": 0.3}


def wandering(size=6000):
    """Each run draws thousands of places, a tenth of them blank, and infection changes them."""
    place = "floor(uniform(0, 5000)) + 0 * log(uniform(-1, 9))"
    return crowd(
        INFECT | {"set": {"place": "place + 5000"}},
        RECOVER,
        until=6,
        cells={"count": size, "attributes": {"place": place}},
        interventions={"jab": {"at": 2, "move": {"from": "S", "to": "R", "share": 0.5}}},
    )


def test_thousands_of_values_add_up_to_the_totals(here):
    result = epicell.simulate(wandering(), by="place", runs=3, seed=1, cells=True)
    assert result.counts_by.sizes["place"] > 8000 and result.counts_by.min() == 0
    assert (result.counts_by.sum("place") == result.counts).all()
    assert (result.flows_by.sum("place") == result.flows).all()
    result.save("out")
    split = pd.read_csv("out/flows_by.csv", dtype={"place": str})
    assert list(split) == ["run", "t", "place", "from", "to", "cells"]
    summed = split.groupby(["run", "t", "from", "to"])["cells"].sum().to_dict()
    assert summed == pd.read_csv("out/flows.csv", index_col=[0, 1, 2, 3])["cells"].to_dict()
    assert (0, 3, "S", "R") in summed
    assert split["place"].isna().any() and split["place"].dropna().str.isdigit().all()
    assert "The 24 largest of" in Path("out/report.html").read_text()
    assert (epicell.open_result("out").flows_by.values == result.flows_by.values).all()


def test_a_cell_counts_under_the_value_that_it_has_on_arrival():
    result = epicell.simulate(wandering(), by="place", seed=1, cells=True)
    infections = result.flows_by.isel(transition=(result.flows["to"] == "I").values)
    assert infections.where(infections["place"] < 5000).sum() == 0 < infections.sum()
    last = result.counts_by.isel(run=0, t=-1).to_pandas()
    cells = result.cells.assign(place=result.cells["place"].astype(float))
    by_place = cells.groupby("place", dropna=False)[["ends_in_S", "ends_in_I", "ends_in_R"]].sum()
    assert np.array_equal(last[last.sum(axis=1) > 0], by_place)


def test_threads_batches_and_resume_give_the_same_split(here):
    options = {"by": "place", "runs": 4, "seed": 2}
    whole = epicell.simulate(wandering(), threads=1, **options).dataset[SPLITS]
    for way in ({"threads": 4}, {"checkpoint": "kept", "checkpoint_every": 2}):
        xr.testing.assert_equal(
            epicell.simulate(wandering(), **options, **way).dataset[SPLITS], whole
        )


def test_a_paused_run_goes_on_with_its_values(here, monkeypatch):
    from epicell._engines.automaton.state import AutomatonState

    options, loads, load = {"by": "place", "seed": 2, "cells": True}, [], AutomatonState.load
    epicell.simulate(wandering(), until=3, checkpoint="out", checkpoint_every=1, **options).save(
        "out"
    )
    monkeypatch.setattr(AutomatonState, "load", lambda *a: loads.append(load(*a)) or loads[-1])
    resumed, whole = (
        epicell.resume("out", until=6, model=wandering()),
        epicell.simulate(wandering(), **options),
    )
    assert loads == [True]
    xr.testing.assert_equal(resumed.dataset[SPLITS], whole.dataset[SPLITS])
    pd.testing.assert_frame_equal(resumed.cells, whole.cells)


@pytest.mark.slow
def test_workers_give_the_same_split():
    options = {"by": "place", "runs": 4, "seed": 2}
    here, there = (epicell.simulate(wandering(), workers=n, **options) for n in (None, 2))
    xr.testing.assert_equal(here.dataset[SPLITS], there.dataset[SPLITS])


@pytest.mark.parametrize(
    ("formula", "size", "error"),
    [
        ("id", 100_001, "more than 100,000 different values"),
        ("id", 90_000, "90,000 values of 'x' needs about"),
        ("uniform(0, 1)", 90_000, "would not fit in memory"),
    ],
)
def test_a_split_that_is_too_large_is_refused(monkeypatch, formula, size, error):
    monkeypatch.setattr(memory, "available", lambda: 2**28)
    model = crowd(until=100, cells={"count": size, "attributes": {"x": formula}})
    with pytest.raises(epicell.InputError, match=error):
        epicell.simulate(model, by="x")


def test_the_equations_split_the_flows_too(here):
    result = epicell.simulate("town", by="age", until=2, engine="ode")
    result.save("out", report=False)
    total = pd.read_csv("out/flows_by.csv")["cells"].sum()
    assert total == pytest.approx(float(result.flows.sum()), rel=1e-5) and total > 0


@pytest.fixture
def surveyed(here):
    Path("people.csv").write_text("id,job,age,ever_infected,kg\na,=cook,30,1,2.5\nb,,,0,3\n")
    return crowd(
        INFECT | {"probability": 1, "set": {"since": "t + 7"}},
        cells={"table": "people.csv", "attributes": {"since": -1, "old": "kg > 2.7"}},
    )


def attributes_saved(model, **options):
    epicell.simulate(model, cells=True, **options).save("out", report=False)
    epicell.open_result("out").save("again", report=False)
    assert Path("again/cells.csv").read_text() == Path("out/cells.csv").read_text()
    return [line.split(",", 8)[8] for line in Path("out/cells.csv").read_text().splitlines()]


def test_a_single_run_has_its_last_attributes(surveyed):
    rows = ["job,age,ever_infected_,kg,since,old", "'=cook,30,1,2.5,7,0", ",,0,3.0,7,1"]
    assert attributes_saved(surveyed, first_run=3) == rows


def test_several_runs_have_only_the_attributes_that_they_share(surveyed):
    assert attributes_saved(surveyed, runs=2)[0] == "job,age,ever_infected_,kg,old"


def test_a_move_that_sets_the_attribute_counts_under_the_new_value():
    moves = [
        {"from": "S", "count": 3, "set": {"ward": 1}},
        {"from": "S", "to": "R", "where": "ward == 0", "count": 2, "set": {"ward": 2}},
    ]
    cells = {"count": 10, "attributes": {"ward": 0}}
    result = epicell.simulate(
        crowd(cells=cells, interventions={"sort": {"move": moves}}), by="ward"
    )
    assert result.counts_by.values[0, 1].tolist() == [[5, 0, 0], [3, 0, 0], [0, 0, 2]]
    assert result.flows_by.values[0, 1].tolist() == [[0], [0], [2]]


def test_households_that_leave_some_cells_out(here):
    cells = {"count": 10, "attributes": {"home": {"groups": {"size": 4, "where": "id < 8"}}}}
    model = crowd(INFECT, cells=cells)
    assert sorted(attributes_saved(model, by="home")[1:]) == ["", "", *"11112222"]
    assert "0,0,1,4,0,0\n0,0,2,4,0,0\n0,0,,2,0,0\n" in Path("out/counts.csv").read_text()


def test_runs_that_were_kept_with_no_split_flows_are_resumed(here, monkeypatch):
    from epicell._runs import checkpoints

    write, options = checkpoints.Checkpoint.write, {"by": "age", "runs": 3, "seed": 1, "threads": 1}

    def write_one_old_batch(self, name, arrays):
        write(self, name, {key: array for key, array in arrays.items() if key != "split_flows"})
        raise KeyboardInterrupt

    monkeypatch.setattr("epicell._runs.executor._FIRST_BATCH_CELL_STEPS", 1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoint, "write", write_one_old_batch)
        epicell.simulate("town", checkpoint="out", checkpoint_every=5, **options)
    assert len(epicell.resume("out", partial=True).counts_by) == 1
    resumed = epicell.resume("out")
    xr.testing.assert_equal(resumed.counts_by, epicell.simulate("town", **options).counts_by)
    assert "flows_by" not in resumed.dataset
