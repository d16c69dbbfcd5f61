"""The part of a run's page that shows its counts by an attribute."""

from typing import Any

import numpy as np
import xarray as xr

from epicell._report import curves, svg
from epicell._report.language import Localizer

_MAX_GROUPS = 24


def section(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any] | None:
    """Return a chart for each group, or for the largest if there are too many to read."""
    if "counts_by" not in dataset:
        return None
    counts, levels = dataset["counts_by"], dataset["group"].values
    sizes = counts.values.sum(axis=(0, 1, 3)).round(6)
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MAX_GROUPS])
    charts = [
        curves.states_chart(counts.isel(group=k), _title(levels[k], l10n), l10n) for k in shown
    ]
    is_cut = len(shown) < len(levels)
    return {
        "title": l10n("by-group", attribute=dataset["group"].attrs["attribute"]),
        "about": l10n("by-group-more", shown=len(shown), groups=len(levels)) if is_cut else "",
        "charts": [svg.chart_shapes(chart, l10n) for chart in charts],
    }


def _title(level: str | float, l10n: Localizer) -> str:
    if level == "" or level != level:
        return l10n("blank")
    return level if isinstance(level, str) else f"{level:.10g}"
