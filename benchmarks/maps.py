"""The size and the cost of a report that maps 5,570 municipalities.

The country is invented. Its borders wind as real ones do, with about two million vertices.
"""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from timing import Row

import epicell

PLACES = 5570


def _borders(rng: np.random.Generator) -> Any:
    """Return a polygon for each place. They are crowded in the south-east."""
    import shapely

    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radius = 1 + 0.12 * np.sin(3 * angle) + 0.06 * np.sin(7 * angle + 1)
    coast = np.column_stack([-54 + 18 * radius * np.cos(angle), -14 + 17 * radius * np.sin(angle)])
    land = shapely.Polygon(coast)
    centres = [-74, -33] + [40, 38] * rng.beta([3, 1.8], [1.5, 2.2], (2 * PLACES, 2))
    centres = centres[shapely.contains_xy(land, *centres.T)][:PLACES]
    cells = shapely.voronoi_polygons(shapely.MultiPoint(centres), extend_to=land, ordered=True)

    def wind(points: Any) -> Any:
        x, y = points.round(9).T
        for octave in range(7):
            frequency = 2.3**octave
            x += 0.22 / frequency * np.sin(2 * frequency * y + octave)
            y += 0.22 / frequency * np.sin(2 * frequency * x + 2 * octave)
        return np.column_stack([x, y]).round(6)

    pieces = shapely.segmentize(shapely.intersection(shapely.get_parts(cells), land), 0.004)
    return shapely.transform(pieces, wind)


def write_country(folder: Path) -> dict[str, Any]:
    """Write the boundaries, and return a model whose outbreak never ends: the hardest to pack."""
    import shapely

    rng = np.random.default_rng(1)
    polygons = _borders(rng)
    people = rng.lognormal(9.4, 1.2, PLACES).astype(int) + 800
    features = [
        f'{{"type": "Feature", "geometry": {geometry}, "properties": '
        + json.dumps({"code": k, "name": f"São Município {k}", "people": int(people[k])})
        + "}"
        for k, geometry in enumerate(shapely.to_geojson(polygons))
    ]
    boundaries = folder / "country.geojson"
    boundaries.write_text(f'{{"type": "FeatureCollection", "features": [{",".join(features)}]}}')
    return {
        "until": 365,
        "states": ["S", "E", "I", "R"],
        "infected": ["E", "I"],
        "parameters": {"beta": 0.7},
        "cells": {"table": str(boundaries), "people": "people"},
        "map": {"file": str(boundaries), "key": "code"},
        "contacts": {"town": {"groups": "code"}},
        "rules": [
            {"from": "S", "to": "E", "rate": "beta * share(I) + 1e-4 * total(I) / N"},
            {"from": "E", "to": "I", "rate": 0.5},
            {"from": "I", "to": "R", "rate": 0.25},
            {"from": "R", "to": "S", "rate": 0.02},
        ],
        "initial": {"I": {"where": "code < 5", "count": 100}},
        "scenarios": {f"beta {beta}": {"parameters": {"beta": beta}} for beta in (0.6, 0.5)},
    }


def report_sizes() -> Iterator[Row]:
    """Yield a header, and the size and the time of the report of a run and of a comparison."""
    yield "5,570 municipalities, 365 days", "report.html, MB", "CPU seconds to save all"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model = epicell.load(write_country(folder))
        options: dict[str, Any] = {"engine": "compartments", "seed": 1, "threads": 1}
        results = {
            "One run": lambda: epicell.simulate(model, **options),
            "Three scenarios of 3 runs": lambda: epicell.compare(model, runs=3, **options),
        }
        for title, make in results.items():
            result, began = make(), time.process_time()
            result.save(folder / "out")
            size = (folder / "out" / "report.html").stat().st_size
            yield title, f"{size / 1e6:.1f}", f"{time.process_time() - began:.0f}"
