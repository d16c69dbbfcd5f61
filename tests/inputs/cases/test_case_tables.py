"""The same cases, saved in any way, read alike. What could mislead is refused or noted."""

import csv
import datetime as dt
import gzip
import io
import json
import random
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars
import pytest

import epicell

pytestmark = pytest.mark.usefixtures("here")
PLACES = ["Bogotá", "São Paulo", "007"]
SATURDAYS = [dt.date(2019, 11, 30) + dt.timedelta(7 * k) for k in range(9)]
WEEKS = [(2019, week) for week in range(48, 53)] + [(2020, week) for week in range(1, 5)]
COUNTS = np.random.default_rng(0).integers(0, [30, 3000, 12], (9, 3)).tolist()
COUNTS[4][0], COUNTS[2][2] = None, 0
TRUTH = {
    (day.isoformat(), place): count
    for day, row in zip(SATURDAYS, COUNTS, strict=True)
    for place, count in zip(PLACES, row, strict=True)
}
SPANISH = "ene feb mar abr may jun jul ago sep oct nov dic".split()  # noqa: SIM905
TIMES = {
    "iso": ("date", lambda k: SATURDAYS[k].isoformat()),
    "stamp": ("Week ending", lambda k: f"{SATURDAYS[k]}T00:00:00Z"),
    "day first": (" FECHA ", lambda k: f"{SATURDAYS[k]:%d/%m/%Y}"),
    "month first": ("Date", lambda k: "{0.month}/{0.day}/{0:%y}".format(SATURDAYS[k])),
    "points": ("Data", lambda k: f"{SATURDAYS[k]:%d.%m.%Y} 00:00"),
    "compact": ("dt_notific", lambda k: f"{SATURDAYS[k]:%Y%m%d}"),
    "serial": ("fecha", lambda k: str((SATURDAYS[k] - dt.date(1899, 12, 30)).days)),
    "english": ("when", lambda k: f"{SATURDAYS[k]:%A, %B %d, %Y}"),
    "spanish": (
        "Día",
        lambda k: f"{SATURDAYS[k].day}-{SPANISH[SATURDAYS[k].month - 1]}-{SATURDAYS[k]:%y}",
    ),
    "epiweek": ("epiweek", lambda k: "{}{:02}".format(*WEEKS[k])),
    "week": ("Semana epidemiológica", lambda k: "SE {1}/{0}".format(*WEEKS[k])),
    "year-week": ("semana", lambda k: "{}-{:02}".format(*WEEKS[k])),
}
NAMES = [
    ("location", "value"),
    ("Departamento", "Número de casos"),
    ("MUNICÍPIO", "Casos"),
    ("name", "flu"),
]


def found(data, **options):
    table = epicell.cases(data, **options).table
    times = table["time"].astype(str)
    values = [None if np.isnan(value) else value for value in table["value"]]
    return dict(zip(zip(times, table["location"], strict=True), values, strict=True))


def read(text, **options):
    Path("t.csv").write_text(text, "utf-8")
    return found("t.csv", **options)


def notes(text, **options):
    read(text, **options)
    return " ".join(epicell.cases("t.csv", **options).notes)


def refusal(text, **options):
    with pytest.raises(epicell.InputError) as error:
        read(text, **options)
    return epicell.translate(error.value, "en", interface="terminal")


