"""What the forecaster is given: a table's calendar, totals and revisions, and other series."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from case_tables import seasons, versioned, weekly

import epicell
from epicell._neural.forecasting import pipeline

MAIN = weekly(*range(20, 44))  # From 6 January to 15 June 2024.


@pytest.fixture
def given(monkeypatch):
    """The panel and the other series of each pipeline. It learns from neither, to save time."""
    calls, real = [], pipeline.ForecastPipeline

    def record(network, panel, train_end, *arguments, also):
        calls.append((panel, also))
        return real(network, panel, 0, *arguments)

    monkeypatch.setattr(pipeline, "ForecastPipeline", record)
    return calls


def ordinal(date):
    return pd.Timestamp(date).toordinal()


def dated(start, steps, freq, column="date"):
    return pd.DataFrame({column: pd.date_range(start, periods=steps, freq=freq), "cases": 10})


def test_the_calendar_and_the_totals(given):
    table = seasons(12, ["a", "b", "c"])
    total = table.groupby("date", as_index=False)["cases"].sum().assign(location="US")
    epicell.forecast(pd.concat([table, total]), horizon=1, dated="start")
    ((panel, also),) = given
    assert (panel.first_day, panel.totals) == (ordinal("2019-07-12"), (0,))
    assert (panel.first_reports, also) == (None, [])


def test_first_reports_are_of_the_versions_up_to_the_date(given):
    table, final = versioned()
    dates = table["as_of"].unique()
    epicell.forecast(table[table["as_of"] != dates[2]], as_of=dates[4], horizon=1)
    counts = final["cases"].to_numpy().reshape(2, -1).T
    expected = np.full((12, 12, 2), np.nan)
    for end in (7, 8, 10, 11):
        for age, tenths in enumerate((8, 9, *[10] * (end - 1))):
            expected[age, end - age] = counts[end - age] * tenths // 10
    np.testing.assert_array_equal(given[0][0].first_reports, expected)


def test_first_reports_of_days_that_are_summed_by_week(given):
    """Each day has 5 at first and 10 from the next on, so on a Monday only Sunday is short."""
    days = pd.date_range("2024-01-07", periods=44)
    first = pd.DataFrame({"as_of": days, "date": days, "cases": 5})
    table = pd.concat([first, first.assign(as_of=days.shift(1), cases=10)])
    for as_of, newest in (("2024-02-17", 65), ("2024-02-19", 70)):
        epicell.forecast(table, every="week", as_of=as_of, horizon=1)
        assert given[-1][0].first_reports[0, :, 0].tolist() == [newest] * 6


def test_a_nowcast_leaves_no_revisions_to_correct_again(given):
    epicell.forecast(versioned()[0], nowcast=True, horizon=1)
    assert given[0][0].first_reports is None


def test_other_tables_are_read_recorded_and_kept(given, cli):
    MAIN.to_csv("main.csv", index=False)
    Path("out").mkdir()
    np.savetxt("bare,1.txt", np.arange(60).reshape(20, 3) % 11 + 50, "%.1f", ",")
    dated("2023-01-07", 100, "7D").to_csv("out/other.csv", index=False)
    also = ["--also", "bare,1.txt", "--also", "out/other.csv"]
    done = cli("forecast", "main.csv", *also, "--as-of", "2024-06-20", "--lang", "es")
    assert "bare,1.txt: no se puede cotejar por fechas" in done.stderr
    assert "También aprendió de other.csv: 76 semanas, hasta 2024-06-15" in done.stdout
    assert [panel.values.shape for panel in given[0][1]] == [(20, 3), (76, 1)]
    assert [panel.first_day for panel in given[0][1]] == [None, ordinal("2023-01-07")]
    assert {panel.season for panel in given[0][1]} == {given[0][0].season}
    inputs = json.loads(epicell.open_result("out").dataset.attrs["input_sha256"])
    assert list(inputs) == ["main.csv", "bare,1.txt", "out/other.csv"]
    assert "the same content" in cli("backtest", "main.csv", "--also", "main.csv").stderr


@pytest.mark.parametrize(
    ("verb", "options", "column", "last"),
    [
        ("forecast", {}, "date", "2024-11-30"),
        ("forecast", {"reference_date": "2024-06-22"}, "date", "2024-06-15"),
        ("forecast", {"as_of": "2024-06-16"}, "week_start", "2024-06-14"),
        ("backtest", {"horizons": [1, 3]}, "date", "2024-04-06"),  # The first origin.
    ],
)
def test_a_dated_table_shows_nothing_of_the_future(given, verb, options, column, last):
    getattr(epicell, verb)(MAIN, also=dated("2023-01-07", 100, "7D", column), **options)
    (other,) = given[0][1]
    assert other.first_day + 7 * (len(other.values) - 1) == ordinal(last)


def test_later_versions_of_another_table_are_not_seen(given):
    table, final = versioned()
    epicell.forecast(final, also=table, as_of=table["as_of"].min())
    assert given[0][1][0].values[-1].tolist() == (given[0][0].values[-1] * 0.8).tolist()


def test_a_table_that_begins_later_is_left_out(given):
    found = epicell.forecast(MAIN, also=dated("2025-01-04", 30, "7D"), as_of="2024-06-15")
    assert (given[0][1], found.to_dict()["also"]) == ([], [])
    assert "so it was not used" in found.notes[-1]


@pytest.mark.parametrize(
    ("main", "other", "first_day", "values"),
    [
        (MAIN, dated("2023-01-04", 70, "D"), "2023-01-14", [70] * 9),
        (MAIN, {"day": range(60), "cases": [10] * 60}, None, [70] * 8),
        (
            dated("2024-01-31", 12, "ME"),
            dated("2023-01-01", 250, "D"),
            "2023-01-31",
            [310, 280, 310, 300, 310, 300, 310, 310],
        ),
        (MAIN, [5, 3] * 4, None, [5, 3] * 4),
    ],
)
def test_shorter_steps_are_summed(given, main, other, first_day, values):
    epicell.forecast(main, also=other, horizon=1)
    (panel,) = given[0][1]
    assert panel.values[:, 0].tolist() == values
    assert panel.first_day == (first_day and ordinal(first_day))


@pytest.mark.parametrize(
    ("main", "also", "words"),
    [
        (MAIN, dated("2020-01-31", 30, "ME"), "also: its step in days is 30.4, and the main"),
        (dated("2024-01-01", 30, "D"), np.arange(30) % 5, "has no dates, so its step in days"),
        (MAIN, [MAIN[:9], MAIN[:3]], r"also\[1\]: it has under 8 steps"),
        (MAIN, [MAIN] * 11, "the limit is 10"),
        (MAIN, {"name": ["a", "b"]}, "do not apply to the table of also"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_by_name(main, also, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.forecast(main, also=also)


def test_the_sets_of_influenza_like_illness_are_read(given, shared):
    names = ["ili_japan/japan.txt", "ili_us_regions/region785.txt", "ili_us_states/state360.txt"]
    epicell.forecast(MAIN, also=[shared / "data" / name for name in names], horizon=1)
    assert [panel.values.shape for panel in given[0][1]] == [(348, 47), (785, 10), (360, 49)]
