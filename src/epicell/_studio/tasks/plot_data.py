"""Results as the numbers from which the page draws its maps and curves."""

import json
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import epicell

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_MAX_POINTS = 600


def packed(values: Any, kind: str) -> memoryview:
    """Return values in the form that a frame sends as a typed array."""
    return memoryview(np.ascontiguousarray(values, kind).ravel().data)


def summary(result: epicell.Result | epicell.Fit) -> dict[str, Any]:
    """Return how the model of a result was understood."""
    return dict(json.loads(result.dataset.attrs["summary"]))


def markers(layout: dict[str, Any], grid: list[int] | None) -> dict[str, Any]:
    """Return the position and the name of each marker, which is a cell or a pixel of the map.

    A flat grid keeps the places of its walls.
    """
    cells, stride = layout["cells"], layout["stride"]
    is_flat = layout["kind"] == "grid" and list(cells) == ["row", "col"]
    if is_flat and grid:
        height, width = (-(-size // stride) for size in grid)
        layout = layout | {"x": cells["col"] // stride, "y": cells["row"] // stride}
        layout |= {"width": width, "height": height}
    return {
        **{key: layout[key] for key in ("kind", "stride", "width", "height", "radius", "is_line")},
        **{key: packed(layout[key], "u2") for key in ("x", "y", "edges")},
        "is_flat": is_flat,
        "ids": cells.get("id"),
        "axes": [] if is_flat or "id" in cells else [packed(axis, "i4") for axis in cells.values()],
    }


def infected_people(model: dict[str, Any]) -> list[str]:
    """Return the infected states in a model's summary, without those of mosquitoes and the like."""
    return [state for state in model["infected"] if state not in model.get("not_people", ())]


def snapshots(result: epicell.Result) -> dict[str, Any]:
    """Return each marker's state at some times or, for pixels, its share infected, in 63rds."""
    snapshots, high = result.dataset["pictures"], None
    values = snapshots.values
    if "state" in snapshots.dims:
        model = summary(result)
        shown = infected_people(model) or model["states"][-1:]
        people = snapshots.drop_sel(
            state=[s for s in model.get("not_people", ()) if s not in shown]
        )
        shares = people.sel(state=shown).values.sum(axis=-1) / np.maximum(
            people.values.sum(axis=-1), 1
        )
        # As in the report, a hamlet that is half ill must not set the scale.
        high = float(np.quantile(shares.max(axis=0), 0.9)) or float(shares.max()) or 1.0
        values = np.ceil(np.minimum(shares / high, 1) * 63)
    times = snapshots["picture_t"].values
    counts = result.counts.isel(run=0).sel(t=times)
    return {"times": times, "values": packed(values, "u1"), "most": high, "counts": counts.values}


def thinned(counts: xr.DataArray) -> xr.DataArray:
    """Keep some hundreds of times, with those at which each state is highest."""
    if (size := counts.sizes["t"]) <= _MAX_POINTS:
        return counts
    others = [dim for dim in counts.dims if dim not in ("t", "state")]
    peaks = counts.sum(others).transpose("state", "t").values.argmax(axis=1)
    return counts.isel(t=np.union1d(np.linspace(0, size - 1, _MAX_POINTS).astype(int), peaks))


def quantiles_by_time(values: xr.DataArray) -> NDArray[np.float64]:
    """Return five quantiles of the runs at each time, after any other dimension."""
    quantiles = np.quantile(values.transpose("run", ..., "t").values, QUANTILES, axis=0)
    return np.asarray(np.moveaxis(quantiles, 0, -2).round(3))
