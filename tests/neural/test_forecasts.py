"""The method of forecasting, and how well it does."""

import numpy as np
import pandas as pd
import pytest
from builders import STORED
from case_tables import medians, weekly
from scipy.stats import norm

import epicell
from epicell._neural.forecasting import baselines, calibration
from epicell._neural.forecasting.features import Features
from epicell._neural.forecasting.panel import Panel
from epicell._neural.forecasting.scores import QUANTILES


def test_the_network_sees_nothing_after_its_origin():
    values = np.random.default_rng(1).poisson(50, (200, 3)).astype(float)
    changed = np.vstack([values[:150], values[150:] * 9])
    for season, is_daily in ((52.18, False), (12, False), (4, False), (0, True)):
        a, b = (Features([Panel(own, season, is_daily)]) for own in (values, changed))
        origins, horizons = np.full(26, a.starts[1] + 149), np.arange(1, 27)
        assert np.array_equal(a.inputs(origins, horizons), b.inputs(origins, horizons))
        assert not np.array_equal(a.inputs(origins + 1, horizons), b.inputs(origins + 1, horizons))


def test_ridge_follows_a_yearly_wave():
    values = 100 + 50 * np.sin(2 * np.pi * np.arange(400.0)[:, None] / 52 + np.arange(5))
    assert baselines.ridge(Panel(values, 52), 10, 200)[300] == pytest.approx(values[310], abs=1)


@pytest.mark.parametrize("factor", [0.8, 2])
def test_intervals_follow_past_errors(factor):
    rng = np.random.default_rng(1)
    logs = np.broadcast_to(7 + 0.2 * norm.ppf(QUANTILES), (2000, 10, 23))
    truth = np.round(np.expm1(rng.normal(7, 0.2 * factor, (2000, 10))))
    past = calibration.quantile_residuals(logs, truth, rng.random(truth.shape))
    assert calibration.recalibrate(logs[0], past, 1) - 7 == pytest.approx(
        (logs[0] - 7) * factor, rel=0.04, abs=1e-9
    )


def test_a_single_short_outbreak_rises_and_falls():
    curve = [2, 5, 9, 21, 40, 83, 150, 240, 310, 300, 230, 160, 95, 60]
    rising, falling = (
        epicell.forecast(weekly(*curve[:6]), horizon=1),
        epicell.forecast(weekly(*curve)),
    )
    assert 100 < medians(rising)[0] < 220
    assert 60 > medians(falling)[0] > medians(falling)[3]
    assert "too little to tune" in falling.describe()
    assert "rough guess" in rising.notes[-1]


def test_the_days_of_the_week_are_followed():
    days = pd.date_range("2024-01-01", periods=35)
    found = medians(
        epicell.forecast(
            pd.DataFrame({"date": days, "cases": np.where(days.day_of_week == 6, 80, 200)}),
            horizon=7,
        )
    )
    assert found[6] < 0.7 * min(found[:6])


@pytest.mark.parametrize(
    ("counts", "note", "low", "high"),
    [
        ([200, 190, 210] * 9 + [20], "If it is incomplete", 0, 250),
        ([0] * 60, "every count is 0", 0, 0),
        ([50, 52, 47, 51, -4, 49, 50, 53, 48, 50], "negative counts were taken as missing", 40, 60),
        (
            [50, None, None, 48, None, 53, None, None] * 5 + [51],
            "most recent counts are missing",
            35,
            65,
        ),
        ([0.51, 0.49, 0.5, 0.52, 0.48] * 3, "", 0.45, 0.55),
        ([5e9, 5.1e9, 4.9e9] * 5, "", 4.5e9, 5.5e9),
    ],
)
def test_awkward_series_get_sensible_forecasts(counts, note, low, high):
    found = epicell.forecast(weekly(*counts), horizon=1)
    assert low <= medians(found)[0] <= high
    assert note in " ".join(found.notes)


def test_a_stored_forecaster_gives_what_it_always_gave():
    table = weekly(2, 5, 9, 21, 40, 83, 150, 240, 310, 300)
    found = epicell.forecast(table, net=STORED / "forecaster-1.safetensors").table["value"]
    assert found.to_numpy() == pytest.approx(pd.read_csv(STORED / "forecast-1.csv")["value"], abs=1)


def test_influenza_admissions(shared):
    path = shared / "data/flusight_admissions/target-hospital-admissions.csv"
    scores = epicell.backtest(path).table.set_index(["method", "horizon"])
    assert (scores.loc["epicell", "wis"] <= 0.8 * scores.loc["persistence", "wis"]).all()
    assert scores.loc["epicell", "coverage_90"].between(0.85, 0.95).all()


@pytest.mark.slow
def test_influenza_like_illness_against_the_published_rows(shared):
    best = {
        "ili_japan/japan.txt": [839] * 5,
        "ili_us_regions/region785.txt": [480, 589, 774, 876, 876],
        "ili_us_states/state360.txt": [136, 160, 186, 220, 236],
    }
    wins = 0
    for name, row in best.items():
        found = epicell.backtest(shared / "data" / name, horizons=[2, 3, 5, 10, 15])
        scores = found.table.set_index(["method", "horizon"])
        wins += (scores.loc["epicell", "rmse"] < row).sum()
        assert (scores.loc["epicell", "rmse"] < scores.loc["persistence", "rmse"]).all()
        assert scores.loc["epicell", "coverage_90"].between(0.85, 0.95).all()
    assert wins >= 10
