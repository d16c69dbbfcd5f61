"""Small tables in the shapes of public files, each of which was once misread."""

from pathlib import Path

import pandas as pd
import pytest

import epicell

FOLDER = Path(__file__).parents[2] / "faults" / "cases"


def path_of(name):
    return next(FOLDER.glob(f"{name}.*"))


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("cumulative-unnoticed", {}, {"total": 852, "publisher": "JHU CSSE"}),
        ("cumulative-uneven-dates", {"cumulative": True}, {"total": 290}),
        ("cumulative-uneven-dates", {}, {"total": 290}),
        ("cumulative-blank", {"cumulative": True}, {"total": 39}),
        ("cumulative-year-to-date", {"cumulative": True}, {"total": 140}),
        ("cumulative-year-to-date", {}, {"total": 140}),
        ("line-list-flag-as-count", {}, {"total": 120, "layout": "list"}),
        ("line-list-with-ids", {}, {"total": 8, "layout": "list"}),
        ("hubverse-as-of", {}, {"total": 3061, "publisher": "hubverse"}),
        ("hubverse-two-targets", {}, {"total": 812}),
        ("local-imported", {}, {"total": 73, "parts": {"local": 66, "imported": 7}}),
        ("flunet-specimens", {}, {"total": 115, "publisher": "WHO FluNet"}),
        ("flunet-specimens", {"value": "INF_A,INF_B"}, {"total": 115}),
        ("indicators-as-places", {}, {"total": 41, "locations": 1}),
        ("subtotal-column", {}, {"total": 47, "locations": 4}),
        ("tabnet-subtotals", {}, {"total": 21, "locations": 4, "publisher": "DATASUS TabNet"}),
        ("year-rows-in-weeks", {}, {"total": 545, "times": 10, "unit": "week"}),
        ("duplicate-rows", {}, {"total": 120}),
        ("iso-week-headers", {}, {"first": "2026-01-04", "total": 65}),
        ("year-dot-week", {}, {"times": 4, "unit": "week", "last": "2024-01-13"}),
        ("week-53-in-january", {"time": "ano_notif,se_notif"}, {"last": "2021-01-16", "total": 6}),
        ("half-swapped-dates", {}, {"first": "2020-03-01", "last": "2020-03-20", "total": 210}),
        ("cp850", {}, {"total": 41, "locations": 2, "first": "2024-01-06"}),
        ("same-name-districts", {"location": "DISTRITO"}, {"locations": 5, "total": 23}),
        ("fips-zero-lost", {}, {"locations": 3, "total": 405}),
        ("origin-country-as-place", {}, {"locations": 3, "total": 24}),
        ("one-odd-date", {}, {"unit": "week", "times": 20, "total": 790}),
    ],
)
def test_the_right_value(name, options, right):
    facts = epicell.cases(path_of(name), **options).to_dict()
    assert {key: facts[key] for key in right} == right


@pytest.mark.parametrize(
    ("name", "renamed", "right"),
    [
        ("cumulative-unnoticed", {"Province/State": "zone", "Long": "Lon"}, {"total": 852}),
        ("line-list-flag-as-count", {"COD_EVE": "COD", "CON_FIN": "confirmados"}, {"total": 120}),
        ("hubverse-as-of", {"observation": "value"}, {"total": 3061}),
        ("hubverse-two-targets", {"observation": "value"}, {"total": 812}),
        ("year-rows-in-weeks", {"adm_0_name": "country", "T_res": None}, {"total": 545}),
        ("origin-country-as-place", {"ID de caso": "ID"}, {"locations": 3}),
        ("week-53-in-january", {"dt_notific": None}, {"last": "2021-01-16"}),
        ("one-odd-date", {"data_iniSE": "data"}, {"unit": "week", "times": 20}),
    ],
)
def test_the_content_decides_where_no_publisher_is_known(name, renamed, right):
    table = pd.read_csv(path_of(name), dtype=str)
    table = table.drop(columns=[k for k in renamed if not renamed[k]]).rename(columns=renamed)
    facts = epicell.cases(table).to_dict()
    assert {key: facts[key] for key in right} == right and facts["publisher"] is None


def test_identical_rows_are_named():
    (note,) = epicell.cases(path_of("duplicate-rows")).notes
    assert "line 12 is identical to line 10" in note and "--repeats sum (148 in all)" in note


def test_an_odd_date_with_no_week_beside_it_is_named(here):
    pd.read_csv(path_of("one-odd-date")).drop(columns="SE").to_csv("t.csv", index=False)
    with pytest.raises(epicell.InputError, match="line 11 has 2019-03-06"):
        epicell.forecast("t.csv")


def test_a_forecast_of_weeks_that_are_dated_by_their_starts_gives_their_ends(here):
    forecast = epicell.forecast(path_of("target-end-date-is-a-start"), horizon=2)
    forecast.save("out", report=False)
    for result in (forecast, epicell.open_result("out")):
        assert [*result.table["target_end_date"].unique()] == ["2024-06-01", "2024-06-08"]
        assert result.to_dict()["target_end_dates"] == ["2024-06-01", "2024-06-08"]


def fitted_beta(data, **options):
    observed = {"observe": {"cases": "new:I"}, "estimate": {"beta": (0.1, 0.8)}, "runs": 2000}
    return epicell.fit(FOLDER / "sir.yaml", data, **observed, **options).parameters["beta"][
        "median"
    ]


@pytest.mark.parametrize("name", ["start-header", "twice-weekly-fit"])
def test_a_fit_matches_each_count_with_the_days_that_it_covers(name):
    assert fitted_beta(path_of(name)) == pytest.approx(0.3, abs=0.001)


@pytest.mark.parametrize("options", [{}, {"every": "week"}])
def test_running_totals_on_uneven_dates_give_the_same_fit(options):
    table = pd.read_csv(path_of("twice-weekly-fit"))
    table = table.assign(cases=table["cases"].cumsum()).drop(index=[11, 20, 21])
    assert fitted_beta(table, **options) == pytest.approx(0.3, abs=0.001)
