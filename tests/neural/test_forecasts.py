"""The method of forecasting, and how well it does."""

import numpy as np
import pandas as pd
import pytest
from builders import STORED
from case_tables import medians, seasons, weekly
from scipy.stats import norm

import epicell
from epicell._neural.forecasting import baselines, calibration
from epicell._neural.forecasting.panel import Panel
from epicell._neural.forecasting.scores import QUANTILES

SETTINGS = calibration.Settings((0.5, 0.95), (0.7, 2.5))


def test_ridge_follows_a_yearly_wave():
    values = 100 + 50 * np.sin(2 * np.pi * np.arange(400.0)[:, None] / 52 + np.arange(5))
    assert baselines.ridge(Panel(values, 52), 10, 200)[300] == pytest.approx(values[310], abs=1)


@pytest.mark.parametrize("factor", [0.8, 2])
def test_intervals_follow_past_errors(factor):
    rng = np.random.default_rng(1)
    logs = np.broadcast_to(7 + 0.2 * norm.ppf(QUANTILES), (2000, 10, 23))
    truth = np.round(np.expm1(rng.normal(7, 0.2 * factor, (2000, 10))))
    past = calibration.quantile_residuals(logs, truth, rng.random(truth.shape))
    assert calibration.recalibrate(logs[0], past, 1, SETTINGS) - 7 == pytest.approx(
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
    assert ["growing fast" in " ".join(own.notes) for own in (rising, falling)] == [True, False]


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


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_forecaster_is_tuned_as_it_always_was(version):
    """The expected values were written by the release that brought each format in."""
    path = STORED / f"forecaster-{version}.safetensors"
    table = epicell.forecast(seasons(260, ("a", "b")), horizon=2, net=path).table
    found = table.query("output_type_id in (0.05, 0.5, 0.95)")["value"].to_numpy()
    assert found == pytest.approx(pd.read_csv(path.with_suffix(".csv"))["value"], abs=1, rel=0.005)


def test_a_forecaster_of_version_1_refuses_other_tables():
    with pytest.raises(epicell.InputError, match="cannot learn from other tables"):
        epicell.forecast(weekly(1, 2, 3), also=seasons(), net=STORED / "forecaster-1.safetensors")


@pytest.mark.parametrize("days", range(8, 15))
def test_an_outbreak_in_a_school_does_not_come_back(days):
    """The counts are like those of boys in bed with influenza."""
    counts = [2, 7, 24, 81, 215, 300, 265, 226, 180, 131, 72, 31, 13, 5][:days]
    table = pd.DataFrame({"date": pd.date_range("1978-01-22", periods=days), "cases": counts})
    found = medians(epicell.forecast(table, horizon=8))
    assert (np.diff([counts[-1], *found]) <= 0).all()
    assert found[-1] <= 0.4 * counts[-1]


@pytest.mark.parametrize(("steps", "freq", "horizon"), [(60, "D", 28), (30, "7D", 4)])
def test_large_steady_counts_are_not_taken_for_a_peak(steps, freq, horizon):
    dates = pd.date_range("2024-03-02", periods=steps, freq=freq)
    table = pd.DataFrame({"date": dates, "cases": np.random.default_rng(1).poisson(20_000, steps)})
    assert medians(epicell.forecast(table, horizon=horizon)) == pytest.approx([2e4] * horizon, 0.08)


def test_a_small_rate_is_not_lost_beside_a_large_one():
    noise = np.random.default_rng(1).normal(1, 0.03, (2, 30))
    table = weekly(*noise[0]).assign(a=0.01 * noise[0], b=20 * noise[1]).drop(columns="cases")
    found = medians(epicell.forecast(table, value=["a", "b"], layout="wide", horizon=1))
    assert found == pytest.approx([0.01, 20], rel=0.1)


def test_a_rising_season_is_expected_to_slow_after_new_year():
    def growth(last_date):
        dates = pd.date_range(end=last_date, periods=30, freq="7D")
        counts = np.round(200 + 9000 * np.exp(0.45 * np.arange(-29, 1)))
        table = pd.DataFrame({"date": dates, "cases": counts})
        return medians(epicell.forecast(table, cumulative=False))[2] / 9200

    assert growth("2024-12-28") < 0.93 * growth("2024-11-16")


def test_eight_weeks_of_days_keep_their_level_and_their_weekdays():
    days = pd.date_range("2024-03-04", periods=140)
    counts = np.random.default_rng(1).poisson(np.where(days.day_of_week == 6, 80, 200))
    found = medians(epicell.forecast(pd.DataFrame({"date": days, "cases": counts}), horizon=56))
    assert found[-7:] == pytest.approx([200] * 6 + [80], rel=0.25)


def test_other_tables_teach_what_a_short_one_cannot():
    """In this disease, the counts rise for five weeks and then drop to where they began."""
    cycle = 100 * 1.5 ** np.arange(6)
    other = pd.DataFrame({f"p{k}": np.resize(np.roll(cycle, k), 400).round() for k in range(6)})
    table = weekly(*np.resize(cycle, 36).round())
    alone, taught = (
        epicell.forecast(table, horizon=1, also=also).dataset["forecast"] for also in (None, other)
    )
    assert (taught < 0.97 * alone).sel(quantile=[0.25, 0.5, 0.75]).all()


def test_a_table_of_zeros_teaches_nothing():
    found = epicell.forecast(weekly(*[50, 60] * 6), also=weekly(*[0] * 20), horizon=1)
    assert found.to_dict()["also"] == []
    assert "almost no counts above 0" in " ".join(found.notes)


@pytest.mark.slow
def test_influenza_admissions(shared):
    path = shared / "data/flusight_admissions/target-hospital-admissions.csv"
    scores = epicell.backtest(path).table.set_index(["method", "horizon"])
    assert (scores.loc["epicell", "wis"] <= 0.8 * scores.loc["persistence", "wis"]).all()
    assert scores.loc["epicell", "coverage_90"].between(0.85, 0.95).all()


@pytest.mark.slow
def test_influenza_admissions_in_real_time(shared):
    data = shared / "data"
    scores = epicell.backtest(
        data / "flusight_rounds/versions.csv.gz",
        truth=data / "flusight_admissions/target-hospital-admissions.csv",
        also=sorted(path for path in data.glob("ili_*/*.txt") if "adj" not in path.name),
    ).forecast_scores.query("method == 'epicell'")
    hub = pd.read_csv(data / "flusight_rounds/hub_scores.csv.gz", dtype={"location": str})
    baseline = hub.query("model == 'FluSight-baseline' and location != 'US'")
    assert scores["wis"].mean() <= 0.6 * baseline["wis"].mean()
    assert 0.45 <= scores["in50"].mean() <= 0.55
    assert 0.92 <= scores["in95"].mean() <= 0.97


@pytest.mark.slow
def test_the_school_of_1978_has_no_rebound(shared):
    table = pd.read_csv(shared / "data/boarding_school_1978/influenza_england_1978_school.csv")
    for days in range(7, 15):
        found = medians(epicell.forecast(table[:days], value="in_bed", horizon=8))
        assert (np.diff([table["in_bed"][days - 1], *found]) <= 0).all()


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
