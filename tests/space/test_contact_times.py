"""Reading the times of a network's rows."""

import datetime as dt

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import epicell
from epicell import InputError
from epicell._inputs.columns import BULK_ROWS
from epicell._inputs.instants import elapsed, midnight, seconds_per

START = {"start": "2024-03-01"}
THREE = {0: {"ab"}, 1: {"bc"}, 3: {"ac"}}
SECONDS = {"column": 1, "unit": "second"}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(network, layer, **changes):
    if isinstance(network, str) and "\n" in network:
        with open("c.csv", "w", encoding="utf-8") as file:  # noqa: PTH123
            file.write(network)
        network = "c.csv"
    model = {
        "unit": "hour",
        "until": 4,
        "states": ["S", "I"],
        "contacts": {"met": {"network": network, **layer}},
        "rules": [{"from": "S", "to": "I", "probability": "contagion(1, I)"}],
    }
    return epicell.load(model | changes)


def contacts(model):
    """Return the pairs of each step that has any, each as its source's id and its cell's."""
    layer, ids = model._space.layers["met"], model._roster.ids
    steps = {k: layer.contacts_in(k) for k in range(model._space.definition.clock.steps)}
    return {
        k: {
            ids[a] + ids[b]
            for a, b in zip(pairs.source.tolist(), pairs.cell.tolist(), strict=True)
            if a < b or not layer.is_symmetric
        }
        for k, pairs in steps.items()
        if len(pairs.cell)
    }


def codes(model):
    return [note.code for note in model.notes]


def rows(*times):
    return "".join(f"{t},{a},{b}\n" for t, (a, b) in zip(times, ("ab", "bc", "ac"), strict=False))


@pytest.mark.parametrize(
    ("table", "time"),
    [
        (rows(0, 1, 3.5), 1),
        ("t,i,j\n" + rows(0, 1, 3.5), 1),
        ("when,who,whom\n" + rows(0, 1, 3.5), "when"),
        ("a,0,b\nb,1,c\na,3,c\n", 2),
        ("i;j;hora\na;b;0,5\nb;c;1\na;c;3,99\n", "hora"),
        (",t,x,y\n0,0,a,b\n1,1,b,c\n2,3,a,c\n", "t"),
        (rows(3599, 3600, 10800), SECONDS),
        (rows(59, 60, 180), {"column": 1, "unit": "Minutos"}),
        (rows(0, 1 / 24, 0.125), {"column": 1, "unit": "días"}),
        (rows("00:59:59", "1:00", "03:00"), 1),
    ],
)
def test_numbers_fall_in_the_step_that_holds_them(table, time):
    model = load(table, {"time": time})
    assert (contacts(model), codes(model)) == (THREE, [])


@pytest.mark.parametrize(
    "times",
    [
        ("2024-03-01", "2024-03-01T01:00", "2024-03-01 03:59:59.999"),
        ("2024-03-01T00:00:00Z", "2024-03-01T01:00:00Z", "2024-03-01T03:00:00Z"),
        ("2024-03-01T00:30-05:00", "2024-03-01T06:00Z", "2024-03-01T04:00:00-0400"),
        ("01/03/2024 00:10", "01/03/2024 01:00", "01/03/2024 03:00"),
        ("3/1/2024 12:10 AM", "3/1/2024 1:00 AM", "3/1/2024 3:00:00 a. m."),
        ("1.3.2024 0:10", "1 Mar 2024 1:00", "1 de marzo de 2024 3:00"),
    ],
)
@pytest.mark.parametrize("header", ["", "moment,who,whom\n"])
def test_dates_count_from_the_midnight_of_start(times, header):
    assert contacts(load(header + rows(*times), {"time": 1}, **START)) == THREE