def laid_out(layout, times, luck):
    name, spell = TIMES[times]
    place, value = luck.choice(NAMES)
    has_totals, order = luck.random() < 0.5, luck.sample(range(9), 9)
    places = PLACES + ["TOTAL"] * has_totals
    counts = [[*row, sum(filter(None, row))][: len(places)] for row in COUNTS]
    if layout == "long":
        rows = [[spell(k), p, counts[k][n]] for n, p in enumerate(places) for k in order]
        return [[name, place, value], *luck.sample(rows, len(rows))]
    sums = [sum(filter(None, column)) for column in zip(*counts, strict=True)]
    rows = [[name, *places], *([spell(k), *counts[k]] for k in order)] + [
        ["Total", *sums]
    ] * has_totals
    if layout == "across":
        rows[0][0] = place
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def saved(rows, luck):
    kind = luck.choice([",", ";", "\t", "xlsx", "parquet"])
    if kind == "parquet":
        columns = {name: [row[k] for row in rows[1:]] for k, name in enumerate(rows[0])}
        polars.DataFrame(columns).write_parquet("data")
        return "data"
    missing, width = luck.choice(["", "NA", "s/d"]), len(rows[0])
    above = luck.choice([[], [["Dengue by week"], [], ["Ministry of Health, table 3"]]])
    below = luck.choice(
        [[], [[], ["Fuente: Sivigila, INS"], ["* Datos preliminares, sujetos a cambios"]]]
    )
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in above + rows + below:
            book.active.append(row)
        book.save("data")
        return "data"
    thousands = luck.choice(["", ".", ",", "\xa0"])

    def spelt(value):
        return (
            missing
            if value is None
            else f"{value:,}".replace(",", thousands)
            if isinstance(value, int)
            else value
        )

    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=kind, lineterminator=luck.choice(["\n", "\r\n"]))
    is_padded = luck.random() < 0.5
    for row in (*above, *([*map(spelt, row)] for row in rows), *below):
        if len(row) < 2 and not is_padded:
            stream.write("".join(row) + "\n")
        else:
            writer.writerow([*row, *[""] * (width - len(row))])
    content = stream.getvalue().encode(luck.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    Path("data").write_bytes(gzip.compress(content) if luck.random() < 0.2 else content)
    return "data"


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("layout", ["long", "wide", "across"])
def test_one_table_saved_in_many_ways(layout, times):
    for seed in range(12):
        luck = random.Random(f"{layout}{times}{seed}")
        assert found(saved(laid_out(layout, times, luck), luck)) == TRUTH, seed


def test_a_dataframe_and_the_tidy_table_read_alike(cli):
    frame = pd.DataFrame(COUNTS, pd.to_datetime(SATURDAYS), PLACES, dtype=float)
    assert found(frame) == found(epicell.cases(frame)) == TRUTH
    epicell.cases(frame).save("first")
    assert Path("first/cases.csv").read_text().startswith("time,location,value\n2019-11-30,007,")
    printed = json.loads(cli("cases", "first/cases.csv", "--json").stdout)
    assert (printed["missing"], printed["total"]) == (1, sum(filter(None, TRUTH.values())))
    assert Path("out/cases.csv").read_bytes() == Path("first/cases.csv").read_bytes()
    assert "Faltantes: 1" in cli("cases", "first/cases.csv", "--lang", "es").stdout
    assert "the file that was read" in cli("cases", "out/cases.csv").stderr
    assert len(epicell.cases(frame).plot().lines) == 3


def test_the_description_names_only_what_is_counted():
    table = {"day": [1, 2, 3], "Lima": [1, 2, 4], "Ica": [3, 5, 9], "Total": [4, 7, 13]}
    told = epicell.cases(table).describe()
    assert told.startswith("data has a row")
    assert "Counts: 24 in all, from 'Lima', 'Ica'." in told


def test_a_line_list_counts_rows_and_has_zeros():
    text = (
        "ID de caso;Fecha de nacimiento;Fecha de notificación;Fecha de inicio de "
        "síntomas;Edad;Sexo\n"
        "1;13/01/1980;20/03/2020;14/03/2020;40;F\n2;13/02/1990;20/03/2020;14/03/2020;30;M\n"
        "3;13/03/1970;21/03/2020;16/03/2020;50;F\n4;13/04/1975;22/03/2020;;45;F\n"
    )
    assert read(text) == {
        ("2020-03-14", "all"): 2,
        ("2020-03-15", "all"): 0,
        ("2020-03-16", "all"): 1,
    }
    assert "no time were left out: 1 in all" in notes(text)
    assert list(read(text, time="fecha de notificacion").values()) == [2, 1, 1]
    assert sum(read(text, where={"sexo": "f"}).values()) == 2
    assert list(read("onset\n2020-01-03\n2020-01-01\n2020-01-03\n").values()) == [1, 0, 2]


def test_a_bare_matrix_has_a_row_for_each_time():
    text = "5,0\n7,\n1,3\n"
    assert read(text) == {
        ("1", "1"): 5,
        ("1", "2"): 0,
        ("2", "1"): 7,
        ("2", "2"): None,
        ("3", "1"): 1,
        ("3", "2"): 3,
    }
    assert read(text, layout="across")["2", "3"] == 3
    assert read("4\n9\n") == read("cases\n4\n9\n") == {("1", "all"): 4, ("2", "all"): 9}
    assert read("2020-01-01 4\n2020-01-02 9\n") == {
        ("2020-01-01", "all"): 4,
        ("2020-01-02", "all"): 9,
    }


def test_a_gap_is_missing_unless_the_user_says_zero():
    text = "day,cases\n1,4\n2,5\n4,6\n"
    assert ("3", "all") not in read(text) and "--gaps zero" in notes(text)
    assert read(text, gaps="zero")["3", "all"] == 0


def test_a_dash_is_zero_only_where_it_stands_for_nil():
    nil, gap = "place,W1,W2,Total\nA,-,2,2\nB,1,1,2\n", "t,cases\n1,0\n2,-\n3,4\n"
    assert (read(nil)["1", "A"], read(gap)["2", "all"]) == (0, None)
    assert (read(nil, dash="missing")["1", "A"], read(gap, dash="zero")["2", "all"]) == (None, 0)


def test_totals_over_ages_and_sexes_are_not_counted_twice():
    rows = [
        "M,0-14,1",
        "M,15+,2",
        "F,0-14,3",
        "F,15+,4",
        "M,Total,3",
        "F,Total,7",
        "Ambos,Total,10",
    ]
    text = (
        "semana,sexo,edad,casos\n"
        + "".join(f"1,{row}\n" for row in rows)
        + "2,M,15+,5\n2,F,15+,1\n"
    )
    assert read(text) == {("1", "all"): 10, ("2", "all"): 6}


def test_a_nation_among_its_states_is_kept_but_not_added():
    rows = [(t, place, n) for t in range(5) for place, n in (("A", t), ("B", 3), ("Perú", t + 3))]
    facts = epicell.cases(pd.DataFrame(rows, columns=["t", "place", "cases"])).to_dict()
    assert (facts["locations"], facts["aggregates"], facts["total"]) == (3, ["Perú"], 25)


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("Año,SE,Casos\n2020,53,1\n2021,1,2\n", {}, ["2021-01-02", "2021-01-09"]),
        ("year,week,cases\n2015,53,1\n2016,1,2\n", {}, ["2016-01-03", "2016-01-10"]),
        ("week,cases\n2020-W01,1\n2020-W02,2\n", {}, ["2020-01-05", "2020-01-12"]),
        ("week,cases\n2020-W01,1\n2020-W02,2\n", {"weeks": "cdc"}, ["2020-01-04", "2020-01-11"]),
        ("week,cases\n1,1\n2,2\n", {"year": 2020}, ["2020-01-04", "2020-01-11"]),
        ("Dengue, 2020\nsemana,casos\n1,1\n2,2\n", {}, ["2020-01-04", "2020-01-11"]),
        ("week,cases\n52,1\n1,2\n", {}, ["52", "53"]),
        ("ano;mês;casos\n2020;Janeiro;1\n2020;Fevereiro;2\n", {}, ["2020-01-31", "2020-02-29"]),
        ("month,cases\n2020-01,1\n2020-02,2\n", {}, ["2020-01-31", "2020-02-29"]),
        ("day,month,year,cases\n3,4,2020,1\n4,4,2020,2\n", {}, ["2020-04-03", "2020-04-04"]),
        ("Año,Sem 1\n2019,1\n2020,2\n", {"layout": "across"}, ["2019-01-05", "2020-01-04"]),
        (",2019,2020\nplace,W52,W01\nall,1,2\n", {}, ["2019-12-28", "2020-01-04"]),
        ("country,2018,2019\nall,1,2\n", {}, ["2018", "2019"]),
        ("year,cases\n2018,1\n2019,2\n", {}, ["2018", "2019"]),
        ("time;cases\n0,5;1\n1,25;2\n", {}, ["0.5", "1.25"]),
        (
            "date,n\n03/04/2020,1\n04/04/2020,2\n",
            {"date_order": "day-first"},
            ["2020-04-03", "2020-04-04"],
        ),
        (
            "date,n\n03/04/2020,1\n04/04/2020,2\n",
            {"date_order": "month-first"},
            ["2020-03-04", "2020-04-04"],
        ),
        ("a,b,c\n9,7,1\n8,8,2\n", {"time": "2", "value": "C"}, ["7", "8"]),
    ],
)
def test_kinds_of_time(text, options, times):
    assert read(text, **options) == {(times[0], "all"): 1, (times[1], "all"): 2}


