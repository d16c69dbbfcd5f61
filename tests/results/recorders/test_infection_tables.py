"""The log of infections as users get it: in tables, in result.nc, and after a pause."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from builders import refusal, sir

import epicell
from epicell._results import spool

MODEL = sir(until=60, step=1)
OPTIONS = {"seed": 3, "infections": True}


def same(one, other):
    pd.testing.assert_frame_equal(one.infections, other.infections)
    pd.testing.assert_frame_equal(one.rt, other.rt, check_exact=True)
    assert one.transmission == other.transmission


@pytest.fixture(scope="module")
def result():
    return epicell.simulate(MODEL, runs=4, **OPTIONS)


def test_the_table_has_a_row_for_each_infection_and_each_first_case(result):
    table = result.infections
    first, later = table[table["t"] == 0], table[table["t"] > 0]
    assert first.groupby("run").size().tolist() == [5] * 4
    assert first[["source", "layer"]].isna().all(axis=None) and not first["generation"].any()
    assert later.groupby("run").size().tolist() == result.measures["infections"].tolist()
    apart = np.abs(np.subtract(*(np.divmod(later[c].to_numpy(), 20) for c in ("cell", "source"))))
    assert set(apart.ravel()) == {0, 1, 19} and set(later["layer"]) == {"near"}


def test_the_command_writes_the_tables_and_prints_the_figures(cli, here, result):
    (here / "m.yaml").write_text(json.dumps(MODEL))
    ran = cli("run", "m.yaml", "--infections", "--runs", 4, "--seed", 3, "--json")
    assert json.loads(ran.stdout)["transmission"] == result.transmission
    written = (here / "out" / "infections.csv").read_text()
    assert written.startswith("run,t,cell,source,layer,generation\n0,0,")
    assert written == result.infections.to_csv(index=False, lineterminator="\n")
    pd.testing.assert_frame_equal(pd.read_csv("out/rt.csv"), result.rt)
    same(epicell.open_result("out"), result)
    ran = cli("run", "m.yaml", "--json")
    assert "transmission" not in json.loads(ran.stdout)
    assert not {"infections.csv", "rt.csv"} & {path.name for path in (here / "out").iterdir()}


def test_cells_have_their_own_ids_which_stay_text(here):
    (here / "people.csv").write_text('id\n007\n=1+1\n"Ana, María"\n', encoding="utf-8")
    (here / "ties.csv").write_text('from,to\n007,=1+1\n=1+1,"Ana, María"\n', encoding="utf-8")
    model = sir(
        cells={"table": "people.csv"},
        contacts={"ties": {"network": "ties.csv"}},
        parameters={"beta": 1, "c": 1},
        initial={"I": {"where": "id == '007'"}},
    )
    result = epicell.simulate(model, **OPTIONS)
    result.save("out", report=False)
    with (here / "out" / "infections.csv").open(encoding="utf-8") as stream:
        assert [*csv.reader(stream)][1:] == [
            ["0", "0", "007", "", "", "0"],
            ["0", "1", "'=1+1", "007", "ties", "1"],
            ["0", "2", "Ana, María", "'=1+1", "ties", "2"],
        ]
    assert result.infections["source"].tolist()[1:] == ["007", "=1+1"]
    same(epicell.open_result("out"), result)


def test_a_run_with_no_case_is_saved_and_opened(here):
    epicell.simulate(sir(initial=None), **OPTIONS).save("out")
    opened = epicell.open_result("out")
    assert (here / "out" / "infections.csv").read_text() == "run,t,cell,source,layer,generation\n"
    assert (here / "out" / "rt.csv").read_text() == "t,rt,low,high\n"
    assert opened.infections.empty and opened.transmission["offspring"] is None


def test_a_run_alone_has_the_rows_that_it_has_among_others(result):
    alone, table = epicell.simulate(MODEL, first_run=2, **OPTIONS), result.infections
    expected = table[table["run"] == 2].reset_index(drop=True)
    pd.testing.assert_frame_equal(alone.infections, expected)


def test_threads_and_workers_give_the_same(result):
    same(epicell.simulate(MODEL, runs=4, threads=3, **OPTIONS), result)
    pytest.importorskip("distributed")
    same(epicell.simulate(MODEL, runs=4, workers=2, threads=1, **OPTIONS), result)


@pytest.mark.parametrize("name", ["beta", "reach"])
def test_runs_from_a_posterior_do_not_depend_on_their_batches(name):
    model = MODEL | {"parameters": {"beta": 0.1, "c": 0.2, "reach": 1}}
    model["cells"] = {"grid": [20, 20], "attributes": {"unused": "reach * row"}}
    options = OPTIONS | {"posterior": pd.DataFrame({name: [0.1, 0.15, 0.2]})}
    together = epicell.simulate(model, runs=3, threads=2, **options)
    alone = [epicell.simulate(model, runs=1, first_run=k, **options).infections for k in range(3)]
    pd.testing.assert_frame_equal(together.infections, pd.concat(alone, ignore_index=True))
    assert together.transmission["cases"] == together.measures["infections"].sum() + 15


@pytest.fixture
def on_disk(monkeypatch):
    """Make a small log go the way of a large one."""
    monkeypatch.setattr(spool, "MAX_HELD", 2000)
    monkeypatch.setattr(spool, "_BLOCK_BYTES", 1000)


def test_a_log_on_disk_gives_the_same_in_blocks(here, result, request):
    result.save("held")
    request.getfixturevalue("on_disk")
    large = epicell.simulate(MODEL, runs=4, threads=2, **OPTIONS)
    large.save("large")
    opened = epicell.open_result("large")
    assert not opened.dataset["infection_log"].values.flags.writeable
    same(large, result)
    same(opened, result)
    for name in ("infections.csv", "rt.csv"):
        assert (here / "large" / name).read_bytes() == (here / "held" / name).read_bytes()


@pytest.mark.parametrize("runs", [1, 3])
def test_a_resumed_run_is_an_unbroken_one(here, on_disk, runs):
    whole = epicell.simulate(MODEL, runs=runs, **OPTIONS)
    kept = {"checkpoint": "kept", "checkpoint_every": 4}
    early = epicell.simulate(MODEL, runs=runs, until=9, **kept, **OPTIONS)
    assert early.transmission["cut_short"] > 0
    same(epicell.resume("kept", model=MODEL, partial=True), early)
    xr.testing.assert_equal(epicell.resume("kept", model=MODEL, until=60).dataset, whole.dataset)


def test_a_checkpoint_without_the_log_has_the_plan_of_earlier_releases(here):
    epicell.simulate(MODEL, checkpoint="kept", checkpoint_every=30)
    plan = json.loads((here / "kept" / "checkpoint" / "plan.json").read_text())
    assert "infections" not in plan["task"]["options"]


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (MODEL, {"engine": "ode"}, "'ode' does not follow single cells"),
        (MODEL, {"engine": "mean-field"}, "'mean-field' does not follow single cells"),
        ("std-devs", {}, "a Cell-DEVS model"),
        (MODEL, {"learned": "net"}, "a learned rule"),
        (sir(infected=None, rules=[]), {}, "no infected states"),
    ],
)
def test_it_is_refused_by_name_where_it_has_no_meaning(model, options, reason):
    message = refusal(model, infections=True, **options)
    assert message.startswith("--infections") and reason in message


@pytest.mark.parametrize("name", ["infections", "rt", "transmission"])
def test_a_result_without_the_log_says_how_to_get_it(name):
    with pytest.raises(epicell.InputError, match="infections=True"):
        getattr(epicell.simulate(MODEL), name)
