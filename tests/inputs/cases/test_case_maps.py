"""A table of cases on a map."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from regions import box, feature, towns, write_geojson, write_with_gdal

import epicell

COUNTS = {"PEÑON": [0, 4, 8], "Sao Joao": [1, 0, 0], "Río Seco": [0, 0, 0], "Atlantis": [2, 2, 2]}


@pytest.fixture(autouse=True)
def files(here):
    write_geojson()


def table_of(counts=COUNTS, **constants):
    rows = [
        {"week": week, "town": town, "cases": count} | {k: v[town] for k, v in constants.items()}
        for town, series in counts.items()
        for week, count in enumerate(series, 1)
    ]
    return pd.DataFrame(rows)


def places_of(table, **options):
    return epicell.cases(table, **{"map": "towns.geojson"} | options).places.set_index("place")


def test_the_command_writes_the_places_and_the_report(cli):
    table_of().to_csv("dengue.csv", index=False)
    done = cli(
        "cases", "dengue.csv", "--map", write_with_gdal("a.shp"), "--map-key", "name", "--json"
    )
    assert [Path(file).name for file in json.loads(done.stdout)["files"]] == [
        "cases.csv",
        "places.csv",
        "report.html",
    ]
    assert "are not drawn" not in done.stderr and "is not drawn: 'Atlantis'" in done.stderr
    assert Path("out/places.csv").read_text("utf-8").splitlines() == [
        "place,name,is_on_map,cases,people,cases_per_100000,peak,arrival,peak_time",
        "Atlantis,Atlantis,False,6,,,2,1,1",
        "Peñón,Peñón,True,12,400,3000,8,2,3",
        "Río Seco,Río Seco,True,0,100,0,0,,",
        "São João,São João,True,1,200,500,1,1,1",
    ]
    assert "6 of the 19 cases are in places that are not" in Path("out/report.html").read_text(
        "utf-8"
    )


def test_the_population_is_the_tables_own_or_the_one_named():
    people = dict(zip(COUNTS, [1000, 2000, 3000, 4000], strict=True))
    assert places_of(table_of(poblacion=people), value="cases")["people"]["Peñón"] == 1000
    features = towns()
    for k, each in enumerate(features):
        each["properties"] |= {"pop_2010": 10 + k, "pop_density": 1.5}
    write_geojson(features=features)
    cases = epicell.cases(table_of(), map="towns.geojson")
    assert "people" not in cases.places and "places.several-populations" in [
        n.code for n in cases.notes
    ]
    assert places_of(table_of(), map_population="POP_2010")["people"]["São João"] == 11


def test_a_population_that_varies_within_a_place():
    table = table_of().assign(population=lambda rows: 1000 + 10 * rows["week"])
    cases = epicell.cases(table, map="towns.geojson", value="cases")
    assert set(cases.places["people"]) == {1020} and "over its mean" in " ".join(cases.notes)
    by_sex = pd.concat([table.assign(sex="F"), table.assign(sex="M", population=7)])
    cases = epicell.cases(by_sex, map="towns.geojson", value="cases")
    assert cases.places.set_index("place")["people"]["Peñón"] == 400  # It is the map's.
    assert "several numbers for one place" in " ".join(cases.notes)


@pytest.mark.parametrize("key", [None, "cod"])
def test_codes_that_tell_namesakes_apart_are_preferred(key):
    names = {"05400": "La Unión", "52399": "La Unión", "05001": "Medellín", "05002": "Abejorral"}
    features = [feature([box(k, 0)], cod=c, nom=n) for k, (c, n) in enumerate(names.items())]
    rows = [(w, c, n, k + 4) for k, (c, n) in enumerate(names.items()) for w in (1, 2, 3)]
    table = pd.DataFrame(rows, columns=["semana", "Código", "Municipio", "casos"])
    places = places_of(table, map=write_geojson(features=features), map_key=key)
    assert places["cases"].to_dict() == {"05400": 12, "52399": 15, "05001": 18, "05002": 21}


def test_a_population_that_was_typed_with_points_is_in_thousands():
    features = towns()
    for each, text in zip(features, ["12.340", "950", "1.000", ""], strict=True):
        each["properties"]["population"] = text
    places = places_of(table_of(), map=write_geojson(features=features))
    assert places["people"].dropna().tolist() == [12_340, 1000, 950]


@pytest.mark.parametrize(("second", "expected"), [(400, 400), (100, 500)])
def test_the_features_of_one_place_repeat_its_population_or_add_up_to_it(second, expected):
    write_geojson(features=[*towns(), feature([box(-76, 6)], name="Peñón", population=second)])
    assert places_of(table_of(), map_key="name")["people"]["Peñón"] == expected


def test_a_total_is_not_a_place_and_a_place_with_no_row_is_zero_only_if_told():
    table = table_of(COUNTS | {"Total": np.sum([*COUNTS.values()], axis=0).tolist()})
    assert places_of(table)["cases"].to_dict() == {
        "Atlantis": 6,
        "Peñón": 12,
        "Río Seco": 0,
        "São João": 1,
    }
    assert places_of(table, gaps="zero")["cases"]["La Isla"] == 0


def test_namesakes_are_told_apart_by_a_key_of_two_columns():
    names = [("Chaco", "Capital"), ("Salta", "Capital"), ("Salta", "Orán")]
    features = [feature([box(k, 0)], prov=p, depto=d) for k, (p, d) in enumerate(names)]
    rows = [(week, p, d, k + 4) for k, (p, d) in enumerate(names) for week in (1, 2, 3)]
    table = pd.DataFrame(rows, columns=["semana", "provincia", "departamento", "casos"])
    options = {"map": write_geojson(features=features), "map_key": "prov,depto"}
    places = places_of(table, **options, location="provincia,departamento")
    assert places["cases"].to_dict() == {
        "Chaco / Capital": 12,
        "Salta / Capital": 15,
        "Salta / Orán": 18,
    }


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"map": None, "map_key": "name"}, "places.needs-map"),
        ({"map": "towns.json"}, "inputs.no-such-file"),
        ({"map_key": "code"}, "boundaries.none-match"),
        ({"map_key": "nombre"}, "inputs.no-column-named"),
        ({"map_population": "residents"}, "places.no-population"),
        ({"map_layer": "rivers"}, "boundaries.no-layer"),
    ],
)
def test_a_wrong_option_is_refused(options, code):
    with pytest.raises(epicell.InputError) as caught:
        places_of(table_of(), **options)
    assert caught.value.code == code


def test_a_table_with_no_places_is_refused():
    with pytest.raises(epicell.InputError, match="nothing to draw"):
        places_of({"week": [1, 2, 3], "cases": [4, 9, 7]})