@pytest.mark.parametrize("copies", [1, BULK_ROWS])
@pytest.mark.parametrize("zone", [None, "America/Bogota"])
def test_a_frame_may_hold_datetimes(copies, zone):
    times = pd.Timestamp("2024-03-01", tz=zone) + pd.to_timedelta([0, 1, 3.5], "h")
    frame = pd.DataFrame({"at": times, "x": [*"aba"], "y": [*"bcc"]}).iloc[[0, 1, 2] * copies]
    assert contacts(load(frame, {"time": "at"}, **START)) == THREE


def test_a_workbook_may_hold_datetimes():
    times = pd.Timestamp("2024-03-01") + pd.to_timedelta([0, 1, 3], "h")
    pd.DataFrame({"at": times, "x": [*"aba"], "y": [*"bcc"]}).to_excel("c.xlsx", index=False)
    assert contacts(load("c.xlsx", {"time": "at"}, **START)) == THREE


def test_months_follow_the_calendar():
    days = [dt.date(2023, *day) for day in ((2, 1), (2, 28), (3, 1), (3, 2))]
    times = elapsed(
        np.array([*map(midnight, days)], float), dt.date(2023, 1, 1), seconds_per("mes")
    )
    assert times.tolist() == pytest.approx([1, 1 + 27 / 28, 2, 2 + 1 / 31])


@pytest.mark.parametrize(
    "layer", [{"time": "from", "end": "to"}, {"time": {"column": 1, "end": 2}}]
)
def test_a_row_lasts_until_its_end_or_for_ever(layer):
    model = load("from,to,x,y\n-1,2,a,b\n1.5,,b,c\n-3,0,a,c\n", layer)
    assert contacts(model) == {0: {"ab"}, 1: {"ab", "bc"}, 2: {"bc"}, 3: {"bc"}}
    assert codes(model) == ["timed.before-start"]


def test_the_period_and_the_clock_may_change_after_loading():
    layer = {"time": {"column": 1, "repeat": "period"}}
    model = load(rows(0, 1), layer, parameters={"period": 2})
    assert contacts(model) == {0: {"ab"}, 1: {"bc"}, 2: {"ab"}, 3: {"bc"}}
    assert contacts(model.set(period=3)) == {0: {"ab"}, 1: {"bc"}, 3: {"ab"}}
    assert [*contacts(model._variant(until=6))] == [*range(6)]
    facts = model._space.describe_layer("met")["time"]
    assert facts == {"rows": 2, "first": 0, "last": 1, "repeat": 2}


def test_infection_follows_the_order_of_the_contacts():
    model = load("0,c,d\n1,a,b\n2,b,c\n", {"time": 1}, initial={"I": {"cells": ["a"]}})
    assert epicell.simulate(model, runs=1).counts.sel(state="I").values.ravel().tolist() == [
        1, 1, 2, 3, 3,
    ]  # fmt: skip


@pytest.mark.parametrize("ticks", [1, 1000])
def test_unix_time_stamps_are_dates_if_start_is_near(ticks):
    table = rows(*((1709251200 + 3600 * hour) * ticks for hour in (0, 1, 3)))
    model = load(table, {"time": 1}, **START)
    assert (contacts(model), codes(model)) == (THREE, ["timed.read-as-unix"])
    for start in ({}, {"start": "2020-01-01"}):
        with pytest.raises(InputError, match=r"c.csv:1: .*Unix.*'start: 2024-03-01'"):
            load(table, {"time": SECONDS}, **start)


def test_a_spreadsheets_numbers_are_dates_if_start_is_near():
    model = load(rows(45352, 45352.0416666, 45352.125), {"time": 1}, **START)
    assert (contacts(model), codes(model)) == (THREE, ["timed.read-as-serials"])


def test_contacts_that_run_out_or_that_an_option_cuts_off_are_noted():
    model = load(rows(2, 3), {"time": 1})
    assert codes(model._variant(until=40)) == ["timed.runs-out"]
    assert codes(model._variant(until=1)) == ["timed.outside-run"]


