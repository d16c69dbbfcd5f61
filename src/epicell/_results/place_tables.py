"""What a result keeps of a map, so that it can be drawn again, and its table of places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from epicell._inputs.boundaries.matching import find_places
from epicell._inputs.boundaries.place_map import PlaceMap
from epicell._inputs.boundaries.rings import Rings
from epicell._lazy import pd, xr
from epicell._results.tables import as_column

MEASURES = ("people", "infections", "peak", "peak_time", "arrival")
"""What is kept of each place in each run. Where the outbreak never arrives, that is infinite."""
PER = 100_000
"""Rates are for so many people."""
_RANGE = {"low": 0.025, "high": 0.975}


def map_variables(places: PlaceMap, names: Sequence[str]) -> dict[str, Any]:
    """Return the variables of a map, for a dataset whose `place` has these names.

    A `shape` is a place of the boundary file, and `place_shape` is -1 for a place that has none.
    """
    shapes, outline = find_places(names, places.keys), places.outline
    shown = [places.names[k] if k >= 0 else name for name, k in zip(names, shapes, strict=True)]
    return {
        "place_name": ("place", np.array(shown, object)),
        "place_shape": ("place", shapes.astype(np.int32)),
        "shape_key": ("shape", np.array(places.keys, object)),
        "shape_name": ("shape", np.array(places.names, object)),
        "ring_shape": ("ring", outline.owners.astype(np.int32)),
        "ring_size": ("ring", outline.sizes.astype(np.int32)),
        "outline": (("vertex", "xy"), outline.points.astype(np.int16)),
    }


def outline_of(dataset: xr.Dataset) -> Rings:
    """Return the borders that a dataset keeps."""
    return Rings(*(dataset[name].values for name in ("outline", "ring_size", "ring_shape")))


def places_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return places.csv: means over the runs, with the range of 95% of them.

    The time of the peak is a mean over the runs that `reached` the place, weighted by the peak's
    height, or runs that die out at once would make it early where they start. The arrival is a
    median, and so is missing unless half of the runs reached it.
    """
    if "scenario" in dataset["place_measures"].dims:
        names = dataset["scenario"].values
        parts = [places_table(dataset.sel(scenario=name)) for name in names]
        table = pd.concat(parts, keys=names, names=["scenario"])
        return table.reset_index(level=0).reset_index(drop=True)
    by_run = dict(zip(MEASURES, np.moveaxis(dataset["place_measures"].values, -1, 0), strict=True))
    people, is_reached = by_run["people"].mean(axis=0), np.isfinite(by_run["arrival"])
    columns = {"place": dataset["place"].values, "name": dataset["place_name"].values}
    columns["people"] = people.round(6)
    with np.errstate(invalid="ignore", divide="ignore"):
        for name in ("infections", "peak"):
            columns[name] = by_run[name].mean(axis=0)
            for end, share in _RANGE.items():
                columns[f"{name}_{end}"] = np.quantile(by_run[name], share, axis=0)
            columns[f"{name}_per_100000"] = np.where(people, PER * columns[name] / people, np.nan)
        heights = by_run["peak"] * is_reached
        columns["peak_time"] = ((by_run["peak_time"] * heights).sum(0) / heights.sum(0)).round(9)
    for end, share in {"": 0.5, **_RANGE}.items():
        times = np.quantile(by_run["arrival"], share, axis=0, method="inverted_cdf")
        columns[f"arrival_{end}".rstrip("_")] = np.where(np.isinf(times), np.nan, times)
    return pd.DataFrame(columns | {"reached": is_reached.mean(axis=0)})


def with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table in which a column of whole numbers is written with no decimal point."""
    return pd.DataFrame({name: as_column(column.to_numpy()) for name, column in table.items()})
