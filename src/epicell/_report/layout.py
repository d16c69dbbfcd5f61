"""Give every spot of a result's map its place on the page."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from epicell._errors import InputError

_SIDE = 1000
_ROUNDS = 120


@dataclass(frozen=True)
class Layout:
    """Spots are tiles of a `width` by `height` grid, or dots of some `radius` in such a box."""

    x: NDArray[np.int64]
    y: NDArray[np.int64]
    width: int
    height: int
    radius: float = 0
    is_line: bool = False


def layout_of(dataset: xr.Dataset) -> dict[str, Any]:
    """Return the layout as plain data, with the slices of a Cell-DEVS model side by side."""
    if "spot" not in dataset.dims:
        raise InputError("this result has no map.")
    about, names = map_of(dataset), [f"spot_{name}" for name in ("id", "row", "col", "level")]
    return vars(lay_out(dataset)) | {
        "kind": about["layout"],
        "stride": int(about["stride"]),
        "cells": {name[5:]: dataset[name].values for name in names if name in dataset},
        "edges": dataset["edges"].values if "edges" in dataset else np.empty((0, 2), np.int32),
    }


def map_of(dataset: xr.Dataset) -> dict[Any, Any]:
    """Return the `layout` and the `stride` of a result's map."""
    return dataset["pictures" if "pictures" in dataset else "spot_r0"].attrs


def lay_out(dataset: xr.Dataset) -> Layout:
    """Return the layout of a result's pictures."""
    about, spots = map_of(dataset), dataset.sizes["spot"]
    axes = {
        name: dataset[f"spot_{name}"].values
        for name in ("row", "col", "level", "x", "y")
        if f"spot_{name}" in dataset
    }
    if about["layout"] in ("grid", "pixels"):
        strides = dict.fromkeys(axes, about["stride"]) | (
            {"level": 1} if "slice_name" in dataset else {}
        )
        return _tiles({k: ((v - v.min()) // strides[k]).astype(np.int64) for k, v in axes.items()})
    if axes:
        flat = np.zeros(spots)
        across = axes.get("x", axes.get("col", axes.get("row", flat)))
        down = -axes["y"] if "y" in axes else axes["row"] if "col" in axes else flat
        return _dots(np.nan_to_num(np.column_stack([across, down])))
    if "edges" in dataset:
        return _dots(_springs(spots, dataset["edges"].values.astype(np.int64).tobytes()))
    columns = math.ceil(math.sqrt(1.8 * spots))
    row, col = np.divmod(np.arange(spots), columns)
    return _dots(np.column_stack([col, row])) if spots <= 2500 else _tiles({"row": row, "col": col})


def _tiles(axes: dict[str, NDArray[np.int64]]) -> Layout:
    if "col" not in axes:
        return Layout(axes["row"], 0 * axes["row"], int(axes["row"].max()) + 1, 1, is_line=True)
    x, y = axes["col"], axes["row"]
    if "level" in axes:
        across = math.ceil(
            math.sqrt(1.5 * (axes["level"].max() + 1) * (y.max() + 2) / (x.max() + 2))
        )
        down, over = np.divmod(axes["level"], across)
        x, y = x + over * (x.max() + 2), y + down * (y.max() + 2)
    return Layout(x, y, int(x.max()) + 1, int(y.max()) + 1)


def _dots(points: NDArray[Any]) -> Layout:
    points = points - points.min(axis=0)
    points = points * _SIDE / (points.max() or 1)
    extent = np.maximum(points.max(axis=0), _SIDE / math.sqrt(len(points)) / 4)
    radius = min(max(0.3 * math.sqrt(extent.prod() / len(points)), 2.5), 16)
    x, y = np.round(points + 2 * radius).astype(np.int64).T
    return Layout(x, y, round(x.max() + 2 * radius), round(y.max() + 2 * radius), radius)


@functools.lru_cache(maxsize=4)
def _springs(size: int, ends: bytes) -> NDArray[np.float64]:
    """Let contacts pull and all others push (Fruchterman and Reingold 1991), from a fixed start."""
    edges, pull = np.frombuffer(ends, np.int64).reshape(-1, 2), np.zeros((size, size))
    pull[edges[:, 0], edges[:, 1]] = pull[edges[:, 1], edges[:, 0]] = 1
    pull *= 3 / max(pull.sum() / size, 3)
    points, spacing = np.random.default_rng(0).random((size, 2)) - 0.5, 1 / math.sqrt(size)
    for heat in np.linspace(0.15, 0.003, _ROUNDS):
        squares = (points**2).sum(axis=1)
        gaps = np.maximum(squares[:, None] + squares - 2 * points @ points.T, 1e-6)
        strength = spacing**2 / gaps - pull * np.sqrt(gaps) / spacing
        np.fill_diagonal(strength, 0)
        force = points * strength.sum(axis=1)[:, None] - strength @ points - 1.5 * points
        lengths = np.maximum(np.hypot(*force.T), 1e-9)[:, None]
        points = points + force / lengths * np.minimum(lengths, heat)
    points -= points.mean(axis=0)
    # The longest direction goes across, as pages are wide.
    turned = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    return np.asarray(turned * [1.4, 1], np.float64)
