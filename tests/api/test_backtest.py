"""Backtests on a table's final counts, and their scores."""

import numpy as np
import pandas as pd
import pytest
from case_tables import seasons

import epicell
from epicell._neural.forecasting.scores import QUANTILES, score


def test_a_backtest_beats_persistence_and_never_looks_ahead(cli):
    table = seasons(320)
    table.to_csv("flu.csv", index=False)
    assert cli("backtest", "flu.csv", "--horizons", "5,2").returncode == 0
    scores = pd.read_csv("out/scores.csv")
    assert ",".join(scores) == "method,horizon,rmse,mae,wis,coverage_50,coverage_90"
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
    }
    assert found == pytest.approx(expected)