def test_places_and_running_totals_in_a_wide_file():
    text = "Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20\n"
    text += "A,X,1.5,2,1,3,6\nB,X,1,2,0,1,1\n,Y,0,0,2,2,5\n"
    assert list(read(text, cumulative=True).values()) == [None, None, 3, 0, 3, 3]
    assert read(text) == read(text, cumulative=True)
    assert read(text, location="Country/Region,1", cumulative=False)["2020-01-24", "X / B"] == 1


def test_merged_cells_repeated_headers_and_other_spellings():
    merged = "region,week,cases\nNorte,1,1\n,2,2\nregion,week,cases\nSur,1,3\n,2,4\n,3,5\n"
    assert read(merged) == {
        ("1", "Norte"): 1,
        ("2", "Norte"): 2,
        ("1", "Sur"): 3,
        ("2", "Sur"): 4,
        ("3", "Sur"): 5,
    }
    assert read("t,city,n\n1,Bogotá,1\n2,Bogotá,2*\n3,BOGOTA,<5\n") == {
        ("1", "Bogotá"): 1,
        ("2", "Bogotá"): 2,
        ("3", "Bogotá"): None,
    }


def test_a_short_table_under_a_long_footer():
    text = (
        "Casos por semana\nsemana;casos\n1;4\n2;5\n3;6\n"
        + "Los datos son preliminares y pueden cambiar\n" * 20
    )
    assert list(read(text).values()) == [4, 5, 6]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,n\n03/04/2020,1\n04/04/2020,2\n", "t.csv:2: '03/04/2020' is ambiguous"),
        ("date,n\n03/04/2020,1\n04/04/2020,2\n", "--date-order day-first"),
        ("date,n\n13/04/2020,1\n04/14/2020,2\n", "t.csv:3: '13/04/2020' has the day first"),
        ("date,n\n2020-02-28,1\n2020-02-30,2\n", "t.csv:3: '2020-02-30' is not in the calendar"),
        ("date,n\n2020-02-27,1\n2020-02-28,1\nsoon,2\n", "t.csv:4: 'soon' is not a date"),
        (
            "date,n\n2020-02-26,many\n2020-02-27,1\n2020-02-28,2\n",
            "t.csv:2: column 'n' holds 'many'",
        ),
        ("date,n\n5 Jan,1\n6 Jan,2\n", "has no year. Give it with --year"),
        ("t;n\n1;1.250\n2;2.500\n", "add --decimal '.', or --decimal ','"),
        ("name,score\nAna,1\nLuis,2\n", "no column of times was found. Name it with --time"),
        ("date,cases\n", "it has a header but no rows"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    assert words in refusal(text)


def test_options_are_checked():
    text = "t;n\n1;1.250\n2;2.500\n"
    assert list(read(text, decimal=",").values()) == [1250, 2500]
    assert "has no column 'm'" in refusal(text, value="m")
    assert "Did you mean 'layout'?" in refusal(text, layuot="long")
    assert "--gaps: 'none' will not do" in refusal(text, gaps="none")
    assert "no row has '9'" in refusal(text, where={"t": "9"})
    Path("cut").write_bytes(b"PAR1\0\0\0")
    with pytest.raises(epicell.InputError, match="Parquet data is damaged"):
        epicell.cases("cut")


def test_the_real_tables(shared):
    def table(name, **options):
        return epicell.cases(next((shared / "data").glob(name)), **options).table

    argentina = table("messy_arg*/*.csv")
    assert (argentina["value"].sum(), argentina["time"].nunique()) == (1201, 26)
    assert table("messy_arg*/*.csv", where={"evento_nombre": "dengue"})["value"].sum() == 1164
    brazil = table("messy_bra*/*.csv")
    by_place = brazil.groupby("location")["value"].sum()
    assert (len(by_place), by_place.sum(), by_place["530010 BRASILIA"]) == (2474, 243_248, 2098)
    assert by_place["000000 Ignorado ou exterior"] == 128_167 and brazil["value"].notna().all()
    assert brazil.groupby("time")["value"].sum()["2017-01-07"] == 5010
    flu = table("flusight*/target*")
    assert (len(flu), flu["value"].isna().sum(), "01" in {*flu["location"]}) == (12_190, 36, True)
    assert flu.query("location == 'US'")["value"].agg(["sum", "max"]).tolist() == [
        1_434_370,
        55_757,
    ]
    for name, size, total in (
        ("ili_japan/japan.txt", 348 * 47, 10_718_201),
        ("ili_us_regions/region785.txt", 7850, 7_920_025),
        ("ili_us_states/state360.txt", 360 * 49, 3_935_654),
        ("zika*/*girardot*", 93, 1936),
        ("zika*/*sanandres*", 101, 928),
    ):
        assert table(name)["value"].agg(["count", "sum"]).tolist() == [size, total]
    assert table("boarding*/*.csv", value="in_bed")["value"].sum() == 1559


@pytest.mark.parametrize(
    ("counts", "options", "expected"),
    [
        (["1.200", 987, "2.500"], {}, [1200, 987, 2500]),
        ([1.234, 987, 2.5], {"decimal": ","}, [1.234, 987, 2.5]),
        ([1.234, "987,5", "2.500"], {}, [1.234, 987.5, 2500]),
    ],
)
def test_a_workbook_with_a_cover_and_numbers_typed_as_text(here, counts, options, expected):
    book = openpyxl.Workbook()
    book.active.append(["Boletín epidemiológico"])
    sheet = book.create_sheet("datos")
    for row in [("día", "casos"), *enumerate(counts, 1)]:
        sheet.append(row)
    book.save("data.xlsx")
    assert epicell.cases("data.xlsx", **options).table["value"].tolist() == expected


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("week,North,South,Total cases\n1,1.0,2,3\n2,4.0,5,9\n", 12),
        ("Semana,Cali,Neiva,Acumulado\n1,1,2,3\n2,3,4,10\n", 10),
        ("Semana;Cali;Neiva;Promedio\n1;2;4;3\n2;4;6;5\nPromedio;3;5;4\n", 16),
        ("dia,provincia,casos\n1,A,3\n1,B,4\n1,Nacional,9\n2,A,1\n2,B,1\n2,Nacional,3\n", 9),
        ("REGION,YEAR,WEEK,ILITOTAL,TOTAL PATIENTS\nX,2023,40,120,9000\nX,2023,41,123,9001\n", 243),
        ("onset,sex,temperature\n2024-03-01,F,38\n2024-03-01,M,39\n2024-03-03,M,38\n", 3),
        ("day,indicator,value\n1,cases,10\n1,tests,500\n2,cases,7\n2,tests,400\n", 17),
        ("Semana,Casos\nSE 1 (31/12-06/01),3\nSE 2 (07/01-13/01),4\n", 7),
        (
            "Departamento,Semana 1,,Semana "
            "2,\n,Casos,Muertes,Casos,Muertes\nValle,10,1,20,2\nHuila,5,0,6,1\n",
            41,
        ),
    ],
)
def test_only_the_cases_are_counted_and_only_once(text, total):
    read(text)
    assert epicell.cases("t.csv").to_dict()["total"] == total


