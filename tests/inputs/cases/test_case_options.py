"""Choosing rows and columns, summing by week, and reading a table as it stood."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epicell

pytestmark = pytest.mark.usefixtures("here")
TOWNS = pd.DataFrame(
    [
        (day, *town, disease, n * (7 - day) * (1 + 9 * (disease == "dengue")))
        for day in (1, 2)
        for n, town in zip(
            (1, 3, 8),
            [("Norte", "05", "Alta"), ("Norte", "06", "Baja, La"), ("Sur", "70", "Norte")],
            strict=True,
        )
        for disease in ("dengue", "zika")
    ],
    columns=["day", "department", "town code", "town", "disease", "cases"],
)


def totals(data, **options):
    return epicell.cases(data, **options).table.groupby("location")["value"].sum().to_dict()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["sur"], {"Sur": 968}),
        (["Norte"], {"Norte": 484}),
        (["alta"], {"Alta": 121}),
        (["5"], {"05": 121}),
        (["Baja, La"], {"Baja, La": 363}),
        (["Alta", "Baja, La", "zika"], {"Alta": 11, "Baja, La": 33}),
        (["town code=5,70", "disease=ZIKA"], {"Norte": 11, "Sur": 88}),
        (["town=Alta", "town=Baja, La"], {"Norte": 484}),
    ],
)
def test_where(cli, words, expected):
    TOWNS.to_csv("t.csv", index=False)
    cli("cases", "t.csv", *(word for text in words for word in ("--where", text)))
    written = pd.read_csv("out/cases.csv", dtype={"location": str})
    assert (
        written.groupby("location")["value"].sum().to_dict()
        == totals(TOWNS, where=words)
        == expected
    )


def test_a_place_alone_in_other_layouts():
    wide = {"day": [1, 2], "Cali": [4, 2], "Neiva": [7, 1], "Pasto": [5, 5]}
    assert totals(wide, where="cali,Pasto") == {"Cali": 6, "Pasto": 10}
    coded = {"Município": ["110001 ALTA", "110002 BAIXA"], "2019": [4, 2], "2020": [1, 1]}
    assert totals(coded, where="110002") == totals(coded, where="baixa") == {"110002 BAIXA": 3}
    named = {
        "day": [1] * 3,
        "location": ["01", "02", "04"],
        "location_name": [*"ABC"],
        "n": [1, 2, 9],
    }
    assert totals(named, where=["A", "4"]) == {"01": 1, "04": 9}
    with pytest.raises(epicell.InputError, match=r"no row has 'Neyva'\. Did you mean 'Neiva'"):
        epicell.cases(wide, where="Neyva")
    (question,) = epicell.cases(TOWNS, where=["Norte"]).to_dict()["questions"][:1]
    assert [(r["flags"], r["total"]) for r in question["readings"]] == [
        ("--where department=Norte", 484),
        ("--where town=Norte", 968),
    ]


def test_several_values_are_summed_and_a_missing_part_is_noted(cli):
    Path("t.csv").write_text("day,a,b,c\n1,1,20,300\n2,2,,300\n3,,,300\n")
    for flags in (["--value", "a,b"], ["--value", "a", "--value", "3"]):
        printed = json.loads(cli("cases", "t.csv", "--json", *flags).stdout)
        assert (printed["total"], printed["missing"], printed["parts"]) == (
            23,
            1,
            {"a": 3, "b": 20},
        )
        assert "may be too low: 1" in printed["notes"][0]


def daily(first, last):
    days = pd.date_range(first, last)
    return pd.DataFrame(
        {"date": days, "cases": np.random.default_rng(0).integers(0, 50, len(days))}
    )


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"every": "week"}, "W-SAT"),
        ({"every": "week", "weeks": "iso"}, "W-SUN"),
        ({"every": "month"}, "ME"),
    ],
)
def test_every_agrees_with_pandas_and_marks_what_is_not_whole(options, rule):
    table = daily("2023-12-20", "2024-04-09").drop(index=50)
    expected = table.resample(rule, on="date")["cases"].agg(["sum", "count"])
    result = epicell.cases(table, **options)
    assert result.table["time"].tolist() == expected.index.tolist()
    assert result.table["value"].tolist() == expected["sum"].tolist()
    lengths = expected.index.days_in_month if rule == "ME" else 7
    assert result.table["is_partial"].tolist() == (expected["count"] < lengths).tolist()
    assert len(result.to_dict()["partial"]) == 3 and "3 periods are not whole" in result.notes[-1]
    again = epicell.cases(result.save("out")[0])
    assert again.table.equals(result.table)


def test_every_on_weeks_numbered_days_and_what_cannot_be_summed():
    weeks = {"week_start": pd.date_range("2023-12-31", periods=10, freq="7D"), "cases": [2, 1] * 5}
    months = epicell.cases(weeks, every="month").table
    assert months[["value", "is_partial"]].values.tolist() == [[8, False], [6, False], [1, True]]
    numbered = epicell.cases({"day": range(1, 17), "cases": [2, 1] * 8}, every="week").table
    assert numbered.values[:, [0, 2, 3]].tolist() == [[1, 11, False], [2, 10, False], [3, 3, True]]
    for data, options, words in (
        (months, {}, "cannot be cut up"),
        ({"t": [1, 2], "cases": [4, 2]}, {}, "has no dates"),
        ({"day": [1, 2], "rate": [0.4, 0.2]}, {"value": "rate"}, "are rates"),
    ):
        with pytest.raises(epicell.InputError, match=words):
            epicell.cases(data, every="week", **options)
    with pytest.raises(epicell.InputError, match="cannot be summed over time"):
        epicell.fit(
            "sir",
            daily("2024-01-01", "2024-02-01"),
            observe={"cases": "I"},
            estimate={"beta": (0, 1)},
            every="week",
        )


def test_a_forecast_starts_from_the_last_whole_week():
    forecast = epicell.forecast(daily("2024-01-07", "2024-04-09"), every="week", horizon=1)
    assert forecast.to_dict()["reference_date"] == "2024-04-06"
    assert any("not whole were read as missing: 1" in note for note in forecast.notes)


VERSIONS = """as_of,date,cases
2024-01-17,2024-01-13,25
2024-01-10,2024-01-06,30
2024-01-17,2024-01-06,41
2024-01-24,2024-01-20,10
2024-01-24,2024-01-13,36
"""


@pytest.mark.parametrize(
    ("as_of", "counts"),
    [
        (None, [41, 36, 10]),
        ("2024-01-23", [41, 25]),
        ("2024-01-17", [41, 25]),
        ("2024-01-16", [30]),
    ],
)
@pytest.mark.parametrize("name", ["as_of", "known_on"])
def test_as_of_takes_the_version_of_that_day(as_of, counts, name):
    Path("t.csv").write_text(VERSIONS.replace("as_of", name))
    options = {} if name == "as_of" else {"reported": name, "repeats": "last"}
    assert epicell.cases("t.csv", as_of=as_of, **options).table["value"].tolist() == counts


def test_as_of_before_any_version():
    Path("t.csv").write_text(VERSIONS)
    with pytest.raises(epicell.InputError, match="the first 'as_of' is 2024-01-10"):
        epicell.cases("t.csv", as_of="2024-01-08")


def test_a_list_and_a_reporting_triangle_as_they_stood():
    rng = np.random.default_rng(1)
    onsets = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 12, 900), "D")
    people = pd.DataFrame(
        {"onset": onsets, "notified": onsets + pd.to_timedelta(rng.poisson(2, 900), "D")}
    )
    known = people[people["notified"] <= "2024-03-10"].groupby("onset").size().tolist()
    added = people.groupby(["onset", "notified"]).size().rename("cases")
    for table in (people, added.reset_index(), added.groupby("onset").cumsum().reset_index()):
        read = epicell.cases(table, reported="notified", as_of="2024-03-10").table
        assert read["value"].tolist() == known
        assert epicell.cases(table).to_dict()["total"] == 900


def test_the_hub_as_it_stood(shared):
    path = shared / "data" / "flusight_rounds" / "versions.csv.gz"
    rows = pd.read_csv(path, dtype={"location": str}).query("as_of <= '2024-12-26'")
    latest = rows.sort_values("as_of").drop_duplicates(["date", "location"], keep="last")
    facts = epicell.cases(path, as_of="2024-12-26").to_dict()
    assert facts["total"] == latest.query("location != 'US'")["value"].sum()
    assert (facts["last"], facts["aggregates"]) == (latest["date"].max(), ["US"])
