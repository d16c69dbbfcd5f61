"""Backtests on a table's final counts, and their scores."""

import numpy as np
import pandas as pd
import pytest
from case_tables import seasons

import epicell
from epicell._neural.forecasting import scoreboard
from epicell._neural.forecasting.scores import QUANTILES, score
from epicell._report.backtests import _last_stretch

HUB_SCORES = "log_wis,coverage_95,relative_wis"


def test_a_backtest_beats_persistence_and_never_looks_ahead(cli):
    table = seasons(320)
    table.to_csv("flu.csv", index=False)
    assert cli("backtest", "flu.csv", "--horizons", "5,2").returncode == 0
    scores = pd.read_csv("out/scores.csv")
    assert ",".join(scores) == "method,horizon,rmse,mae,wis,coverage_50,coverage_90," + HUB_SCORES
    scores = scores.set_index(["method", "horizon"])
    counts = table["cases"].to_numpy().reshape(3, -1).T
    for name, horizon, lag in (("persistence", 2, 2), ("persistence", 5, 5), ("seasonal", 5, 52)):
        errors = counts[224:] - counts[224 - lag : -lag]
        assert scores.loc[(name, horizon), "rmse"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert (scores.loc["epicell", "wis"] < 0.6 * scores.loc["persistence", "wis"]).all()
    assert scores.loc["epicell", "coverage_90"].between(0.8, 0.98).all()

    is_late = table["date"] >= table["date"][280]
    other = epicell.backtest(
        table.assign(cases=table["cases"].mask(is_late, table["cases"] * 3)), horizons=[2]
    )
    ours, theirs = (
        own.dataset["forecast"].sel(horizon=2, location="02").values
        for own in (epicell.open_result("out"), other)
    )
    assert np.array_equal(ours[: 282 - 224], theirs[: 282 - 224])
    assert not np.array_equal(ours[282 - 224], theirs[282 - 224])


def test_scores_by_hand():
    found = score(np.array([0.5, 2.0]), np.array([QUANTILES, QUANTILES]))
    inside = np.where(QUANTILES < 0.5, QUANTILES, 1 - QUANTILES) * np.abs(QUANTILES - 0.5)
    wis = inside.mean() + (QUANTILES * (2 - QUANTILES)).mean()
    expected = {
        "rmse": 1.5 / 2**0.5,
        "mae": 0.75,
        "wis": wis,
        "coverage_50": 0.5,
        "coverage_90": 0.5,
        "coverage_95": 0.5,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    tails = score(np.array([0.03, 0.96, 0.98]), np.tile(QUANTILES, (3, 1)))
    assert (tails["coverage_90"], tails["coverage_95"]) == (0, pytest.approx(2 / 3))
    assert score(np.array([99.0]), np.full((1, 23), 9.0))["log_wis"] == pytest.approx(np.log(10))


def test_totals_are_left_out_and_each_forecast_is_listed(cli):
    table = seasons(30, ["a", "b", "c"])
    total = table.groupby("date", as_index=False)["cases"].sum().assign(location="US")
    table.loc[29, "cases"] = np.nan
    pd.concat([table, total]).to_csv("flu.csv", index=False)
    printed = cli("backtest", "flu.csv", "--horizons", "1,3").stdout
    assert "Places: 3" in printed and "not scored: US" in printed and "flatters" in printed
    each, scores = pd.read_csv("out/forecast_scores.csv"), pd.read_csv("out/scores.csv")
    assert (len(each), set(each["location"])) == ((9 * 3 - 1) * 2 * 4, {"a", "b", "c"})
    days = (pd.to_datetime(each["target_end_date"]) - pd.to_datetime(each["origin"])).dt.days
    assert (days == 7 * each["horizon"]).all()
    assert each["target_end_date"].agg(["min", "max"]).tolist() == [*table["date"][[21, 29]]]
    means = each.groupby(["method", "horizon"])[["wis", "log_wis", "in50", "in95"]].mean()
    scores = scores.set_index(["method", "horizon"]).loc[means.index]
    columns = ["wis", "log_wis", "coverage_50", "coverage_95"]
    np.testing.assert_allclose(scores[columns], means)
    relative = means["wis"] / means["wis"]["hub_baseline"]
    np.testing.assert_allclose(scores["relative_wis"], relative)


def test_a_chart_shows_only_the_forecasts_since_the_last_pause():
    quantiles = np.full((30, 1, 5), np.nan)
    quantiles[[0, 1, 2, 3, 20, 21, 23, 24]] = 1
    assert _last_stretch(quantiles) == slice(20, None)
    assert _last_stretch(quantiles[:20]) == slice(0, None)


def test_too_many_forecasts_are_scored_but_not_listed(monkeypatch, here):
    monkeypatch.setattr(scoreboard, "MAX_KEPT", 10)
    found = epicell.backtest(seasons(30), horizons=1)
    assert "their own scores are not listed" in found.notes[-1]
    assert found.forecast_scores.empty and found.table.notna().all(axis=None)
    assert "forecast_scores.csv" not in [path.name for path in found.save("out")]
