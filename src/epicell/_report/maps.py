"""The data from which the page's script draws its maps.

A marker is what a map draws as one tile or dot: a cell, or a pixel of a population map.
A view is one way to colour them, with a byte for each marker of each snapshot.
"""

import base64
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from epicell._model.colours import hex_codes, ramp
from epicell._report.colours import HEAT_RAMP, R0_RAMP
from epicell._report.curves import state_title
from epicell._report.language import Localizer
from epicell._report.layout import edges_of, lay_out, map_attributes, marker_coordinates

_View = dict[str, Any]
N_SHADES = 64
"""The steps of a colour ramp."""
_DEGREE_RAMP = ("#08306b", "#2171b5", "#6baed6", "#c6dbef")
_NO_IMPACT = "#e4e4e0"
_MAX_SHARE_VIEWS = 4
_MAX_NAMED_MARKERS = 10_000
_HIGHEST_DEGREE = 253
"""With one more value for no impact, a degree fits a byte."""


def _packed(values: NDArray[Any], dtype: str) -> str:
    """Return an array as compressed text, for `unpack` in maps.js."""
    raw = np.ascontiguousarray(values, dtype).tobytes()
    return base64.b64encode(zlib.compress(raw, 4)).decode()


def shades(values: NDArray[Any], high: float) -> NDArray[np.uint8]:
    """Return values as steps along a ramp that ends at `high`. Only zero gets the first step."""
    return np.asarray(np.ceil(np.clip(values / (high or 1), 0, 1) * (N_SHADES - 1)), np.uint8)


def pixel_shares(
    dataset: xr.Dataset, states: list[str], l10n: Localizer
) -> tuple[NDArray[np.float64], float]:
    """Return the share of each marker's people in some states, and where its scale should end."""
    snapshots = dataset["pictures"]
    others = l10n.summary.get("not_people", [])
    among = snapshots.drop_sel(state=others if set(others).isdisjoint(states) else []).values
    people = np.maximum(among.sum(axis=-1), 1)
    shares = snapshots.sel(state=states).values.sum(axis=-1) / people
    # A hamlet of two is often half ill, and must not set the scale.
    return shares, float(np.quantile(shares.max(axis=0), 0.9)) or float(shares.max()) or 1.0


def _geometry(dataset: xr.Dataset) -> dict[str, Any]:
    """Return where the markers are, what they are called, and the lines between them."""
    layout, names = lay_out(dataset), None
    axes = ["id"] if "spot_id" in dataset else ["row", "col", "level"]
    columns = marker_coordinates(dataset, *axes)
    if columns and dataset.sizes["spot"] <= _MAX_NAMED_MARKERS:
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        names = [", ".join(map(str, row)) for row in rows]
    return {
        "width": layout.width,
        "height": layout.height,
        "radius": layout.radius,
        "isLine": layout.is_line,
        "x": _packed(layout.x, "<u2"),
        "y": _packed(layout.y, "<u2"),
        "edges": _packed(edges_of(dataset), "<u2"),
        "names": names,
    }


