"""Set scenarios side by side. Their runs share their luck, so they are compared in pairs."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epicell._results.datasets import summary_of
from epicell._results.measures import measures
from epicell._results.spool import Spool, blocks

BASELINE = "baseline"
SOLVER_NOISE = 1e-8
"""Two solutions of the same equations can differ by this share of the cells."""


def stack(runs: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Join the scenarios' counts and flows. A scenario may have transitions that others lack."""
    pairs = [list(zip(one["from"].values, one["to"].values, strict=True)) for one in runs.values()]
    every = list(dict.fromkeys(pair for own in pairs for pair in own))
    first = runs[BASELINE]
    total = len(runs) * first.sizes["run"]
    counts, flows = Spool(total), Spool(total)
    for one, own in zip(runs.values(), pairs, strict=True):
        for block in blocks(one):
            moved = np.zeros((*block["flows"].shape[:2], len(every)), block["flows"].dtype)
            moved[..., [every.index(pair) for pair in own]] = block["flows"].values
            counts.add(block["counts"].values)
            flows.add(moved)
    shape = (len(runs), *first["counts"].shape[:2])
    ends = np.array(every, object).reshape(-1, 2)
    return xr.Dataset(
        {
            "counts": (
                ("scenario", "run", "t", "state"),
                counts.array().reshape(*shape, first.sizes["state"]),
            ),
            "flows": (
                ("scenario", "run", "t", "transition"),
                flows.array().reshape(*shape, len(every)),
            ),
        },
        {
            "scenario": np.array(list(runs), object),
            **{name: first[name] for name in ("run", "t", "state")},
            "from": ("transition", ends[:, 0]),
            "to": ("transition", ends[:, 1]),
        },
    )


def comparison_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return compare.csv. One random run gives no interval, and equations need none."""
    from scipy.special import stdtrit

    runs, rows = dataset.sizes["run"], []
    unknown = math.nan if dataset.attrs["engine"] == "automaton" else 0.0
    summary = summary_of(dataset)
    found = measures(dataset, summary["infected"])
    for k, scenario in enumerate(dataset["scenario"].values):
        for measure, values in found.items():
            gaps = values[k] - values[0]
            if dataset.attrs["engine"] == "ode" and measure != "peak_time":
                gaps = np.where(abs(gaps) > SOLVER_NOISE * summary["cells"], gaps, 0.0)
            half = (
                stdtrit(runs - 1, 0.975) * gaps.std(ddof=1) / math.sqrt(runs)
                if runs > 1
                else unknown
            )
            low, high = np.quantile(values[k], [0.025, 0.975])
            bounds = gaps.mean() + np.array([-half, half])
            if "posterior" in summary:  # More runs would not make the parameters any surer.
                bounds = np.quantile(gaps, [0.025, 0.975])
            rows.append(
                (
                    scenario,
                    measure,
                    values[k].mean(),
                    low,
                    high,
                    gaps.mean(),
                    *bounds,
                )
            )
    columns = "scenario measure mean low high difference difference_low difference_high"
    return pd.DataFrame(rows, columns=columns.split())