def test_times_or_a_period_in_the_wrong_unit_are_noted():
    assert codes(load(rows(0, 3600), {"time": 1})) == ["timed.mostly-unused"]
    assert codes(load(rows(0, 3600), {"time": {"column": 1, "unit": "hour"}})) == []
    model = load(rows(0, 1), {"time": {"column": 1, "repeat": 7200}})
    assert codes(model._variant(until=40)) == ["timed.repeat-past-run"]


@pytest.mark.parametrize("suffix", ["", ".graphml", ".gml"])
def test_a_graph_has_its_times_in_an_attribute(suffix):
    graph = nx.MultiDiGraph([("a", "b", {"at": 0}), ("a", "b", {"at": 3}), ("c", "b", {"at": 1})])
    if suffix:
        getattr(nx, f"write_{suffix[1:]}")(graph, f"g{suffix}")
    source = f"g{suffix}" if suffix else graph
    assert contacts(load(source, {"time": "at"})) == {0: {"ab"}, 1: {"cb"}, 3: {"ab"}}
    with pytest.raises(InputError, match="no attribute 'hour'"):
        load(source, {"time": "hour"})


def test_a_square_array_with_times_is_a_list_of_rows():
    table = np.array([[0, 1, 2, 1], [1, 2, 3, 1], [3, 1, 3, 1], [3, 1, 2, 0]])
    assert contacts(load(table, {"time": 1, "weight": 4})) == {0: {"12"}, 1: {"23"}, 3: {"13"}}


@pytest.mark.parametrize(
    ("table", "layer", "changes", "error"),
    [
        (rows(0, 1, "soon"), {"time": 1}, {}, "c.csv:3: .*column 1.*soon"),
        (rows(0, "", 2), {"time": 1}, {}, "c.csv:2: "),
        (rows(0, "NA", 2), {"time": 1}, {}, "c.csv:2: 'NA' cannot be read"),
        (rows("2024-03-01", "2024-03-01 25:00"), {"time": 1}, START, "c.csv:2: .* cannot be read"),
        (rows("2024-03-01", "08:00"), {"time": 1}, START, "c.csv:2: '08:00' cannot be read"),
        (rows("2024-03-01", "2024-02-30 1:00"), {"time": 1}, START, "c.csv:2: .*2024-02-30"),
        (rows("02/03/2024", "03/04/2024"), {"time": 1}, START, "c.csv:1: .* is ambiguous"),
        (rows("2024-03-01"), {"time": 1}, {}, "c.csv:1: .*no 'start'"),
        (rows("2023-03-01"), {"time": 1}, START, "no contact falls within.*Set 'start'"),
        (rows(20, 40), {"time": 1}, {}, "no contact falls within.*unit: second"),
        ("0,1,a,b\n3,2,b,c\n", {"time": 1, "end": 2}, {}, "c.csv:2: .*ends at 2, before .* 3"),
        (rows(0, 2), {"time": {"column": 1, "repeat": 2}}, {}, "c.csv:2: .*'repeat' starts"),
        (rows(0), {"time": {"column": 1, "repeat": 0}}, {}, "must be above 0"),
        (rows(0), {"time": {"column": 1, "repeat": "t"}}, {}, "depend"),
        (rows(0), {"time": SECONDS}, {"unit": "generation"}, "'generation', is unknown"),
        (rows(0), {"time": {"column": 1, "unit": "tick"}}, {}, "'tick' is not a unit"),
        (rows(0), {"time": 1, "columns": [1, 2]}, {}, "two uses"),
        (rows(0), {"time": 7}, {}, "column 7"),
        ("a,0\nb,1\n", {"time": 2}, {}, "only 2 columns"),
        (rows(0), {"time": {"column": 1, "end": 2}, "end": 2}, {}, "both here and inside"),
        (pd.DataFrame(np.eye(3)), {"time": 1}, {}, "does not go with a matrix"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_faulty_times_are_refused_where_the_fault_is(table, layer, changes, error):
    with pytest.raises(InputError, match=error):
        load(table, layer, **changes)