@pytest.mark.parametrize(
    ("dates", "options", "start"),
    [
        (["x", "y"], {}, "data: no column of times"),
        (["2020-01-01", "2020-01-02"], {"value": "n"}, "value: data has no column 'n'"),
        (["2020-01-01", "2020-02-31"], {}, "data, row:1: '2020-02-31'"),
    ],
)
def test_a_table_in_memory_is_said_to_have_a_row_only_where_one_is_meant(dates, options, start):
    with pytest.raises(epicell.InputError, match=f"^{start}"):
        epicell.cases(pd.DataFrame({"date": dates, "cases": [1, 2]}), **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("day,Cali,Neiva\n1,3,4 casos\n2,5,1 caso\n", "'Neiva' was not counted"),
        ("day,city\n1,A\n2,A\n3,A\n4,A\n", "Is a column missing?"),
    ],
)
def test_counts_that_may_have_been_lost_are_noted(text, words):
    assert words in notes(text)


@pytest.mark.parametrize(("name", "location"), [("flu", "flu"), ("death_count", "all"), ("I", "I")])
def test_a_lone_series_keeps_any_name_that_says_what_it_is(name, location):
    assert read(f"dates,{name}\n2024-01-06,3\n") == {("2024-01-06", location): 3}


def test_many_places_with_names_of_two_words():
    names = [f"Village {letter}" for letter in "ABCDEFG"]
    assert len(read(f"day,{','.join(names)}\n1,0,1,0,2,0,1,7\n")) == 7


