"""Backtests that replay a table as it stood."""

import json

import numpy as np
import pandas as pd
import pytest
from case_tables import versioned, weekly
from line_lists import date, line_list

import epicell
from epicell._api import backtest_replay
from epicell._neural.forecasting.scores import QUANTILES

TABLE, FINAL = versioned()
ROUNDS = [f"{day:%Y-%m-%d}" for day in TABLE["as_of"].unique()]
ONE_ROUND = {"first_round": ROUNDS[1], "last_round": ROUNDS[1], "horizons": 1}


def wis_of(forecast, final):
    """Return a forecast's WIS by location and horizon, worked out from its table."""
    rows = forecast.table.assign(date=lambda rows: pd.to_datetime(rows["target_end_date"]))
    rows = rows.merge(final, on=["date", "location"])
    error, level = rows["cases"] - rows["value"], rows["output_type_id"]
    losses = np.maximum(level * error, (level - 1) * error)
    return 2 * losses.groupby([rows["location"], rows["horizon"]]).sum() / len(QUANTILES)


def own_wis(backtest, as_of):
    rows = backtest.forecast_scores.query(f"method == 'epicell' and as_of == '{as_of}'")
    return rows.set_index(["location", "horizon"])["wis"]


@pytest.fixture(scope="module")
def replayed():
    return epicell.backtest(TABLE, horizons=[1, 2])


def test_each_version_is_a_round_of_what_forecast_gives(replayed):
    assert [row["as_of"] for row in replayed.to_dict()["rounds"]] == ROUNDS[:-1]
    last = TABLE[TABLE["as_of"] == ROUNDS[-1]]
    for as_of in (ROUNDS[0], ROUNDS[-2]):
        expected = wis_of(epicell.forecast(TABLE, as_of=as_of, horizon=2), last)
        pd.testing.assert_series_equal(own_wis(replayed, as_of), expected, check_names=False)


def test_the_simple_methods_start_from_the_counts_as_they_stood(replayed):
    counts = FINAL["cases"].to_numpy().reshape(2, -1).T
    truth = counts[8:] * np.array([10, 10, 10, 10, 9, 8])[:, None] // 10
    scores = replayed.table.query("horizon == 1").set_index("method")
    assert list(scores.index) == ["epicell", "persistence", "ridge", "hub_baseline"]
    errors = np.abs(truth - 0.8 * counts[7:-1]).mean()
    assert scores["mae"][["persistence", "hub_baseline"]].tolist() == pytest.approx([errors] * 2)


def test_the_report_and_the_stored_result(replayed, show, tmp_path):
    replayed.save(tmp_path / "out", report=False)
    stored = epicell.open_result(tmp_path / "out")
    assert stored.forecast_scores.equals(replayed.forecast_scores)
    page = show(stored, lang="es")
    assert page.locator("#rounds tbody td:first-child").all_inner_texts() == ROUNDS[:-1]
    wis = replayed.forecast_scores.groupby("method")["wis"].mean()
    assert f"relative WIS is {wis['epicell'] / wis['hub_baseline']:.2g}," in stored.describe()
    assert "Rondas: 6. Lugares: 2." in page.inner_text("#findings")
    assert "favorece" not in page.inner_text("#findings")


def test_a_truth_may_name_and_date_things_its_own_way(cli):
    TABLE.assign(date=TABLE["date"] - pd.Timedelta(days=6)).to_csv("flu.csv", index=False)
    truth = FINAL.assign(location=FINAL["location"].str.upper())
    truth.to_csv("final.csv", index=False)
    flags = f"--dated start --first-round {ROUNDS[-2]} --horizons 1 --truth final.csv --json"
    printed = json.loads(cli("backtest", "flu.csv", *flags.split()).stdout)
    assert (printed["replay"]["truth"], len(printed["rounds"])) == ("final.csv", 1)
    stored = epicell.open_result("out")
    expected = wis_of(epicell.forecast(TABLE, as_of=ROUNDS[-2], horizon=1), FINAL)
    assert own_wis(stored, ROUNDS[-2]).tolist() == pytest.approx(expected.tolist())
    assert "final.csv" in stored.dataset.attrs["input_sha256"]


def test_a_truth_that_is_unlike_the_table_is_warned_of():
    truth = FINAL.query("location == 'a'").assign(cases=lambda rows: rows["cases"] * 2)
    notes = " ".join(epicell.backtest(TABLE, truth=truth, **ONE_ROUND).notes)
    assert "which are not scored: b" in notes and "count the same thing" in notes


def test_as_of_hides_the_later_truth_too():
    found = epicell.backtest(TABLE, truth=FINAL, as_of=ROUNDS[2], horizons=1)
    assert [row["as_of"] for row in found.to_dict()["rounds"]] == ROUNDS[:2]
    with pytest.raises(epicell.InputError, match="final count for horizon 3"):
        epicell.backtest(TABLE, truth=FINAL, as_of=ROUNDS[2], horizons=[1, 3])


