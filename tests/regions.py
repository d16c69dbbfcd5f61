"""A small invented region: its boundary files, and a model of it."""

import json
from pathlib import Path

import numpy as np

TOWNS = {"05001": "Peñón", "05002": "São João", "05003": "Río Seco", "05004": "La Isla"}
PEOPLE = [400, 200, 100, 50]


def box(west, south, width=1.0, height=1.0):
    east, north = west + width, south + height
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(rings, **properties):
    geometry = None if rings is None else {"type": "Polygon", "coordinates": rings}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def towns():
    """Return four square towns in a row, from west to east."""
    rows = enumerate(zip(TOWNS.items(), PEOPLE, strict=True))
    return [
        feature([box(k - 76, 4)], code=code, name=name, population=people)
        for k, ((code, name), people) in rows
    ]


def write_geojson(name="towns.geojson", features=None, **members):
    collection = {"type": "FeatureCollection", **members, "features": features or towns()}
    Path(name).write_text(json.dumps(collection, ensure_ascii=False), "utf-8")
    return name


def write_with_gdal(name, features=None, crs="EPSG:4326", **options):
    """Write a shapefile or a GeoPackage, with the coordinates transformed to some system."""
    import pyogrio.raw
    import pyproj
    import shapely

    features = features or towns()
    transform = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    shapes = shapely.from_geojson([json.dumps(each["geometry"]) for each in features])
    shapes = shapely.transform(shapes, transform, interleaved=False)
    titles = list(features[0]["properties"])
    columns = [np.array([each["properties"][title] for each in features]) for title in titles]
    columns = [column.astype(object) if column.dtype.kind == "U" else column for column in columns]
    wkb = shapely.to_wkb(shapes)
    pyogrio.raw.write(name, wkb, columns, titles, geometry_type="Polygon", crs=crs, **options)
    return name


def region(file="towns.geojson", **changes):
    """Return a model that starts in the first town, and never reaches the last."""
    rate = "(code != 5004) * beta * (share(I) + 0.05 * total(I) / N)"
    model = {
        "name": "Four towns",
        "until": 30,
        "states": ["S", "I", "R"],
        "infected": ["I"],
        "parameters": {"beta": 0.6},
        "cells": {"table": {"code": [5001, 5002, 5003, 5004], "n": PEOPLE}, "people": "n"},
        "map": {"file": file, "key": "code"},
        "contacts": {"town": {"groups": "code"}},
        "rules": [{"from": "S", "to": "I", "rate": rate}, {"from": "I", "to": "R", "rate": 0.1}],
        "initial": {"I": {"where": "code == 5001", "count": 5}},
    }
    return {key: value for key, value in (model | changes).items() if value is not None}
