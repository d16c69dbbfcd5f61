"""Boundary files: their formats, encodings, layers, projections and faults."""

import gzip
import json
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapely
from regions import PEOPLE, TOWNS, box, feature, region, towns, write_geojson, write_with_gdal

import epicell
from epicell._inputs.boundaries import features as layers
from epicell._inputs.boundaries.matching import find_places
from epicell._inputs.boundaries.rings import Rings, signed_area
from epicell._inputs.boundaries.simplify import GRID, simplified
from epicell._space.places import map_of

pytestmark = pytest.mark.usefixtures("here")


def places_in(file, **entry):
    return map_of(epicell.load(region(map={"file": file, "key": "code"} | entry))._document)


def refusal(model):
    with pytest.raises(epicell.InputError) as caught:
        epicell.load(model)
    return str(caught.value)


def areas(rings):
    each = [signed_area(ring.astype(float)) for ring in np.split(rings.points, rings.starts[1:])]
    return np.abs(np.bincount(rings.owners, each))


def zipped(name, *files, folder=""):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, folder + str(file))
    return name


def zipped_shapefile():
    write_with_gdal("a.shp", crs="EPSG:3116")
    Path("LEEME.txt").write_text("Límites")
    return zipped("a.zip", *Path().glob("a.*"), "LEEME.txt", folder="Límites 2020/")


def upper_case_shapefile():
    write_with_gdal("a.shp", crs="EPSG:32618")
    for path in list(Path().glob("a.*")):
        path.rename(path.name.upper())
    return "A.SHP"


def rewritten(name, change):
    Path(name).write_bytes(change(Path(write_geojson()).read_text("utf-8")))
    return name


