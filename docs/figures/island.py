"""Invent the island of the example `island`: its boundaries, commuters and contacts by age."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import epicell

FOLDER = Path(epicell.__file__).parent / "_examples"
NAMES = [
    *("Puerto Almadía", "Villa Cierzo", "Las Garzas", "Peñalumbre", "Bahía Mansa", "El Sauzalito"),
    *("Río Candil", "Tres Fanales", "Valdeniebla", "La Zafra", "Cerro Añil", "Punta Brisca"),
    *("Los Tamariscos", "Alto Jilguero", "Salinar", "Vega Honda", "Cala Turquesa", "El Almud"),
    *("Monte Ébano", "Dos Norias", "Playa Ceniza", "La Atalayuela", "Fuente Sorda", "Cabo Lejano"),
]
AGE_SHARES = {"0-19": 0.28, "20-39": 0.29, "40-64": 0.29, "65+": 0.14}
# The daily contacts between two bands for each inhabitant, which are the same both ways.
PAIRS = {
    "local": [
        [0.9, 0.5, 0.4, 0.1],
        [0.5, 0.8, 0.4, 0.1],
        [0.4, 0.4, 0.7, 0.15],
        [0.1, 0.1, 0.15, 0.3],
    ],
    "daytime": [
        [2.0, 0.2, 0.2, 0.0],
        [0.2, 1.0, 0.7, 0.02],
        [0.2, 0.7, 0.8, 0.04],
        [0, 0.02, 0.04, 0.02],
    ],
}
rng = np.random.default_rng(11)


def coast():
    angle = np.linspace(0, 2 * np.pi, 160, endpoint=False)
    waves = [rng.normal(0, 0.16 / k) * np.cos(k * angle + rng.uniform(0, 7)) for k in range(2, 24)]
    radius = 1 + sum(waves)
    return shapely.Polygon(np.column_stack([1.7 * radius * np.cos(angle), radius * np.sin(angle)]))


def municipalities(land):
    """Return the Voronoi cells of towns that Lloyd's algorithm has spread, from west to east."""
    points = shapely.points(rng.uniform([-1.7, -1], [1.7, 1], (200, 2)))
    towns = points[shapely.contains(land, points)][: len(NAMES)]
    for _ in range(3):
        cells = shapely.voronoi_polygons(shapely.multipoints(towns), extend_to=land)
        parts = shapely.intersection(shapely.get_parts(cells), land)
        towns = shapely.centroid(parts)
    return parts[np.argsort(shapely.get_x(towns))]


def in_degrees(points):
    """Put the island in the open Pacific, some 150 km long."""
    return (0.4 * points + [-100, -8]).round(4)


def write_island():
    shapes = municipalities(coast())
    people = (rng.lognormal(8.8, 0.6, len(NAMES)) / 10).round().astype(int) * 10
    people[[0, 11, 17]] = 64_000, 31_000, 22_000
    features = [
        {
            "type": "Feature",
            "properties": {"municipality": name, "population": int(size)},
            "geometry": shapely.geometry.mapping(shapely.transform(shape, in_degrees)),
        }
        for name, size, shape in zip(NAMES, people, shapely.orient_polygons(shapes), strict=True)
    ]
    lines = ",\n".join(json.dumps(f, ensure_ascii=False, separators=(",", ":")) for f in features)
    text = f'{{"type":"FeatureCollection","features":[\n{lines}\n]}}\n'
    (FOLDER / "island.geojson").write_text(text, encoding="utf-8")

    # A gravity model. Most of those who work or study do so where they live.
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    distance = np.linalg.norm(centres[:, None] - centres, axis=-1)
    pull = np.sqrt(people) * np.exp(-distance / 0.2)
    flows = (0.6 * people[:, None] * pull / pull.sum(axis=1, keepdims=True)).round().astype(int)
    rows = [(NAMES[i], NAMES[k], flows[i, k]) for i, k in np.argwhere(flows >= 10)]
    table = pd.DataFrame(rows, columns=["from", "to", "people"])
    table.to_csv(FOLDER / "island-commuters.csv", index=False, lineterminator="\n")

    for setting, pairs in PAIRS.items():
        matrix = pd.DataFrame(pairs, AGE_SHARES, AGE_SHARES).div(pd.Series(AGE_SHARES), axis=0)
        matrix.round(2).to_csv(FOLDER / f"island-{setting}.csv", lineterminator="\n")


if __name__ == "__main__":
    write_island()
