"""The command forecast: what it reads, writes and refuses."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import STORED
from case_tables import seasons, weekly
from regions import TOWNS, write_geojson

import epicell
from epicell._report.choropleth import forecast_map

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


def test_the_reports(show):
    page = show(epicell.forecast(seasons(30, ["<b>x</b>", "Cañas"])), lang="es")
    assert page.locator("#curves h2, #curves h3").all_inner_texts() == ["Cañas", "<b>x</b>"]
    assert page.locator("#curves polygon").count() == 4
    assert "22 feb 2020" in page.inner_text("#findings")
    found = epicell.backtest(seasons(30))
    assert show(found).locator("#scores tbody tr").count() == 16
    assert [line.get_label() for line in found.plot().lines][::2] == [
        "epicell",
        "The last count",
        "Ridge regression",
        "The hubs' baseline",
    ]


def test_the_plot_of_a_place():
    found = epicell.forecast(seasons(30))
    line = next(line for line in found.plot(location="02").lines if line.get_label() == "Forecast")
    assert line.get_ydata()[-4:].tolist() == found.to_dict()["locations"]["02"]["median"]


def test_a_map_shows_each_place_its_own_forecast(cli, show, monkeypatch):
    write_geojson()
    seasons(30, ["5003", "05002", "05001"]).to_csv("flu.csv", index=False)
    done = cli("forecast", "flu.csv", "--map", "towns.geojson", "--map-key", "code")
    assert "has no data" in done.stderr
    Path("towns.geojson").unlink()
    stored = epicell.open_result("out")
    assert "towns.geojson" in stored.dataset.attrs["input_sha256"]
    page = show(stored, lang="es")
    page.locator("#places[data-painted]").wait_for()
    assert page.inner_text("#places output") == "22 feb 2020 (pronóstico)"

    monkeypatch.setattr(forecast_map, "section_of", lambda choropleth, *rest: choropleth)
    drawn = forecast_map.section(stored.dataset, stored._localizer("en"))
    assert drawn.dataset["place_name"].values.tolist() == [*TOWNS.values()][:3]
    in_order = stored.dataset.sel(location=["05001", "05002", "5003"], quantile=0.5)
    last, median = in_order["observed"].values[-1], in_order["forecast"].values[-1]
    assert drawn.series[0].values[0, [-5, -1]].tolist() == [last.tolist(), median.tolist()]
    assert drawn.figures[1].values[0] == pytest.approx(100 * (median / last - 1), abs=0.5)


def test_a_map_sets_a_day_beside_its_own_weekday(here, monkeypatch):
    write_geojson()
    days = pd.date_range("2024-01-01", periods=28)  # The last is a Sunday.
    counts = np.where(days.day_of_week == 6, 20, 200)
    places = ["05001", "05002", "5002"]
    table = pd.concat(pd.DataFrame({"date": days, "code": p, "cases": counts}) for p in places)
    found = epicell.forecast(table, location="code", horizon=2, map="towns.geojson")
    assert "cannot be added up, so it is not drawn: 05002, 5002" in found.notes[-1]
    monkeypatch.setattr(forecast_map, "section_of", lambda choropleth, *rest: choropleth)
    change = forecast_map.section(found.dataset, found._localizer("en")).figures[1]
    assert "From the count of 23 Jan 2024" in change.about
    median = found.to_dict()["locations"]["05001"]["median"][-1]
    assert change.values[0] == pytest.approx([median / 2 - 100, np.nan], abs=0.5, nan_ok=True)
