"""The part of a run's page that shows its counts by an attribute."""

from typing import Any

import numpy as np
import xarray as xr

from epicell._report import curves, svg
from epicell._report.language import Localizer
from epicell._results import spool

_MAX_GROUPS = 24


def section(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any] | None:
    """Return a chart for each group, or for the largest if there are too many to read."""
    if "counts_by" not in dataset:
        return None
    counts, levels = dataset["counts_by"], dataset["group"].values
    sizes = sum(block.values.sum(axis=(0, 1, 3)) for block in spool.blocks(counts))
    shown = np.sort(np.argsort(-np.round(sizes, 6), kind="stable")[:_MAX_GROUPS])
    drawn = counts.isel(run=slice(spool.first_runs(counts.isel(group=0)).sizes["run"]))
    drawn = _of_groups(drawn, shown) if len(shown) < len(levels) else drawn
    charts = [
        curves.states_chart(_of_groups(drawn, k), _title(level, l10n), l10n)
        for k, level in enumerate(levels[shown])
    ]
    is_cut = len(shown) < len(levels)
    return {
        "title": l10n("by-group", attribute=dataset["group"].attrs["attribute"]),
        "about": l10n("by-group-more", shown=len(shown), groups=len(levels)) if is_cut else "",
        "charts": [svg.chart_shapes(chart, l10n) for chart in charts],
    }


def _of_groups(counts: xr.DataArray, groups: Any) -> xr.DataArray:
    """Copy some groups' counts block by block, since they lie all over a large array's pages."""
    values = spool.Spool(counts.sizes["run"])
    for runs in spool.slices(counts.sizes["run"], counts.nbytes):
        values.add(counts.values[runs].take(groups, axis=2))
    dims = [dim for dim in counts.dims if dim != "group" or np.ndim(groups)]
    return xr.DataArray(values.array(), {"t": counts["t"]}, dims)


def _title(level: str | float, l10n: Localizer) -> str:
    if level == "" or level != level:
        return l10n("blank")
    return level if isinstance(level, str) else f"{level:.10g}"
