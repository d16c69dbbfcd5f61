"""Set scenarios side by side. They have common random numbers, so runs are compared in pairs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.registry import engine_class
from epicell._lazy import pd, xr
from epicell._results import observed_tables
from epicell._results.datasets import recorded_transitions, summary_of, transition_coordinates
from epicell._results.measures import infected_people, measures, user_measures
from epicell._results.recorders.flows import widened
from epicell._results.spool import Spool, blocks

BASELINE = "baseline"
_COLUMNS = "scenario measure mean low high difference difference_low difference_high"


def stack(runs: Mapping[str, xr.Dataset], states: Sequence[str]) -> xr.Dataset:
    """Join the scenarios' counts and flows, with zeros for a state or transition that one lacks."""
    pairs = [recorded_transitions(core) for core in runs.values()]
    all_pairs = list(dict.fromkeys(pair for scenario in pairs for pair in scenario))
    baseline = runs[BASELINE]
    counts, flows = (Spool(len(runs) * baseline.sizes["run"]) for _ in range(2))
    for core, its_pairs in zip(runs.values(), pairs, strict=True):
        for block in blocks(core):
            counts.add(widened(core["state"].values.tolist(), block["counts"].values, states))
            flows.add(widened(its_pairs, block["flows"].values, all_pairs))
    dims, shape = ("scenario", "run", "t"), (len(runs), *baseline["counts"].shape[:2])
    variables = {
        "counts": ((*dims, "state"), counts.array().reshape(*shape, len(states))),
        "flows": ((*dims, "transition"), flows.array().reshape(*shape, len(all_pairs))),
    }
    coordinates = {
        "scenario": np.array(list(runs), object),
        **{name: baseline[name] for name in ("run", "t")},
        "state": np.array(states, object),
    }
    dataset = xr.Dataset(variables, coordinates | transition_coordinates(all_pairs))
    for name in ("measure_series", "user_measures"):
        if all(name in core for core in runs.values()):
            dataset = dataset.assign(_stacked([core[name] for core in runs.values()]))
    cores = list(runs.values())
    return dataset.assign(_stacked_places(cores) | observed_tables.stacked(cores))


def _stacked_places(runs: Sequence[xr.Dataset]) -> dict[Any, Any]:
    """Join the scenarios' variables by place. A place that one lacks has no values there."""
    names = [name for name, array in runs[0].data_vars.items() if "place" in array.dims]
    if not names:
        return {}
    parts = xr.align(*(core[names] for core in runs), join="outer", copy=False)
    stacked = {
        name: (("scenario", *parts[0][name].dims), np.stack([part[name].values for part in parts]))
        for name in names
    }
    return stacked | {name: parts[0][name].values for name in ("place", "place_measure")}


def _stacked(arrays: Sequence[xr.DataArray]) -> dict[Any, Any]:
    """Join the scenarios' arrays, whose last axis is by measure, on the measures that all have."""
    first, dim = arrays[0], arrays[0].dims[-1]
    names = [name for name in first[dim].values if all(name in a[dim].values for a in arrays)]
    joined = Spool(len(arrays) * first.sizes["run"])
    for block in (block for array in arrays for block in blocks(array)):
        joined.add(block.sel({dim: names}).values)
    values = joined.array().reshape(len(arrays), *first.shape[:-1], len(names))
    return {dim: np.array(names, object), first.name: (("scenario", *first.dims), values)}


def comparison_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return compare.csv. A difference has the 95% interval of a paired t-test.

    One run of a stochastic engine gives no interval, and a deterministic engine needs none. A
    model's own measure may be missing in some runs. So its table also has the `runs` behind each
    mean, and the `pairs` behind each difference.
    """
    engine, summary = engine_class(dataset.attrs["engine"]), summary_of(dataset)
    by_measure, own, rows = measures(dataset, infected_people(summary)), user_measures(dataset), []
    for k, scenario in enumerate(dataset["scenario"].values):
        for measure, values in by_measure.items():
            gaps = values[k] - values[0]
            if engine.tolerance and measure != "peak_time":
                scale = abs(values[0]) if measure in own else summary["cells"]
                gaps = np.where(abs(gaps) <= engine.tolerance * scale, 0.0, gaps)
            known, gaps = values[k][~np.isnan(values[k])], gaps[~np.isnan(gaps)]
            # More runs would not make a posterior's parameters any surer.
            difference = (
                _spread(gaps) if "posterior" in summary else _mean(gaps, engine.is_stochastic)
            )
            rows.append((scenario, measure, *_spread(known), *difference, len(known), len(gaps)))
    table = pd.DataFrame(rows, columns=[*_COLUMNS.split(), "runs", "pairs"])
    return table if own else table[_COLUMNS.split()]


def _spread(values: NDArray[Any]) -> tuple[float, ...]:
    """Return the mean, and the range that holds 95% of some values."""
    return (values.mean(), *np.quantile(values, [0.025, 0.975])) if len(values) else (math.nan,) * 3


def _mean(gaps: NDArray[Any], is_stochastic: bool) -> tuple[float, ...]:
    """Return the mean of some differences, with its 95% interval."""
    from scipy.special import stdtrit

    mean, half = gaps.mean() if len(gaps) else math.nan, math.nan if is_stochastic else 0.0
    if (pairs := len(gaps)) > 1:
        half = stdtrit(pairs - 1, 0.975) * gaps.std(ddof=1) / math.sqrt(pairs)
    return mean, mean - half, mean + half
