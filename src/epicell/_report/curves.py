"""The curves of a result as quantiles over its runs, for the page and for Matplotlib alike."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import xr
from epicell._report.colours import ALL_INFECTED, line_colour, scenario_colour
from epicell._report.language import Localizer
from epicell._results.measures import incidence, prevalence
from epicell._results.spool import first_runs

Floats = NDArray[np.float64]
_Line = tuple[str, str, NDArray[Any]]
"""A label, a colour, and values by run and time."""

QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
_MAX_POINTS = 400
"""About one for every two pixels of a wide chart."""
_MIN_WHOLE_UNITS = 8
"""A run that lasts fewer units of time is too short for a curve of new cases per unit."""
_SHORT_RUN_BINS = 40


@dataclass(frozen=True)
class Curve:
    """A median with its two bands.

    Attributes:
        quantiles: A row for each of `QUANTILES`, and a column for each of its chart's times.
        dashed: The solution of the equations, to lay over it.
        dots: The times and the values of observations.
    """

    label: str
    colour: str
    quantiles: Floats
    dashed: Floats | None = None
    dots: tuple[Floats, Floats] | None = None
    is_thin: bool = False


@dataclass(frozen=True)
class Chart:
    """Curves over common times.

    Attributes:
        marks: The times at which to draw a vertical line, by its label.
        threshold: A level at which to draw a horizontal line. Only a chart of ratios has one.
        start: Where the horizontal axis begins.
        ceiling: A page's vertical axis goes no higher than this needs, even if a band does.
    """

    title: str
    times: NDArray[Any]
    curves: list[Curve]
    marks: dict[str, float] = field(default_factory=dict)
    threshold: float | None = None
    start: float = 0.0
    ceiling: float = math.inf

    @property
    def lowest(self) -> float:
        """Where the vertical axis begins: at zero, unless a band goes below that."""
        lows = np.concatenate([[0.0], *(curve.quantiles[0] for curve in self.curves)])
        return float(lows[np.isfinite(lows)].min().round(9))


def thinned(n_points: int) -> NDArray[np.int64]:
    """Return evenly spaced indices, no more than a chart can show."""
    return np.unique(np.linspace(0, n_points - 1, _MAX_POINTS).astype(np.int64))


def without_gaps(times: NDArray[Any], values: Floats) -> tuple[Floats, Floats]:
    """Return the times and the values of the observations that are not missing."""
    is_known = ~np.isnan(values)
    return times[is_known], values[is_known]


def quantile_curves(lines: list[_Line]) -> list[Curve]:
    """Return the quantiles over the runs of each line."""
    return [
        Curve(label, line_colour(colour), np.quantile(runs, QUANTILES, axis=0))
        for label, colour, runs in lines
    ]


def time_chart(title: str, times: NDArray[Any], lines: list[_Line], l10n: Localizer) -> Chart:
    """Return the quantiles of some lines, with the starts of the interventions marked."""
    kept = np.arange(len(times))
    if len(times) > _MAX_POINTS:  # Thinning must not cut off a peak.
        kept = np.union1d(
            thinned(len(times)), [np.nansum(runs, axis=0).argmax() for _, _, runs in lines]
        )
    curves = quantile_curves([(label, colour, runs[:, kept]) for label, colour, runs in lines])
    interventions = l10n.summary["interventions"].items()
    marks = {name: spec["starts"] for name, spec in interventions if spec.get("starts")}
    return Chart(title, times[kept], curves, marks)


def state_title(state: str, l10n: Localizer) -> str:
    """Name a state, and say that it is infected if it has no label that could."""
    is_bare = state in l10n.summary["infected"] and l10n.label(state) == state
    return l10n("infected-tag", label=state) if is_bare else l10n.label(state)


def scenario_titles(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Name a comparison's scenarios, of which the baseline is the first."""
    return [l10n("baseline"), *dataset["scenario"].values[1:]]


def scenario_lines(dataset: xr.Dataset, values: NDArray[Any], l10n: Localizer) -> list[_Line]:
    """Return a line for each scenario, given values by scenario, run and time."""
    names = scenario_titles(dataset, l10n)
    return [(name, scenario_colour(k), values[k]) for k, name in enumerate(names)]


def scenarios_chart(dataset: xr.Dataset, state: str, l10n: Localizer) -> Chart:
    """Return one state's count in each scenario of a comparison."""
    counts = first_runs(dataset["counts"]).sel(state=state).values
    lines = scenario_lines(dataset, counts, l10n)
    return time_chart(l10n.label(state), dataset["t"].values, lines, l10n)


def states_chart(
    counts: xr.DataArray, title: str, l10n: Localizer, overlay: xr.DataArray | None = None
) -> Chart:
    """Return a curve for each state, with the equations' dashed over it if they are given."""
    counts = first_runs(counts)
    lines = [
        (state_title(state, l10n), l10n.summary["colours"][state], counts.values[..., k])
        for k, state in enumerate(l10n.summary["states"])
    ]
    chart = time_chart(title, counts["t"].values, lines, l10n)
    if overlay is not None:
        pairs = zip(chart.curves, overlay.sel(t=chart.times).values.T, strict=True)
        chart.curves[:] = [replace(curve, dashed=solution) for curve, solution in pairs]
    return chart


def disease_charts(dataset: xr.Dataset, l10n: Localizer) -> list[Chart]:
    """Return prevalence and incidence. A comparison also gets the cumulative incidence."""
    infected, times, dataset = l10n.infected, dataset["t"].values, first_runs(dataset)
    if not infected or len(times) < 2:
        return []
    is_comparison = "scenario" in dataset.dims

    def chart(title: str, times: NDArray[Any], values: NDArray[Any]) -> Chart:
        if is_comparison:
            return time_chart(title, times, scenario_lines(dataset, values, l10n), l10n)
        colour = ALL_INFECTED if infected[1:] else l10n.summary["colours"][infected[0]]
        return time_chart(title, times, [(title, colour, values)], l10n)

    step, cumulative = l10n.summary["step"], incidence(dataset, infected).cumsum(axis=-1)
    width = _bin_width(step, len(times) - 1)
    name = "incidence" if math.isclose(width * step, 1) else "incidence-binned"
    # Beside reported cases, a curve of "cases" would be taken for those.
    if "posterior" in l10n.summary or l10n.summary.get("observations"):
        name = "observe.all-per-unit" if name == "incidence" else "observe.all-per-period"
    new_cases = np.diff(cumulative[..., ::width], axis=-1)
    charts = [
        chart(l10n("prevalence"), times, prevalence(dataset, infected)),
        chart(l10n(name, duration=l10n.duration(width * step)), times[width::width], new_cases),
    ]
    return [*charts, chart(l10n("cumulative"), times, cumulative)] if is_comparison else charts


def _bin_width(step: float, n_steps: int) -> int:
    """Return the steps over which to sum new cases: if possible, those of one unit of time."""
    is_long = n_steps * step >= _MIN_WHOLE_UNITS
    width = max(1, round(1 / step)) if is_long else math.ceil(n_steps / _SHORT_RUN_BINS)
    return width * math.ceil(n_steps / width / _MAX_POINTS)