FORMS = {
    "geojson": write_geojson,
    "windows": lambda: rewritten("a.json", lambda text: text.encode("cp1252")),
    "utf-16": lambda: rewritten("a.txt", lambda text: text.encode("utf-16")),
    "gzip": lambda: rewritten("a.geojson.gz", lambda text: gzip.compress(text.encode())),
    "lines": lambda: rewritten(
        "a.geojsonl", lambda _: "\n".join(map(json.dumps, towns())).encode()
    ),
    "zipped geojson": lambda: zipped("a.zip", write_geojson()),
    "projected geojson": lambda: write_with_gdal("a.geojson", crs="EPSG:3857"),
    "shapefile": lambda: write_with_gdal("a.shp"),
    "zipped shapefile": zipped_shapefile,
    "upper case": upper_case_shapefile,
    "geopackage": lambda: write_with_gdal("a.gpkg", crs="EPSG:9377"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_and_projection_gives_the_same_table_and_borders(form):
    expected = places_in(write_geojson("plain.geojson")).outline
    file = FORMS[form]()
    cells = {"table": file, "people": "population"}
    model = epicell.load(region(file, cells=cells, parameters={}, rules=[], initial={"I": 1}))
    assert (model.places, model.notes) == (TOWNS, [])
    assert model._space.cells.population == sum(PEOPLE)
    outline = map_of(model._document).outline
    corners = [sorted(each.points.tolist()) for each in (outline, expected)]
    assert np.abs(np.sort(corners[0], axis=0) - np.sort(corners[1], axis=0)).max() <= 1


@pytest.mark.parametrize("declared", ["its own", "nothing", "UTF-8", "1252"])
@pytest.mark.parametrize("encoding", ["UTF-8", "cp1252", "cp850"])
def test_a_shapefiles_encoding_is_found_whatever_it_declares(encoding, declared):
    write_with_gdal("a.shp", encoding=encoding)
    if declared == "nothing":
        Path("a.cpg").unlink()
    elif declared != "its own" and (encoding, declared) != ("cp850", "1252"):  # That is trusted.
        Path("a.cpg").write_text(declared)
    assert places_in("a.shp").names == list(TOWNS.values())


def test_a_declared_code_page_is_followed():
    write_with_gdal("a.shp", [feature([box(30, 50)], code="5001", name="Київ")], encoding="cp1251")
    assert places_in("a.shp").names == ["Київ"]


def test_the_layer_is_the_one_named_or_the_one_that_the_key_can_mean():
    write_with_gdal("a.gpkg", [feature([box(-76, 4, 4)], country="Andina")], layer="country")
    write_with_gdal("a.gpkg", layer="towns")
    write_with_gdal("a.gpkg", towns() * 2, layer="villages")
    assert len(places_in("a.gpkg").table) == 4
    assert len(places_in("a.gpkg", layer="Villages").table) == 8
    assert "no layer 'town'. Did you mean 'towns'?" in refusal(
        region(map={"file": "a.gpkg", "key": "code", "layer": "town"})
    )
    table = {"until": 1, "states": ["S"], "cells": {"table": "a.gpkg"}}
    assert "3 layers that could be meant: country, towns, villages" in refusal(table)
    named = {"cells": {"table": {"file": "a.gpkg", "layer": "villages"}}}
    assert epicell.load(table | named)._space.cells.population == 8


def test_a_zipped_table_is_still_read_beside_a_shapefile():
    write_with_gdal("a.shp")
    Path("people.csv").write_text("age\n1\n2\n")
    model = {"until": 1, "states": ["S"], "cells": {"table": "a.zip"}}
    zipped("a.zip", *Path().glob("a.*"), "people.csv")
    assert epicell.load(model)._space.cells.population == 2


def test_every_file_of_a_shapefile_is_recorded_and_must_lie_within_the_folder():
    Path("inside").mkdir()
    write_with_gdal("inside/a.shp")
    Path("inside/m.yaml").write_text(
        json.dumps(region("a.shp", cells={"table": "a.shp"}, rules=[], initial={}))
    )
    assert {*epicell.load("inside/m.yaml").files} == {
        f"a.{s}" for s in ["shp", "shx", "dbf", "prj", "cpg"]
    }
    shutil.move("inside/a.dbf", "a.dbf")
    assert "its .dbf file is missing" in refusal("inside/m.yaml")
    Path("inside/a.dbf").symlink_to(Path("a.dbf").resolve())
    with pytest.raises(epicell.InputError) as caught:
        epicell.load("inside/m.yaml", within="inside")
    assert caught.value.code == "inputs.outside-folder"


def test_the_shapes_stay_behind_when_a_model_is_sent_to_a_worker():
    ring = [[-76 + np.cos(a), 4 + np.sin(a)] for a in np.linspace(0, 2 * np.pi, 20_000)]
    model = epicell.load(region(write_geojson(features=[feature([ring], code=5001)])))
    assert len(pickle.dumps(model)) < 50_000


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
def test_a_file_that_is_cut_short_is_refused(name):
    path = Path(write_with_gdal(name))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert name in (message := refusal(region(name))) and "cut short" in message


def test_other_files_and_too_many_features_are_refused(monkeypatch):
    Path("a.csv").write_text("code\n5001\n")
    assert "a.csv is not a boundary file" in refusal(region("a.csv"))
    Path("a.json").write_text('{"code": [5001]}')
    assert "not a collection of GeoJSON features" in refusal(region("a.json"))
    point = feature(None, code=5001) | {"geometry": {"type": "Point", "coordinates": [1, 2]}}
    assert "it has no polygons" in refusal(region(write_geojson(features=[point])))
    monkeypatch.setattr(layers, "MAX_FEATURES", 3)
    for name in (write_geojson(), write_with_gdal("a.shp")):
        assert "it has 4 features, and the limit is 3" in refusal(region(name))


def with_second_town(rings):
    features = towns()
    features[1]["geometry"]["coordinates"] = rings
    return write_geojson(features=features)


BROKEN = {
    "crosses itself near (-74.5, 4.5)": [[-75, 4], [-74, 5], [-74, 4], [-75, 5], [-75, 4]],
    "too few corners": [[-75, 4], [-74, 5], [-75, 4]],
    "not all pairs of numbers": [[-75, 4], [-74, None], [-74, 5], [-75, 4]],
    "are not all pairs": [[-75, 4], [-74], [-74, 5], [-75, 4]],
    "no longitude and latitude": [[-75, 4], [-74, 4], [-74, 500], [-75, 4]],
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_polygon_is_named(fault):
    message = refusal(region(with_second_town([BROKEN[fault]])))
    assert "towns.geojson, feature 2: the polygon of São João (05002) is broken" in message
    assert fault in message


HARMLESS = {
    "open": ([box(-75, 4)[:-1]], 1),
    "spike": ([[[-75, 4], [-74, 4], [-74, 5], [-74, 5.5], [-74, 5], [-75, 5], [-75, 4]]], 1),
    "tiny loop": ([[[-75, 4], [-73.99, 4], [-74, 3.99], [-74, 5], [-75, 5], [-75, 4]]], 1),
    "touches itself": (
        [[[-75, 4], [-74.5, 4], [-74.75, 4.5], [-74.25, 4.5], [-74.5, 4], *box(-75, 4)[1:]]],
        7 / 8,
    ),
    "sliver of a hole": ([box(-75, 4), [[-74.5, 4.5], [-74.4, 4.5], [-74.5, 4.5]]], 1),
    "island given as a hole": ([box(-75, 5.5, 0.1, 0.1), box(-75, 4)], 1.01),
    "hole given first": ([box(-74.75, 4.25, 0.5, 0.5), box(-75, 4)], 3 / 4),
}


@pytest.mark.parametrize("fault", HARMLESS)
def test_a_harmless_fault_is_repaired_with_a_note(fault):
    rings, area = HARMLESS[fault]
    places = places_in(with_second_town(rings))
    assert [(note.code, "São João" in note) for note in places.notes] == [
        ("boundaries.repaired", True)
    ]
    first, second, *_ = areas(places.rings)
    assert second / first == pytest.approx(area, rel=2e-3)


def test_features_with_one_key_are_one_place_and_namesakes_are_noted():
    names = ["Alto", "Bajo", "Cerro", "Dique", "Estero", "Alto", "Faro"]
    features = [feature([box(k, 0)], name=name) for k, name in enumerate(names)]
    features[-1]["geometry"] = None
    cells = {"table": {"name": sorted({*names})}}
    model = {"until": 1, "states": ["S"], "cells": cells}
    model["map"] = {"file": write_geojson(features=features), "key": "name"}
    places = map_of(epicell.load(model)._document)
    assert areas(places.rings) / areas(places.rings)[1] == pytest.approx([2, 1, 1, 1, 1], rel=1e-3)
    assert [note.code for note in places.notes] == [
        "boundaries.shapeless",
        "boundaries.shared-keys",
    ]


@pytest.mark.parametrize("corners", [[(-70, -55), (-70, -18)], [(20, 70), (150, -30), (-100, 0)]])
def test_the_projection_keeps_areas(corners):
    features = [feature([box(*at, 0.5, 0.5)], code=5001 + k) for k, at in enumerate(corners)]
    drawn = areas(places_in(write_geojson(features=features)).rings)
    south = np.radians([latitude for _, latitude in corners])
    on_sphere = np.radians(0.5) * (np.sin(south + np.radians(0.5)) - np.sin(south))
    assert drawn == pytest.approx(on_sphere, rel=1e-3)


def test_a_country_across_the_antimeridian_is_in_one_piece_with_north_up():
    across = [[179.5, -17], [-179.5, -17], [-179.5, -16], [179.5, -16], [179.5, -17]]
    rings = [box(178.5, -17), across, box(-179.5, -17), box(-179.5, -16)]
    features = [feature([ring], code=5001 + k) for k, ring in enumerate(rings)]
    outline = places_in(write_geojson(features=features)).outline
    centres = outline.points.reshape(4, 4, 2).mean(axis=1) / GRID
    assert centres[:, 0] == pytest.approx([1 / 6, 3 / 6, 5 / 6, 5 / 6], abs=0.01)
    assert centres[3, 1] < centres[2, 1]


def test_a_shapefile_with_no_projection_is_drawn_as_it_stands():
    write_with_gdal("a.shp", crs="EPSG:3116")
    Path("a.prj").unlink()
    places = places_in("a.shp")
    assert [note.code for note in places.notes] == ["boundaries.unknown-projection"]
    assert areas(places.rings) == pytest.approx(111e3**2, rel=0.01)


def test_simplified_neighbours_leave_no_gap_and_no_place_vanishes():
    points = np.random.default_rng(1).random((60, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.MultiPoint(points)))
    cells = shapely.segmentize(shapely.intersection(cells, shapely.box(0, 0, 1, 1)), 0.001)
    islet = shapely.Point(1.1, 0.5).buffer(0.001)
    rings = [shapely.get_coordinates(each)[:-1].round(9) for each in (*cells, islet)]
    points = np.concatenate(rings)
    points += 0.002 * np.sin(150 * points[:, ::-1])
    before = Rings(points, np.array([*map(len, rings)]), np.arange(len(rings)))
    after = simplified(before, 3000)
    assert len(after.points) <= 3000 < len(points) / 10
    shapes = [*map(shapely.Polygon, np.split(after.points, after.starts[1:]))]
    mainland = shapely.union_all(shapely.make_valid(shapes[:-1]))
    assert shapely.area(shapes[:-1]).sum() == pytest.approx(mainland.area, rel=1e-6)
    assert shapely.Polygon(mainland.exterior).area == pytest.approx(mainland.area, rel=1e-6)
    shares = [areas(each) / areas(each).sum() for each in (before, after)]
    assert shares[1][:-1] == pytest.approx(shares[0][:-1], rel=0.03)
    assert shares[1][-1] > shares[0][-1] / 2


@pytest.mark.parametrize(
    ("names", "keys", "expected"),
    [
        (["PENON", "5002", ""], ["Peñón", "05002", ""], [0, 1, -1]),
        (["Chima", "chimá"], ["CHIMÁ", "CHIMA"], [1, 0]),
        (["05001 Medellín", "Cali"], ["5001", "76001"], [0, -1]),
        (["355030 SAO PAULO", "330455"], ["3304557", "3550308"], [1, 0]),
        (["123456"], ["1234560"], [-1]),  # That is no check digit.
        (
            ["Chaco / Capital", "Salta / Capital", "Chaco / Iriondo"],
            ["Capital", "Iriondo"],
            [-1, -1, 1],
        ),
        (["Capital", "Orán"], ["Chaco / Capital", "Salta / Capital", "Salta / Orán"], [-1, 2]),
        (["Chaco / Belgrano"], ["Salta / Belgrano"], [-1]),
        (["355030 BOM JESUS"], ["Bom Jesus"], [0]),
    ],
)
def test_a_name_matches_only_what_it_alone_can_mean(names, keys, expected):
    assert find_places(names, keys).tolist() == expected


def test_places_on_one_side_only_are_listed_with_the_nearest_names():
    cells = {"table": {"town": ["PENON", "Sao Joao", "Rio Secco"]}}
    entry = {"file": write_geojson(), "key": "name", "by": "Town"}
    model = {"until": 1, "states": ["S"], "cells": cells, "map": entry}
    lost, unused = epicell.load(model).notes
    assert "not drawn: 'Rio Secco' (nearest: 'Río Seco')" in lost
    assert "'Río Seco' (nearest: 'Rio Secco'), 'La Isla'" in unused
    assert "Its column 'name' matches 2 of them" in refusal(
        model | {"map": entry | {"key": "code"}}
    )
    assert "Did you mean 'name'?" in refusal(model | {"map": entry | {"key": "nam"}})
    assert "no attribute 'name'" in refusal(
        model | {"map": {"file": "towns.geojson", "key": "name"}}
    )


def test_without_the_extra_geojson_is_drawn_and_the_rest_is_refused(monkeypatch):
    files = write_with_gdal("a.shp"), write_with_gdal("a.gpkg"), FORMS["projected geojson"]()
    for name in ("pyogrio", "pyproj", "shapely"):
        monkeypatch.setitem(sys.modules, name, None)
    assert len(places_in(write_geojson()).outline.points) == 16
    for file in files:
        assert f"{file}: this file needs the extra 'geo'" in refusal(region(file))


def test_the_table_of_a_geojson_imports_no_extra():
    model = {"until": 1, "states": ["S"], "cells": {"table": write_geojson()}}
    code = f"import epicell, sys; epicell.load({model}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"pyogrio", b"pyproj", b"shapely"} & {*modules.split()}
