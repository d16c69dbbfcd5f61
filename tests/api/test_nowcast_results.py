"""The files, sentences and pages of a nowcast, and a forecast that starts from one."""

import json

import numpy as np
import pandas as pd
import pytest
from line_lists import date, line_list, week_of
from scipy import stats

import epicell
from epicell._neural.forecasting.calibration import mix
from epicell._neural.forecasting.scores import QUANTILES

KNOWN = {"reported": "reported", "as_of": date(76)}


@pytest.fixture(scope="module")
def table():
    return line_list(3, days=90, places=3, size=50, mean=4).replace("District A", "<b>Cañas</b>")


@pytest.fixture(scope="module")
def weekly(table):
    return epicell.cases(table, every="week", nowcast=True, **KNOWN)


def test_the_table_has_every_time_and_the_total(table, weekly, tmp_path):
    names = [path.name for path in weekly.save(tmp_path)]
    assert names == ["cases.csv", "nowcast.csv", "report.html", "nowcast.nc"]
    rows = pd.read_csv(tmp_path / "nowcast.csv")
    assert list(rows) == ["time", "location", "reported", "median", "low", "high"]
    total = rows[rows["location"] == "all"].set_index("time").drop(columns="location")
    known = table[table["reported"] <= date(76)]
    assert total["reported"].to_dict() == week_of(known["onset"]).value_counts().to_dict()
    assert total.iloc[0].nunique() == 1
    reported, median, low, high = total.iloc[-1]
    assert reported < low < median < high
    assert low <= (week_of(table["onset"]) == date(76)).sum() <= high
    assert (
        f"{reported} reported so far. Once all reports are in, expect about {median},"
        in weekly.describe()
    )
    assert f"de {low} a {high}." in weekly.describe(lang="es")


def test_it_opens_again(weekly, tmp_path):
    weekly.save(tmp_path, report=False)
    opened = epicell.open_result(tmp_path)
    assert isinstance(opened, epicell.Nowcast) and opened.table.equals(weekly.nowcast.table)
    assert opened.to_dict() == weekly.to_dict()["nowcast"]
    assert "Esperado al final" in epicell.report(tmp_path, lang="es").read_text("utf-8")
    assert opened.plot().get_title(loc="left") + opened.plot().get_title() == "All places"


def test_without_the_option_there_is_a_warning_and_no_nowcast(table):
    cases = epicell.cases(table, **KNOWN)
    assert "--nowcast" in cases.notes[-1] and "nowcast" not in cases.to_dict()
    with pytest.raises(epicell.InputError, match="nowcast=True"):
        _ = cases.nowcast


def test_the_page_draws_the_map_and_escapes_names(table, show, tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [[[k, 0], [k + 1, 0], [k, 1], [k, 0]]]},
        }
        for k, name in enumerate(table["district"].unique())
    ]
    path = tmp_path / "map.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    nowcast = epicell.cases(table, nowcast=True, map=path, **KNOWN).nowcast
    rows = nowcast.table.query("location != 'all'")
    assert nowcast.dataset["place_median"].values.ravel().tolist() == rows["median"].tolist()
    page = show(nowcast, lang="es")
    assert "<b>Cañas</b>" in page.locator("#curves h3").all_inner_texts()
    assert page.locator("#curves polygon").count() == 8
    page.locator("#places[data-painted]").wait_for()
    assert "18 mar 2023" in page.inner_text("#places output")


def test_the_command(table, weekly, cli):
    table.to_csv("list.csv", index=False)
    flags = f"--reported reported --as-of {date(76)} --every week --nowcast --json".split()
    done = cli("cases", "list.csv", *flags)
    assert json.loads(done.stdout)["nowcast"]["locations"] == weekly.nowcast.to_dict()["locations"]


def test_a_mixture_has_the_quantiles_of_its_parts_together():
    centres = stats.norm.ppf((np.arange(200) + 0.5) / 200, 5, 0.4)
    parts = stats.norm.ppf(QUANTILES, centres[:, None, None], 0.3)
    assert mix(parts)[0] == pytest.approx(stats.norm.ppf(QUANTILES, 5, 0.5), abs=0.01)


def test_a_forecast_starts_from_the_nowcast_and_holds_its_doubt(table, tmp_path):
    table, options = table.drop(columns="district"), {"every": "week", "horizon": 1}
    raw = epicell.forecast(table, **options, **KNOWN)
    found = epicell.forecast(table, nowcast=True, **options, **KNOWN)
    assert "--nowcast" in raw.notes[0] and found.notes == []
    assert found.dataset["observed"].equals(raw.dataset["observed"])
    medians = epicell.cases(table, every="week", nowcast=True, **KNOWN).nowcast.table
    sure = epicell.forecast(medians[["time", "median"]], horizon=1, value="median")
    raw, found_total, sure = (
        each.to_dict()["locations"].popitem()[1] for each in (raw, found, sure)
    )
    assert found_total["median"] == pytest.approx(sure["median"], rel=0.08)
    assert found_total["median"][0] > 1.5 * raw["median"][0]
    assert found_total["high"][0] / found_total["low"][0] > sure["high"][0] / sure["low"][0]
    found.save(tmp_path)
    assert "should come to about" in epicell.open_result(tmp_path).describe()