def test_weeks_with_a_thousands_mark_and_indicators_in_two_spellings():
    text = (
        'epiweek,target,value\n"202,401",flu cases,3\n"202,402",Flu cases,4\n"202,402",deaths,1\n'
    )
    assert read(text) == {("2024-01-06", "all"): 3, ("2024-01-13", "all"): 4}


def test_a_workbook_with_a_merged_year_an_error_and_a_total_never_calculated():
    book = openpyxl.Workbook()
    for row in [("Año", "SE", "Casos"), (2024, 1, 5), (None, 2, "#REF!"), (2024, 3, 4)]:
        book.active.append(row)
    book.active.append(("Total", None, "=SUM(C2:C4)"))
    book.active.merge_cells("A2:A3")
    book.save("t.xlsx")
    assert [*found("t.xlsx").values()] == [5, None, 4]
    assert "read as missing. t.xlsx:3: cell C3 holds the error #REF!" in " ".join(
        epicell.cases("t.xlsx").notes
    )


def test_a_country_of_origin_does_not_split_a_place():
    places = [(town, origin) for town in "ABCD" for origin in ("", "")] + [("A", "X"), ("A", "Y")]
    text = "onset,department,country\n" + "".join(f"2024-03-01,{a},{b}\n" for a, b in places)
    assert [*read(text).values()] == [4, 2, 2, 2]
