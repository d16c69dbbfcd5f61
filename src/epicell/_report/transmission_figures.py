"""The figures of transmission: its tree, two histograms and Rt. They give shapes, as `svg` does."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.transmission.offspring import Histogram
from epicell._analysis.transmission.rt import Cohorts
from epicell._analysis.transmission.summary import Transmission
from epicell._analysis.transmission.tree import Tree
from epicell._report import svg
from epicell._report.colours import BLACK, BLUE, scenario_colour
from epicell._report.curves import Chart, Curve
from epicell._report.language import Localizer
from epicell._results.recorders import infection_log as log
from epicell._space.arrays import Reals

_TREE_HEIGHT = 620
_ROW_HEIGHT = 26
"""The most that a branch of a small tree takes."""
_MAX_BARS = 24
_SHOWN_SHARES = (0.95, 0.995)
"""The bars reach the first share of a histogram, and the second if they can. One holds the rest."""
_RT_POINTS = (10, 120)
_CASES_PER_POINT = 10


def layer_colour(layer: int) -> str:
    """Return the colour of a layer's number, or of -1 for no source."""
    return scenario_colour(layer + 1) if layer >= 0 else BLACK


def _branch_positions(parents: NDArray[np.int64]) -> Reals:
    """Give each case with no offspring a row, and put a parent midway between its offspring."""
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for case, parent in enumerate(parents.tolist()):
        children[parent].append(case)
    positions, row, waiting = np.zeros(len(parents)), 0.0, children[-1][::-1]
    while waiting:
        case = waiting.pop()
        row += 0.5 * (parents[case] < 0)  # A gap between clusters.
        waiting += children[case]  # The latest come first, so that no line crosses a branch.
        if not children[case]:
            positions[case], row = row, row + 1
    for case in reversed(range(len(parents))):
        if children[case]:
            positions[case] = positions[[children[case][0], children[case][-1]]].mean()
    return positions


def tree_shapes(tree: Tree, transmission: Transmission, l10n: Localizer) -> dict[str, Any]:
    """Lay out the cases against time, each joined to its infector in the colour of its layer."""
    stored, cases = transmission.log, transmission.cases
    rows, positions = stored.rows[tree.rows], _branch_positions(tree.parents)
    times, n_rows = stored.arrivals(tree.rows), positions.max() + 1
    row_height = min(_ROW_HEIGHT, _TREE_HEIGHT / n_rows)
    axes = svg.Axes((times[0], times[-1]), 1, (svg.WIDE[0], round(56 + row_height * n_rows)))
    x, y = axes.x(times).round(1), (axes.top + row_height * positions).round(1)
    drawn = np.bincount(tree.parents[tree.parents >= 0], minlength=len(rows))
    goes_on = cases.is_cut_short[tree.rows] | (drawn < cases.offspring[tree.rows])
    colours = [layer_colour(layer) for layer in rows[:, log.LAYER].tolist()]
    ids = rows[:, log.CELL] if stored.ids is None else stored.ids[rows[:, log.CELL]]
    names = [f"{cell} · {l10n.moment(t)}" for cell, t in zip(ids, times.tolist(), strict=True)]
    lines = [
        (f"M{x[a]},{y[a]}Q{x[a]},{y[b]} {min(x[b], x[a] + 30):.1f},{y[b]}H{x[b]}", colours[b])
        for b, a in enumerate(tree.parents.tolist())
        if a >= 0
    ]
    return svg.time_axes(axes, l10n) | {
        "title": l10n("transmission.tree"),
        "y_ticks": [(axes.bottom, "")],
        "radius": round(min(max(row_height / 3, 2.2), 5), 1),
        "lines": lines,
        "dots": list(zip(x, y, colours, goes_on, names, strict=True)),
    }


class Series(NamedTuple):
    """A histogram to draw, and the shares that a fitted distribution gives its values."""

    colour: str
    counts: Histogram
    fitted: Reals | None = None