def test_other_tables_are_cut_at_each_round():
    other = pd.DataFrame({"date": pd.date_range("2019-01-05", periods=99, freq="7D"), "cases": 9})
    found = epicell.backtest(TABLE, also=[other, [5, 3] * 4], **ONE_ROUND)
    assert [table["last"] for table in found.to_dict()["also"]] == ["2019-12-21", None]
    assert sum(note.startswith("also[1]: it cannot be matched") for note in found.notes) == 1


def test_rounds_that_have_no_nowcast_are_left_out():
    found = epicell.backtest(TABLE, nowcast=True, horizons=1, last_round=ROUNDS[4])
    assert any(note.startswith("4 rounds were left out") for note in found.notes)
    assert "simple methods from the counts as reported" in found.describe()
    expected = wis_of(
        epicell.forecast(TABLE, as_of=ROUNDS[4], horizon=1, nowcast=True),
        TABLE[TABLE["as_of"] == ROUNDS[-1]],
    )
    assert own_wis(found, ROUNDS[4]).tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("nowcast", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_list_is_replayed_and_its_unfinished_weeks_are_not_scored(nowcast):
    cases = line_list(1, days=112, places=2)
    known = cases[cases["reported"] <= date(111)]
    options = {"reported": "reported", "every": "week", "nowcast": nowcast}
    found = epicell.backtest(known, horizons=1, first_round=date(83), **options)
    assert [row["as_of"] for row in found.to_dict()["rounds"]] == [date(83), date(90)]
    assert "(1 week) is still being reported" in found.describe()
    final = epicell.cases(known, every="week").table.set_axis(
        ["date", "location", "cases", "_"], axis=1
    )
    expected = wis_of(epicell.forecast(known, as_of=date(90), horizon=1, **options), final)
    assert own_wis(found, date(90)).tolist() == pytest.approx(expected.tolist())


def test_versions_with_nothing_to_score_give_the_backtest_of_final_counts():
    table = weekly(*[30, 34, 29] * 8)
    both = pd.concat([table.assign(as_of="2024-06-20"), table.assign(as_of="2024-06-21")])
    assert epicell.backtest(both, horizons=1).table.equals(
        epicell.backtest(table, horizons=1).table
    )


def test_the_limit_on_rounds(monkeypatch):
    monkeypatch.setattr(backtest_replay, "_MAX_ROUNDS", 2)
    found = epicell.backtest(TABLE, horizons=1)
    assert [row["as_of"] for row in found.to_dict()["rounds"]] == [ROUNDS[-2]]
    assert any("only the last 2 are replayed" in note for note in found.notes)
    with pytest.raises(epicell.InputError, match="7 rounds, and the limit is 2"):
        epicell.backtest(TABLE, first_round=ROUNDS[0])


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (FINAL, {"nowcast": True}, "^nowcast: it needs a table that can be replayed"),
        (FINAL, {"truth": FINAL}, "^truth: it needs a table that can be replayed"),
        (TABLE, {"first_round": "2021-01-01"}, f"rounds from {ROUNDS[0]} to {ROUNDS[-1]}"),
        (TABLE, {"last_round": "soon"}, "^last_round: "),
        (TABLE, {"first_round": ROUNDS[-1]}, "no round has a later final count"),
        (TABLE, {"first_round": ROUNDS[-2]}, "final count for horizon 2"),
        (TABLE, {"nowcast": True, "last_round": ROUNDS[2]}, "versions"),
        (TABLE, {"truth": FINAL.assign(location=FINAL["location"] + "x")}, "names them alike"),
        (TABLE, {"truth": FINAL.assign(date=FINAL["date"] + pd.Timedelta(days=1))}, "none of the"),
        (TABLE, {"truth": {"week": [1, 2], "cases": [3, 4]}}, "same kind and step"),
    ],
)
def test_what_cannot_be_replayed_is_explained(table, options, words):
    with pytest.raises(epicell.InputError, match=words):
        epicell.backtest(table, **options)


def test_versions_that_as_of_cannot_hide_are_not_replayed():
    weeks = (TABLE["date"] - TABLE["date"].min()).dt.days // 7
    numbered = TABLE[["location", "cases"]].assign(
        week=weeks, version=TABLE["as_of"].rank(method="dense")
    )
    with pytest.raises(epicell.InputError, match="a table that can be replayed"):
        epicell.backtest(numbered, first_round=2)


@pytest.mark.slow
def test_a_round_of_flusight_is_its_forecast(shared):
    path, as_of = shared / "data/flusight_rounds/versions.csv.gz", "2024-01-04"
    truth = shared / "data/flusight_admissions/target-hospital-admissions.csv"
    found = epicell.backtest(path, truth=truth, first_round=as_of, last_round=as_of)
    final = pd.read_csv(truth, dtype={"location": str}, parse_dates=["date"])
    final = final.rename(columns={"value": "cases"}).query("location != 'US'")
    expected = wis_of(epicell.forecast(path, as_of=as_of), final)
    pd.testing.assert_series_equal(own_wis(found, as_of), expected, check_names=False)