def r0_map(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return the map of R0: blue below 1, and red above."""
    r0 = dataset["spot_r0"].values
    high = max(float(r0[np.isfinite(r0)].max(initial=0)), 1.1)
    view = {
        "values": _packed(np.round(np.interp(r0, [0, 1, high], [0, N_SHADES / 2, N_SHADES])), "u1"),
        "ramp": hex_codes(ramp(R0_RAMP, N_SHADES + 1)),
        "middle": "1",
        "ends": ["0", l10n("infinite") if np.isinf(r0).any() else l10n.number(high)],
    }
    return _geometry(dataset) | {"views": {"r0": [view]}}


def map_data(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return the layout, and the views of the animation, the histories and the degrees."""
    if "slice_name" in dataset:
        return _by_slice(dataset, l10n)
    geometry = _geometry(dataset)
    return geometry | {
        "isFramed": "cell_devs" in l10n.summary,
        "heat": hex_codes(ramp(HEAT_RAMP, N_SHADES)),
        "times": [l10n.moment(t) for t in dataset["picture_t"].values.tolist()],
        "opening": _opening_snapshot(dataset, l10n.infected),
        "words": {"play": l10n("play"), "pause": l10n("pause")},
        "views": {
            "animation": _animation_views(dataset, l10n),
            "histories": _history_views(dataset, l10n),
            "degrees": _degree_views(dataset, l10n, geometry["names"]),
        },
    }


def _by_slice(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Give each plane of a Cell-DEVS space its own views, which share one layout."""
    names = dataset["slice_name"].values.tolist()
    flat = dataset.drop_vars(["slice_name", "spot_level"])
    planes = [flat.isel(spot=slice(k, None, len(names))) for k in range(len(names))]
    data, n_states = map_data(planes[0], l10n), len(l10n.summary["states"])
    animations, histories = [], []
    for name, plane in zip(names, planes, strict=True):
        title = l10n("slice", name=name)
        counts = [np.bincount(row, minlength=n_states).tolist() for row in plane["pictures"].values]
        animations.append(_animation_views(plane, l10n)[0] | {"title": title, "counts": counts})
        for view in _history_views(plane, l10n):
            if view["ends"][0] != view["ends"][1]:
                histories.append(view | {"title": f"{title}: {view['title']}"})
    data["views"] |= {"animation": animations, "histories": histories}
    return data


def _snapshot_counts(dataset: xr.Dataset) -> xr.DataArray:
    """Return the counts of the run that the map shows, at the times of its snapshots."""
    return dataset["counts"].isel(run=0).sel(t=dataset["picture_t"].values)


def _opening_snapshot(dataset: xr.Dataset, infected: list[str]) -> int:
    """Return the snapshot to open on: the one with the most infected, or else the last."""
    counts = _snapshot_counts(dataset).sel(state=infected).values
    return int(counts.sum(axis=1).argmax()) if infected else len(counts) - 1


def _animation_views(dataset: xr.Dataset, l10n: Localizer) -> list[_View]:
    """Return one view of the cells' states, or of a population map, several of states' shares."""
    states, infected = l10n.summary["states"], l10n.infected
    if dataset["pictures"].ndim == 2:
        key = [[state_title(state, l10n), l10n.summary["colours"][state]] for state in states]
        values, counts = dataset["pictures"].values, _snapshot_counts(dataset).values
        return [{"values": _packed(values, "u1"), "key": key, "counts": counts.tolist()}]
    choices = [(l10n("all-infected"), infected)] if infected else []
    choices += [(l10n.label(state), [state]) for state in reversed(states) if state not in infected]
    views = []
    for title, chosen in choices[:_MAX_SHARE_VIEWS]:
        shares, high = pixel_shares(dataset, chosen, l10n)
        ends = [l10n.percent(0), ("≥ " if shares.max() > high else "") + l10n.percent(high)]
        views.append({"title": title, "values": _packed(shades(shares, high), "u1"), "ends": ends})
    return views


def _history_views(dataset: xr.Dataset, l10n: Localizer) -> list[_View]:
    """Return views of each marker's risk of infection and its time in each state, if recorded."""
    if "spot_time_in" not in dataset:
        return []

    def view(title: str, values: NDArray[Any], text_of: Callable[[float], str]) -> dict[str, Any]:
        packed, ends = _packed(shades(values, values.max()), "u1"), (0, values.max())
        return {"title": title, "values": packed, "ends": [*map(text_of, ends)]}

    by_state = zip(l10n.summary["states"], dataset["spot_time_in"].values.T, strict=True)
    views = [view(l10n("time-in", label=l10n.label(s)), t, l10n.number) for s, t in by_state]
    if l10n.summary["infected"]:
        risks = dataset["spot_ever_infected"].values
        views.insert(0, view(l10n("ever-infected"), risks, l10n.percent))
    return views


def _degree_title(degree: int, l10n: Localizer) -> str:
    """Name an impact degree, with its weight if it has one."""
    if degree >= len(rates := l10n.summary["impact_rates"]):
        return l10n("degree", degree=degree)
    value = l10n.summary["parameters"].get(rates[degree])
    rate = value if isinstance(value, float) else rates[degree]
    return l10n("degree-rate", degree=degree, rate=rate)


def _degree_views(dataset: xr.Dataset, l10n: Localizer, names: list[str] | None) -> list[_View]:
    """Return a view of the impact degrees from each cell for which they were recorded."""
    if "degrees" not in dataset:
        return []
    degrees = np.minimum(dataset["degrees"].values, _HIGHEST_DEGREE)
    n_degrees = int(degrees.max()) + 1
    positions = marker_coordinates(dataset, "row", "col").values()
    colours = hex_codes(ramp(_DEGREE_RAMP, n_degrees))
    key = [(_degree_title(degree, l10n), colour) for degree, colour in enumerate(colours)]
    if (degrees < 0).any():
        key.append((l10n("no-impact"), _NO_IMPACT))
    degrees = np.where(degrees < 0, n_degrees, degrees)
    return [
        {
            "title": names[marker] if names else ", ".join(str(axis[marker]) for axis in positions),
            "values": _packed(values, "u1"),
            "key": key,
            "counts": [np.bincount(values, minlength=n_degrees + 1).tolist()],
            "focus": marker,
        }
        for marker, values in zip(dataset["focus"].values.tolist(), degrees, strict=True)
    ]


def map_caption(dataset: xr.Dataset, l10n: Localizer) -> str:
    """Say how to read the map."""
    kind, stride = map_attributes(dataset)["layout"], map_attributes(dataset)["stride"]
    is_line, n_markers = kind == "grid" and "spot_col" not in dataset, dataset.sizes["spot"]
    is_placed = "spot_row" in dataset or "spot_x" in dataset
    sentences = {
        "map-line" if is_line else "map-about": "run" in dataset,
        "map-graph": kind == "graph",
        "map-crowd": kind == "crowd" and not is_placed,
        "map-pixels": kind == "pixels" and "run" in dataset,
        "map-levels": "spot_level" in dataset and "slice_name" not in dataset,
        "map-slices": "slice_name" in dataset,
        "map-sample": kind != "pixels" and n_markers < l10n.summary["cells"],
    }
    run = str(int(dataset["run"][0])) if "run" in dataset else ""
    values = {"run": run, "stride": stride, "spots": n_markers, "cells": l10n.summary["cells"]}
    return " ".join(l10n(name, **values) for name, applies in sentences.items() if applies)
