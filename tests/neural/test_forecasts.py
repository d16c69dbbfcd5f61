"""Forecasts of tables of cases, and their scores."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import STORED
from case_tables import medians, seasons, weekly
from scipy.stats import norm

import epicell
from epicell._neural.forecasting import baselines, calibration
from epicell._neural.forecasting.features import Features
from epicell._neural.forecasting.panel import Panel
from epicell._neural.forecasting.scores import QUANTILES, score

HUBVERSE = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"


def test_the_command_writes_the_hubverse_layout(cli):
    seasons().to_csv("flu.csv", index=False)
    done = cli("forecast", "flu.csv", "--horizon", 3, "--target", "wk inc flu", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("out/forecast.csv").read_text().splitlines()[0] == HUBVERSE
    table = pd.read_csv("out/forecast.csv", dtype={"location": str})
    assert set(table["location"]) == {"01", "02", "'=North"}
    assert set(table["reference_date"]) == {"2024-06-22"}
    assert set(table["target"]) == {"wk inc flu"}
    assert [*table["target_end_date"].unique()] == ["2024-06-29", "2024-07-06", "2024-07-13"]
    assert (
        table["output_type_id"].tolist()
        == [0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99] * 9
    )
    values = table["value"].to_numpy().reshape(9, 23)
    assert values.min() >= 0
    assert (np.diff(values) >= 0).all()
    assert json.loads(done.stdout)["locations"]["01"]["median"] == values[:3, 11].tolist()
    assert json.loads(done.stdout)["tuned_on"] == 185
    assert epicell.open_result("out").table["value"].tolist() == table["value"].tolist()


def test_later_rows_change_nothing():
    table, day = seasons(), "2023-11-04"
    is_later = table["date"] > day
    odd = pd.DataFrame(
        {"date": ["2024-02-01", "2024-02-02"], "location": "new", "cases": [0.5, -3]}
    )
    changed = pd.concat(
        [table.assign(cases=table["cases"].mask(is_later, 1e7)), odd], ignore_index=True
    )
    whole, other = (epicell.forecast(own, as_of=day).table for own in (table, changed))
    pd.testing.assert_frame_equal(whole, other)
    pd.testing.assert_frame_equal(whole, epicell.forecast(table[~is_later]).table)
    earlier = table.assign(cases=table["cases"].mask(table["date"] == "2023-10-28", 5000))
    assert not whole.equals(epicell.forecast(earlier, as_of=day).table)


def test_later_rows_do_not_change_how_earlier_ones_are_read():
    early = ["50", "-", "52", "-", "47", "-", "51", "-"]
    a, b = (
        epicell.forecast(weekly(*early, *late), as_of="2024-02-24").table
        for late in (["5", "6"], ["0", "pending"])
    )
    assert a.equals(b)


def test_a_line_list_has_no_cases_between_its_last_and_the_date_asked():
    days = pd.date_range("2024-03-01", periods=20).repeat(3).strftime("%Y-%m-%d")
    people = pd.DataFrame({"id": range(61), "onset": [*days, "2024-05-01"]})
    found = epicell.forecast(people, as_of="2024-03-30")
    assert found.dataset["observed"].values[:, 0].tolist() == [3] * 20 + [0] * 10
    assert found.table.equals(epicell.forecast(people[:60], as_of="2024-03-30").table)


def test_the_network_sees_nothing_after_its_origin():
    values = np.random.default_rng(1).poisson(50, (200, 3)).astype(float)
    changed = np.vstack([values[:150], values[150:] * 9])
    for season, is_daily in ((52.18, False), (12, False), (4, False), (0, True)):
        a, b = (Features([Panel(own, season, is_daily)]) for own in (values, changed))
        origins, horizons = np.full(26, a.starts[1] + 149), np.arange(1, 27)
        assert np.array_equal(a.inputs(origins, horizons), b.inputs(origins, horizons))
        assert not np.array_equal(a.inputs(origins + 1, horizons), b.inputs(origins + 1, horizons))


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


def test_a_place_with_too_little_is_left_out_by_name():
    table = pd.concat(
        [weekly(*range(10, 22)).assign(place="A"), weekly(4).assign(place="B")], ignore_index=True
    )
    found = epicell.forecast(table)
    assert set(found.table["location"]) == {"A"}
    assert any("in 'B': no forecast" in note for note in found.notes)


@pytest.mark.parametrize(
    ("times", "targets"),
    [
        (pd.date_range("2023-01-01", periods=12, freq="MS"), ["2024-01-31", "2024-02-29"]),
        (pd.date_range("2023-01-31", periods=12, freq="ME"), ["2024-01-31", "2024-02-29"]),
        (pd.date_range("2021-03-31", periods=12, freq="QE"), ["2024-03-31", "2024-06-30"]),
        (pd.date_range("2012-12-31", periods=12, freq="YE"), ["2024-12-31", "2025-12-31"]),
        (range(0, 24, 2), [24, 26]),
    ],
)
def test_the_targets_follow_the_table(times, targets):
    found = epicell.forecast(pd.DataFrame({"time": times, "cases": range(30, 42)}), horizon=2)
    assert found.to_dict()["target_end_dates"] == targets


@pytest.mark.parametrize(
    ("verb", "table", "options", "words"),
    [
        ("forecast", weekly(3, 4), {}, "needs 3 counts"),
        ("forecast", weekly(-3, -4, -5, 1), {}, "are negative"),
        ("forecast", weekly(1, 2, 3), {"horizon": 27}, "from 1 to 26"),
        ("forecast", weekly(1, 2, 3), {"as_of": "2020-01-01"}, "no row that early"),
        ("forecast", weekly(1, 2, 3), {"as_of": "03/04/2024"}, "Write a date as"),
        ("forecast", weekly(1, 2, 3), {"season": 100}, "steps in a year"),
        ("forecast", weekly(1, 2, 3), {"net": "none"}, "too short to train on"),
        ("forecast", weekly(1, 2, 3), {"net": "nowhere"}, "there is no nowhere"),
        ("forecast", weekly(1, 2, 3), {"net": STORED / "rule-1.safetensors"}, "is a rule, not a"),
        ("forecast", weekly(1, 2, 3), {"net": STORED / "run-1.nc"}, "not a network of epicell"),
        ("forecast", {"t": [0, 1, 2.7, 9], "cases": [1, 2, 3, 4]}, {}, "not evenly spaced"),
        ("backtest", weekly(*range(12)), {}, "needs 20"),
        ("backtest", weekly(*range(30)), {"horizons": "1,x"}, "horizons: 'x'"),
    ],
)
def test_what_cannot_be_forecast_is_explained(verb, table, options, words):
    with pytest.raises(epicell.InputError, match=words):
        getattr(epicell, verb)(table, **options)


@pytest.mark.parametrize(
    "words", ["learn sir", "train", "forecast a", "backtest a", "run sir --learned a"]
)
def test_without_the_extra_each_command_says_how_to_get_it(words, cli, monkeypatch):
    real = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if name == "jax" else real(name, *rest),
    )
    done = cli(*words.split())
    assert (done.returncode, 'pip install ".[neural]"' in done.stderr) == (2, True)


def test_a_stored_forecaster_gives_what_it_always_gave():
    table = weekly(2, 5, 9, 21, 40, 83, 150, 240, 310, 300)
    found = epicell.forecast(table, net=STORED / "forecaster-1.safetensors").table["value"]
    assert found.to_numpy() == pytest.approx(pd.read_csv(STORED / "forecast-1.csv")["value"], abs=1)


def test_the_reports(show):
    page = show(epicell.forecast(seasons(30, ["<b>x</b>", "Cañas"])), lang="es")
    assert page.locator("#curves h2, #curves h3").all_inner_texts() == ["Cañas", "<b>x</b>"]
    assert page.locator("#curves polygon").count() == 4
    assert "22 feb 2020" in page.inner_text("#findings")
    found = epicell.backtest(seasons(30))
    assert show(found).locator("#scores tbody tr").count() == 12
    assert [line.get_label() for line in found.plot().lines][::2] == [
        "epicell",
        "The last count",
        "Ridge regression",
    ]


def test_the_plot_of_a_place():
    found = epicell.forecast(seasons(30))
    line = next(line for line in found.plot(location="02").lines if line.get_label() == "Forecast")
    assert line.get_ydata()[-4:].tolist() == found.to_dict()["locations"]["02"]["median"]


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