def histogram_shapes(
    title: str, x_title: str, series: Sequence[Series], unit: float, l10n: Localizer
) -> dict[str, Any]:
    """Lay out some histograms side by side, as percentages. A value of 1 stands for `unit`."""
    ends = [np.searchsorted(s.counts.cumsum() / s.counts.sum(), _SHOWN_SHARES) for s in series]
    needed, wanted = np.max(ends, axis=0).tolist()
    width = int(svg.ticks(0, needed, _MAX_BARS, integer=True)[1])
    n_bars = min(max(wanted // width + 1, 4), _MAX_BARS + 1)
    if width > 1:
        x_title = l10n("transmission.in-bars", title=x_title, width=width * unit)
    has_tail = any(s.counts[n_bars * width :].any() for s in series)

    def percents(values: NDArray[Any], total: float) -> Reals:
        bars = np.bincount(np.arange(len(values)) // width, values, n_bars)[:n_bars] / total
        return np.asarray(100 * np.append(bars, [max(1 - bars.sum(), 0)] * has_tail))

    heights = [percents(s.counts, s.counts.sum()) for s in series]
    fits = [np.empty(0) if s.fitted is None else percents(s.fitted, 1) for s in series]
    x_range = (-0.5 * unit, ((n_bars + has_tail) * width - 0.5) * unit)
    axes = svg.Axes(x_range, np.concatenate([*heights, *fits]).max(), svg.HALF)
    edges = axes.x((np.arange(n_bars + has_tail + 1) * width - 0.5) * unit)
    thickness, bars = 0.84 * (edges[1] - edges[0]) / len(series), []
    dots: list[tuple[float, float]] = []
    for k, (each, shares, fit) in enumerate(zip(series, heights, fits, strict=True)):
        lefts = edges[:-1] + 0.08 * (edges[1] - edges[0]) + k * thickness
        tops = zip(lefts, axes.y(shares), strict=True)
        bars += [(x, y, thickness, axes.bottom - y, each.colour) for x, y in tops]
        dots += zip(lefts + thickness / 2, axes.y(fit), strict=False)
    values = axes.x_ticks(integer=unit >= 1)
    ticks = [(axes.x(value), l10n.number(value, 6)) for value in values]
    if has_tail:
        tail = edges[-2:].mean(), f"≥{l10n.number(n_bars * width * unit, 6)}"
        ticks = [*(tick for tick in ticks if tick[0] < min(tail[0] - 36, edges[-2])), tail]
    shapes = {"title": title, "x_ticks": ticks, "marks": [], "bars": bars, "dots": dots}
    return axes.shapes(l10n, x_title) | shapes


def rt_period(transmission: Transmission) -> int:
    """Return how many steps the chart of Rt pools into a point, so that it is not all noise."""
    points = np.clip(transmission.n_cases // _CASES_PER_POINT, *_RT_POINTS)
    return max(1, math.ceil(np.flatnonzero(transmission.cohorts.sizes)[-1] / points))


def rt_shapes(transmission: Transmission, l10n: Localizer) -> dict[str, Any]:
    """Lay out Rt with its interval. Where it is cut short, it is dashed on a grey ground."""
    cohorts, times = transmission.cohorts, transmission.log.times
    n_complete, steps = cohorts.n_complete(), np.arange(len(times))
    if (width := rt_period(transmission)) > 1:
        cohorts = Cohorts(transmission.cases, steps // width + (steps >= n_complete))
    table, kept = cohorts.table(), np.flatnonzero(cohorts.sizes)
    quantiles, so_far = np.full((5, len(kept)), np.nan), cohorts.means[kept]
    quantiles[:, : len(table)] = table[["low", "low", "rt", "high", "high"]].to_numpy().T
    so_far[: max(len(table) - 1, 0)] = np.nan
    dots = (table["t"].to_numpy(), quantiles[2, : len(table)]) if len(kept) < 30 else None
    curve = Curve("Rt", BLUE, quantiles, so_far, dots)
    chart = Chart(l10n("transmission.rt"), cohorts.times[kept], [curve], threshold=1)
    if is_cut := n_complete < len(times):
        chart.marks[l10n("transmission.rt-mark")] = min(times[n_complete], chart.times[-1])
    shapes = svg.chart_shapes(chart, l10n, (svg.WIDE[0], 280))
    return shapes | ({"shaded_from": shapes["marks"][0][0]} if is_cut else {})
