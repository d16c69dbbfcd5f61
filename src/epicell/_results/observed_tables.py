"""How a dataset holds reported counts and the paths of walks, and their tables.

The observation at position k of `observation` is the variable `observed_k`. It has its own times,
`observed_k_t`, and if it is split, a last axis `observed_group`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd, xr
from epicell._results import spool
from epicell._results.tables import as_column
from epicell._space.places import level_names

NAMES, GROUP, WALKS = "observation", "observed_group", "walks"
_ROWS_AT_ONCE = 200_000


def variables_of(
    position: int, times: NDArray[Any], counts: NDArray[Any], groups: NDArray[Any]
) -> dict[str, Any]:
    """Return the variables of one observation, whose counts are by run, period and any group."""
    name = f"observed_{position}"
    variables = {f"{name}_t": times, name: (("run", f"{name}_t", GROUP)[: counts.ndim], counts)}
    if counts.ndim == 2:
        return variables
    return variables | {GROUP: groups.astype(object) if groups.dtype.kind == "U" else groups}


def observed_in(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return each observation's counts by any scenario, `run`, `t` and any `group`, by its name."""
    found = {}
    for k, name in enumerate(dataset[NAMES].values if NAMES in dataset else ()):
        array = dataset[f"observed_{k}"].rename({f"observed_{k}_t": "t"})
        if GROUP in array.dims:
            groups = np.array(level_names(array[GROUP].values), object)
            array = array.rename({GROUP: "group"}).assign_coords(group=groups)
        found[str(name)] = array
    return found


def walks_in(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return each walk's values by any scenario, `run` and `t`, which is a period's start."""
    found = {}
    for name in dict.fromkeys(dataset["walk_name"].values) if WALKS in dataset else ():
        own = np.flatnonzero(dataset["walk_name"].values == name)
        array = dataset[WALKS].isel(walk_period=slice(own[0], own[-1] + 1))
        found[str(name)] = array.rename(walk_period="t").assign_coords(
            t=dataset["walk_start"].values[own]
        )
    return found


def on_groups(counts: NDArray[Any], own: NDArray[Any], groups: NDArray[Any]) -> NDArray[Any]:
    """Widen a last axis from its own groups to more. A group with no cells reports nothing."""
    if len(own) == len(groups):
        return counts
    widened = np.zeros((*counts.shape[:-1], len(groups)), counts.dtype)
    widened[..., np.searchsorted(groups, own)] = counts
    return widened


def stacked(runs: Sequence[xr.Dataset]) -> dict[str, Any]:
    """Join the observations and the walks of some scenarios."""
    return _stacked_observations(runs) | _stacked_walks(runs)


def _stacked_observations(runs: Sequence[xr.Dataset]) -> dict[str, Any]:
    if NAMES not in (first := runs[0]):
        return {}
    owns = [np.array(core[GROUP].values.tolist() if GROUP in core else []) for core in runs]
    groups = np.unique(np.concatenate(owns))
    variables: dict[str, Any] = {NAMES: first[NAMES].values}
    for k in range(first.sizes[NAMES]):
        name, joined = f"observed_{k}", spool.Spool(len(runs) * first.sizes["run"])
        for core, own in zip(runs, owns, strict=True):
            for block in spool.blocks(core[name]):
                joined.add(on_groups(block.values, own, groups) if block.ndim > 2 else block.values)
        counts = joined.array()
        variables |= variables_of(k, first[f"{name}_t"].values, counts, groups)
        shape = len(runs), first.sizes["run"], *counts.shape[1:]
        variables[name] = ("scenario", *first[name].dims), counts.reshape(shape)
    return variables


def _stacked_walks(runs: Sequence[xr.Dataset]) -> dict[str, Any]:
    """A scenario has no value where it has no such walk, or none with a period that starts then."""
    labels = [
        list(zip(core["walk_name"].values, core["walk_start"].values, strict=True))
        if WALKS in core
        else []
        for core in runs
    ]
    if not (periods := sorted({label for own in labels for label in own})):
        return {}
    places = {label: k for k, label in enumerate(periods)}
    values = np.full((len(runs), runs[0].sizes["run"], len(periods)), np.nan)
    for rows, core, own in zip(values, runs, labels, strict=True):
        if own:
            rows[:, [places[label] for label in own]] = core[WALKS].values
    return {
        "walk_name": ("walk_period", np.array([name for name, _ in periods], object)),
        "walk_start": ("walk_period", np.array([start for _, start in periods])),
        WALKS: (("scenario", "run", "walk_period"), values),
    }


def observed_frames(dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield observed.csv, a few runs at a time. A count that is not split has no group."""
    return _frames(observed_in(dataset))


def walk_frames(dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield walks.csv, a few runs at a time."""
    return (frame.drop(columns="group").dropna() for frame in _frames(walks_in(dataset)))


def _frames(arrays: Mapping[str, xr.DataArray]) -> Iterator[pd.DataFrame]:
    """Yield the rows of some arrays in the order of scenario, run, name, time and group."""
    times, names, groups = [], [], []
    for name, array in arrays.items():
        own = array["group"].values if "group" in array.dims else np.array([""], object)
        times.append(array["t"].values.repeat(len(own)))
        groups.append(np.tile(own, array.sizes["t"]))
        names.append(np.full(len(times[-1]), name, object))
    labels = {"t": times, "name": names, "group": groups}
    columns = {key: np.concatenate(parts) for key, parts in labels.items()}
    first, width = next(iter(arrays.values())), len(columns["t"])
    size = math.ceil(_ROWS_AT_ONCE / max(width, 1))
    for scenario in first["scenario"].values if "scenario" in first.dims else [None]:
        key = {} if scenario is None else {"scenario": scenario}
        for start in range(0, first.sizes["run"], size):
            runs = first["run"].values[rows := slice(start, start + size)]
            parts = [array.sel(key).isel(run=rows).values for array in arrays.values()]
            values = np.hstack([part.reshape(len(runs), -1) for part in parts]).ravel()
            tiled = {name: np.tile(column, len(runs)) for name, column in columns.items()}
            tiled["t"] = np.asarray(as_column(tiled["t"]))
            yield pd.DataFrame(key | {"run": runs.repeat(width), **tiled, "value": values})
            spool.release_pages()
